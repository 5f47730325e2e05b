"""A channel for each subframe and antenna, from the known elements of one port."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from cfotool.arrays import ComplexArray, FloatArray, IntArray
from cfotool.dsp.delay import delay_basis, delay_steering
from cfotool.dsp.phasors import energy, power
from cfotool.lte.layout import FFT_SIZE, Mode, centre

Span = tuple[int, int]  # earliest and latest path, in samples at 1.92 MS/s from the strongest

OUTLIER_POWER = 5.0  # times the median; 3% of Gaussian noise lies above it
PATCHY_EXCESS = 3.0  # mean over median power of the error; Gaussian noise has 1.44
ROBUST_ROUNDS = 3
QUIET = 1e-30  # keeps silence from dividing by zero


def delay_span(mode: Mode) -> Span:
    """From 3 us early to past the prefix. Pilots on every third subcarrier alias at 43 samples."""
    return (-6, 20) if mode.extended else (-6, 12)


@dataclass(frozen=True)
class Channel:
    """Arrays begin with the axes (subframes, antennas)."""

    response: ComplexArray  # (..., columns)
    pilots: ComplexArray  # (..., symbols, pilots): received over sent, less any outliers
    power: FloatArray  # of a pilot, without the noise
    noise: FloatArray  # in a pilot, interference included
    steady_noise: FloatArray  # the same without the outliers


def fit_channel(pilots: ComplexArray, columns: IntArray, half: int, span: Span) -> Channel:
    """Fit pilots (subframes, antennas, symbols, pilots) that lie in `columns` (symbols, pilots).

    A lightly loaded neighbour spoils some pilots and spares the rest. Where the errors are that
    uneven, the spoilt pilots are drawn towards the fit, and the fit is made again.
    """
    basis = _basis(columns.tobytes(), half, span)
    sampled = basis[:, columns.ravel()]
    rank, count = sampled.shape
    cleaned = raw = pilots.reshape(*pilots.shape[:2], count)
    for attempt in range(ROBUST_ROUNDS + 1):
        coefficients = cleaned @ sampled.conj().T
        steady = energy(cleaned - coefficients @ sampled) / (count - rank) + np.float32(QUIET)
        shrunk = _shrink(coefficients, steady)
        fitted = shrunk @ sampled
        error = raw - fitted
        if attempt == 0:
            noise = steady
            if not _is_patchy(error):
                break
        if attempt < ROBUST_ROUNDS:
            cleaned = fitted + without_outliers(error)
    own = (energy(coefficients) - rank * steady) / count
    return Channel(shrunk @ basis, cleaned.reshape(pilots.shape), own, noise, steady)


def project(pilots: ComplexArray, half: int, span: Span) -> ComplexArray:
    """The part of responses (..., columns) that paths within the span can explain."""
    basis = _basis(np.arange(2 * half + 1).tobytes(), half, span)
    return pilots @ basis.conj().T @ basis


def without_outliers(values: ComplexArray) -> ComplexArray:
    """Values far above the median of the last axis fade away, the larger the more."""
    powers = power(values)
    limit = OUTLIER_POWER * _median(powers) + np.float32(QUIET)
    return values * (limit / np.maximum(powers, limit))


def steering(half: int, span: Span) -> tuple[ComplexArray, FloatArray]:
    """Columns (2 half + 1, delays) that correlate a response at delays, and those delays."""
    scale = _scale(half)
    matrix = delay_steering(FFT_SIZE * scale, span[0] * scale, span[1] * scale, 0.5)
    return matrix[centre(len(matrix) // 2, half)], np.linspace(*span, matrix.shape[1])


def _scale(half: int) -> int:
    return -(-(2 * half + 1) // FFT_SIZE)


@lru_cache(maxsize=64)
def _basis(columns: bytes, half: int, span: Span) -> ComplexArray:
    counts = np.bincount(np.frombuffer(columns, int), minlength=2 * half + 1).astype(float)
    counts[[0, -1]] += 1e-9  # so that the basis reaches past the outermost pilots
    scale = _scale(half)
    return delay_basis(tuple(counts), FFT_SIZE * scale, (span[0] * scale, span[1] * scale))


def _median(values: FloatArray) -> FloatArray:
    middle = values.shape[-1] // 2
    return np.sort(values, axis=-1)[..., middle : middle + 1]


def _is_patchy(error: ComplexArray) -> bool:
    powers = power(error)
    excess = powers.mean(axis=-1) / (_median(powers)[..., 0] + np.float32(QUIET))
    return bool(np.minimum(excess, 2 * PATCHY_EXCESS).mean() > PATCHY_EXCESS)


def _shrink(coefficients: ComplexArray, noise: FloatArray) -> ComplexArray:
    """Keep what the subframes have in common: a few paths, each of which changes in its own way.

    Singular values are shrunk for the least squared error, and those that noise could reach are
    dropped (Gavish and Donoho, "Optimal Shrinkage of Singular Values", equation 7).
    """
    scale = np.sqrt(noise)[..., None]
    rows = (coefficients / scale).reshape(-1, coefficients.shape[-1])
    left, values, right = np.linalg.svd(rows.astype(np.complex128), full_matrices=False)
    aspect = min(rows.shape) / max(rows.shape)
    squares = np.maximum(values**2 / max(rows.shape), (1 + aspect**0.5) ** 2)
    gains = np.sqrt(np.maximum((squares - aspect - 1) ** 2 - 4 * aspect, 0)) / squares
    kept = ((left * (values * gains)) @ right).astype(np.complex64)
    return kept.reshape(coefficients.shape) * scale
