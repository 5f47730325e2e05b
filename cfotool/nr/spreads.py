"""Each beam's delay spread: within its first path's window, and between its paths."""

from __future__ import annotations

from functools import cache

import numpy as np

from cfotool.arrays import ComplexArray, FloatArray, IntArray
from cfotool.nr.carrier import Carrier
from cfotool.nr.cell import DelayWindow
from cfotool.nr.echoes import CellSsbs
from cfotool.nr.levels import OWN
from cfotool.nr.replica import Subspace
from cfotool.nr.standard import grid
from cfotool.nr.standard.layout import SSB
from cfotool.receiver.delay_spread import DelayProfiler


def delay_spreads_s(
    carrier: Carrier, cells: list[tuple[CellSsbs, slice]], weights: FloatArray, antenna: IntArray
) -> FloatArray:
    """Of the cells' kept beams, each cell with its place in `weights` (beams, bursts).

    Cells that were fitted alike are worked on together.
    """
    spreads_s, rows = np.empty(len(weights)), np.arange(len(weights))
    alike: dict[
        tuple[Subspace, DelayWindow, int], list[tuple[IntArray, ComplexArray, FloatArray]]
    ] = {}
    for cell, place in cells:
        replica, main = cell.paths[0].fit.replica, cell.parts[0]
        at = cell.kept, slice(None), antenna[place]
        own = alike.setdefault((replica.subspace, replica.window, cell.listed.shape[1]), [])
        own.append((rows[place], main.coefficients[at], main.noise[at]))
    for (subspace, window, bursts), own in alike.items():
        places, coefficients, noise = map(np.concatenate, zip(*own, strict=True))
        profiler = _profiler(subspace, window, carrier.point.scs_hz)
        spreads_s[places] = profiler.spread_s(coefficients, noise, weights[places, :bursts])
    for cell, place in cells:
        if len(cell.parts) > 1:
            between = _variance_between_paths(cell, weights[place], antenna[place])
            within = np.nan_to_num(spreads_s[place]) ** 2
            spreads_s[place] = np.sqrt(within + between / carrier.rate_hz**2)
    return spreads_s


def _variance_between_paths(cell: CellSsbs, weights: FloatArray, antenna: IntArray) -> FloatArray:
    """Of their delays, in samples squared."""
    parts, kept = cell.parts, cell.kept
    owns = [part.levels[kept, :, antenna, OWN].clip(0) * part.seen[kept] + 1e-40 for part in parts]
    delays = np.array([(part.samples - parts[0].samples)[kept] for part in parts])
    delays -= np.average(delays, axis=0, weights=owns)
    return np.vecdot(weights[:, : delays.shape[2]], np.average(delays**2, axis=0, weights=owns))


@cache
def _profiler(subspace: Subspace, window: DelayWindow, scs_hz: float) -> DelayProfiler:
    first_s, last_s = (edge / (scs_hz * SSB.fft_size) for edge in window)
    return DelayProfiler.of(subspace.basis[:, grid.OCCUPIED], scs_hz, (first_s, last_s))
