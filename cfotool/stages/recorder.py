"""From each stretch's findings, taken in order, to the tables of the results file."""

from __future__ import annotations

from cfotool.arrays import Rows
from cfotool.captures import StoredCapture
from cfotool.diagnosis.labels import LabelCheck
from cfotool.receiver.interface import Findings
from cfotool.results import radio_tables as radio
from cfotool.results.calibration import shifted, takes_calibration
from cfotool.results.capture_tables import POSITION_FIXES, SEGMENTS, STRETCHES
from cfotool.results.health_table import HEALTH
from cfotool.results.store import Results
from cfotool.results.table import Table
from cfotool.results.writer import Writer
from cfotool.stages.cell_list import CellList
from cfotool.stages.detect import describe_capture
from cfotool.stages.gaps import MissingTime
from cfotool.stages.identify import Identifier
from cfotool.stages.receivers import receiver_type
from cfotool.stages.task import STAGES, Found

# The tables whose rows /stretches counts, for later stages to start from, and their stages.
_COUNTED = {radio.DETECTIONS: "detect", radio.BLOCKS: "cluster-ssb", radio.BURSTS: "cluster-ssb"}


class Recorder:
    """Numbers the cells and counts missing time, which takes every stretch before this one.

    Both change tables of earlier stages too, so those that a pass starts from are written again.
    """

    def __init__(
        self,
        writer: Writer,
        capture: StoredCapture,
        stages: tuple[str, ...],
        source: Results | None,
    ) -> None:
        self._writer, self._capture, self._stages = writer, capture, stages
        has_cells = "cluster-ssb" in writer.header.stages
        self._cells = CellList(capture.sample_rate_hz) if has_cells else None
        self._identifier = Identifier(capture)
        self._stretches: list[Rows] = []
        self._health = [source.read(HEALTH)] if source else []
        self._labels = LabelCheck(capture, writer.header.settings, receiver_type)

    def add(self, stretch: Rows, earlier: dict[str, Rows], found: Found) -> None:
        """Record what the stages found in one stretch, starting from the tables `earlier`."""
        tables = earlier | {
            name: rows for each in found.values() for name, rows in each.tables.items()
        }
        self._stretches.append(stretch := stretch.copy())
        for table in _COUNTED:
            if table.name in tables:
                stretch[f"n_{table.name}"] = len(tables[table.name])
        if HEALTH.name in tables:
            self._health.append(tables[HEALTH.name])
        if "detect" in found and radio.DETECTIONS.name in tables:
            self._labels.observe(tables[radio.DETECTIONS.name])
        if self._cells:
            self._record(self._cells.observe(tables), (radio.GAPS,), self._stages[-1])
            self._identifier.observe(tables.get(radio.MEASUREMENTS.name))
        for table, stage in _COUNTED.items():
            if table.name in earlier:
                self._writer.append(table, earlier[table.name], stage)
        for stage, findings in found.items():
            self._record(findings, STAGES[stage].writes, stage)

    def finish(self) -> None:
        self._writer.append(STRETCHES, STRETCHES.join(self._stretches), "detect")
        missing = self._cells.gaps.missing if self._cells else MissingTime()
        described = describe_capture(self._capture, HEALTH.join(self._health), missing)
        if "detect" not in self._stages:
            described = Findings(described.tables)  # the file has its warnings already
        self._record(described, (SEGMENTS, POSITION_FIXES, HEALTH), "detect")
        self._record(Findings({}, self._labels.warnings()), (), "detect")
        if self._cells:
            summary = self._cells.summary()
            summary[radio.CELLS.name] = self._identifier.identify(summary[radio.CELLS.name])
            self._record(Findings(summary), (radio.CELLS, radio.BEAMS), self._stages[-1])
            self._record(Findings({}, self._cells.gaps.warnings()), (), "cluster-ssb")

    def _record(self, findings: Findings, tables: tuple[Table, ...], stage: str) -> None:
        calibration_db = self._writer.header.settings.estimate.calibration_db
        for table in tables:
            rows = findings.tables.get(table.name, table.rows())
            if calibration_db is not None and takes_calibration(stage):
                rows = shifted(table, rows, calibration_db)
            self._writer.append(table, rows, stage)
        for warning in findings.warnings:
            self._writer.warn(warning, stage)
