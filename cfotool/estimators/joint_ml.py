"""Maximum-likelihood CFO from many short bursts, each with an unknown channel of its own.

With a_l the projection of symbol l onto the channel's subspace, a burst's log-likelihood for a
phase increment of psi between symbols is |sum_l a_l exp(-j psi l)|^2 / noise. Bursts add, so
the products between symbols, summed for each lag, hold all the evidence of a block.
"""

from __future__ import annotations

import numpy as np

from cfotool.arrays import ComplexArray, FloatArray
from cfotool.dsp.spans import Spans
from cfotool.kernels import kernel

UNSTEADY_MISFIT = 9.0  # the bursts scatter three times as far as their noise explains

_phase_increment, _offset_along = kernel("phase_increment"), kernel("offset_along")


def phase_increment(parts: ComplexArray, weights: FloatArray) -> tuple[float, float]:
    """The likeliest phase increment between symbols in radians, and the log-likelihood's curvature.

    `parts` is (..., symbols, rank) and `weights` (...) is the inverse noise power of each burst.
    The inverse of the curvature is its variance, well above the noise.
    """
    found = np.empty(2)
    _phase_increment(np.ascontiguousarray(parts), np.ascontiguousarray(weights), found)
    return float(found[0]), float(found[1])


def offset_along(
    model: ComplexArray,
    error: Spans,
    sample_weights: FloatArray | None,
    weights: FloatArray,
    time: FloatArray,
) -> tuple[FloatArray, FloatArray]:
    """CFO left in each burst in cycles a sample, by one Gauss-Newton step, and its weight.

    `model` is (beams, bursts, antennas, samples), and `weights`, without the last axis, is the
    inverse noise power in one sample. The error counts with each beam's `sample_weights`.
    `time` counts samples from wherever the model's phase has been fitted. The weight returned is
    the inverse of the offset's variance.
    """
    found = np.empty((2, model.shape[1]))
    _offset_along(model, error, sample_weights, weights, time, found)
    return found[0], found[1]


def mean_offset(offsets: FloatArray, weights: FloatArray) -> tuple[float, float]:
    """The weighted mean of the bursts' offsets, and its standard error."""
    total = float(weights.sum())
    return (float(offsets @ weights) / total, total**-0.5) if total > 0 else (0.0, np.inf)


def unsteadiness(offsets: FloatArray, weights: FloatArray) -> float:
    """What to add in quadrature to that error, where the CFO clearly changed between the bursts."""
    count = np.count_nonzero(weights)
    misfit = float(weights @ (offsets - mean_offset(offsets, weights)[0]) ** 2)
    if count < 2 or misfit < UNSTEADY_MISFIT * (count - 1):
        return 0.0
    offsets, weights = offsets[weights > 0], weights[weights > 0]
    # The scatter is judged by the better half, as a burst that traffic has hit scatters anyway.
    trust = np.minimum(weights, np.median(weights))
    mean = np.average(offsets, weights=trust)
    return float(np.sqrt(np.average((offsets - mean) ** 2, weights=trust) / (count - 1)))
