"""A run of equally long OFDM symbols, to and from its resource grid."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cfotool.arrays import ComplexArray, FloatArray, IntArray
from cfotool.dsp.fft import fft, ifft
from cfotool.dsp.phasors import phasor
from cfotool.kernels import kernel

_stepped_tone = kernel("stepped_tone")


@dataclass(frozen=True)
class Symbols:
    """Grids are (..., count, fft_size), with subcarrier 0 in the middle. All sizes are even.

    The FFT window opens `advance` samples before the prefix ends, to leave room for early paths.
    """

    fft_size: int
    prefix: int
    count: int
    advance: int

    @cached_property
    def symbol_length(self) -> int:
        return self.fft_size + self.prefix

    @cached_property
    def length(self) -> int:
        return self.count * self.symbol_length

    @cached_property
    def subcarriers(self) -> FloatArray:
        return np.arange(self.fft_size, dtype=np.float32) - self.fft_size // 2

    def carrier(self, cycles_per_sample: float, cycles_per_symbol: float = 0.0) -> ComplexArray:
        """The rotation that a frequency offset, and a step at each symbol, put on the samples.

        Samples must be divided by it before `demodulate`, and multiplied after `modulate`: it
        includes the half-rate shift that centres the grid.
        """
        rotation = np.empty((self.count, self.symbol_length), np.complex64)
        _stepped_tone(cycles_per_sample + 0.5, cycles_per_symbol, rotation)
        return rotation.ravel()

    def delay_ramp(
        self, delay_samples: FloatArray, among: IntArray | slice = slice(None)
    ) -> ComplexArray:
        """What a delay, and the early window, do to each subcarrier; shape (..., among)."""
        late = np.asarray(delay_samples + self.advance, float)
        return phasor(late[..., None] * (self.subcarriers[among] / -self.fft_size))

    def windows(self, samples: ComplexArray) -> ComplexArray:
        """A view of each symbol's FFT window."""
        lead = self.prefix - self.advance
        symbols = samples.reshape(*samples.shape[:-1], self.count, self.symbol_length)
        return symbols[..., lead : lead + self.fft_size]

    def demodulate(self, samples: ComplexArray, carrier: ComplexArray) -> ComplexArray:
        """The grid of samples (..., length), in which a full-scale tone is 1."""
        return fft(self.windows(samples) * self.windows(carrier.conj()), 1 / self.fft_size)

    def modulate(self, grid: ComplexArray, carrier: ComplexArray) -> ComplexArray:
        """The samples of a grid: the inverse of `demodulate`."""
        windows = ifft(grid)
        before, after = windows[..., self.advance - self.prefix :], windows[..., : self.advance]
        symbols = np.concatenate([before, windows, after], axis=-1, dtype=np.complex64)
        samples = symbols.reshape(*symbols.shape[:-2], self.length)
        samples *= carrier
        return samples
