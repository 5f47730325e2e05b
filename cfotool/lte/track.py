"""Track a cell from where it was found, and record each half frame in which it is detected."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from cfotool.arrays import BoolArray, FloatArray, IntArray
from cfotool.lte.cell import Cell
from cfotool.lte.cfo import crs_offset_hz
from cfotool.lte.grid import DemodulatedGrid
from cfotool.lte.standard.layout import HALF_FRAME
from cfotool.lte.timing import best_line, delay_scores, peaks_near
from cfotool.lte.windows import View

Viewer = Callable[[float, float], View]  # the view of a span

FIRST_BATCH = 16  # half frames; the search knows the drift well enough for so many
BATCH = 40  # 0.2 s, in which a drone's Doppler shift and delay hardly change
HALF_FRAME_FALSE_ALARM_RATE = 1e-4  # that noise passes as one half frame of a cell
FRAME_MATCH = 3.0  # standard deviations; a PBCH at -9 dB, the least that decodes, reaches 6
MAX_CFO_STD_HZ = 150.0  # a worse estimate could carry the cell off to the CRS's next ambiguity


@dataclass(frozen=True)
class Observations:
    """The half frames of one batch in which a cell was detected."""

    cell: Cell
    subframes: IntArray
    starts: FloatArray  # of those subframes, each as it was measured
    powers: FloatArray
    scores: FloatArray

    @property
    def pss_times(self) -> FloatArray:
        return self.starts + self.cell.mode.pss_start * (1 + self.cell.drift)


def track(viewer: Viewer, cell: Cell, start: float, at: float, stop: float) -> list[Observations]:
    """The cell's observations from `start` to `stop` in order, as far as they reach from `at`."""
    first = cell.occasions(at, at + 2 * HALF_FRAME)[0]
    later = list(_walk(viewer, cell, first, 1, start, stop))
    earlier = list(_walk(viewer, later[0].cell if later else cell, first - 5, -1, start, stop))
    return [*earlier[::-1], *later]


def _walk(
    viewer: Viewer, cell: Cell, subframe: int, direction: int, start: float, stop: float
) -> Iterator[Observations]:
    count = FIRST_BATCH
    while True:
        subframes = np.sort(subframe + 5 * direction * np.arange(count))
        times = cell.times(subframes, cell.mode.pss_start)
        inside = (start <= times) & (times < stop)
        if not inside.any():
            return
        # The half frames next to the span lend their PBCH to those at its ends.
        subframes = np.arange(subframes[inside][0] - 5, subframes[inside][-1] + 10, 5)
        view = viewer(*cell.times(subframes[[0, -1]], cell.mode.pss_start))
        detected = _observe(DemodulatedGrid(view, cell, subframes), hysteresis=count == BATCH)
        if not len(detected.subframes):
            return
        yield detected
        cell, subframe, count = detected.cell, subframe + 5 * direction * count, BATCH


def _observe(grid: DemodulatedGrid, hysteresis: bool) -> Observations:
    scores, mean = delay_scores(grid)
    line = best_line(grid, scores, hysteresis)
    delays, heights = peaks_near(scores, grid.delays, line.delays(grid.subframes))
    detected = (
        heights > special.gammainccinv(mean, HALF_FRAME_FALSE_ALARM_RATE)
    ) & _has_expected_pbch(grid)
    detected[[0, -1]] = False
    error_hz, std_hz = crs_offset_hz(grid, detected)
    return Observations(
        grid.cell.moved(
            line.subframe, line.delay, line.drift, error_hz * (std_hz < MAX_CFO_STD_HZ)
        ),
        grid.subframes[detected],
        (grid.cell.times(grid.subframes) + delays)[detected],
        grid.channel(0).at_best_antenna().power[detected, 0],
        heights[detected] - mean + 1,
    )


def _has_expected_pbch(grid: DemodulatedGrid) -> BoolArray:
    """Whether each half frame is next to a PBCH with the expected frame number.

    Another cell's SSS and CRS resemble this one's in every frame alike, but its PBCH does not.
    And when whole frames are dropped, only the frame number shows it.
    """
    expected, rival = grid.frame_matches()
    good = grid.subframes[grid.with_pbch][expected > np.maximum(rival, FRAME_MATCH)]
    return (np.abs(grid.subframes[:, None] - good) <= 10).any(axis=1)
