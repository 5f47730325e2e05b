"""Track a cell from where it was found, and record each half frame in which it is detected.

Half frames are taken in batches. Each is timed and tuned by its own SSS and CRS, and numbered by
its own PBCH, so the detections show every step. A step too large to see within a batch ends the
track, and `detect` searches again there.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from cfotool.arrays import BoolArray, FloatArray, IntArray
from cfotool.dsp.phasors import power
from cfotool.lte.cell import Cell
from cfotool.lte.cfo import OFFSETS_HZ, crs_offset_hz, offset_scores, symbol_taps
from cfotool.lte.grid import DemodulatedGrid
from cfotool.lte.ridge import follow_ridge, peaks_near
from cfotool.lte.standard.layout import CENTRE_HALF, HALF_FRAME, RATE_HZ, SCS_HZ, SUBFRAME
from cfotool.lte.timing import PATH_SAMPLES, delay_scores, lies_elsewhere
from cfotool.lte.windows import View
from cfotool.receiver import timing

Viewer = Callable[[float, float], View]  # the view of a span

FIRST_BATCH = 16  # half frames; the search knows the drift well enough for so many
BATCH = 40  # 0.2 s, in which a drone's Doppler shift and delay hardly change
HALF_FRAME_FALSE_ALARM_RATE = 1e-4  # that noise passes as one half frame of a cell
MAX_CFO_STD_HZ = 150.0  # a worse estimate could carry the cell off to the CRS's next ambiguity
# Hysteresis: a path with this share of the strongest one's power is as good as that one, and
# another is taken up only if it gains the worth of so many half frames, or of half a short batch.
GOOD_PATH_SHARE = 0.4
PATH_CHANGE_HALF_FRAMES = 3
CFO_JUMP_SCORE = 25.0  # a log likelihood ratio, which noise does not reach
CFO_PEAK_HZ = 750.0  # half the width of the peak that the four CRS symbols of a subframe make
TUNED_HZ = 250.0  # an offset that costs the CRS 1 dB
# A step within a subframe takes some of its CRS symbols off the path. At this score, which is about
# 0 dB, noise seldom leaves one symbol so small a share of another's power.
CUT_SCORE, CUT_SHARE = 60.0, 0.15
RESOLUTION_S = 1 / (2 * CENTRE_HALF * SCS_HZ)
RECENT_HALF_FRAMES = 5  # whose median timing the next batch starts from


@dataclass(frozen=True)
class Observations:
    """Half frames of one batch in which a cell was detected, with no step between them."""

    cell: Cell  # as they show it, at the end towards which the track was going
    subframes: IntArray  # numbered as their PBCH has it
    starts: FloatArray  # of those subframes, each as it was measured
    cfos_hz: FloatArray
    powers: FloatArray
    scores: FloatArray

    @property
    def pss_times(self) -> FloatArray:
        return self.starts + self.cell.mode.pss_start * (1 + self.cell.drift)


def track(viewer: Viewer, cell: Cell, start: float, at: float, stop: float) -> list[Observations]:
    """The cell's observations from `start` to `stop` in order, as far as they reach from `at`."""
    later = list(_walk(viewer, cell, at, stop, forwards=True))
    if later:
        cell, at = later[0].cell, later[0].pss_times[0] - HALF_FRAME / 2
    return [*list(_walk(viewer, cell, at, start, forwards=False))[::-1], *later]


def _walk(
    viewer: Viewer, cell: Cell, at: float, limit: float, forwards: bool
) -> Iterator[Observations]:
    length = FIRST_BATCH * HALF_FRAME
    while True:
        span = (at, min(at + length, limit)) if forwards else (max(at - length, limit), at)
        subframes = cell.occasions(*span)
        if not len(subframes):
            return
        grid = _with_margins(viewer(*span), cell, subframes)
        parts = [each for part in _split_at_steps(grid) if (each := _observe(part, forwards))]
        if not parts:
            return
        yield from parts if forwards else parts[::-1]
        # Half frames after the last detection get a second chance: a step may lie among them.
        if forwards:
            cell, at = parts[-1].cell, parts[-1].pss_times[-1] + HALF_FRAME / 2
        else:
            cell, at = parts[0].cell, parts[0].pss_times[0] - HALF_FRAME / 2
        length = BATCH * HALF_FRAME


def _with_margins(view: View, cell: Cell, subframes: IntArray) -> DemodulatedGrid:
    """With one more half frame at each end, which lends its PBCH and is not reported."""
    return DemodulatedGrid(view, cell, np.arange(subframes[0] - 5, subframes[-1] + 10, 5))


@dataclass(frozen=True)
class _Course:
    """Where the cell lies in each half frame of a grid, from the timing and CFO predicted."""

    grid: DemodulatedGrid
    delays: FloatArray
    offsets_hz: FloatArray
    scores: FloatArray  # 1 in noise
    threshold: float
    steps: BoolArray  # whether the timing or CFO jumped just before
    cut_short: BoolArray  # whether a step lies within


def _course(grid: DemodulatedGrid) -> _Course:
    scores, mean = delay_scores(grid)
    threshold = float(special.gammainccinv(mean, HALF_FRAME_FALSE_ALARM_RATE))
    good = GOOD_PATH_SHARE * scores.max(axis=1, keepdims=True)
    good[[0, -1]] = 0  # the margins have no say
    worth = min(PATH_CHANGE_HALF_FRAMES, (len(good) - 2) / 2)
    penalty = max(worth * max(float(np.median(good[1:-1])), threshold), threshold)
    expected, path_changes = follow_ridge(np.minimum(scores, good), grid.delays, penalty)
    delays, heights = peaks_near(scores, grid.delays, expected, PATH_SAMPLES)
    taps = symbol_taps(grid, delays)
    by_offset, by_symbol = offset_scores(grid, taps), power(taps).sum(axis=1)
    expected_hz, jumps = follow_ridge(by_offset, OFFSETS_HZ, CFO_JUMP_SCORE)
    offsets_hz = peaks_near(by_offset, OFFSETS_HZ, expected_hz, CFO_PEAK_HZ)[0]
    excess = mean - 1
    uneven = by_symbol.min(axis=1) < CUT_SHARE * by_symbol.max(axis=1)
    return _Course(
        grid,
        delays,
        offsets_hz,
        scores=heights - excess,
        threshold=threshold - excess,
        steps=path_changes | jumps,
        cut_short=uneven & (heights > CUT_SCORE),
    )


def _split_at_steps(grid: DemodulatedGrid) -> Iterator[_Course]:
    """The runs of half frames between steps, each demodulated at its own timing and CFO."""
    whole, inner = _course(grid), np.arange(1, len(grid.subframes) - 1)
    for run in np.split(inner, np.flatnonzero(whole.steps[2:-1]) + 1):
        delay, offset_hz = (
            float(np.median(each[run])) for each in (whole.delays, whole.offsets_hz)
        )
        if len(run) == len(inner) and abs(delay) < PATH_SAMPLES and abs(offset_hz) < TUNED_HZ:
            yield whole
        else:
            cell = grid.cell.moved(grid.cell.subframe, delay, cfo_hz=offset_hz)
            yield _course(_with_margins(grid.view, cell, grid.subframes[run]))


def _observe(course: _Course, forwards: bool) -> Observations | None:
    grid = course.grid
    slips, numbered = grid.frame_numbers.slips, grid.frame_numbers.vouched
    detected = (course.scores > course.threshold) & numbered & ~lies_elsewhere(grid, course.delays)
    detected[[0, -1]] = False
    detected &= ~course.cut_short
    if not detected.any():
        return None
    subframes, delays, slips = grid.subframes[detected], course.delays[detected], slips[detected]
    recent = slice(-RECENT_HALF_FRAMES, None) if forwards else slice(RECENT_HALF_FRAMES)
    anchor = int(subframes[recent][0])
    drift = _drift_error(subframes, delays, course.scores[detected])
    delay = np.median((delays - drift * SUBFRAME * (subframes - anchor))[recent])
    error_hz, std_hz = crs_offset_hz(grid, detected)
    cell = grid.cell.moved(anchor, float(delay), drift, error_hz if std_hz < MAX_CFO_STD_HZ else 0)
    return Observations(
        replace(cell, subframe=anchor + 10 * int(slips[-1 if forwards else 0])),
        subframes + 10 * slips,
        grid.cell.times(subframes) + delays,
        grid.cell.cfo_hz + course.offsets_hz[detected],
        grid.channel(0).at_clearest_antenna().power[detected, 0],
        course.scores[detected],
    )


def _drift_error(subframes: IntArray, delays: FloatArray, scores: FloatArray) -> float:
    """What to add to the predicted drift: nothing, unless the delays rule that out."""
    time_s, late_s = subframes * SUBFRAME / RATE_HZ, delays / RATE_HZ
    arrivals = timing.Arrivals(time_s, late_s, scores, np.zeros_like(subframes), RESOLUTION_S)
    return timing.track(arrivals, None).drift(0.0)
