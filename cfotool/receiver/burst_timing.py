"""Whether two burst sets keep one unbroken timing. NR and LTE both count half frames.

A half-frame index is 2 * SFN + the half-frame bit.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cfotool.arrays import IntArray, Rows

HALF_FRAME_S = 0.005  # NR and LTE alike begin their bursts on this grid
HALF_FRAMES = 2048  # until the frame number wraps
FRAME_CYCLE_S = HALF_FRAMES * HALF_FRAME_S
SAME_CELL_S = 45e-6  # a reflection from 6 km away, about a symbol: one cell may step so far
MAX_DRIFT = 60e-6  # a cheap receiver's clock is off by 50 ppm, and this leaves a margin


def half_frame_index(rows: Rows) -> IntArray:
    """Half frames since frame 0, or -1 where the frame number is not known."""
    return np.where(rows["sfn"] >= 0, 2 * rows["sfn"] + np.maximum(rows["half_frame"], 0), -1)


@dataclass(frozen=True)
class BurstTiming:
    """The start of one burst set's half frame."""

    time_s: float
    period_s: float
    half_frame_index: int

    def lost_s(self, later: BurstTiming, drift: float = 0.0) -> tuple[float, float]:
        """How much time must be missing before a later burst set, and the cycle modulo which."""
        elapsed_s = (later.time_s - self.time_s) / (1 + drift)
        if min(self.half_frame_index, later.half_frame_index) >= 0:
            counted_s = (later.half_frame_index - self.half_frame_index) * HALF_FRAME_S
            return (counted_s - elapsed_s) % FRAME_CYCLE_S, FRAME_CYCLE_S
        cycle_s = min(self.period_s, later.period_s)
        return -elapsed_s % cycle_s, cycle_s

    def doubt_s(self, later: BurstTiming) -> float:
        """How far drift and a change of path could have moved a later burst set."""
        return SAME_CELL_S + MAX_DRIFT * abs(later.time_s - self.time_s)

    def leads_to(self, later: BurstTiming) -> bool:
        lost_s, cycle_s = self.lost_s(later)
        return min(lost_s, cycle_s - lost_s) <= self.doubt_s(later)


def burst_timings(rows: Rows, sample_rate_hz: float) -> list[BurstTiming]:
    """That of each row's burst set."""
    columns = (rows["burst_sample"] / sample_rate_hz, rows["period_s"], half_frame_index(rows))
    return list(map(BurstTiming, *(column.tolist() for column in columns)))
