"""Maximum-likelihood CFO from many short bursts, each with an unknown channel of its own.

With a_l the projection of symbol l onto the channel's subspace, a burst's log-likelihood for a
turn of psi from symbol to symbol is |sum_l a_l exp(-j psi l)|^2 / noise. Bursts add, so one small
matrix of products between symbols holds all the evidence of a block.
"""

from __future__ import annotations

import numpy as np

from cfotool.arrays import ComplexArray, FloatArray
from cfotool.dsp.phasors import power

_TURNS_RAD = np.linspace(-np.pi, np.pi, 32, endpoint=False)  # fine enough to start Newton's method
NEWTON_STEPS = 3


def symbol_turn(parts: ComplexArray, weights: FloatArray) -> tuple[float, float]:
    """The likeliest turn from symbol to symbol in radians, and the log-likelihood's curvature.

    `parts` is (..., symbols, rank) and `weights` (...) is the inverse noise power of each burst.
    The inverse of the curvature is the turn's variance, well above the noise.
    """
    count = parts.shape[-2]
    scaled = parts * np.sqrt(weights, dtype=np.float32)[..., None, None]
    rows = np.moveaxis(scaled, -2, 0).reshape(count, -1)
    products = rows @ rows.conj().T
    lags = np.arange(1, count)
    sums = np.array([products.trace(-lag) for lag in lags], complex)
    turn = _TURNS_RAD[(np.exp(-1j * np.outer(_TURNS_RAD, lags)) @ sums).real.argmax()]
    for _ in range(NEWTON_STEPS):
        turned = sums * np.exp(-1j * turn * lags)
        curvature = 2 * float(lags**2 @ turned.real)
        if curvature <= 0:
            return 0.0, 0.0
        turn += np.clip(2 * (lags @ turned.imag) / curvature, -0.2, 0.2)
    return float(turn), curvature


def offset_within_spans(
    model: ComplexArray, error: ComplexArray, weights: FloatArray
) -> tuple[float, float]:
    """CFO left in `error`, and its standard error, in cycles a sample, whatever a span's phase.

    `model` and `error` are (..., spans, samples); `weights` (...) is each burst's inverse noise
    power in one sample. This is one Gauss-Newton step, good to about a third of a cycle a span.
    """
    time = np.arange(model.shape[-1], dtype=np.float32)
    bursts, products = weights.ravel().astype(np.float32), model.conj()
    products *= error
    level = (bursts @ power(model).reshape(len(bursts), -1)).reshape(-1, len(time))
    slope = (bursts @ products.reshape(len(bursts), -1).view(np.float32))[1::2]
    centred = time - (level @ time / np.maximum(level.sum(axis=1), 1e-30))[:, None]
    information = float(np.sum(level * centred**2))
    if information <= 0:
        return 0.0, np.inf
    offset = float(slope @ centred.ravel()) / information
    return offset / (2 * np.pi), (2 * information) ** -0.5 / (2 * np.pi)
