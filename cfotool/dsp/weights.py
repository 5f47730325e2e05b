"""Weights that keep the uncancelled edges of other signals' symbols out of an estimate."""

from __future__ import annotations

import numpy as np

from cfotool.arrays import FloatArray
from cfotool.dsp.spans import Spans
from cfotool.kernels import kernel

SIGMAS = 3.0  # noise alone should leave nearly every weight equal

_position_weights = kernel("position_weights")


def position_weights(residual: Spans, length: int) -> FloatArray:
    """The inverse of the mean power at each position, where that stands out; with a mean of 1.

    The mean is over a group's repeats and the antennas, and the result is (groups, length).
    """
    weights = np.empty((len(residual.starts), length), np.float32)
    _position_weights(residual, SIGMAS, weights)
    return weights
