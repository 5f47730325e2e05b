"""The channel and noise on each subcarrier, from the pilots of one slot or subframe."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cfotool.arrays import ComplexArray, FloatArray, IntArray
from cfotool.dsp.phasors import power

# Half widths of the smoothing windows, in subcarriers: from an echo at the prefix's end to none.
WIDTHS = (5, 9, 17, 33, 65, 129)
NOISE_WIDTH = 17  # follows a neighbour's traffic, which comes in resource blocks
OUTLIER_POWER = 8.0  # times the usual power; a spur exceeds it, and noise once in 250
BEST_SNR = 1e3  # no soft value needs more, and a recording may have no noise at all
TINY_POWER = 1e-30  # keeps silence from dividing by zero


@dataclass(frozen=True)
class Channel:
    """Both have the shape (antennas, subcarriers)."""

    response: ComplexArray
    noise: FloatArray  # on one element, interference included


def estimate_channel(
    pilots: ComplexArray, subcarriers: IntArray, width: int, bundle: int | None = None
) -> Channel:
    """Smooth pilots (antennas, pilots), received over sent, that lie on `subcarriers` (pilots,).

    The window is the one that best predicts each subcarrier's pilots from the others'. Where the
    precoder may change every `bundle` subcarriers, windows that stop there are tried too.
    """
    pilots = _limited(pilots, _usual(power(pilots)))
    sums = _by_subcarrier(pilots.astype(complex), subcarriers, width)
    counts = np.bincount(subcarriers, minlength=width).astype(float)

    def trial(half_width: int, span: int) -> tuple[ComplexArray, FloatArray]:
        total, weight = (_smoothed(each, half_width, span) for each in (sums, counts))
        others = (total - sums) / np.maximum(weight - counts, 1e-6)
        return total / np.maximum(weight, 1e-6), power(pilots - others[:, subcarriers])

    trials = [trial(each, span) for span in {width, bundle or width} for each in WIDTHS]
    response, errors = min(trials, key=lambda each: np.log(each[1].mean(axis=1) + TINY_POWER).sum())

    local = _smoothed(_by_subcarrier(errors, subcarriers, width), NOISE_WIDTH, width)
    local /= np.maximum(_smoothed(counts, NOISE_WIDTH, width), 1e-6)
    # Half from the neighbourhood, which alone has too few pilots to trust.
    noise = (local + _usual(local[:, subcarriers])) / 2
    return Channel(response, noise + power(response) / BEST_SNR + TINY_POWER)


def weighted(received: ComplexArray, signal: FloatArray, noise: FloatArray) -> ComplexArray:
    """QPSK elements scaled so that matching them to the channel gives log-likelihood ratios."""
    return _limited(received, signal + noise) * (8**0.5 / noise)


def _by_subcarrier(values: NDArray[Any], subcarriers: IntArray, width: int) -> NDArray[Any]:
    sums = np.zeros((width, len(values)), values.dtype)
    np.add.at(sums, subcarriers, values.T)
    return sums.T


def _usual(powers: FloatArray) -> FloatArray:
    """Each antenna's median, of the values that were recorded."""
    ordered = np.sort(powers, axis=1)
    middle = (np.count_nonzero(ordered <= 0, axis=1) + ordered.shape[1] - 1) // 2
    return np.take_along_axis(ordered, middle[:, None], axis=1)


def _limited(values: ComplexArray, usual: FloatArray) -> ComplexArray:
    """Values far above the usual power fade away, the larger the more."""
    limit = OUTLIER_POWER * usual + TINY_POWER
    return values * (limit / np.maximum(power(values), limit))


def _smoothed(values: NDArray[Any], half_width: int, span: int) -> NDArray[Any]:
    """Sums under a triangle of height one, within each `span` of the last axis."""
    parts = values.reshape(*values.shape[:-1], -1, span)
    padded = np.zeros((*parts.shape[:-1], span + 2 * half_width), values.dtype)
    padded[..., half_width + 1 : half_width + 1 + span] = parts
    twice = padded.cumsum(axis=-1).cumsum(axis=-1)
    sums = twice[..., 2 * half_width :] - 2 * twice[..., half_width:-half_width] + twice[..., :span]
    return sums.reshape(values.shape) / half_width
