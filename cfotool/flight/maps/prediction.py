"""What a drone will see along a route: each cell's level, the best cell, and a summary."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from cfotool.arrays import BoolArray, FloatArray, IntArray, Rows
from cfotool.dsp.phasors import decibels
from cfotool.flight.maps.field import MIN_READINGS, UNLISTED_M, Field, Fitter, levels_at
from cfotool.flight.maps.passes import nearest
from cfotool.flight.maps.tally import Tally, carrier_key

FURTHEST_M = 500.0  # from any reading; over such a distance the site's own pattern takes over
HYSTERESIS_DB = 3.0  # the usual offset of a network's A3 handover event

# `mapped`: heard near here. `extrapolated`: the same, but the flight stayed out of reach.
# `not heard`: the nearest part of the flight did not hear it.
LEVELS = np.dtype(
    [
        ("status", "U12"),
        ("beam", "i2"),
        *((f"{name}_db", "f4") for name in ("rsrp", "rsrp_std", "sinr", "sinr_std", "rsrq")),
    ]
)


class Predictor:
    """Evaluates a survey's fields at some poses, at their headings or `averaged` over all."""

    def __init__(self, tally: Tally, poses: Rows, averaged: bool, reach_m: float) -> None:
        self._tally, self._fitter = tally, Fitter(tally)
        self._poses, self._averaged, self._reach_m = poses, averaged, reach_m
        self._furthest_m = max(FURTHEST_M, reach_m)

    def cell(self, cell: int, beam: int | None) -> Rows:
        """LEVELS of one beam, or else of the strongest; NaN where nothing can be said."""
        fields = self._fitter.beams(cell)
        field = self._fitter.envelope(cell, fields) if beam is None else fields[beam]
        flown_m = nearest(self._tally.passes.poses[self._tally.listened_in(cell)], self._poses)[0]
        (levels_db,), (std_db,), (heard,) = self._levels(cell, [field], flown_m)
        found = np.zeros(len(flown_m), LEVELS)
        found["rsrp_db"], found["sinr_db"], found["rsrq_db"] = levels_db.T
        found["rsrp_std_db"], found["sinr_std_db"], _ = std_db.T
        found["status"] = np.select(
            [heard & (flown_m <= self._reach_m), heard, flown_m <= self._furthest_m],
            ["mapped", "extrapolated", "not heard"],
            "not flown",
        )
        found["beam"] = next(iter(fields)) if beam is None else beam
        if beam is None and len(fields) > 1:
            rsrp_db = self._levels(cell, list(fields.values()), flown_m)[0][..., 0]
            rsrp_db = np.vstack([np.full(len(found), -np.inf), np.nan_to_num(rsrp_db, nan=-np.inf)])
            found["beam"] = np.take([-1, *fields], rsrp_db.argmax(axis=0))
        found["beam"][np.isnan(found["rsrp_db"])] = -1
        return found

    def _levels(
        self, cell: int, fields: list[Field], flown_m: FloatArray
    ) -> tuple[FloatArray, FloatArray, BoolArray]:
        """As `levels_at`, and whether the nearest part of the flight heard each field."""
        distance_m = np.array([field.distance_m(self._poses) for field in fields])
        heard = distance_m <= np.minimum(flown_m + UNLISTED_M, self._furthest_m)
        # Out of reach, a silent beam is known only to lie under the floor. An instrument that
        # states no floor may just not have listed it.
        further = heard if self._tally.has_floors(cell) else distance_m <= self._furthest_m
        enough = np.array([[len(field.heard) >= MIN_READINGS] for field in fields])
        known = (distance_m <= self._reach_m) | (further & enough)
        return *levels_at(fields, self._poses, known, self._averaged, self._reach_m), heard & known


@dataclass(frozen=True)
class Service:
    """The best cell at each point of a route."""

    candidates_db: FloatArray  # (cells, points): RSRP of those that are heard, else -inf
    best: IntArray  # an index into the cells; -1 where none is heard
    rsrp_db: FloatArray
    sinr_db: FloatArray
    sinr_estimated: BoolArray  # from the other cells' levels, since none was measured

    @classmethod
    def of(cls, cells: Rows, levels: Rows) -> Service:
        """`levels` has the shape (cells, points)."""
        is_heard = np.isin(levels["status"], ("mapped", "extrapolated"))
        candidates_db = np.where(is_heard, levels["rsrp_db"].astype(float), -np.inf)
        best, points = candidates_db.argmax(axis=0), np.arange(levels.shape[1])
        served = is_heard.any(axis=0)
        rsrp_db, sinr_db = (
            np.where(served, levels[name][best, points], np.nan) for name in ("rsrp_db", "sinr_db")
        )
        keys = [carrier_key(cell) for cell in cells]
        carrier = np.array([keys.index(key) for key in keys])
        rivals = carrier[:, None] == carrier[best]
        rivals[best, points] = False
        from_levels_db = rsrp_db - decibels((10 ** (candidates_db / 10) * rivals).sum(axis=0))
        estimated = np.isnan(sinr_db) & np.isfinite(from_levels_db)
        sinr_db = np.where(estimated, from_levels_db, sinr_db)
        return cls(candidates_db, np.where(served, best, -1), rsrp_db, sinr_db, estimated)

    def changes(self) -> int:
        """Of the best cell."""
        return int(np.count_nonzero(np.diff(self.best[self.best >= 0])))

    def handovers(self) -> list[int]:
        """The serving cells in turn, for a modem that keeps one until another is clearly better."""
        serving: list[int] = []
        for point in np.flatnonzero(self.best >= 0).tolist():
            held_db = self.candidates_db[serving[-1], point] if serving else -np.inf
            if self.rsrp_db[point] > held_db + HYSTERESIS_DB:
                serving.append(int(self.best[point]))
        return serving


def longest_run(inside: BoolArray, lengths_m: FloatArray) -> tuple[float, float]:
    """The length of the longest stretch of points that are `inside`, and where it begins."""
    edges = np.flatnonzero(np.diff(np.r_[False, inside, False]))
    along_m = np.r_[0, np.cumsum(lengths_m)][edges].tolist()
    return max(
        ((stop - start, start) for start, stop in list(pairwise(along_m))[::2]), default=(0, 0)
    )
