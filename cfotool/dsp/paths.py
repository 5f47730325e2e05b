"""Shrink noisy channel estimates towards the few paths that a link has been seen to have.

Refitting signals against each other's residual gains, each sweep, about the ratio of samples to
unknowns. A dozen cells with 17 unknowns an SSB gain 5 dB a sweep; with their paths known, over 10.
"""

from __future__ import annotations

from functools import cache

import numpy as np

from cfotool.arrays import ComplexArray, FloatArray
from cfotool.dsp.phasors import power

MAIN_PATHS = 5  # judged one by one; all other directions are judged together


def covariance(weights: ComplexArray) -> ComplexArray:
    """Of channels (links, observations, rank), summed over the observations."""
    return weights.swapaxes(1, 2) @ weights.conj()


def learn_paths(covariances: ComplexArray) -> ComplexArray:
    """Unitary rows (links, rank, rank), strongest first."""
    vectors = np.linalg.eigh(covariances)[1]
    return np.ascontiguousarray(vectors[..., ::-1].swapaxes(1, 2))


def wiener_filter(
    weights: ComplexArray, precision: FloatArray, paths: ComplexArray | None
) -> ComplexArray:
    """The Wiener estimate of channels (links, observations, rank), from their own mean power.

    `precision` (links, observations) is the inverse noise power of a weight, over their number.
    """
    along = weights if paths is None else weights @ paths.conj().swapaxes(1, 2)
    ratios, rank = precision[:, None] @ power(along), weights.shape[-1]
    main = 0 if paths is None else min(MAIN_PATHS, rank - 1)
    along = along * (1 - 1 / np.maximum(ratios @ _pooling(rank, main), 1))
    return along if paths is None else along @ paths


@cache
def _pooling(rank: int, main: int) -> FloatArray:
    """The matrix that keeps the first `main` of `rank` values, and averages the others."""
    pooling = np.eye(rank, dtype=np.float32)
    pooling[main:, main:] = 1 / (rank - main)
    return pooling
