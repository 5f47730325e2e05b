"""Channels as sums of delayed paths: their subspace, power profile, peak and spread."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from cfotool.arrays import ComplexArray, FloatArray
from cfotool.dsp.fft import ifft
from cfotool.dsp.phasors import phasor, power
from cfotool.kernels import kernel

LEAKAGE = 1e-4  # share of a path inside the window that its subspace may miss

_peak_positions = kernel("peak_positions")


@lru_cache(maxsize=128)
def delay_basis(counts: tuple[float, ...], fft_size: int, window: tuple[int, int]) -> ComplexArray:
    """Rows (rank, subcarriers) that span every channel whose delays, in samples, lie in `window`.

    These are the discrete prolate spheroidal sequences, made orthonormal under `counts`, the
    pilot energy on each of a run of neighbouring subcarriers. With z the received pilots times
    their conjugates, summed over symbols, the least-squares channel is z @ basis.conj().T @ basis.
    """
    shapes, ramp = delay_shapes(counts, fft_size, window)
    return shapes * ramp


def delay_shapes(
    counts: tuple[float, ...], fft_size: int, window: tuple[int, int]
) -> tuple[FloatArray, ComplexArray]:
    """That basis as real rows, and the ramp that moves them all to the middle of the window."""
    weights, cycles = np.array(counts), (np.arange(len(counts)) - len(counts) // 2) / fft_size
    used = np.flatnonzero(weights)
    inside = slice(used[0], used[-1] + 1)
    # The paths on either side of the middle, in steps of half a sample, pair into real functions.
    angles = 2 * np.pi * np.outer(cycles[inside], np.arange(1, window[1] - window[0] + 1) / 2)
    paths = np.c_[np.full(len(angles), 0.5**0.5), np.cos(angles), np.sin(angles)]
    values, vectors = np.linalg.eigh((paths.T * weights[inside]) @ paths)
    keep = values > LEAKAGE * values[-1]
    shapes = np.zeros((keep.sum(), len(counts)), np.float32)
    shapes[:, inside] = (paths @ (vectors[:, keep] / np.sqrt(values[keep]))).T
    return shapes, phasor(-cycles * sum(window) / 2)


@lru_cache(maxsize=32)
def delay_steering(size: int, first: float, last: float, step: float) -> ComplexArray:
    """Columns (size, delays) that correlate a centred spectrum at delays `first` to `last`."""
    delays = np.arange(first, last + step / 2, step)
    return phasor(np.outer(np.arange(size) - size // 2, delays) / size)


def delay_profile(spectrum: ComplexArray) -> FloatArray:
    """Correlation power of spectra (..., size) at delays -size/2 to size/2 - 1."""
    return np.fft.fftshift(power(ifft(spectrum)), axes=-1)


def peak_position(profile: FloatArray) -> FloatArray:
    """Fractional index of the maximum along the last axis, by a parabola through three points."""
    positions = np.empty(profile.shape[:-1])
    _peak_positions(np.ascontiguousarray(profile, np.float32), positions)
    return positions


def rms_spread(profile: FloatArray, delays: FloatArray) -> FloatArray:
    """Standard deviation of the delays under power profiles (..., delays)."""
    total = np.maximum(profile.sum(axis=-1), 1e-300, dtype=float)
    mean = profile @ delays / total
    return np.sqrt(np.maximum(profile @ delays**2 / total - mean**2, 0))
