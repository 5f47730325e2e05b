"""From rows of /measurements and /floors to one reading for each beam and pass."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from cfotool.arrays import FloatArray, IntArray, Rows
from cfotool.dsp.phasors import decibels
from cfotool.flight.maps.censoring import mean_with_silent_db
from cfotool.flight.maps.kriging import Readings
from cfotool.flight.maps.passes import Passes, nearest
from cfotool.results.map_tables import BEST_BEAM

QUANTITIES = ("rsrp_db", "sinr_db", "rsrq_db")
MAX_BEAMS = 64  # TS 38.213 4.1
# Even exact rows differ this much within a pass. Counting it in their weights keeps the strong
# ones, whose errors are the smallest, from taking over the mean.
_FADING_DB = 1.0

# What is summed over a pass: four terms for each quantity, and the variance of the RSRP.
_COUNT, _POWER, _WEIGHT, _WEIGHTED_POWER = (slice(k, k + 3) for k in range(0, 12, 3))
_WEIGHTED_VARIANCE = 12


class Tally:
    """Sums rows by pass, a chunk at a time. Wherever a beam is named, it may be BEST_BEAM."""

    def __init__(self, passes: Passes, cells: Rows, reach_m: float) -> None:
        self.passes, self.cells, self._reach_m = passes, cells, reach_m
        self._sums: dict[tuple[int, int], list[tuple[IntArray, FloatArray]]] = {}
        # By technology and frequency, for each pass: rows, rows with a floor, and the floors' sum.
        self._floors: dict[tuple[bytes, float | None], FloatArray] = defaultdict(
            lambda: np.zeros((3, len(passes)))
        )

    def add(self, rows: Rows) -> None:
        """Rows of /measurements."""
        index, placed = self.passes.of_rows(rows)
        placed &= np.isfinite(rows["rsrp_db"]) & (rows["cell"] >= 0)
        cell = rows["cell"][placed].astype(np.int64)
        power = 10 ** (np.array([rows[name][placed] for name in QUANTITIES]) / 10)
        known = np.isfinite(power)
        power[~known] = 0
        variance = np.nan_to_num(rows["rsrp_std_db"][placed], posinf=1e3) ** 2
        weight = 1 / (1 + variance / _FADING_DB**2)
        terms = np.vstack([known, power, weight * known, weight * power, weight**2 * variance])
        signal = cell * MAX_BEAMS + rows["beam"][placed].clip(0)
        keys, sums = _sum_by(signal * len(self.passes) + index[placed], terms)
        signal, index = np.divmod(keys, len(self.passes))
        for each in np.unique(signal).tolist():
            own = slice(*np.searchsorted(signal, [each, each + 1]))
            self._sums.setdefault(divmod(each, MAX_BEAMS), []).append((index[own], sums[:, own]))

    def add_floors(self, floors: Rows) -> None:
        index, placed = self.passes.of_rows(floors)
        for at, row in zip(index[placed].tolist(), floors[placed], strict=True):
            sums = self._floors[carrier_key(row)]
            sums[0, at] += 1
            if np.isfinite(row["floor_db"]):
                sums[1:, at] += 1, 10 ** (row["floor_db"] / 10)

    def beams(self) -> dict[int, list[int]]:
        """The beams of each cell that was heard at a known position."""
        found: dict[int, list[int]] = {}
        for cell, beam in sorted(self._sums):
            found.setdefault(cell, []).append(beam)
        return found

    def heard_in(self, cell: int, beam: int) -> IntArray:
        """The passes in which a beam has rows."""
        return self._summed(cell, beam)[0]

    def listened_in(self, cell: int) -> IntArray:
        """The passes in which a cell could have been heard."""
        tuned = np.flatnonzero(self.passes.listening(self.cells[cell]["ssb_frequency_hz"]))
        return np.union1d(tuned, self.heard_in(cell, BEST_BEAM))

    def plain_means(self, cell: int, beam: int, groups: IntArray) -> tuple[IntArray, FloatArray]:
        """The groups of passes that heard a beam, and its unweighted mean powers in each."""
        index, sums = self._summed(cell, beam)
        found, sums = _sum_by(groups[index], sums)
        return found, _ratio_db(sums[_POWER], sums[_COUNT]).T

    def mean_floors_db(self, groups: IntArray, count: int) -> FloatArray:
        """The detection floor in each of `count` groups of passes, over all frequencies."""
        _, rows, power = sum(self._floors.values(), np.zeros((3, len(self.passes))))
        return _ratio_db(*np.array([np.bincount(groups, each, count) for each in (power, rows)]))

    def has_floors(self, cell: int) -> bool:
        """Whether silence says that a cell was weak. A phone states no floor."""
        return bool(np.isfinite(self._floors_of(cell)[1]).any())

    def _floors_of(self, cell: int) -> tuple[FloatArray, FloatArray]:
        """For each pass, the blocks that looked for a cell, and their mean floor or NaN."""
        rat, frequency_hz = carrier_key(self.cells[cell])
        keys = {(rat, frequency_hz), (rat, None), (b"", None)} & self._floors.keys()
        blocks, rows, power = sum(
            map(self._floors.__getitem__, keys), np.zeros((3, len(self.passes)))
        )
        floor_db = _ratio_db(power, rows)
        if rows.any():  # where nothing at all was on the air, no floor was measured
            floor_db[rows == 0] = np.nanmedian(floor_db)
        tuned = self.passes.listening(self.cells[cell]["ssb_frequency_hz"])
        return np.where(blocks > 0, np.minimum(blocks, tuned), tuned), floor_db

    def readings(self, cell: int, beam: int) -> Readings:
        """The passes that heard a beam, and those in reach of them that did not.

        A silent pass has the floor for its RSRP, and SINR and RSRQ to match.
        """
        index, sums = self._summed(cell, beam)
        levels_db, count = _ratio_db(sums[_WEIGHTED_POWER], sums[_WEIGHT]).T, sums[_COUNT][0]
        blocks, floor_db = self._floors_of(cell)
        partly = (count < blocks[index]) & np.isfinite(floor_db[index])
        heard_db, own = levels_db[partly, 0], index[partly]
        whole_db = mean_with_silent_db(heard_db, count[partly] / blocks[own], floor_db[own])
        levels_db[partly] += (whole_db - heard_db)[:, None]

        poses = self.passes.poses
        silent = np.setdiff1d(np.flatnonzero((blocks > 0) & np.isfinite(floor_db)), index)
        distance_m, beside = nearest(poses[index], poses[silent])
        silent, beside = (each[distance_m <= self._reach_m] for each in (silent, beside))
        silent_db = levels_db[beside] + (floor_db[silent] - levels_db[beside, 0])[:, None]
        every, blank = np.r_[index, silent], np.zeros(len(silent))
        return Readings(
            poses=poses[every],
            legs=self.passes.legs[every],
            seconds=np.r_[np.minimum(self.passes.seconds[index], count), blank + 1],
            values=np.vstack([levels_db, silent_db]),
            error_variance=np.r_[sums[_WEIGHTED_VARIANCE] / sums[_WEIGHT][0] ** 2, blank],
            heard=np.arange(len(every)) < len(index),
        ).take(np.argsort(every))

    def _summed(self, cell: int, beam: int) -> tuple[IntArray, FloatArray]:
        if beam == BEST_BEAM:
            return self._strongest(cell)
        parts = self._sums[cell, beam]
        if len(parts) > 1:
            parts[:] = [_sum_by(np.hstack([p[0] for p in parts]), np.hstack([p[1] for p in parts]))]
        return parts[0]

    def _strongest(self, cell: int) -> tuple[IntArray, FloatArray]:
        """In each pass, the sums of the beam with the most power in all."""
        beams = [self._summed(*signal) for signal in self._sums if signal[0] == cell]
        index, sums = np.hstack([own[0] for own in beams]), np.hstack([own[1] for own in beams])
        power = sums[_WEIGHTED_POWER][0] / sums[_WEIGHT][0] * sums[_COUNT][0]
        order = np.argsort(-power, kind="stable")
        passes, first = np.unique(index[order], return_index=True)
        return passes, sums[:, order[first]]


def carrier_key(row: np.void) -> tuple[bytes, float | None]:
    """The technology and frequency of a row. With no known tuning, the offset stands for it."""
    known_hz = [row[name] for name in ("ssb_frequency_hz", "offset_hz") if np.isfinite(row[name])]
    return bytes(row["rat"]), round(float(known_hz[0]), -3) if known_hz else None


def _ratio_db(sums: FloatArray, weights: FloatArray) -> FloatArray:
    return decibels(sums / np.where(weights > 0, weights, np.nan))


def _sum_by(keys: IntArray, terms: FloatArray) -> tuple[IntArray, FloatArray]:
    """The distinct keys, and the sums of each row of `terms` over them."""
    distinct, index = np.unique(keys, return_inverse=True)
    return distinct, np.array([np.bincount(index, row, len(distinct)) for row in terms])
