"""Where SS/PBCH blocks lie in time (TS 38.213 4.1) and in frequency (TS 38.104 5.4.3)."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cfotool.arrays import FloatArray
from cfotool.dsp.ofdm import Symbols
from cfotool.receiver.burst_timing import HALF_FRAME_S

# The receiver works at 256 samples a symbol. No SSB holds a symbol with the longer prefix.
SSB = Symbols(fft_size=256, prefix=18, count=4, advance=4)
SYMBOL = replace(SSB, count=1)
SSB_SUBCARRIERS = 240
SSB_ELEMENTS = 830  # of its 960 that are not empty
PERIODS = (1, 2, 4, 8, 16, 32)  # in half frames
DEFAULT_PERIOD = 4  # what a phone assumes in its first search

_CASES = {
    "A": (15e3, (2, 8, 16, 22, 30, 36, 44, 50)),
    "B": (30e3, (4, 8, 16, 20, 32, 36, 44, 48)),
    "C": (30e3, (2, 8, 16, 22, 30, 36, 44, 50)),
}
_CASE_B_BANDS_HZ = ((869e6, 894e6), (2110e6, 2200e6))  # n5 and n66
_RASTER_SPLIT_HZ = 3e9
_FR1_END_HZ = 7.125e9


@dataclass(frozen=True)
class Pattern:
    """The candidate SSBs of a half frame."""

    case: str
    l_max: int

    @property
    def name(self) -> str:
        return f"{self.case}{self.l_max}"

    @classmethod
    def named(cls, name: str) -> Pattern:
        return cls(name[0], int(name[1:]))

    @property
    def scs_hz(self) -> float:
        return _CASES[self.case][0]

    @cached_property
    def half_frame_samples(self) -> float:
        return HALF_FRAME_S * self.scs_hz * SSB.fft_size

    @cached_property
    def starts(self) -> FloatArray:
        """Where each beam begins in its half frame, in samples at 256 a symbol."""
        symbols = np.array(_CASES[self.case][1][: self.l_max])
        per_half_ms = round(7 * self.scs_hz / 15e3)
        longer = self.half_frame_samples / 10 - per_half_ms * SSB.symbol_length
        return np.rint(symbols * SSB.symbol_length + (symbols // per_half_ms + 1) * longer)


def patterns(scs_hz: float, frequency_hz: float | None) -> list[Pattern]:
    """Every pattern of a spacing, the likeliest at that frequency first."""
    cases = ["A"] if scs_hz == 15e3 else ["C", "B"]
    if frequency_hz and any(low <= frequency_hz <= high for low, high in _CASE_B_BANDS_HZ):
        cases.reverse()
    few = frequency_hz is not None and frequency_hz <= _RASTER_SPLIT_HZ
    return [
        Pattern(case, l_max)
        for case in cases
        # Case C may have eight beams below 3 GHz, and probing for all eight loses nothing.
        for l_max in ((4, 8) if few and case != "C" else (8, 4))
    ]


def usual_spacings_hz(frequency_hz: float) -> tuple[float, ...]:
    """The spacings that FR1 bands allow at a raster frequency (TS 38.104 table 5.4.3.3-1)."""
    return (30e3,) if frequency_hz >= _RASTER_SPLIT_HZ else (15e3, 30e3)


def raster_hz(low_hz: float, high_hz: float) -> FloatArray:
    """The frequencies of the FR1 GSCNs from `low_hz` to `high_hz`."""
    below = np.arange(1, 2500)[:, None] * 1.2e6 + np.array([50e3, 150e3, 250e3])
    above = np.arange(_RASTER_SPLIT_HZ, _FR1_END_HZ, 1.44e6)
    every = np.concatenate([below.ravel(), above])
    return every[(every >= low_hz) & (every <= high_hz)]


def symbol_phase_rad(frequency_hz: float, scs_hz: float) -> float:
    """Turn that up-conversion leaves from one symbol of an SSB to the next (TS 38.211 5.4)."""
    return -2 * np.pi * (frequency_hz * SSB.symbol_length / (SSB.fft_size * scs_hz) % 1.0)
