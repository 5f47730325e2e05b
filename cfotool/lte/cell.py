"""A cell as the receiver knows it: who it is, when its subframes arrive, and its CFO."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from cfotool.arrays import FloatArray, IntArray
from cfotool.lte.standard.layout import FFT_SIZE, FRAMES, HALF_FRAME, SUBFRAME, Mode
from cfotool.lte.standard.pbch import Identity

# A cell's own echoes pass its CRC too. Another with its PCI is believed beyond a symbol (20 km).
SAME_CELL_SAMPLES = FFT_SIZE


@dataclass(frozen=True)
class Cell:
    """Times are in samples at 1.92 MS/s from the file's start, on the strongest path."""

    identity: Identity
    subframe: int  # any one; it is not wrapped with the frame number
    start: float  # of that subframe
    drift: float  # samples of lateness gained in each sample
    cfo_hz: float

    @property
    def pci(self) -> int:
        return self.identity.pci

    @property
    def mode(self) -> Mode:
        return self.identity.mode

    def times(self, subframes: IntArray | int, within: IntArray | int = 0) -> FloatArray:
        """When a point arrives that lies `within` samples into each subframe."""
        elapsed = (np.asarray(subframes) - self.subframe) * SUBFRAME + within
        return self.start + elapsed * (1 + self.drift)

    def subframes(self, start: float, stop: float) -> IntArray:
        """Those that begin in a span."""
        length = SUBFRAME * (1 + self.drift)
        first, last = (math.ceil((time - self.start) / length) for time in (start, stop))
        return self.subframe + np.arange(first, last)

    def occasions(self, start: float, stop: float) -> IntArray:
        """The subframes 0 and 5 whose PSS begins in a span."""
        lead = self.mode.pss_start * (1 + self.drift)
        subframes = self.subframes(start - lead, stop - lead)
        return subframes[subframes % 5 == 0]

    def moved(self, subframe: int, delay: float, drift: float = 0, cfo_hz: float = 0) -> Cell:
        """The cell with corrections added, the delay being that of the given subframe."""
        return replace(
            self,
            subframe=subframe,
            start=float(self.times(subframe)) + delay,
            drift=self.drift + drift,
            cfo_hz=self.cfo_hz + cfo_hz,
        )

    def drifting(self, drift: float, time: float) -> Cell:
        """The cell with another drift from the given time on."""
        subframe = self.subframe + round((time - self.start) / SUBFRAME)
        return self.moved(subframe, 0, drift - self.drift)

    def lateness(self, other: Cell) -> float:
        """How much later its subframes come than those of the same number do by another timing."""
        subframe = other.subframe + round(
            math.remainder(self.subframe - other.subframe, 10 * FRAMES)
        )
        return self.start - float(other.times(subframe))

    def sends_pss_near(self, time: float) -> bool:
        late = (time - self.times(self.subframe // 5 * 5, self.mode.pss_start)) / (1 + self.drift)
        return abs(math.remainder(late, HALF_FRAME)) < SAME_CELL_SAMPLES

    def is_same(self, other: Cell) -> bool:
        time = other.times(other.subframe // 5 * 5, other.mode.pss_start)
        return self.pci == other.pci and self.sends_pss_near(float(time))
