"""A cell's SSB period, from the half frames in which one of its beams shows."""

from __future__ import annotations

import numpy as np

from cfotool.arrays import FloatArray, IntArray
from cfotool.nr.standard.layout import DEFAULT_PERIOD, PERIODS
from cfotool.results.radio_tables import CLEAR_SCORE

# A half frame speaks for a period by what its score exceeds this share of the beam's usual one.
# It is under a half, since a clear SSB should count for more than a missing one: a cell may go.
PRESENT_SHARE = 0.4
LEAST_SCORE = 2.5  # noise exceeds it in one half frame of twelve, so empty ones count against
MOST_SCORE = 4 * CLEAR_SCORE  # so one clear SSB outweighs nine missing ones, and no more
FADED = 0.25  # of its best score, the least that is taken as a beam's usual one
USUAL_ODDS = 5.0  # in score: leaving the usual period takes more than one peak of noise


def infer_period(steps: IntArray, scores: FloatArray, powers: FloatArray) -> tuple[int, int]:
    """The period and its phase, in half frames, from the scores of consecutive half frames.

    `powers` are those of all that was received in each. Where traffic would have drowned an SSB,
    its absence says nothing.
    """
    usual, clearest = steps % DEFAULT_PERIOD == 0, powers[scores.argmax()]
    clarity = clearest / np.maximum(powers, clearest)
    typical = scores[usual].sum() / clarity[usual].sum() if usual.any() else 0
    needed = PRESENT_SHARE * max(typical, FADED * scores.max()) * clarity
    gains = np.minimum(scores, MOST_SCORE) - needed.clip(LEAST_SCORE, PRESENT_SHARE * CLEAR_SCORE)
    gains *= np.maximum(clarity, np.minimum(needed / LEAST_SCORE, 1))
    best, most = (DEFAULT_PERIOD, 0), gains[usual].sum() + USUAL_ODDS
    for period in PERIODS:
        totals = np.bincount(steps % period, gains, period)
        if totals.max() > most:
            best, most = (period, int(totals.argmax())), totals.max()
    # One burst at the span's edge may be the first or the last of a cell with the usual period.
    sent = steps[(steps % best[0] == best[1]) & (gains > 0)]
    at_edge = len(sent) == 1 and min(sent[0] - steps[0], steps[-1] - sent[0]) < DEFAULT_PERIOD
    return (min(best[0], DEFAULT_PERIOD), best[1]) if at_edge else best
