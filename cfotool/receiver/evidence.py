"""What shows that a cell is there: its PBCH's symbols, and its correlation over delay."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cfotool.arrays import ComplexArray, FloatArray
from cfotool.dsp import significance
from cfotool.dsp.phasors import decibels, energy, power

# Of a burst's energy on one path. Above it one burst is proof enough, and is shown alone:
# whitening several would lift faint echoes to the level of that path.
CLEAR_SHARE = 0.35
_SILENCE = 1e-30


@dataclass(frozen=True)
class Constellation:
    """QPSK symbols after zero-forcing, so that those that were sent lie at (+-1 +-j) / sqrt 2."""

    symbols: ComplexArray
    sinr_db: float  # against what was sent, or NaN where that is not known


def equalise(
    before: ComplexArray, after: ComplexArray, gains: FloatArray, sent: ComplexArray | None
) -> tuple[Constellation, Constellation]:
    """From the elements times their conjugate channel, and that channel's power.

    All are summed over antennas. Errors are weighted by the power, as a decoder weighs them. The
    channel must not have been fitted to the element that it equalises, or noise would pass for
    signal.
    """

    def constellation(matched: ComplexArray) -> Constellation:
        symbols = matched / (gains + _SILENCE)
        if sent is None:
            return Constellation(symbols, np.nan)
        error = np.sum(gains * power(symbols - sent), dtype=float) + _SILENCE
        return Constellation(symbols, float(decibels(np.vdot(sent, after).real / error)))

    return constellation(before), constellation(after)


@dataclass(frozen=True)
class Correlation:
    """Power of the correlation with a cell's known elements, over its mean in noise."""

    scores: FloatArray  # shape (2, delays): before and after the other cells are cancelled
    threshold: float  # noise passes it at any delay with the false-alarm rate
    n_bursts: int  # that the scores sum


def correlate(
    elements: ComplexArray, correlations: ComplexArray, known: int, p_value: float
) -> Correlation:
    """The test of `dsp.significance`, which counts interference that repeats only once.

    `elements` (2, bursts, antennas, places) are received over sent, and `known` of the places are
    in use. `correlations` is (2, bursts, antennas, delays), and `p_value` is that of one delay.
    """
    shares = power(correlations[1]).max(axis=-1) / (known * energy(elements[1]) + _SILENCE)
    if shares.max() > CLEAR_SHARE:
        best = np.unravel_index(shares.argmax(), shares.shape)[0]
        elements, correlations = elements[:, best, None], correlations[:, best, None]
        p_value /= len(shares)
    _, n_bursts, antennas, _ = elements.shape
    count = n_bursts * antennas
    whitened = significance.whiten(
        *(each.reshape(2, count, -1) for each in (elements, correlations))
    )
    threshold = significance.share_needed(p_value, count, known) * known / count
    return Correlation(power(whitened).sum(axis=1) / count, threshold, n_bursts)


@dataclass(frozen=True)
class Evidence:
    """Of one beam in a short excerpt, before and after the other cells are cancelled."""

    cell: int  # row of /cells
    beam: int
    n_cancelled: int  # other cells
    delays_s: FloatArray
    correlation: Correlation
    constellations: tuple[Constellation, Constellation] | None  # None if no PBCH is in it
    sent: ComplexArray | None  # the symbols that the decoded MIB gives
