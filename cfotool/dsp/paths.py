"""Shrink noisy channel estimates towards the few paths that a link has been seen to have.

Refitting signals against each other's residual gains, each sweep, about the ratio of samples to
unknowns. A dozen cells with 17 unknowns an SSB gain 5 dB a sweep; with their paths known, over 10.
"""

from __future__ import annotations

import numpy as np

from cfotool.arrays import ComplexArray, FloatArray
from cfotool.kernels import kernel

MAIN_PATHS = 5  # judged one by one; all other directions are judged together
SHARE_STEPS = 3  # each leaves a fifth of the error before it
LEAST_SHARE = 0.3  # beyond it there are nearly as many unknowns as elements, and no fit is good

_wiener_filter = kernel("wiener_filter")


def covariance(weights: ComplexArray) -> ComplexArray:
    """Of channels (links, observations, rank), summed over the observations."""
    return weights.swapaxes(1, 2) @ weights.conj()


def learn_paths(covariances: ComplexArray) -> ComplexArray:
    """Unitary rows (links, rank, rank), strongest first."""
    vectors = np.linalg.eigh(covariances)[1]
    return np.ascontiguousarray(vectors[..., ::-1].swapaxes(1, 2))


def wiener_filter(
    weights: ComplexArray, precision: FloatArray, paths: ComplexArray | None
) -> tuple[ComplexArray, FloatArray]:
    """The Wiener estimate of channels (links, observations, rank), and its gains (links, rank).

    `precision` (links, observations) is the inverse noise power of a weight, over their number.
    """
    links, _, rank = weights.shape
    filtered, gains = np.empty_like(weights), np.empty((links, rank), np.float32)
    main = 0 if paths is None else min(MAIN_PATHS, rank - 1)
    _wiener_filter(weights, precision, paths, main, filtered, gains)
    return filtered, gains


def kept_shares(gains: list[FloatArray], overlaps: FloatArray, elements: int) -> FloatArray:
    """The share of an error in each link's fit that the other links' fits leave in the residual.

    Each of their unknowns takes up a part of whatever lies in the same elements, so that in a crowd
    a weak link reads low and its noise small. `gains` are those of `wiener_filter`, and `overlaps`
    (links, links) the share of the elements that two links have in common.
    """
    unknowns = np.concatenate([each.sum(axis=1) for each in gains])
    typical = np.concatenate([np.vecdot(each, each) for each in gains]) / (unknowns + 1e-9)
    others, kept = (overlaps - np.eye(len(overlaps))) / elements, np.ones(len(unknowns))
    for _ in range(SHARE_STEPS):  # a filter passes less of what the others have weakened
        kept = (1 - others @ (unknowns * kept / (1 - typical * (1 - kept)))).clip(LEAST_SHARE)
    return kept
