"""From each stretch's findings, taken in order, to the tables of the results file."""

from __future__ import annotations

from cfotool.arrays import Rows
from cfotool.captures import Capture
from cfotool.receiver.interface import Findings
from cfotool.results import radio_tables as radio
from cfotool.results.calibration import shifted, takes_calibration
from cfotool.results.capture_tables import POSITION_FIXES, SEGMENTS, STRETCHES
from cfotool.results.health_table import HEALTH
from cfotool.results.table import Table
from cfotool.results.writer import Writer
from cfotool.stages.cell_list import CellList
from cfotool.stages.detect import describe_capture
from cfotool.stages.task import STAGES


class Recorder:
    def __init__(
        self, writer: Writer, capture: Capture, stages: tuple[str, ...], stretches: Rows
    ) -> None:
        self._writer, self._capture = writer, capture
        self._stages, self._stretches = stages, stretches
        has_cells = "cluster-ssb" in writer.header.stages
        self._cells = CellList(capture.sample_rate_hz) if has_cells else None
        self._health: list[Rows] = []

    def add(self, index: int, earlier: dict[str, Rows], found: dict[str, Findings]) -> None:
        """Record what the stages found in one stretch, starting from the tables `earlier`."""
        if self._cells and "cluster-ssb" not in found:
            # The cells are numbered anew, so /bursts is written again.
            found = {"cluster-ssb": Findings(earlier)} | found
        tables = {name: rows for each in found.values() for name, rows in each.tables.items()}
        for table in (radio.DETECTIONS, radio.BLOCKS, radio.BURSTS):
            if table.name in tables:
                self._stretches[f"n_{table.name}"][index] = len(tables[table.name])
        if HEALTH.name in tables:
            self._health.append(tables[HEALTH.name])
        if self._cells:
            self._record(self._cells.observe(tables), (radio.GAPS,), self._stages[-1])
        for stage, findings in found.items():
            self._record(findings, STAGES[stage].writes, stage)

    def finish(self) -> None:
        self._writer.append(STRETCHES, self._stretches, "detect")
        if self._cells:
            summary = Findings(self._cells.summary())
            self._record(summary, (radio.CELLS, radio.BEAMS), self._stages[-1])
        if "detect" in self._stages:
            description = describe_capture(self._capture, HEALTH.join(self._health))
            self._record(description, (SEGMENTS, POSITION_FIXES), "detect")

    def _record(self, findings: Findings, tables: tuple[Table, ...], stage: str) -> None:
        calibration_db = self._writer.header.settings.estimate.calibration_db
        for table in tables:
            rows = findings.tables.get(table.name, table.rows())
            if calibration_db is not None and takes_calibration(stage):
                rows = shifted(table, rows, calibration_db)
            self._writer.append(table, rows, stage)
        for warning in findings.warnings:
            self._writer.warn(warning, stage)
