"""What each of a cell's SSBs holds, on each path and on all together.

A cell may arrive on several paths that are too far apart for one FFT window, and each has a fit.
Their powers are added SSB by SSB, so that paths which were there at different times never add up.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce

import numpy as np

from cfotool.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from cfotool.dsp.phasors import phasor
from cfotool.dsp.residual import Residual
from cfotool.nr.cell import Cell
from cfotool.nr.fit import Channels, Fit
from cfotool.nr.levels import OWN, ssb_levels
from cfotool.nr.standard import grid
from cfotool.nr.standard.layout import SSB, SSB_SUBCARRIERS
from cfotool.results.radio_tables import CHANNEL_POINTS

CHANNEL_STEP = SSB_SUBCARRIERS // CHANNEL_POINTS
POINTS = slice(grid.EDGE + CHANNEL_STEP // 2, grid.OCCUPIED.stop, CHANNEL_STEP)
_POINT_CYCLES = SSB.subcarriers[POINTS] / SSB.fft_size  # in a sample of delay


@dataclass(frozen=True)
class Path:
    """A settled fit of a cell on one of its paths, and the residual that it leaves."""

    cell: Cell
    fit: Fit
    channels: Channels  # the fit's, without the bias that a crowd gives them
    kept_shares: FloatArray  # of each beam's error, by the other cells' fits
    detected: BoolArray  # of the fit's beams
    residual: Residual


@dataclass(frozen=True)
class Ssbs:
    """What one path shows of each SSB. Arrays lead with (beams, bursts)."""

    levels: FloatArray  # at each antenna, its `SsbLevels`
    seen: BoolArray  # its beam is detected, and its PBCH is the cell's
    absent: BoolArray
    samples: FloatArray  # where it begins, at 256 a symbol
    responses: ComplexArray  # at the points of /channels, with delay counted from there

    def at(self, beams: IntArray, bursts: IntArray, found: BoolArray) -> Ssbs:
        """The same in the order of another path's SSBs."""
        at = beams, bursts
        seen, absent = self.seen[at] & found, self.absent[at]
        return Ssbs(self.levels[at], seen, absent, self.samples[at], self.responses[at])


def ssbs_of(path: Path) -> Ssbs:
    seen, occasions = path.fit.grid, path.fit.replica.occasions
    levels, responses = ssb_levels(path.residual, path.fit, path.channels)
    samples = path.cell.timing.nearest(occasions.beams[:, None], occasions.exact)
    samples = np.where(seen.on_other_path, occasions.exact + seen.ssb_delays, samples)
    late = (samples - occasions.exact)[..., None, None]
    return Ssbs(
        levels,
        path.detected[:, None] & occasions.valid & (seen.scores > 0) & ~seen.pbch_differs,
        seen.absent(),
        samples,
        responses[..., POINTS] * phasor(late * _POINT_CYCLES),
    )


def listed_ssbs(parts: list[Ssbs]) -> BoolArray:
    """A row runs from its beam's first SSB to its last. Those that faded in between count too."""
    present = reduce(np.logical_or, [part.seen & ~part.absent for part in parts])
    if present.all():
        return present
    begun, goes_on = (
        np.logical_or.accumulate(present[:, ::way], axis=1)[:, ::way] for way in (1, -1)
    )
    return begun & goes_on & reduce(np.logical_or, [part.seen for part in parts])


class Strongest:
    """Each SSB on whichever path is then the strongest, and the power of all paths together."""

    def __init__(self, parts: list[Ssbs]) -> None:
        self.levels, self.samples, self.responses = (
            parts[0].levels,
            parts[0].samples,
            parts[0].responses,
        )
        self.total = self.levels[..., OWN]
        if len(parts) == 1:
            return
        owns = np.array([part.levels[..., OWN] * part.seen[..., None] for part in parts])
        seen = np.array([part.seen for part in parts])
        chosen = (
            np.where(seen, owns.sum(axis=-1), -np.inf).argmax(axis=0),
            *np.indices(seen[0].shape),
        )
        self.total = owns.sum(axis=0)
        self.samples = np.array([part.samples for part in parts])[chosen]
        self.responses = np.array([part.responses for part in parts])[chosen]
        self.levels = np.array([part.levels for part in parts])[chosen]
