"""Each cell and beam over time, gathered a chunk at a time so that memory stays flat."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from cfotool.arrays import FloatArray, IntArray, Rows
from cfotool.flight.maps.store import BEST_BEAM
from cfotool.report.identity import identity_data
from cfotool.report.legend import cell_colours
from cfotool.report.packing import Data, record, rounded
from cfotool.report.signals import Signals
from cfotool.report.ssb_marks import sync_width_hz
from cfotool.results.radio_tables import BEAMS, BURSTS, MEASUREMENTS
from cfotool.results.store import Results

SINR_EDGES_DB = np.arange(-60.5, 61)
MOST_POINTS = 1500  # of one series; more than a chart is wide
MOST_POINTS_IN_ALL = 50_000  # about 3 MB of page
_LEAST_POINTS = 100
_DB_PER_UNIT = 10 / math.log(10)  # of a small relative error in power
_LTE_CRS_PER_SUBCARRIER = 4 / 6  # in a subframe: four symbols, every sixth subcarrier

_SINRS = ("sinr_db", "sinr_after_sic_db")
_DECIMALS = {"time_s": 4, "rsrp_db": 2, "rsrp_std_db": 3, "sinr_db": 2, "sinr_after_sic_db": 2}
_DECIMALS |= {"cfo_hz": 1, "cfo_std_hz": 2, "cfo_fine_hz": 3, "cfo_fine_std_hz": 3}
_COLUMNS = ("beam", "rat", "n_ssb", "scs_hz", "measured_bandwidth_hz", *_DECIMALS)


@dataclass
class _Series:
    """Every `stride`th row. The rows are not averaged, so their errors still hold."""

    most: int
    count: int = 0
    stride: int = 1
    parts: list[Rows] = field(default_factory=list)
    sinr_counts: IntArray = field(
        default_factory=lambda: np.zeros((len(_SINRS), len(SINR_EDGES_DB) - 1), int)
    )

    def add(self, rows: Rows) -> None:
        self.parts.append(rows[-self.count % self.stride :: self.stride].copy())
        self.count += len(rows)
        while self.count > self.most * self.stride:
            self.parts, self.stride = [np.concatenate(self.parts)[::2]], 2 * self.stride
        for counts, name in zip(self.sinr_counts, _SINRS, strict=True):
            bins = rows[name][np.isfinite(rows[name])] - SINR_EDGES_DB[0]
            counts += np.bincount(bins.clip(0, len(counts) - 1).astype(int), minlength=len(counts))

    def data(self) -> Data:
        rows = np.concatenate(self.parts)
        columns = {name: rounded(rows[name], places) for name, places in _DECIMALS.items()}
        columns["sinr_std_db"] = rounded(sinr_std_db(rows), 2)
        return {
            "measured": self.count,
            "stride": self.stride,
            "sinrCounts": self.sinr_counts,
            "series": {name: each for name, each in columns.items() if np.isfinite(each).any()},
        }


def sinr_std_db(rows: Rows) -> FloatArray:
    """RSRP's error, with that of a noise power which is the mean over the row's elements."""
    subcarriers = rows["measured_bandwidth_hz"] / rows["scs_hz"]
    per_ssb = subcarriers * np.where(rows["rat"] == b"lte", _LTE_CRS_PER_SUBCARRIER, 1)
    return np.hypot(rows["rsrp_std_db"], _DB_PER_UNIT / np.sqrt(per_ssb * rows["n_ssb"].clip(1)))


def cell_data(results: Results, signals: Signals) -> list[Data]:
    """Each cell's row of /cells, with its beams; the beam -1 is the strongest in each block."""
    expected = int(signals.cells["n_beams"].clip(1).sum()) + len(signals.cells)
    most = int(np.clip(MOST_POINTS_IN_ALL // max(expected, 1), _LEAST_POINTS, MOST_POINTS))
    if 0 < results.count(MEASUREMENTS) <= MOST_POINTS_IN_ALL:  # as when most cells are seldom heard
        most = MOST_POINTS
    found: dict[int, dict[int, _Series]] = defaultdict(lambda: defaultdict(lambda: _Series(most)))
    for rows in signals.rows(_COLUMNS):
        rows = _compact(rows)
        for cell in np.unique(rows["cell"]).tolist():
            own = rows[rows["cell"] == cell]
            beams = own["beam"].clip(0)  # plain OFDM has none
            for beam in np.unique(beams).tolist():
                found[cell][beam].add(own[beams == beam])
            found[cell][BEST_BEAM].add(_strongest(own))
    summary, bursts = results.read(BEAMS), results.read(BURSTS, ("cell", "beams"))
    cells = []
    colours = cell_colours(results, signals.cells["rsrp_db"])
    for cell, colour in zip(signals.cells, colours, strict=True):
        number = int(cell["cell"])
        if len(found[number]) == 2:  # one beam, which is the best
            del found[number][BEST_BEAM]
        data = {beam: series.data() for beam, series in sorted(found[number].items())}
        masks = bursts["beams"][bursts["cell"] == number].clip(0)
        for row in summary[(summary["cell"] == number) & np.isin(summary["beam"], list(data))]:
            detected = np.count_nonzero(masks >> max(int(row["beam"]), 0) & 1)
            data[int(row["beam"])] |= {"summary": record(row), "detected": detected}
        own = record(cell)
        width = {"sync_width_hz": sync_width_hz(own["rat"], own["scs_hz"])}
        cells.append(own | identity_data(own) | width | {"colour": colour, "beams": data})
    return cells


def _compact(rows: Rows) -> Rows:
    names = ["cell", "block_start", *_COLUMNS]
    return rows[names].astype([(name, rows.dtype[name]) for name in names])


def _strongest(rows: Rows) -> Rows:
    """The row of the strongest beam in each block."""
    if (rows["beam"] == rows["beam"][0]).all():
        return rows
    ordered = rows[np.lexsort((-rows["rsrp_db"], rows["block_start"]))]
    return ordered[np.unique(ordered["block_start"], return_index=True)[1]]
