"""calibrate: turn the levels of finished results into dBm, and keep everything else."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from cfotool.errors import InputError
from cfotool.results.store import open_results
from cfotool.results.writer import write_results
from cfotool.settings.loader import Overrides
from cfotool.stages.report import remove_drawings


def calibrate(source: Path, target: Path, overrides: Overrides) -> None:
    """Copy the results with the calibration that `overrides` give. No sample is read."""
    with open_results(source) as results:
        header = results.header
        if "import" not in header.stages:
            results.require("estimate")
        if header.capture is None and header.level_units == "dBm":
            raise InputError(
                f"{source} is merged or imported, and is in dBm already, so it has no single full"
                " scale to change. Calibrate the results of each capture, and merge those again."
            )
        after = replace(header, settings=overrides.apply(header.settings))
        with write_results(target, after, results, keep_all=True):
            pass
    remove_drawings(target)
