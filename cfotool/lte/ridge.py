"""Follow a peak through a table of scores, with a row for each half frame."""

from __future__ import annotations

import numpy as np

from cfotool.arrays import BoolArray, FloatArray
from cfotool.dsp.delay import peak_position

CREEP_SHARE = 0.05  # of a jump's penalty for a move to the next column: noise should not wander


def follow_ridge(
    scores: FloatArray, axis: FloatArray, penalty: float
) -> tuple[FloatArray, BoolArray]:
    """The course with the highest sum of scores (rows, axis), by Viterbi's algorithm.

    It starts at 0 on the evenly spaced `axis`, and pays `penalty` for each jump. Returns its place
    in each row, and whether it jumped there.
    """
    columns = np.arange(len(axis))
    apart = np.abs(columns[:, None] - columns)
    costs = (penalty * np.where(apart > 1, 1, CREEP_SHARE * apart)).astype(np.float32)
    totals, origins = -costs[np.abs(axis).argmin()], np.empty(scores.shape, int)
    for row, origin in zip(scores, origins, strict=True):
        arrivals = totals - costs
        arrivals.argmax(axis=1, out=origin)
        totals = arrivals[columns, origin] + row
    course = [int(totals.argmax())]
    for origin in origins[:0:-1]:
        course.append(origin[course[-1]])
    course.reverse()
    return axis[course], np.abs(np.diff(course, prepend=course[0])) > 1


def peaks_near(
    scores: FloatArray, axis: FloatArray, expected: FloatArray, within: float
) -> tuple[FloatArray, FloatArray]:
    """For each row of scores, the place and height of the peak near the expected place."""
    step = axis[1] - axis[0]
    reach = round(within / step)
    first = np.rint((expected - axis[0]) / step).astype(int) - reach
    at = (first[:, None] + np.arange(2 * reach + 1)).clip(0, len(axis) - 1)
    near = np.take_along_axis(scores, at, axis=1)
    return axis[0] + step * (first + peak_position(near)), near[:, 1:-1].max(axis=1)
