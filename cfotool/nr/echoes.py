"""What each of a cell's SSBs holds, on each path and on all together.

A cell may arrive on several paths that are too far apart for one FFT window, and each has a fit.
Their powers are added SSB by SSB, so that paths which were there at different times never add up.
"""

from __future__ import annotations

from functools import reduce
from typing import NamedTuple

import numpy as np

from cfotool.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from cfotool.dsp.residual import Residual
from cfotool.nr.cell import Cell
from cfotool.nr.fit import Fit
from cfotool.nr.levels import OWN, matching, ssb_levels


class Path(NamedTuple):
    """A settled fit of a cell on one of its paths, and the residual that it leaves."""

    cell: Cell
    fit: Fit
    kept_shares: FloatArray  # of each beam's error, by the other cells' fits
    detected: BoolArray  # of the fit's beams
    residual: Residual


class Ssbs(NamedTuple):
    """What one path shows of each SSB. Arrays lead with (beams, bursts)."""

    seen: BoolArray  # its beam is detected, and its PBCH is the cell's
    absent: BoolArray
    samples: FloatArray  # where it begins, at 256 a symbol
    levels: FloatArray  # this and the rest are those of `Measured`
    responses: ComplexArray  # with delay counted from where it begins
    coefficients: ComplexArray
    noise: FloatArray

    def at(self, beams: IntArray, bursts: IntArray, found: BoolArray) -> Ssbs:
        """The same in the order of another path's SSBs."""
        moved = Ssbs._make(each[beams, bursts] for each in self)
        return moved._replace(seen=moved.seen & found)


def ssbs_of(path: Path) -> Ssbs:
    seen, occasions = path.fit.grid, path.fit.replica.occasions
    samples = path.cell.timing.nearest(occasions.beams[:, None], occasions.exact)
    np.add(occasions.exact, seen.ssb_delays, out=samples, where=seen.on_other_path)
    measured = ssb_levels(path.residual, path.fit, path.kept_shares, samples - occasions.exact)
    return Ssbs(path.detected[:, None] & seen.heard, seen.absent(), samples, *measured)


def listed_ssbs(parts: list[Ssbs]) -> BoolArray:
    """A row runs from its beam's first SSB to its last. Those that faded in between count too."""
    present = reduce(np.logical_or, [part.seen & ~part.absent for part in parts])
    if np.count_nonzero(present) == present.size:
        return present
    begun, goes_on = (
        np.logical_or.accumulate(present[:, ::way], axis=1)[:, ::way] for way in (1, -1)
    )
    return begun & goes_on & reduce(np.logical_or, [part.seen for part in parts])


class CellSsbs(NamedTuple):
    """A cell's SSBs in a block, in the order of its first path's."""

    paths: list[Path]  # the strongest first
    parts: list[Ssbs]  # of each
    strongest: Ssbs  # each SSB on whichever path is then the strongest
    total: FloatArray  # the power on all paths together, at each antenna
    listed: BoolArray
    kept: IntArray  # the beams that have any listed


def on_all_paths(paths: list[Path]) -> CellSsbs:
    occasions = paths[0].fit.replica.occasions
    parts = [ssbs_of(paths[0])] + [
        ssbs_of(path).at(*matching(occasions, path.fit.replica.occasions)) for path in paths[1:]
    ]
    listed = listed_ssbs(parts)
    return CellSsbs(paths, parts, *_strongest(parts), listed, np.nonzero(listed.any(axis=1))[0])


def _strongest(parts: list[Ssbs]) -> tuple[Ssbs, FloatArray]:
    """Only its samples, levels and responses change with the path."""
    if len(parts) == 1:
        return parts[0], parts[0].levels[..., OWN]
    owns = np.array([part.levels[..., OWN] * part.seen[..., None] for part in parts])
    seen = np.array([part.seen for part in parts])
    chosen = np.where(seen, owns.sum(axis=-1), -np.inf).argmax(axis=0), *np.indices(seen[0].shape)
    strongest = parts[0]._replace(
        samples=np.array([part.samples for part in parts])[chosen],
        levels=np.array([part.levels for part in parts])[chosen],
        responses=np.array([part.responses for part in parts])[chosen],
    )
    return strongest, owns.sum(axis=0)
