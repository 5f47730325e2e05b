"""The timing tracker of NR and LTE. It tells slow drift from steps, and a cell's step from a drop.

A clock drifts by a few parts in a million, and steadily. Whatever else moves a cell's bursts is a
step: another path has become the strongest, or the recorder has dropped samples. A line fitted
through a step is wrong for seconds, so the steps are found first, from each burst to the next, and
the drift is fitted to the pieces between them.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cfotool.arrays import FloatArray, IntArray
from cfotool.receiver.burst_timing import MAX_DRIFT

# Of a path's delay at a score of 1, over the band's resolution: the Cramer-Rao bound.
DELAY_STD = (3 / 2) ** 0.5 / np.pi
STEP_SIGMAS = 5.0  # noise makes one step in two million bursts
DRIFT_SIGMAS = 4.0  # a measured drift replaces the expected one if they differ by so many
RETURN_S = 1.0  # a path that fades comes back within this; samples that were dropped never do


@dataclass(frozen=True)
class Arrivals:
    """When one cell's SSBs arrived, in any order."""

    time_s: FloatArray
    late_s: FloatArray  # after the times that a steady drift, or none, would give
    scores: FloatArray  # correlation power over the noise
    beams: IntArray  # each may have a path of its own
    resolution_s: float  # the inverse of the bandwidth; paths that are closer share one peak


@dataclass(frozen=True)
class Step:
    """A change of one beam's timing, between two of its SSBs."""

    before: int  # these index the arrivals
    after: int
    late_s: float
    tolerance_s: float


@dataclass(frozen=True)
class Track:
    """A cell's arrivals, in pieces within which only drift moves them."""

    arrivals: Arrivals
    pieces: IntArray  # of each arrival
    steps: list[Step]  # between pieces, less the changes of path that are soon undone

    def drift(self, expected: float) -> float:
        """Seconds of lateness gained in a second: `expected`, unless the pieces rule that out."""
        slope, std = self.measured_drift()
        return slope if abs(slope - expected) > DRIFT_SIGMAS * std else expected

    def measured_drift(self, among: IntArray | slice = slice(None)) -> tuple[float, float]:
        """The drift that the pieces alone show, and its standard error, which may be infinite."""
        return _common_slope(self.arrivals, self.pieces, among)


def track(arrivals: Arrivals, expected_drift: float | None) -> Track:
    """Cut the arrivals at their steps. The expected drift, -CFO / frequency, settles a tie."""
    order = np.lexsort((arrivals.time_s, arrivals.beams))
    time_s, late_s = arrivals.time_s[order], arrivals.late_s[order]
    variance = _variance(arrivals, order)
    linked = np.diff(arrivals.beams[order]) == 0
    elapsed_s, gained_s = np.diff(time_s), np.diff(late_s)
    noise_s = STEP_SIGMAS * np.sqrt(variance[1:] + variance[:-1])
    tolerance_s = np.maximum(noise_s, arrivals.resolution_s)
    beams = len(order) - int(linked.sum())
    pairs = elapsed_s[linked], gained_s[linked], tolerance_s[linked]
    drift = _likeliest_drift(*pairs, expected_drift, beams)
    jumps_s = gained_s - drift * elapsed_s
    is_step = linked & (np.abs(jumps_s) > tolerance_s)
    pieces = np.zeros(len(order), int)
    pieces[order[1:]] = np.cumsum(is_step | ~linked)
    steps = [
        Step(int(order[at]), int(order[at + 1]), float(jumps_s[at]), float(tolerance_s[at]))
        for at in np.flatnonzero(is_step)
    ]
    return Track(
        arrivals, pieces, [step for step in steps if not _is_undone(step, arrivals, drift)]
    )


def _variance(arrivals: Arrivals, among: IntArray | slice = slice(None)) -> FloatArray:
    return (DELAY_STD * arrivals.resolution_s) ** 2 / arrivals.scores[among].astype(float)


def _likeliest_drift(
    elapsed_s: FloatArray,
    gained_s: FloatArray,
    tolerance_s: FloatArray,
    expected: float | None,
    beams: int,
) -> float:
    """The usual slope from one SSB to the next, if it explains more than the expected one does.

    Any step looks like drift between just two bursts, so the slope must explain two more.
    """
    slopes = gained_s / np.maximum(elapsed_s, 1e-9)
    slopes = np.sort(slopes[np.abs(slopes) < MAX_DRIFT])
    if not len(slopes):
        return expected or 0.0
    usual = float(slopes[len(slopes) // 2])

    def explained(drift: float) -> int:
        return int(np.count_nonzero(np.abs(gained_s - drift * elapsed_s) <= tolerance_s))

    lead = explained(usual) - explained(expected or 0.0)
    return usual if lead > (0 if expected is None else beams) else expected or 0.0


def _common_slope(
    arrivals: Arrivals, pieces: IntArray, among: IntArray | slice
) -> tuple[float, float]:
    """Weighted least squares with an intercept for each piece. Scatter widens the error."""
    pieces, weights = pieces[among], 1 / _variance(arrivals, among)
    totals = np.bincount(pieces, weights)
    spare = len(pieces) - int(np.count_nonzero(totals)) - 1
    if spare < 0:
        return 0.0, np.inf
    time_s, late_s = (
        values - np.bincount(pieces, weights * values)[pieces] / totals[pieces]
        for values in (arrivals.time_s[among], arrivals.late_s[among])
    )
    information = float(weights @ time_s**2)
    slope = float(weights @ (time_s * late_s)) / information
    scatter = float(weights @ (late_s - slope * time_s) ** 2) / max(spare, 1)
    return slope, (max(scatter, 1) / information) ** 0.5


def _is_undone(step: Step, arrivals: Arrivals, drift: float) -> bool:
    """Whether the beam is soon back on the path that it left, or has lately been on the new one."""
    since_s = arrivals.time_s - arrivals.time_s[step.after]
    near = (arrivals.beams == arrivals.beams[step.after]) & (np.abs(since_s) < RETURN_S)
    delay_s = arrivals.late_s - drift * since_s
    other = np.where(since_s < 0, delay_s[step.after], delay_s[step.before])
    reach_s = min(step.tolerance_s, abs(step.late_s) / 2)
    return bool(np.any(near & (np.abs(delay_s - other) < reach_s)))


@dataclass(frozen=True)
class Event:
    """A moment at which timing steps, between the last SSB before it and the first after."""

    before: tuple[int, int]  # a track, and one of its arrivals
    after: tuple[int, int]
    is_common: bool  # every cell stepped alike, as when samples are dropped; or the only cell did


def events(tracks: Sequence[Track]) -> list[Event]:
    """The steps of cells that were heard together, grouped by when and how far they stepped.

    A step counts if most of a cell's beams make it. It is common if most cells do, among those
    that were heard on both sides of it.
    """
    left = [(index, step) for index, each in enumerate(tracks) for step in each.steps]
    left.sort(key=lambda pair: -tracks[pair[0]].arrivals.scores[pair[1].before])
    found = []
    while left:
        group = _alike(tracks, left)
        left = [pair for pair in left if pair not in group]
        before = max(((i, step.before) for i, step in group), key=lambda at: _time_s(tracks, at))
        after = min(((i, step.after) for i, step in group), key=lambda at: _time_s(tracks, at))
        moment_s = (_time_s(tracks, before) + _time_s(tracks, after)) / 2
        least_s = abs(group[0][1].late_s)
        witnesses = np.array([_witnesses(each.arrivals, moment_s, least_s) for each in tracks])
        stepped = 2 * np.bincount([i for i, _ in group], minlength=len(tracks)) > witnesses
        if stepped.any():
            found.append(Event(before, after, 2 * stepped.sum() > np.count_nonzero(witnesses)))
    return sorted(found, key=lambda event: _time_s(tracks, event.after))


def _time_s(tracks: Sequence[Track], at: tuple[int, int]) -> float:
    return float(tracks[at[0]].arrivals.time_s[at[1]])


def _alike(tracks: Sequence[Track], steps: list[tuple[int, Step]]) -> list[tuple[int, Step]]:
    """The first step, and the others of its size that may have happened at the same moment."""
    first, group, earliest_s, latest_s = steps[0][1], [], -np.inf, np.inf
    for index, step in steps:
        before_s, after_s = tracks[index].arrivals.time_s[[step.before, step.after]]
        same_size = abs(step.late_s - first.late_s) <= max(step.tolerance_s, first.tolerance_s)
        if same_size and before_s < latest_s and after_s > earliest_s:
            group.append((index, step))
            earliest_s, latest_s = max(earliest_s, before_s), min(latest_s, after_s)
    return group


def _witnesses(arrivals: Arrivals, moment_s: float, step_s: float) -> int:
    """How many beams were heard on both sides of a moment, and are fine enough to show a step."""
    since_s = arrivals.time_s - moment_s
    noise_s = STEP_SIGMAS * np.sqrt(2 * _variance(arrivals))
    able = (np.abs(since_s) < RETURN_S / 2) & (np.maximum(noise_s, arrivals.resolution_s) < step_s)
    sides = arrivals.beams[able & (since_s < 0)], arrivals.beams[able & (since_s > 0)]
    return len(np.intersect1d(*sides))
