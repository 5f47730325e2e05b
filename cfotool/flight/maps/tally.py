"""Where the receiver listened, and the mean power that it heard in each square."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cfotool.arrays import BoolArray, FloatArray, IntArray, Rows
from cfotool.dsp.phasors import decibels
from cfotool.flight.maps.grid import Grid, sort_into_layers
from cfotool.settings.flight import MapSettings

# A block that has a position. Its band is NaN where the tuning is not known.
VISIT = np.dtype(
    [("block_start", "i8"), ("position", "f8", 3), ("low_hz", "f8"), ("high_hz", "f8")]
)
MAX_BEAMS = 64  # TS 38.213 4.1


@dataclass(frozen=True)
class Heard:
    """One beam in one layer."""

    squares: IntArray
    levels_db: FloatArray  # (squares, 2): RSRP and SINR, each the mean in linear power


class Tally:
    """Sums measurements by square, a chunk at a time. A spot is a flown square of one layer."""

    def __init__(self, visits: Rows, settings: MapSettings) -> None:
        """`visits` has the type VISIT, in order of block_start."""
        latitude, longitude, altitude_m = visits["position"].T
        self.grid = Grid.covering(latitude, longitude, settings.grid_m, settings.reach_m)
        self.altitudes_m, layer = sort_into_layers(altitude_m, settings.layer_m)
        size = self.grid.shape[0] * self.grid.shape[1]
        spots, self._spot = np.unique(
            layer * size + self.grid.squares(latitude, longitude), return_inverse=True
        )
        self._layer, self._square = np.divmod(spots, size)
        self._visits = visits
        # By cell and beam: spots, and for each the sums of RSRP, of SINR, and of their rows.
        self._sums: dict[tuple[int, int], list[tuple[IntArray, FloatArray]]] = {}
        self._floors = np.zeros((2, len(spots)))

    def add(self, rows: Rows) -> None:
        """Rows of /measurements."""
        spot, placed = self._spots_of(rows)
        placed &= np.isfinite(rows["rsrp_db"]) & (rows["cell"] >= 0)
        power = 10 ** (np.array([rows["rsrp_db"][placed], rows["sinr_db"][placed]]) / 10)
        terms = np.vstack([np.nan_to_num(power), np.isfinite(power)])
        signal = rows["cell"][placed].astype(np.int64) * MAX_BEAMS + rows["beam"][placed].clip(0)
        keys, sums = _sum_by(signal * len(self._square) + spot[placed], terms)
        signal, spot = np.divmod(keys, len(self._square))
        for each in np.unique(signal).tolist():
            own = slice(*np.searchsorted(signal, [each, each + 1]))
            self._sums.setdefault(divmod(each, MAX_BEAMS), []).append((spot[own], sums[:, own]))

    def add_floors(self, floors: Rows) -> None:
        spot, placed = self._spots_of(floors)
        placed &= np.isfinite(floors["floor_db"])
        np.add.at(self._floors[0], spot[placed], 10 ** (floors["floor_db"][placed] / 10))
        np.add.at(self._floors[1], spot[placed], 1)

    def beams(self) -> dict[int, list[int]]:
        """The beams of each cell that was heard at a known position."""
        found: dict[int, list[int]] = {}
        for cell, beam in sorted(self._sums):
            found.setdefault(cell, []).append(beam)
        return found

    def heard(self, layer: int, cell: int, beam: int) -> Heard:
        parts = self._sums[cell, beam]
        spot, sums = _sum_by(np.hstack([p[0] for p in parts]), np.hstack([p[1] for p in parts]))
        own = self._layer[spot] == layer
        levels_db = decibels(sums[:2, own] / sums[2:, own].clip(1))
        return Heard(self._square[spot[own]], levels_db.T)

    def flown(self, layer: int) -> tuple[IntArray, IntArray, FloatArray]:
        """A layer's flown squares, the blocks in each, and their mean detection floor."""
        own = self._layer == layer
        floor_db = decibels(self._floors[0, own] / self._floors[1, own].clip(1))
        return self._square[own], np.bincount(self._spot)[own], floor_db

    def listened(self, layer: int, frequency_hz: float) -> IntArray:
        """The squares of a layer that were flown with this frequency in the recorded band."""
        low_hz, high_hz = self._visits["low_hz"], self._visits["high_hz"]
        spot = np.unique(self._spot[~((frequency_hz < low_hz) | (frequency_hz > high_hz))])
        return self._square[spot[self._layer[spot] == layer]]

    def _spots_of(self, rows: Rows) -> tuple[IntArray, BoolArray]:
        """The spot of each row's block, and whether it has one."""
        starts = self._visits["block_start"]
        visit = np.searchsorted(starts, rows["block_start"]).clip(max=len(starts) - 1)
        return self._spot[visit], starts[visit] == rows["block_start"]


def carrier_hz(cell: Rows) -> float:
    """What tells a cell's frequency from another's, also where the tuning is not known."""
    known = np.isfinite(cell["ssb_frequency_hz"])
    return round(float(np.nan_to_num(cell["ssb_frequency_hz" if known else "offset_hz"])), -3)


def _sum_by(keys: IntArray, terms: FloatArray) -> tuple[IntArray, FloatArray]:
    """The distinct keys, and the sums of each row of `terms` over them."""
    distinct, index = np.unique(keys, return_inverse=True)
    return distinct, np.array([np.bincount(index, row, len(distinct)) for row in terms])
