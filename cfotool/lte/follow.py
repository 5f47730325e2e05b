"""Follow a cell from where it was found, and record each half frame in which it is seen."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from cfotool.arrays import BoolArray, FloatArray, IntArray
from cfotool.lte.cell import Cell
from cfotool.lte.cfo import crs_offset_hz
from cfotool.lte.look import Look
from cfotool.lte.timing import best_line, delay_scores, peaks_near
from cfotool.lte.windows import View

Viewer = Callable[[float, float], View]  # the view of a span

FIRST_STEP = 16  # half frames; the search knows the drift well enough for so many
STEP = 40
STRAY_CHANCE = 1e-4  # that noise passes as one half frame of a cell
FRAME_MATCH = 3.0  # standard deviations; a PBCH at -9 dB, the least that decodes, reaches 6
MAX_CFO_STD_HZ = 150.0  # a worse estimate could carry the cell off to the CRS's next turn


@dataclass(frozen=True)
class Sightings:
    """The half frames of one step in which a cell was seen."""

    cell: Cell
    subframes: IntArray
    starts: FloatArray  # of those subframes, each as it was measured
    powers: FloatArray
    scores: FloatArray

    @property
    def pss_times(self) -> FloatArray:
        return self.starts + self.cell.mode.pss_start * (1 + self.cell.drift)


def follow(viewer: Viewer, cell: Cell, start: float, at: float, stop: float) -> list[Sightings]:
    """The cell's sightings from `start` to `stop` in order, as far as they reach from `at`."""
    first = cell.occasions(at, at + 1e5)[0]
    later = list(_walk(viewer, cell, first, 1, start, stop))
    earlier = list(_walk(viewer, later[0].cell if later else cell, first - 5, -1, start, stop))
    return [*earlier[::-1], *later]


def _walk(
    viewer: Viewer, cell: Cell, subframe: int, direction: int, start: float, stop: float
) -> Iterator[Sightings]:
    count = FIRST_STEP
    while True:
        subframes = np.sort(subframe + 5 * direction * np.arange(count))
        times = cell.times(subframes, cell.mode.pss_start)
        inside = (start <= times) & (times < stop)
        if not inside.any():
            return
        # The half frames next to the span lend their PBCH to those at its ends.
        subframes = np.arange(subframes[inside][0] - 5, subframes[inside][-1] + 10, 5)
        view = viewer(*cell.times(subframes[[0, -1]], cell.mode.pss_start))
        seen = _sight(Look(view, cell, subframes), loyal=count == STEP)
        if not len(seen.subframes):
            return
        yield seen
        cell, subframe, count = seen.cell, subframe + 5 * direction * count, STEP


def _sight(look: Look, loyal: bool) -> Sightings:
    scores, mean = delay_scores(look)
    line = best_line(look, scores, loyal)
    delays, heights = peaks_near(scores, look.delays, line.delays(look.subframes))
    seen = (heights > special.gammainccinv(mean, STRAY_CHANCE)) & _vouched_for(look)
    seen[[0, -1]] = False
    error_hz, std_hz = crs_offset_hz(look, seen)
    return Sightings(
        look.cell.moved(
            line.subframe, line.delay, line.drift, error_hz * (std_hz < MAX_CFO_STD_HZ)
        ),
        look.subframes[seen],
        (look.cell.times(look.subframes) + delays)[seen],
        look.channel(0).at_best_antenna().power[seen, 0],
        heights[seen] - mean + 1,
    )


def _vouched_for(look: Look) -> BoolArray:
    """Whether each half frame is next to a PBCH with the expected frame number.

    Another cell's SSS and CRS resemble this one's in every frame alike, but its PBCH does not.
    And when whole frames are dropped, only the frame number shows it.
    """
    expected, rival = look.frame_matches()
    good = look.subframes[look.with_pbch][expected > np.maximum(rival, FRAME_MATCH)]
    return (np.abs(look.subframes[:, None] - good) <= 10).any(axis=1)
