"""What the report's charts show, gathered from /measurements a chunk at a time."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from cfotool.arrays import FloatArray, IntArray, Rows
from cfotool.results.radio_tables import BURSTS, MEASUREMENTS
from cfotool.results.store import Results

SINR_EDGES_DB = np.arange(-60.5, 61)
MOST_POINTS = 1500  # of one cell's CFO; more than a chart is wide
_SINRS = ("sinr_db", "sinr_after_sic_db")


@dataclass
class BeamCounts:
    """In blocks."""

    detected: int = 0  # without cancelling anything
    measured: int = 0
    sinr: IntArray = field(default_factory=lambda: np.zeros((2, len(SINR_EDGES_DB) - 1), int))


@dataclass
class CellStatistics:
    beams: dict[int, BeamCounts] = field(default_factory=lambda: defaultdict(BeamCounts))
    _cfo: list[FloatArray] = field(default_factory=list)

    def add(self, rows: Rows) -> None:
        once = rows[np.unique(rows["block_start"], return_index=True)[1]]
        self._cfo.append(np.column_stack([once["time_s"], once["cfo_hz"], once["cfo_std_hz"]]))
        for beam in np.unique(rows["beam"]).tolist():
            own, counts = rows[rows["beam"] == beam], self.beams[beam]
            counts.measured += len(own)
            for histogram, name in zip(counts.sinr, _SINRS, strict=True):
                known = own[name][np.isfinite(own[name])].clip(*SINR_EDGES_DB[[0, -1]])
                histogram += np.histogram(known, SINR_EDGES_DB)[0]

    def cfo(self) -> FloatArray:
        """Time, CFO and standard error of evenly chosen blocks, shape (points, 3)."""
        points = np.vstack([np.empty((0, 3)), *self._cfo])
        points = points[np.isfinite(points[:, 1])]
        return points[np.argsort(points[:, 0])][:: len(points) // MOST_POINTS + 1]


def gather(results: Results) -> dict[int, CellStatistics]:
    """By row of /cells."""
    cells: dict[int, CellStatistics] = defaultdict(CellStatistics)
    columns = ("cell", "beam", "block_start", "time_s", "cfo_hz", "cfo_std_hz", *_SINRS)
    for rows in results.chunks(MEASUREMENTS, columns):
        for cell in np.unique(rows["cell"]).tolist():
            cells[cell].add(rows[rows["cell"] == cell])
    bursts = results.read(BURSTS, ("cell", "beams"))
    for cell, statistics in cells.items():
        masks = bursts["beams"][bursts["cell"] == cell].clip(0)
        for beam, counts in statistics.beams.items():
            counts.detected = int(np.count_nonzero(masks >> max(beam, 0) & 1))
    return cells
