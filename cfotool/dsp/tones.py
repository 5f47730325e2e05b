"""Find a receiver's spurs, and the subspace that removes them."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cfotool.arrays import ComplexArray, FloatArray
from cfotool.dsp.fft import fft
from cfotool.dsp.medians import medians
from cfotool.dsp.phasors import phasor, power

MAX_TONES = 8
MIN_TILES = 8  # with fewer, the median below is too noisy to tell a tone from a signal
TONE_EXCESS = 6.0  # over its neighbours; a weaker tone has less power than a subcarrier's noise
NEIGHBOUR_BINS = 16
SAME_TONE_BINS = 0.1  # an offset that the slope in `tone_basis` absorbs to -40 dB


def find_tones(tiles: ComplexArray) -> FloatArray:
    """Steady tones in consecutive tiles (tiles, antennas, samples), in cycles a sample.

    The median over time ignores bursts, whose repeated symbols have spectral lines too.
    """
    count, _, size = tiles.shape
    if count < MIN_TILES:
        return np.empty(0)
    spectrum = fft(tiles * np.hanning(size).astype(np.float32))
    steady = medians(power(spectrum).sum(axis=1).T)
    around = sliding_window_view(np.pad(steady, NEIGHBOUR_BINS, "wrap"), 2 * NEIGHBOUR_BINS + 1)
    peaks = np.flatnonzero(
        steady >= np.max([np.roll(steady, bins) for bins in (-2, -1, 1, 2)], axis=0)
    )
    peaks = peaks[steady[peaks] > TONE_EXCESS * medians(around[peaks])]
    peaks = peaks[np.argsort(-steady[peaks])[:MAX_TONES]]
    # From tile to tile a tone turns by its distance from the bin.
    turns = (spectrum[1:, :, peaks] * spectrum[:-1, :, peaks].conj()).sum(axis=1)
    fraction = np.angle(np.sign(turns).sum(axis=0)) / (2 * np.pi)
    lean = np.sqrt(steady[(peaks + 1) % size] / steady[peaks])
    rough = (2 * lean - 1) / (1 + lean)  # of a Hann window; it settles a turn of half a cycle
    fraction += np.rint(rough - fraction).clip(-1, 1) * (np.abs(fraction) > 0.25)
    return ((peaks + fraction) / size + 0.5) % 1 - 0.5


def tone_basis(frequencies: FloatArray, size: int) -> ComplexArray:
    """Orthonormal rows (rank, size) that span each tone with a linearly changing amplitude."""
    distinct: list[float] = []
    for frequency in frequencies:
        if all(abs(frequency - other) * size > SAME_TONE_BINS for other in distinct):
            distinct.append(frequency)
    tones = phasor(np.outer(distinct, np.arange(size)))
    shapes = np.concatenate([tones, tones * np.linspace(-1, 1, size)])
    return np.ascontiguousarray(np.linalg.qr(shapes.T)[0].T, np.complex64)
