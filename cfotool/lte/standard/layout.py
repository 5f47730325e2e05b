"""The LTE frame (TS 36.211 4 and 6.12), in samples at 1.92 MS/s.

A `subframe` counts from the start of frame 0, so its frame number is subframe // 10. Grids run
over subcarriers -half to half, with the unused DC subcarrier in the middle.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cfotool.arrays import IntArray

SCS_HZ = 15e3
FFT_SIZE = 128
RATE_HZ = SCS_HZ * FFT_SIZE
SUBFRAME = 1920
HALF_FRAME = 5 * SUBFRAME
FRAMES = 1024  # until the frame number wraps

SYNC_HALF = 31  # subcarriers on each side of DC that the PSS and SSS fill
CENTRE_HALF = 36  # and the PBCH: six resource blocks, which every cell has
PORT_COUNTS = (1, 2, 4)
BANDWIDTHS_HZ = {6: 1.4e6, 15: 3e6, 25: 5e6, 50: 10e6, 75: 15e6, 100: 20e6}  # by resource blocks


@dataclass(frozen=True)
class Mode:
    """Duplex and prefix. Symbols count from a subframe's start, and on into the next one."""

    tdd: bool
    extended: bool

    @property
    def name(self) -> str:
        return f"{'TDD' if self.tdd else 'FDD'}-{'extended' if self.extended else 'normal'}"

    @classmethod
    def named(cls, name: str) -> Mode:
        return cls(name.startswith("TDD"), name.endswith("extended"))

    @property
    def slot_symbols(self) -> int:
        return 6 if self.extended else 7

    @cached_property
    def prefixes(self) -> IntArray:
        return np.tile([32] * 6 if self.extended else [10] + [9] * 6, 4)

    @cached_property
    def bodies(self) -> IntArray:
        """Where each symbol's prefix ends."""
        return np.cumsum(self.prefixes + FFT_SIZE) - FFT_SIZE

    @property
    def sss_symbol(self) -> int:
        return 2 * self.slot_symbols - 1 if self.tdd else self.slot_symbols - 2

    @property
    def pss_symbol(self) -> int:
        return self.sss_symbol + (3 if self.tdd else 1)

    @property
    def pss_start(self) -> int:
        """Where the PSS symbol's prefix begins in its half frame."""
        return int(self.bodies[self.pss_symbol] - self.prefixes[self.pss_symbol])

    @property
    def pbch_symbols(self) -> IntArray:
        return self.slot_symbols + np.arange(4)

    def crs_symbols(self, port: int) -> IntArray:
        in_slot = np.array([0, self.slot_symbols - 3] if port < 2 else [1])
        return np.concatenate([in_slot, in_slot + self.slot_symbols])


MODES = tuple(Mode(tdd, extended) for tdd in (False, True) for extended in (False, True))


def centre(half: int, inner: int) -> slice:
    """The subcarriers -inner to inner, within a grid of -half to half."""
    return slice(half - inner, half + inner + 1)


def skip_dc(subcarriers: IntArray, half: int) -> IntArray:
    """Grid columns of the standard's subcarriers k, which do not count DC."""
    return subcarriers + (subcarriers >= half)
