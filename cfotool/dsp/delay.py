"""Channels as sums of delayed paths: their subspace, power profile, peak and spread."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
import scipy.fft

from cfotool.arrays import ComplexArray, FloatArray
from cfotool.dsp.phasors import phasor, power

LEAKAGE = 1e-4  # share of a path inside the window that its subspace may miss


@lru_cache(maxsize=128)
def delay_basis(counts: tuple[float, ...], fft_size: int, window: tuple[int, int]) -> ComplexArray:
    """Rows (rank, subcarriers) that span every channel whose delays, in samples, lie in `window`.

    These are the discrete prolate spheroidal sequences, made orthonormal under `counts`, the
    pilot energy on each of a run of neighbouring subcarriers. With z the received pilots times
    their conjugates, summed over symbols, the least-squares channel is z @ basis.conj().T @ basis.
    """
    weights = np.array(counts)
    used = np.flatnonzero(weights)
    inside = np.arange(used[0], used[-1] + 1)
    delays = np.arange(window[0], window[1] + 0.25, 0.5)
    paths = np.exp(-2j * np.pi * np.outer(inside - len(counts) // 2, delays) / fft_size)
    values, vectors = np.linalg.eigh((paths.conj().T * weights[inside]) @ paths)
    keep = values > LEAKAGE * values[-1]
    basis = np.zeros((keep.sum(), len(counts)), np.complex64)
    basis[:, inside] = (paths @ (vectors[:, keep] / np.sqrt(values[keep]))).T
    return basis


@lru_cache(maxsize=32)
def delay_steering(size: int, first: float, last: float, step: float) -> ComplexArray:
    """Columns (size, delays) that correlate a centred spectrum at delays `first` to `last`."""
    delays = np.arange(first, last + step / 2, step)
    return phasor(np.outer(np.arange(size) - size // 2, delays) / size)


def delay_profile(spectrum: ComplexArray) -> FloatArray:
    """Correlation power of spectra (..., size) at delays -size/2 to size/2 - 1."""
    return scipy.fft.fftshift(power(scipy.fft.ifft(spectrum, norm="forward")), axes=-1)


def peak_position(profile: FloatArray) -> FloatArray:
    """Fractional index of the maximum along the last axis, by a parabola through three points."""
    rows = profile.reshape(-1, profile.shape[-1])
    at = rows[:, 1:-1].argmax(axis=1) + 1
    before, top, after = np.sqrt(rows[np.arange(len(rows)), at + np.array([[-1], [0], [1]])])
    bend = np.maximum(2 * top - before - after, 1e-30)
    return (at + ((after - before) / (2 * bend)).clip(-1, 1)).reshape(profile.shape[:-1])


def rms_spread(profile: FloatArray, delays: FloatArray) -> FloatArray:
    """Standard deviation of the delays under power profiles (..., delays)."""
    total = np.maximum(profile.sum(axis=-1), 1e-300, dtype=float)
    mean = profile @ delays / total
    return np.sqrt(np.maximum(profile @ delays**2 / total - mean**2, 0))
