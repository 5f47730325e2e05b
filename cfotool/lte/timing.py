"""Where a cell's half frames lie against their prediction, each and together."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.fft

from cfotool.arrays import BoolArray, FloatArray
from cfotool.dsp.phasors import energy, power
from cfotool.lte.fit import TINY_POWER, steering, without_outliers
from cfotool.lte.grid import DemodulatedGrid
from cfotool.lte.ridge import peaks_near
from cfotool.lte.standard.layout import CENTRE_HALF, FFT_SIZE, SUBFRAME, SYNC_HALF
from cfotool.receiver.burst_timing import MAX_DRIFT

MAX_SLIP_SAMPLES = 10  # over one grid; more would leave the channel's delay window
PATH_SAMPLES = 2.0  # half the width of a path, as six resource blocks resolve it
WANDER_SAMPLES = 1.5  # of such a peak over one block
SHARPER = 1.03  # a smaller gain in a peak's height is not worth demodulating again
# A peak of the SSS with this score is no noise, and a place with less than this share of it is no
# path to be timed on: a side lobe has 0.05, and an alias of the CRS nothing.
CLEAR_SSS_SCORE, LEAST_SSS_SHARE = 15.0, 0.2


@dataclass(frozen=True)
class Line:
    """A correction to a cell's timing."""

    subframe: int
    delay: float  # at that subframe
    drift: float
    height: float  # the sum of the scores along it


def delay_scores(grid: DemodulatedGrid) -> tuple[FloatArray, int]:
    """Correlation power (subframes, delays) of the SSS and CRS, and its mean in noise.

    The grid must be of the central six resource blocks.
    """
    sss = without_outliers(grid.sync_symbol(grid.cell.mode.sss_symbol) * grid.sss)
    parts = [(sss, sss @ steering(SYNC_HALF, grid.delay_window)[0])]
    for port in grid.paired_ports:
        pilots = grid.pilots(port)
        pilots = without_outliers(pilots.reshape(*pilots.shape[:2], -1))
        parts.append((pilots, grid.taps(port, pilots).sum(axis=2)))
    scores = [power(taps) / (energy(values)[..., None] + TINY_POWER) for values, taps in parts]
    return np.sum(scores, axis=(0, 2)), len(parts) * grid.elements.shape[1]


def lies_elsewhere(grid: DemodulatedGrid, delays: FloatArray) -> BoolArray:
    """Whether each half frame's SSS is far clearer at some other delay within a symbol."""
    sss = without_outliers(grid.sync_symbol(grid.cell.mode.sss_symbol) * grid.sss)
    profiles = power(scipy.fft.ifft(sss, FFT_SIZE, norm="forward"))
    profiles = (profiles / (energy(sss)[..., None] + TINY_POWER)).sum(axis=1)
    here = profiles[np.arange(len(delays)), np.rint(delays).astype(int)]
    best = profiles.max(axis=1)
    return (best > CLEAR_SSS_SCORE) & (here < LEAST_SSS_SHARE * best)


def pilot_profiles(grid: DemodulatedGrid) -> FloatArray:
    """Correlation power (subframes, delays) of the CRS of ports 0 and 1, over the grid's band."""
    fits = {port: grid.channel(port) for port in grid.paired_ports}
    profiles = [
        power(grid.taps(port, fit.pilots).sum(axis=2)) / fit.steady_noise[..., None]
        for port, fit in fits.items()
    ]
    return np.sum(profiles, axis=(0, 2))


def sharpened(grid: DemodulatedGrid) -> DemodulatedGrid:
    """The grid with the drift that its whole band shows, if that differs from the centre's.

    Paths that six resource blocks cannot resolve beat, and their common peak wanders.
    """
    if grid.half < 2 * CENTRE_HALF:
        return grid
    profiles = pilot_profiles(grid)
    line = best_line(grid, profiles, max_slip=WANDER_SAMPLES)
    if line.height < SHARPER * profiles.sum(axis=0).max():
        return grid
    return DemodulatedGrid(
        grid.view, grid.cell.moved(line.subframe, line.delay, line.drift), grid.subframes
    )


def best_line(
    grid: DemodulatedGrid, scores: FloatArray, max_slip: float = MAX_SLIP_SAMPLES
) -> Line:
    """The delay and drift along which the scores sum highest."""
    subframes, delays = grid.subframes, grid.delays
    step = delays[1] - delays[0]
    middle = int(subframes[len(subframes) // 2])
    length = max(int(np.ptp(subframes)), 1) * SUBFRAME
    reach = int(min(MAX_DRIFT * length, max_slip) / step * 2)
    slips = np.array(sorted(range(-reach, reach + 1), key=abs))  # a tie goes to the least
    drifts = slips * step / 2 / length
    shifts = np.rint(drifts[:, None] * SUBFRAME * (subframes - middle) / step).astype(int)
    at = (shifts[..., None] + np.arange(len(delays))).clip(0, len(delays) - 1)
    sums = scores[np.arange(len(subframes))[:, None], at].sum(axis=1)
    best, place = np.unravel_index(sums.argmax(), sums.shape)
    delay = peaks_near(sums[best][None], delays, delays[place : place + 1], PATH_SAMPLES)[0]
    return Line(middle, float(delay[0]), float(drifts[best]), float(sums[best, place]))
