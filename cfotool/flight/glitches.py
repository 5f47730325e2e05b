"""Fixes that no drone could reach: a cold start, an echo from a building, or a damaged record."""

from __future__ import annotations

import numpy as np

from cfotool.arrays import BoolArray, FloatArray, IntArray
from cfotool.flight.geodesy import LocalFrame

FASTEST_MPS = 80.0  # a racing drone's; survey drones fly at a quarter of it
SLACK_M = 10.0  # a receiver's own scatter, and a late time stamp
HELD_S = 0.5  # rows may repeat a fix until the next comes; a longer hold is a hover
TYPICAL_STEPS = 10  # so many show the vehicle's own speed, which may be an aircraft's
LOOK_BACK_RUNS = 50
# A position can creep away and snap back. A long run then loses only the seconds next to the jump.
LONG_RUN_S, TRIM_S = 30.0, 5.0


def reachable(utc_s: FloatArray, positions: FloatArray) -> BoolArray:
    """Which fixes to keep. Impossible steps cut the log into runs, and the most fixes that can
    follow one another are kept."""
    flight = _Flight(utc_s, positions)
    index = np.arange(len(utc_s))
    starts = np.flatnonzero(np.r_[True, ~flight.reaches(index[:-1], index[1:])])
    stops = np.r_[starts[1:], len(index)]
    kept = np.zeros(len(index), bool)
    for run in _longest_chain(flight, starts, stops):
        kept[starts[run] : stops[run]] = True
    for start, stop in zip(starts, stops, strict=True):
        if not kept[start] and utc_s[stop - 1] - utc_s[start] > LONG_RUN_S:
            own = index[start:stop]
            neighbours = [*index[:start][kept[:start]][-1:], *index[stop:][kept[stop:]][:1]]
            fits = np.all(
                [flight.reaches(np.minimum(own, k), np.maximum(own, k)) for k in neighbours], 0
            )
            inner = (utc_s[own] > utc_s[start] + TRIM_S) & (utc_s[own] < utc_s[stop - 1] - TRIM_S)
            kept[own] = fits & fits[inner].all()
    return kept


class _Flight:
    def __init__(self, utc_s: FloatArray, positions: FloatArray) -> None:
        self._utc_s, self._altitude_m = utc_s, positions[:, 2]
        self._ground_m = LocalFrame(0.0, 0.0).to_enu(positions[:, 0], positions[:, 1])
        index = np.arange(len(utc_s))
        steps_m = self._apart_m(index[:-1], index[1:])
        changed = np.maximum.accumulate(np.where(np.r_[True, steps_m > 0], index, 0))
        self._held_s = np.minimum(utc_s - utc_s[changed], HELD_S)
        typical_mps = np.median(steps_m / np.diff(utc_s)) if len(steps_m) >= TYPICAL_STEPS else 0
        self._limit_mps = max(FASTEST_MPS, min(2 * typical_mps, 4 * FASTEST_MPS))

    def reaches(self, earlier: IntArray, later: IntArray) -> BoolArray:
        time_s = self._utc_s[later] - self._utc_s[earlier] + self._held_s[earlier]
        return self._apart_m(earlier, later) <= SLACK_M + self._limit_mps * time_s

    def _apart_m(self, first: IntArray, second: IntArray) -> FloatArray:
        ground_m = np.linalg.norm(self._ground_m[second] - self._ground_m[first], axis=-1)
        return np.hypot(ground_m, np.nan_to_num(self._altitude_m[second] - self._altitude_m[first]))


def _longest_chain(flight: _Flight, starts: IntArray, stops: IntArray) -> list[int]:
    totals, previous = stops - starts, np.full(len(starts), -1)
    for run in range(1, len(starts)):
        before = np.arange(max(run - LOOK_BACK_RUNS, 0), run)
        before = np.append(before, totals[:run].argmax())
        before = before[flight.reaches(stops[before] - 1, starts[run, None])]
        if len(before):
            previous[run] = before[totals[before].argmax()]
            totals[run] += totals[previous[run]]
    chain = [len(totals) - 1 - int(totals[::-1].argmax())]  # of equals the later, which has settled
    while previous[chain[-1]] >= 0:
        chain.append(int(previous[chain[-1]]))
    return chain
