"""What doppler and locate share: each reads a mapped results file, and adds one table to it."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cfotool.arrays import Rows
from cfotool.errors import InputError
from cfotool.flight.motion.links import read_links
from cfotool.results.header import stage_settings
from cfotool.results.radio_tables import MEASUREMENTS
from cfotool.results.store import Results
from cfotool.results.table import Table
from cfotool.results.writer import check_output, write_results
from cfotool.settings import Settings
from cfotool.settings.loader import Overrides


@dataclass(frozen=True)
class Written:
    rows: Rows
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class MappedFile:
    """A results file that is fit for `stage`, with the settings that the stage is to use."""

    results: Results
    stage: str
    output: Path
    settings: Settings
    too_late: list[str]  # warnings of overrides that an earlier stage would have needed

    @classmethod
    def of(cls, results: Results, stage: str, output: Path, overrides: Overrides) -> MappedFile:
        if results.header.settings.detect.rat == "ofdm":
            raise InputError(
                f"{results.path} holds plain OFDM, which has no cells:"
                f" {stage} has no meaning for it."
            )
        results.require("map")
        check_output(output)
        return cls(results, stage, output, *stage_settings(results.header, stage, overrides))

    def links(self) -> Rows:
        """None at all if nothing was measured; otherwise at least one has a position."""
        links, path = read_links(self.results), self.results.path
        if not self.results.count(MEASUREMENTS):
            return links
        if not len(links):
            raise InputError(
                f"{path} has no carrier frequencies, so a CFO cannot be turned into a speed."
                " Run the capture again with --center-frequency."
            )
        if np.isnan(links["latitude"] + links["longitude"]).all():
            raise InputError(
                f"{path} has no positions. Run `cfotool map {path} --track LOG` first."
            )
        return links

    def write(self, table: Table, rows: Rows, warnings: list[str]) -> Written:
        header = self.results.header.after(self.stage, self.settings)
        with write_results(self.output, header, source=self.results) as writer:
            writer.append(table, rows)
            for warning in warnings:
                writer.warn(warning)
        return Written(rows, (*self.too_late, *warnings))

    def write_empty(self, table: Table) -> Written:
        warning = f"{self.results.path.name} holds no measurement, so the table is empty."
        return self.write(table, table.rows(), [warning])
