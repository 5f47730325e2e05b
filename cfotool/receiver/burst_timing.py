"""Whether two burst sets belong to one unbroken rhythm. NR and LTE both count half frames."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cfotool.arrays import IntArray, Rows
from cfotool.results.radio_tables import HALF_FRAME_S

FRAME_CYCLE_S = 10.24  # until the frame number wraps
SAME_CELL_S = 10e-6  # a cell's beams and paths differ by less; a recorder drops more
MAX_DRIFT = 60e-6  # of the cheapest receivers' clocks


def clock_of(rows: Rows) -> IntArray:
    """Half frames since frame 0, or -1."""
    return np.where(rows["sfn"] >= 0, 2 * rows["sfn"] + np.maximum(rows["half_frame"], 0), -1)


@dataclass(frozen=True)
class Beat:
    """The start of one burst set's half frame."""

    time_s: float
    period_s: float
    clock: int

    def lost_s(self, later: Beat, drift: float = 0.0) -> tuple[float, float]:
        """How much time must be missing before a later beat, and the cycle modulo which."""
        elapsed_s = (later.time_s - self.time_s) / (1 + drift)
        if min(self.clock, later.clock) >= 0:
            counted_s = (later.clock - self.clock) * HALF_FRAME_S
            return (counted_s - elapsed_s) % FRAME_CYCLE_S, FRAME_CYCLE_S
        cycle_s = min(self.period_s, later.period_s)
        return -elapsed_s % cycle_s, cycle_s

    def leads_to(self, later: Beat) -> bool:
        lost_s, cycle_s = self.lost_s(later)
        allowed_s = SAME_CELL_S + MAX_DRIFT * abs(later.time_s - self.time_s)
        return min(lost_s, cycle_s - lost_s) <= allowed_s
