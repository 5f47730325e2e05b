"""What a drone will see along a route: each cell's level, the best cell, and a summary."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from cfotool.arrays import BoolArray, FloatArray, IntArray, Rows
from cfotool.dsp.phasors import decibels
from cfotool.flight.maps.field import MIN_READINGS, Field
from cfotool.flight.maps.passes import nearest
from cfotool.flight.maps.tally import Tally, carrier_key

FURTHEST_M = 500.0  # from any reading; over such a distance the site's own pattern takes over
HYSTERESIS_DB = 3.0  # the usual offset of a network's A3 handover event
_AS_NEAR_M = 20.0  # two passes: a phone does not list each neighbour in every report

# `mapped`: heard near here. `extrapolated`: the same, but the flight stayed out of reach.
# `not heard`: the nearest part of the flight did not hear it.
LEVELS = np.dtype(
    [
        ("status", "U12"),
        ("beam", "i2"),
        *((f"{name}_db", "f4") for name in ("rsrp", "rsrp_std", "sinr", "sinr_std", "rsrq")),
    ]
)


def predict_cell(
    tally: Tally,
    cell: int,
    fields: Mapping[int, Field],
    poses: Rows,
    averaged: bool,
    reach_m: float,
) -> Rows:
    """LEVELS of the strongest of a cell's beams at each pose; NaN where nothing can be said."""
    found = np.full(len(poses), np.array(("", -1, *[np.nan] * 5), LEVELS))
    flown_m = nearest(tally.passes.poses[tally.listened_in(cell)], poses)[0]
    furthest_m = max(FURTHEST_M, reach_m)
    has_floors = np.isfinite(tally.floors(cell)[1]).any()
    heard = np.zeros(len(poses), bool)
    for beam, field in fields.items():
        distance_m = nearest(field.heard, poses)[0]
        is_heard = distance_m <= np.minimum(flown_m + _AS_NEAR_M, furthest_m)
        # Further out, a silent beam is known only to lie under the floor. An instrument that
        # states no floor may just not have listed it.
        known = distance_m <= reach_m
        if len(field.heard) >= MIN_READINGS:
            known |= is_heard if has_floors else distance_m <= furthest_m
        at = np.flatnonzero(known)
        levels_db, std_db = field.at(poses[at], averaged, reach_m)
        louder = ~(levels_db[:, 0] <= found["rsrp_db"][at])
        better = np.where(is_heard[at] == heard[at], louder, is_heard[at])
        at, levels_db, std_db = at[better], levels_db[better], std_db[better]
        found["beam"][at], heard[at] = beam, is_heard[at]
        found["rsrp_db"][at], found["sinr_db"][at], found["rsrq_db"][at] = levels_db.T
        found["rsrp_std_db"][at], found["sinr_std_db"][at], _ = std_db.T
    found["status"] = np.select(
        [heard & (flown_m <= reach_m), heard, flown_m <= furthest_m],
        ["mapped", "extrapolated", "not heard"],
        "not flown",
    )
    return found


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
