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
    squares = parts * parts
    # Each repeat counts alike, or one that traffic has hit would set the weights of all.
    squares = ((1 / (np.vecdot(parts, parts) + np.float32(1e-30)))[:, None] @ squares).ravel()
    power = squares[0::2] + squares[1::2]
    smooth = power.copy()  # the groups run into each other, by a sample that no window holds
    smooth[1:] += power[:-1]
    smooth[:-1] += power[1:]
    smooth = smooth.reshape(groups, length)
    some = np.sort(smooth[:, :: 2 * SMOOTHING], axis=1)
    margin = 1 + SIGMAS / (SMOOTHING * parts.shape[1]) ** 0.5
    usual = some[:, some.shape[1] // 2, None] * margin + 1e-30
    weights = np.divide(usual, np.maximum(smooth, usual, out=smooth), out=smooth)
    weights *= length / weights.sum(axis=1, keepdims=True)
    return weights.astype(np.complex64)[:, None, None]  # complex, as mixed products are slow
