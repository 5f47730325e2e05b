"""Fit a channel for each subframe and antenna, from the known elements of one port."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from cfotool.arrays import ComplexArray, FloatArray, IntArray
from cfotool.dsp.delay import delay_basis, delay_steering
from cfotool.dsp.phasors import energy, power
from cfotool.lte.standard.layout import FFT_SIZE, RATE_HZ, SCS_HZ, Mode, centre
from cfotool.receiver.delay_spread import DelayProfiler

DelayWindow = tuple[int, int]  # first and last path, in samples at 1.92 MS/s from the strongest

OUTLIER_POWER = 5.0  # times the median; 3% of Gaussian noise lies above it
PATCHY_EXCESS = 3.0  # mean over median power of the error; Gaussian noise has 1.44
WEAK_ROUNDS = 3  # of refitting, for a cell under its noise, whose first fit is poor
ROBUST_NOISE_FACTOR = 4  # over ten frames, repeated pilots reach three times the limit of noise
TINY_POWER = 1e-30  # keeps silence from dividing by zero


def delay_window(mode: Mode) -> DelayWindow:
    """From 3 us early to past the prefix. Pilots on every third subcarrier alias at 43 samples."""
    return (-6, 20) if mode.extended else (-6, 12)


@dataclass(frozen=True)
class ChannelFit:
    """Arrays begin with the axes (subframes, antennas)."""

    response: ComplexArray  # (..., columns), after the Wiener filter
    coefficients: ComplexArray  # (..., rank): of the basis, by least squares
    pilots: ComplexArray  # (..., symbols, pilots): received over sent, less any outliers
    error: ComplexArray  # (..., symbols * pilots): what the coefficients leave of them
    power: FloatArray  # of a pilot, without the noise
    noise: FloatArray  # in a pilot, interference included
    steady_noise: FloatArray  # the same without the outliers

    def at(self, antenna: int) -> ChannelFit:
        return ChannelFit(*(values[:, antenna : antenna + 1] for values in vars(self).values()))

    def at_clearest_antenna(self) -> ChannelFit:
        """So that one which is unplugged, or full of noise, costs nothing."""
        return self.at(int((self.power / self.steady_noise).sum(axis=0).argmax()))


def fit_channel(
    pilots: ComplexArray, columns: IntArray, half: int, window: DelayWindow, robust: bool = False
) -> ChannelFit:
    """Fit pilots (subframes, antennas, symbols, pilots) that lie in `columns` (symbols, pilots).

    A lightly loaded neighbour spoils some pilots and spares the rest. Where the errors are that
    uneven, the spoilt pilots are drawn towards the fit, and the fit is made again.

    A neighbour's pilots repeat in each frame, and so stand out of noise of their own power as a
    weak path would. A `robust` fit, made while they are still there, keeps only the clear paths.
    """
    basis = _basis(columns.tobytes(), half, window)
    sampled = basis[:, columns.ravel()]
    rank, count = sampled.shape
    raw = pilots.reshape(*pilots.shape[:2], count)

    def least_squares(values: ComplexArray) -> tuple[ComplexArray, ComplexArray, FloatArray]:
        coefficients = values @ sampled.conj().T
        error = values - coefficients @ sampled
        return coefficients, error, energy(error) / (count - rank) + np.float32(TINY_POWER)

    coefficients, error, noise = least_squares(raw)
    cleaned, steady, assumed_noise = raw, noise, noise * (ROBUST_NOISE_FACTOR if robust else 1)
    filtered = _wiener_filter(coefficients, assumed_noise)
    rounds = WEAK_ROUNDS if energy(filtered).mean() < count * noise.mean() else 1
    for _ in range(rounds * _is_patchy(raw - filtered @ sampled)):
        fitted = filtered @ sampled
        cleaned = fitted + without_outliers(raw - fitted)
        coefficients, error, steady = least_squares(cleaned)
        filtered = _wiener_filter(coefficients, assumed_noise)
    # The noise that the fit took. Pilots at the band's edges lend it more, and may be noisier.
    leverage = power(sampled).sum(axis=0)
    own = (energy(coefficients) - power(error) @ (leverage / (1 - leverage))) / count
    cleaned = cleaned.reshape(pilots.shape)
    return ChannelFit(filtered @ basis, coefficients, cleaned, error, own, noise, steady)


@lru_cache(maxsize=32)
def delay_profiler(columns: bytes, half: int, window: DelayWindow) -> DelayProfiler:
    """For the coefficients that `fit_channel` gives with those columns."""
    window_s = window[0] / RATE_HZ, window[1] / RATE_HZ
    return DelayProfiler.of(_basis(columns, half, window), SCS_HZ, window_s)


def project(pilots: ComplexArray, half: int, window: DelayWindow) -> ComplexArray:
    """The part of responses (..., columns) that paths within the delay window can explain."""
    basis = _basis(np.arange(2 * half + 1).tobytes(), half, window)
    return pilots @ basis.conj().T @ basis


def without_outliers(values: ComplexArray) -> ComplexArray:
    """Values far above the median of the last axis fade away, the larger the more."""
    powers = power(values)
    limit = OUTLIER_POWER * _median(powers) + np.float32(TINY_POWER)
    return values * (limit / np.maximum(powers, limit))


def steering(half: int, window: DelayWindow) -> tuple[ComplexArray, FloatArray]:
    """Columns (2 half + 1, delays) that correlate a response at delays, and those delays."""
    scale = _scale(half)
    matrix = delay_steering(FFT_SIZE * scale, window[0] * scale, window[1] * scale, 0.5)
    return matrix[centre(len(matrix) // 2, half)], np.linspace(*window, matrix.shape[1])


def _scale(half: int) -> int:
    return -(-(2 * half + 1) // FFT_SIZE)


@lru_cache(maxsize=64)
def _basis(columns: bytes, half: int, window: DelayWindow) -> ComplexArray:
    counts = np.bincount(np.frombuffer(columns, int), minlength=2 * half + 1).astype(float)
    counts[[0, -1]] += 1e-9  # so that the basis reaches past the outermost pilots
    scale = _scale(half)
    return delay_basis(tuple(counts), FFT_SIZE * scale, (window[0] * scale, window[1] * scale))


def _median(values: FloatArray) -> FloatArray:
    middle = values.shape[-1] // 2
    return np.sort(values, axis=-1)[..., middle : middle + 1]


def _is_patchy(error: ComplexArray) -> bool:
    powers = power(error)
    excess = powers.mean(axis=-1) / (_median(powers)[..., 0] + np.float32(TINY_POWER))
    return bool(np.minimum(excess, 2 * PATCHY_EXCESS).mean() > PATCHY_EXCESS)


def _wiener_filter(coefficients: ComplexArray, noise: FloatArray) -> ComplexArray:
    """Keep what the subframes have in common: a few paths, each of which changes in its own way.

    Singular values are shrunk for the least squared error, and those that noise could reach are
    dropped (Gavish and Donoho, "Optimal Shrinkage of Singular Values", equation 7).
    """
    scale = np.sqrt(noise)[..., None]
    rows = (coefficients / scale).reshape(-1, coefficients.shape[-1])
    wide = len(rows) < rows.shape[1]
    tall = (rows.T if wide else rows).astype(np.complex128)
    squares, vectors = np.linalg.eigh(tall.conj().T @ tall / len(tall))
    aspect = tall.shape[1] / len(tall)
    clear = squares > (1 + aspect**0.5) ** 2
    squares, vectors = squares[clear], vectors[:, clear]
    gains = np.sqrt(np.maximum((squares - aspect - 1) ** 2 - 4 * aspect, 0)) / squares
    kept = ((tall @ vectors * gains) @ vectors.conj().T).astype(np.complex64)
    return (kept.T if wide else kept).reshape(coefficients.shape) * scale
