"""How unlikely a correlation is by chance, whatever the level or nature of the interference.

Other cells repeat their symbols, so their correlation with a wrong sequence repeats too, and
summing it over observations would pass any threshold made for noise. Whitening across them first
(Kelly's likelihood ratio test) counts what repeats once.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from cfotool.arrays import ComplexArray, FloatArray, IntArray
from cfotool.kernels import kernel

LOADING = 1e-4  # of the observations' mean energy: keeps rounding from being raised to signals

# With whole counts, both tails are short sums. scipy has them too, but its import alone would be a
# sixth of the time for ten seconds of one cell.
_whiten, _tails, _threshold = kernel("whiten"), kernel("tails"), kernel("threshold")
_GAMMA = 0  # in place of the beta distribution's number of elements


def whiten(observations: ComplexArray, derived: ComplexArray | None = None) -> ComplexArray:
    """Orthonormal rows that span the `observations`, shape (..., observations, elements).

    Given something linear in each of them, such as its correlations, that is returned as it would
    be for those rows.
    """
    observations = np.ascontiguousarray(observations, np.complex64)
    derived = observations if derived is None else np.ascontiguousarray(derived, np.complex64)
    whitened = np.empty_like(derived)
    _whiten(observations, LOADING, derived, whitened)
    return whitened


def p_value(share: FloatArray | float, observations: IntArray | int, elements: int) -> FloatArray:
    """Probability that so large a share of an unrelated sequence lies in the observations' span.

    The share is the correlation power with the whitened observations, summed over them and divided
    by the sequence's energy. By chance it is Beta(observations, elements - observations).
    """
    return _tail(share, observations, elements)


def share_needed(probability: float, observations: int, elements: int) -> float:
    """The inverse of `p_value`."""
    return _exceeded(probability, observations, elements)


def noise_p_value(level: FloatArray | float, count: int) -> FloatArray:
    """Probability that `count` powers of noise, each with a mean of 1, add up to such a level."""
    return _tail(level, count, _GAMMA)


def level_needed(probability: float, count: int) -> float:
    """The inverse of `noise_p_value`."""
    return _exceeded(probability, count, _GAMMA)


def joint_p_value(p_values: FloatArray) -> float:
    """Probability of independent results, one or all of which may hold the signal."""
    count = len(p_values)
    evidence = -np.log(np.maximum(p_values, 1e-300)).sum()
    return 2 * min(float(noise_p_value(evidence, count)), count * float(p_values.min()))


def _tail(values: FloatArray | float, counts: IntArray | int, elements: int) -> FloatArray:
    values, counts = np.asarray(values, float, order="C"), np.asarray(counts, np.int64)
    if counts.size > 1 and counts.shape != values.shape:
        counts = np.broadcast_to(counts, values.shape)
    probabilities = np.empty_like(values)
    _tails(values, np.ascontiguousarray(counts), elements, probabilities)
    return probabilities


@lru_cache(maxsize=256)
def _exceeded(probability: float, count: int, elements: int) -> float:
    value = np.empty(1)
    _threshold(probability, count, elements, value)
    return float(value[0])
