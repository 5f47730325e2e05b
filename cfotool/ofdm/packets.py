"""Find the edges of packets, as steps in the received power."""

from __future__ import annotations

import math

import numpy as np
from scipy.ndimage import maximum_filter1d

from cfotool.arrays import ComplexArray, FloatArray, IntArray
from cfotool.dsp.phasors import power
from cfotool.ofdm.waveform import Waveform

# The windows on the two sides of an edge: their least length in FFT lengths and in independent
# samples, and the ratio of their powers. A steady signal reaches either ratio less than once in
# 1e11 samples, by the F distribution. The first finds a brief gap, and the second a weak packet.
WINDOWS = ((0.25, 16, 16.0), (1.25, 64, 4.0))
FLOOR = 1e-9  # of the mean power; under it lies only rounding error


def find_edges(samples: ComplexArray, waveform: Waveform) -> IntArray:
    """The samples at which a packet begins or ends, in rising order, from (antennas, samples)."""
    level = power(samples).sum(axis=0, dtype=float)
    edges = np.zeros(0, int)
    if not level.any():
        return edges
    energy = np.concatenate([[0], np.cumsum(level / level.mean() + FLOOR)])
    for ffts, independent, ratio in WINDOWS:
        window = math.ceil(waveform.fft_size * max(ffts, independent / len(waveform.carriers)))
        steps = _steps(energy, window, ratio)
        # A shorter window has placed the same edge more exactly.
        is_new = np.searchsorted(edges, steps - window) == np.searchsorted(edges, steps + window)
        edges = np.union1d(edges, steps[is_new])
    return edges


def _steps(energy: FloatArray, window: int, ratio: float) -> IntArray:
    sums = energy[window:] - energy[:-window]
    rise = sums[window:] / sums[:-window]
    peaks = [
        np.flatnonzero((step > ratio) & (step == maximum_filter1d(step, 2 * window + 1)))
        for step in (rise, 1 / rise)
        if (step > ratio).any()
    ]
    return window + np.concatenate([np.zeros(0, int), *peaks])
