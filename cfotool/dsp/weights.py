"""Weights that keep the uncancelled edges of other signals' symbols out of an estimate."""

from __future__ import annotations

import numpy as np

from cfotool.arrays import ComplexArray

SMOOTHING = 3  # samples; an edge without echoes is about this wide
SIGMAS = 3.0  # noise alone should leave nearly every weight equal


def position_weights(residual: ComplexArray) -> ComplexArray:
    """The inverse of the mean power at each position, where that stands out; with a mean of 1.

    `residual` is (groups, repeats, antennas, samples), and the result (groups, 1, 1, samples).
    """
    groups, length = len(residual), residual.shape[-1]
    parts = residual.reshape(groups, -1, length).view(np.float32)
    squares = np.einsum("grn,grn->gn", parts, parts)
    power = squares[:, 0::2] + squares[:, 1::2]
    smooth = power * np.float32(SMOOTHING)
    smooth[:, 1:-1] = power[:, :-2] + power[:, 1:-1] + power[:, 2:]
    some = np.sort(smooth[:, :: 2 * SMOOTHING], axis=1)
    usual = some[:, some.shape[1] // 2, None] * np.float32(
        1 + SIGMAS / (SMOOTHING * parts.shape[1]) ** 0.5
    )
    usual += np.float32(1e-30)
    weights = usual / np.maximum(smooth, usual)
    weights *= length / weights.sum(axis=1, keepdims=True)
    return weights.astype(np.complex64)[:, None, None]  # complex, as mixed products are slow
