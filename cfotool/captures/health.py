"""Counting clipped, zero and unusable samples, on the numbers as they are stored.

Every sample passes through here, so a sound chunk costs only its maximum, its minimum and a
sparse look for zeros.
"""

from __future__ import annotations

import numpy as np

from cfotool.arrays import BoolArray, Rows
from cfotool.captures.base import Segment
from cfotool.captures.coding import (
    LARGEST_VALUE,
    Coding,
    Components,
    extremes,
    longest_run,
    unusable,
)
from cfotool.captures.stored import StoredCapture
from cfotool.results.health_table import HEALTH, ZERO_RUN_SAMPLES

CHUNK_SAMPLES = 2**17
PROBES_PER_RUN = 4

# UHD stretches a B210's 12 bits over 16, so its limit is a little short of 32767.
RAIL = 0.998
FLOAT_OVERSHOOT = 1.002  # floats that go further were never held to full scale
TWELVE_BIT_RAIL = 2047  # other drivers leave the 12 bits as they are
PILE_UP = 4  # where a limit is inferred, a signal's natural peak does not repeat so often


@np.errstate(invalid="ignore")  # garbage holds signalling NaNs
def inspect(capture: StoredCapture, segment: Segment, start: int, stop: int) -> Rows:
    """The row of /health for samples `start` to `stop` of a segment."""
    clipped = zeros = not_finite = 0
    for at in range(start, stop, CHUNK_SAMPLES):
        end = min(at + CHUNK_SAMPLES, stop)
        # With margins, so that a run of zeros counts wherever the edges fall.
        first, last = max(at - ZERO_RUN_SAMPLES, 0), min(end + ZERO_RUN_SAMPLES, capture.n_samples)
        stored, own = capture.read_stored(first, last - first), slice(at - first, end - first)
        zeros += _count_zeros(stored, own, capture.coding)
        n_clipped, n_unusable = _count_extremes(stored[own], capture.coding)
        clipped, not_finite = clipped + n_clipped, not_finite + n_unusable
    return HEALTH.rows(
        1,
        sample=start,
        time_s=segment.time_s + (start - segment.start) / capture.sample_rate_hz,
        n_samples=stop - start,
        clipped=clipped,
        zeros=zeros,
        not_finite=not_finite,
    )


def in_long_runs(flags: BoolArray, length: int) -> BoolArray:
    """Which flags belong to a run of at least `length` true ones."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)
    inside = np.zeros(len(flags), bool)
    for start, stop in edges[edges[:, 1] - edges[:, 0] >= length]:
        inside[start:stop] = True
    return inside


def _count_zeros(stored: Components, own: slice, coding: Coding) -> int:
    if longest_run(stored, coding.zero, ZERO_RUN_SAMPLES // PROBES_PER_RUN) < PROBES_PER_RUN:
        return 0
    is_zero = stored == coding.zero
    silent = np.zeros(len(stored), bool)
    for channel in (is_zero[..., 0] & is_zero[..., 1]).T:
        silent |= in_long_runs(channel, ZERO_RUN_SAMPLES)
    return int(np.count_nonzero(silent[own]))


def _count_extremes(stored: Components, coding: Coding) -> tuple[int, int]:
    """How many samples are clipped, and how many unusable."""
    low, high = (each - coding.zero for each in extremes(stored))
    if not -LARGEST_VALUE <= low <= high <= LARGEST_VALUE:
        bad = unusable(stored)
        rest = np.where(bad[..., None], coding.zero, stored)
        return _count_extremes(rest, coding)[0], _count_samples(bad)
    peak, holds_counts = max(-low, high), coding.full_scale > 1
    rail = min(RAIL * coding.full_scale, coding.full_scale - 1) if holds_counts else RAIL
    if holds_counts and peak - TWELVE_BIT_RAIL in (0, 1):
        rail = TWELVE_BIT_RAIL
    if not rail <= peak <= FLOAT_OVERSHOOT * coding.full_scale:
        return 0, 0
    limit = int(rail) if holds_counts else rail
    count = _count_samples((stored >= coding.zero + limit) | (stored <= coding.zero - limit))
    is_inferred = rail == TWELVE_BIT_RAIL or not holds_counts
    return (0 if is_inferred and count < PILE_UP else count), 0


def _count_samples(flags: BoolArray) -> int:
    """Samples, along the first axis, with any flag set."""
    return int(np.count_nonzero(np.logical_or.reduce(list(flags.reshape(len(flags), -1).T))))
