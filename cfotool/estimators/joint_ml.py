"""Maximum-likelihood CFO from many short bursts, each with an unknown channel of its own.

With a_l the projection of symbol l onto the channel's subspace, a burst's log-likelihood for a
phase increment of psi between symbols is |sum_l a_l exp(-j psi l)|^2 / noise. Bursts add, so
the products between symbols, summed for each lag, hold all the evidence of a block.
"""

from __future__ import annotations

import cmath
from functools import cache

import numpy as np

from cfotool.arrays import ComplexArray, FloatArray
from cfotool.dsp.phasors import energy

_INCREMENTS_RAD = np.linspace(
    -np.pi, np.pi, 32, endpoint=False
)  # fine enough to start Newton's method
NEWTON_STEPS = 3
MAX_STEP_RAD = 0.2
UNSTEADY_MISFIT = 9.0  # the bursts scatter three times as far as their noise explains


def phase_increment(parts: ComplexArray, weights: FloatArray) -> tuple[float, float]:
    """The likeliest phase increment between symbols in radians, and the log-likelihood's curvature.

    `parts` is (..., symbols, rank) and `weights` (...) is the inverse noise power of each burst.
    The inverse of the curvature is its variance, well above the noise.
    """
    count = parts.shape[-2]
    scaled = parts * np.sqrt(weights, dtype=np.float32)[..., None, None]
    rows = np.ascontiguousarray(scaled.reshape(-1, *parts.shape[-2:]).swapaxes(0, 1))
    sums = [complex(np.vdot(rows[:-lag], rows[lag:])) for lag in range(1, count)]
    increment = float(_INCREMENTS_RAD[(_lag_phasors(count) @ sums).real.argmax()])
    for _ in range(NEWTON_STEPS):
        rotated = [
            (lag, each * cmath.exp(-1j * increment * lag)) for lag, each in enumerate(sums, 1)
        ]
        curvature = 2 * sum(lag**2 * each.real for lag, each in rotated)
        if curvature <= 0:
            return 0.0, 0.0
        step = 2 * sum(lag * each.imag for lag, each in rotated) / curvature
        increment += min(max(step, -MAX_STEP_RAD), MAX_STEP_RAD)
    return increment, curvature


@cache
def _lag_phasors(count: int) -> ComplexArray:
    return np.exp(-1j * np.outer(_INCREMENTS_RAD, np.arange(1, count)))


def offset_along(
    model: ComplexArray, error: ComplexArray, weights: FloatArray, time: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """CFO left in each burst in cycles a sample, by one Gauss-Newton step, and its weight.

    `model` and `error` are (beams, bursts, antennas, samples), and `weights`, without the last
    axis, is the inverse noise power in one sample. `time` counts samples from wherever the model's
    phase has been fitted. The weight returned is the inverse of the offset's variance.
    """
    slope = model * time.astype(np.complex64)
    information = (weights * energy(slope)).sum(axis=(0, 2), dtype=float)
    along = (weights * np.vecdot(slope, error).imag).sum(axis=(0, 2), dtype=float)
    return along / (2 * np.pi * information + 1e-300), 8 * np.pi**2 * information


def mean_offset(offsets: FloatArray, weights: FloatArray) -> tuple[float, float]:
    """The weighted mean of the bursts' offsets, and its standard error."""
    total = float(weights.sum())
    return (float(offsets @ weights) / total, total**-0.5) if total > 0 else (0.0, np.inf)


def unsteadiness(offsets: FloatArray, weights: FloatArray) -> float:
    """What to add in quadrature to that error, where the CFO clearly changed between the bursts."""
    used = weights > 0
    offsets, weights, count = offsets[used], weights[used], np.count_nonzero(used)
    misfit = float(weights @ (offsets - mean_offset(offsets, weights)[0]) ** 2)
    if count < 2 or misfit < UNSTEADY_MISFIT * (count - 1):
        return 0.0
    # The scatter is judged by the better half, as a burst that traffic has hit scatters anyway.
    trust = np.minimum(weights, np.median(weights))
    mean = np.average(offsets, weights=trust)
    return float(np.sqrt(np.average((offsets - mean) ** 2, weights=trust) / (count - 1)))
