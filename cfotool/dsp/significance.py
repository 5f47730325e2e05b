"""How unlikely a correlation is by chance, whatever the level or nature of the interference.

Other cells repeat their symbols, so their correlation with a wrong sequence repeats too, and
summing it over observations would pass any threshold made for noise. Whitening across them first
(Kelly's likelihood ratio test) counts what repeats once.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from cfotool.arrays import ComplexArray, FloatArray

LOADING = (
    1e-4  # of the observations' mean energy: keeps rounding errors from being raised to signals
)


def whiten(observations: ComplexArray, derived: ComplexArray | None = None) -> ComplexArray:
    """Orthonormal rows that span the `observations`, shape (..., observations, elements).

    Given something linear in each of them, such as its correlations, that is returned as it would
    be for those rows.
    """
    gram = (observations @ observations.conj().swapaxes(-1, -2)).astype(np.complex128)
    count = gram.shape[-1]
    load = LOADING / count * np.trace(gram, axis1=-2, axis2=-1).real + 1e-60
    factor = np.linalg.cholesky(gram + load[..., None, None] * np.eye(count))
    return np.linalg.inv(factor).astype(np.complex64) @ (
        observations if derived is None else derived
    )


def p_value(share: FloatArray | float, observations: FloatArray | int, elements: int) -> FloatArray:
    """Probability that so large a share of an unrelated sequence lies in the observations' span.

    The share is the correlation power with the whitened observations, summed over them and divided
    by the sequence's energy. By chance it is Beta(observations, elements - observations).
    """
    observations = np.maximum(observations, 1)
    return special.betainc(
        elements - observations, observations, 1 - np.clip(share, 0, 1, dtype=float)
    )


def share_needed(probability: float, observations: int, elements: int) -> float:
    """The inverse of `p_value`."""
    return float(special.betainccinv(observations, elements - observations, probability))


def joint_p_value(p_values: FloatArray) -> float:
    """Probability of independent results, one or all of which may hold the signal."""
    count = len(p_values)
    evidence = -np.log(np.maximum(p_values, 1e-300)).sum()
    return 2 * min(float(special.gammaincc(count, evidence)), count * float(p_values.min()))
