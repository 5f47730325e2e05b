"""The mean level of a block's SSBs, each weighted by its own interference and never by its level.

What is wanted is the plain mean of the true levels. Leaving a spoilt SSB out saves its noise, but
risks that the channel was different just then. So an SSB's weight is the inverse of the sum of two
variances, its own error's and the fading's, and all weights are equal where fading is the larger.
A few SSBs do not settle how much fading there is, so the result is averaged over its likely sizes.
"""

from __future__ import annotations

import numpy as np

from cfotool.arrays import BoolArray, FloatArray, IntArray

# The fading's standard deviation over the level: from a line of sight to Rayleigh's.
_FADING = np.geomspace(0.01, 1, 5)[:, None]
_LOG_PRIOR = -0.5 * np.log(_FADING)  # in the air, a steady level is ten times as likely as Rayleigh
ANTENNA_SIGMAS = 3.0  # an antenna is judged by a level that it surely has, so noise does not win
DB_PER_SHARE = 10 / np.log(10)  # of a small relative error


def mean_weights(
    levels: FloatArray, variances: FloatArray, usual: FloatArray, counted: BoolArray
) -> tuple[FloatArray, FloatArray]:
    """Weights (links, SSBs) that sum to 1 over those counted, and the weighted mean's variance.

    `variances` are those of the levels' errors, were each at its link's `usual` level.
    """
    # As (fadings, SSBs, links), since numpy is slow over a short last axis.
    levels, variances, counted = levels.T.copy(), variances.T.copy(), counted.T.copy()
    fading = ((_FADING * usual) ** 2)[:, None]
    trust = counted / (variances + fading)
    total = trust.sum(axis=1)
    weights = trust / total[:, None]
    means = (weights * levels).sum(axis=1)
    misfit = (trust * (levels - means[:, None]) ** 2).sum(axis=1)
    width = (np.log(variances + fading) * counted).sum(axis=1) + np.log(total)
    likely = _LOG_PRIOR - (misfit + width) / 2  # the restricted likelihood, with the mean unknown
    likely = np.exp(likely - likely.max(axis=0))
    likely /= likely.sum(axis=0)
    even = counted / counted.sum(axis=0)
    errors = (weights**2 * variances + (weights - even) ** 2 * fading).sum(axis=1)
    errors += (means - (likely * means).sum(axis=0)) ** 2
    return (likely[:, None] * weights).sum(axis=0).T, (likely * errors).sum(axis=0)


def best_antenna(level: FloatArray, std: FloatArray, over: FloatArray | float = 1.0) -> IntArray:
    """Along the last axis, where the level over something is surely highest.

    TS 38.215 and TS 36.214 ask that each quantity be at least that of the better antenna.
    """
    sure = (level - ANTENNA_SIGMAS * std) / over
    return np.where(sure.max(axis=-1, keepdims=True) > 0, sure, level / std).argmax(axis=-1)
