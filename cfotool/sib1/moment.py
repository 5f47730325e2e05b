"""A moment at which a cell was measured, and the OFDM symbols that were recorded around it.

Times in seconds are on the cell's clock, which is zero where frame 0 begins. Frequencies count from
the nominal centre of the SSB, or of the LTE carrier.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from cfotool.arrays import BoolArray, ComplexArray, FloatArray, IntArray, Rows
from cfotool.dsp.baseband import GUARD_SAMPLES, ROLL_OFF, Baseband, Read, Tuning
from cfotool.dsp.fft import fft, next_fast_size
from cfotool.dsp.phasors import phasor

PERIOD_S = 0.02  # NR and LTE alike may send SIB1 once in each even frame and the next
PERIODS = 8  # NR sends it at least once in 160 ms; LTE's redundancy versions come twice
WINDOW_ADVANCE = 1 / 48  # of a symbol: under a third of the prefix is left for early paths
TILE_SAMPLES = 1024  # short, since the symbols that are wanted lie far apart


@dataclass(frozen=True)
class Moment:
    row: Rows  # of /measurements, with a frame number
    read: Read
    sample_rate_hz: float
    segment: range  # the samples around it that have no stated gap

    @property
    def pci(self) -> int:
        return int(self.row["pci"])

    @property
    def start_s(self) -> float:
        """When the half frame of the row's first SSB begins."""
        return 0.01 * int(self.row["sfn"]) + 0.005 * max(int(self.row["half_frame"]), 0)

    @property
    def offset_hz(self) -> float:
        """Where the cell's nominal centre was received, from the capture's centre."""
        return float(self.row["offset_hz"] + self.row["cfo_hz"])

    @property
    def _rate_hz(self) -> float:
        """Samples in one of the cell's seconds."""
        return self.sample_rate_hz * (1 + 1e-6 * float(np.nan_to_num(self.row["drift_ppm"])))

    def samples(self, times_s: FloatArray) -> FloatArray:
        return float(self.row["burst_sample"]) + (times_s - self.start_s) * self._rate_hz

    def holds(self, frequencies_hz: FloatArray, share: float = 1.0) -> BoolArray:
        """Whether each lies within the middle `share` of the recorded band."""
        return np.abs(self.offset_hz + frequencies_hz) < share * self.sample_rate_hz / 2

    def periods(self, first_s: float, last_s: float) -> IntArray:
        """The nearest periods, by number, of which some of `first_s` to `last_s` was recorded."""
        middle_s = self.start_s + (int(self.row["n_ssb"]) - 1) / 2 * float(self.row["period_s"])
        steps = np.array(sorted(range(-PERIODS, PERIODS + 1), key=abs))
        numbers = round((middle_s - first_s) / PERIOD_S) + steps
        starts, stops = (self.samples(numbers * PERIOD_S + each) for each in (first_s, last_s))
        return numbers[(stops > self.segment.start) & (starts < self.segment.stop)][:PERIODS]


class Demodulator:
    """`width` subcarriers, of which number `width // 2` lies at `centre_hz`."""

    def __init__(self, moment: Moment, centre_hz: float, scs_hz: float, width: int) -> None:
        self._moment = moment
        self._size = 32 * next_fast_size(math.ceil(width / (1 - ROLL_OFF) / 32))
        tuning = Tuning(moment.sample_rate_hz, self._size * scs_hz, moment.offset_hz + centre_hz)
        self._band = Baseband(moment.read, tuning, max(TILE_SAMPLES, self._size + GUARD_SAMPLES))
        self._subcarriers = np.arange(width) - width // 2
        self._recorded = moment.holds(centre_hz + self._subcarriers * scs_hz)

    def symbols(self, bodies_s: FloatArray) -> ComplexArray:
        """The symbols whose prefixes end at those times, shape (..., antennas, symbols, width).

        What was not recorded is zero.
        """
        exact = self._moment.samples(bodies_s) / self._band.tuning.ratio
        starts = np.rint(exact - WINDOW_ADVANCE * self._size).astype(np.int64)
        firsts, hop = starts.ravel().tolist(), self._band.hop
        tiles = {at for first in firsts for at in (first // hop, (first + self._size - 1) // hop)}
        self._band.tiles(sorted(tiles))  # in one batch
        windows = np.array([self._band.read(first, self._size) for first in firsts])
        grid = fft(windows, 1 / self._size)[..., self._subcarriers]
        early = (exact - starts).reshape(-1, 1, 1).astype(np.float32)
        grid *= phasor(early * (self._subcarriers / self._size).astype(np.float32)) * self._recorded
        return grid.reshape(*bodies_s.shape, *grid.shape[1:]).swapaxes(-3, -2)
