"""How unlikely a correlation is by chance, whatever the level or nature of the interference.

Other cells repeat their symbols, so their correlation with a wrong sequence repeats too, and
summing it over looks would pass any threshold made for noise. Whitening across the looks first
(Kelly's likelihood ratio test) counts what repeats once.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from cfotool.arrays import ComplexArray, FloatArray

LOADING = 1e-4  # of the looks' mean energy: keeps rounding errors from being raised to signals


def whiten(looks: ComplexArray, derived: ComplexArray | None = None) -> ComplexArray:
    """Orthonormal rows that span the rows of `looks`, shape (..., looks, elements).

    Given something linear in each look, such as its correlations, that is returned as it would
    be for those rows.
    """
    gram = (looks @ looks.conj().swapaxes(-1, -2)).astype(np.complex128)
    count = gram.shape[-1]
    load = LOADING / count * np.trace(gram, axis1=-2, axis2=-1).real + 1e-60
    factor = np.linalg.cholesky(gram + load[..., None, None] * np.eye(count))
    return np.linalg.inv(factor).astype(np.complex64) @ (looks if derived is None else derived)


def chance(share: FloatArray | float, looks: FloatArray | int, elements: int) -> FloatArray:
    """Probability that so large a share of an unrelated sequence lies in the span of the looks.

    The share is the correlation power with the whitened looks, summed over them and divided by
    the sequence's energy. By chance it is Beta(looks, elements - looks).
    """
    looks = np.maximum(looks, 1)
    return special.betainc(elements - looks, looks, 1 - np.clip(share, 0, 1, dtype=float))


def share_needed(probability: float, looks: int, elements: int) -> float:
    """The inverse of `chance`."""
    return float(special.betainccinv(looks, elements - looks, probability))


def joint_chance(chances: FloatArray) -> float:
    """Probability of independent results, one or all of which may hold the signal."""
    count = len(chances)
    evidence = -np.log(np.maximum(chances, 1e-300)).sum()
    return 2 * min(float(special.gammaincc(count, evidence)), count * float(chances.min()))
