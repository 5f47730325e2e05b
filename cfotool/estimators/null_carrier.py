"""Blind CFO as the offset that leaves least energy where there should be none.

Offsets are in subcarriers. `bodies` are symbols without their prefixes, shape
(blocks, symbols, fft_size), and `used` marks the FFT bins that hold data.
"""

from __future__ import annotations

import numpy as np
from scipy import fft

from cfotool.arrays import BoolArray, ComplexArray, FloatArray
from cfotool.dsp.phasors import power

# The costs hold no ripple faster than one cycle a subcarrier, so this grid misses no minimum.
GRID = np.linspace(0, 1, 33)
NEWTON_STEPS = 3


def null_carrier(bodies: ComplexArray, used: BoolArray) -> FloatArray:
    """The maximum-likelihood offset from 0 to 1 (Liu and Tureli, 1998), shape (blocks,)."""
    return least_cost_offset(_energy_by_lag(bodies.astype(np.complex128), used), len(used))


def null_energy(bodies: ComplexArray, used: BoolArray, offsets: FloatArray) -> FloatArray:
    """Mean power of an unused carrier once each offset is removed, shape (blocks, offsets)."""
    return _cost(_energy_by_lag(bodies, used), len(used), offsets)


def least_cost_offset(by_lag: ComplexArray, fft_size: int) -> FloatArray:
    """For each row c, the x from 0 to 1 that minimises Re sum c[m] exp(-2 pi j m x / fft_size)."""
    rates = -2j * np.pi * np.arange(by_lag.shape[1]) / fft_size
    offsets = GRID[np.argmin(_cost(by_lag, fft_size, GRID), axis=1)]
    for _ in range(NEWTON_STEPS):
        terms = by_lag * np.exp(offsets[:, None] * rates)
        slope, curvature = (terms @ rates).real, (terms @ rates**2).real
        step = np.divide(slope, curvature, out=np.zeros_like(slope), where=curvature > 0)
        offsets = np.clip(offsets - np.clip(step, -GRID[1], GRID[1]), 0, 1)
    return offsets


def _cost(by_lag: ComplexArray, fft_size: int, offsets: FloatArray) -> FloatArray:
    lags = np.arange(by_lag.shape[1])
    return (by_lag @ np.exp(-2j * np.pi / fft_size * lags[:, None] * offsets)).real


def _energy_by_lag(bodies: ComplexArray, used: BoolArray) -> ComplexArray:
    size = len(used)
    spectrum = power(fft.fft(bodies, 2 * size)).mean(axis=1)
    by_lag = fft.ifft(spectrum)[:, :size] * fft.fft(~used) / (size * np.sum(~used))
    by_lag[:, 1:] *= 2  # for the negative lags
    return by_lag
