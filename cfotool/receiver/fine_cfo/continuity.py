"""Find the arcs over which a beam's phase runs on, and how sure it is that they are no accident.

A CFO that changes steadily makes the phase a parabola, whose third differences are zero whatever
the multiple of the burst rate. A new path, a dropped sample or a restart shows as one that is not.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from cfotool.arrays import BoolArray, FloatArray, IntArray
from cfotool.receiver.fine_cfo.gains import Series

Scalar = TypeVar("Scalar", bound=np.generic)

MAX_RATE_HZ_PER_S = 200.0  # of the CFO's change: 1.7 g at 3.5 GHz
CHANCE_RISK = 1e-4  # that random phases pass for an arc, for each cell and stretch
LEAST_SSBS = 4  # a parabola fits any three
MAX_BRIDGED_PERIODS = 3
MAX_BRIDGED_S = 0.07  # over which the fastest change of CFO adds half a cycle
MAX_TIMING_STEP_S = 0.5e-6  # well over the noise of a block's timing; more is another path

# A third difference breaks the arc when it stands out from both the noise and its neighbours.
NOISE_SIGMAS = 5.0
NEIGHBOURS = 21  # a step spoils three, which hardly moves the median of so many
NEIGHBOUR_MEDIANS = 8.0  # 5.4 standard deviations
LEAST_BREAK_CYCLES = 0.01  # a smaller step moves a row of five SSBs at 20 ms by under 0.15 Hz
MOST_BREAK_CYCLES = 0.25  # any step of the phase or the frequency that matters is larger
AMPLITUDE_LIMITS = 2.0  # noise and fading move it as far as the phase; this leaves room for luck
THIRD_DIFFERENCE_GAIN = 20.0  # in variance: 1 + 9 + 9 + 1
# In the test against chance, the second difference counts for less, as motion makes it large too.
CURVATURE_WEIGHT = 1 / 8


@dataclass(frozen=True)
class Arcs:
    """Runs of SSBs with continuous phase. Every SSB of a series is in one, however short."""

    first: IntArray  # (arcs,): the index of each one's first SSB
    count: IntArray
    log_chance: FloatArray  # of the probability that random phases would look so smooth
    proven: BoolArray
    index: IntArray  # (SSBs,): the arc that each is in
    burst: IntArray  # periods since its arc began
    advance: FloatArray  # cycles a period from the SSB before, unwrapped along the arc
    roughness: FloatArray  # the phase's variance beyond noise, by one third difference; else NaN

    def sums(self, values: FloatArray) -> FloatArray:
        return np.add.reduceat(values, self.first)


def find_arcs(series: Series) -> Arcs:
    periods = np.maximum(series.periods, 1)
    joined = (series.periods > 0) & (periods <= MAX_BRIDGED_PERIODS)
    joined &= (periods == 1) | (periods * series.period_s <= MAX_BRIDGED_S)
    advance, joined = _bridged(series.step, periods, joined)
    # Each difference is filed under the last SSB that it takes.
    apart = (periods + _previous(periods)) / 2
    second = _wrap(advance - _previous(advance)) / apart
    third = _wrap(second - _previous(second))
    whole = joined & _previous(joined) & _previous(joined, 2)

    variance = series.variance
    noise = variance + 9 * (_previous(variance) + _previous(variance, 2)) + _previous(variance, 3)
    limit = np.maximum(NOISE_SIGMAS * noise**0.5, LEAST_BREAK_CYCLES)
    limit[whole] = np.maximum(limit[whole], NEIGHBOUR_MEDIANS * _running_median(third[whole]))
    limit = np.minimum(limit, MOST_BREAK_CYCLES)
    sudden = np.abs(second) > limit + MAX_RATE_HZ_PER_S * series.period_s**2
    broken = (np.abs(third) > limit) | sudden | _previous(sudden)
    joined &= ~_cuts(whole & (broken | _path_changes(series, periods, limit)))

    first, index = np.flatnonzero(~joined), np.cumsum(~joined) - 1
    count, place = np.diff(first, append=len(index)), np.arange(len(index)) - first[index]

    def along(values: FloatArray, start: int) -> FloatArray:
        """Running sums within each arc, from its SSB number `start` on."""
        sums = np.cumsum(np.where(place >= start, values, 0))
        return sums - sums[first][index]

    unwrapped_second = along(np.where(place == 2, second, third), 2)
    smoothness = np.where(place == 2, CURVATURE_WEIGHT * second, third) * (place >= 2)
    # A bridged step was chosen among several, and a difference across it is divided.
    choices = np.log(periods) * (place >= 1) + np.log(apart) * (place >= 2)
    log_chance = _log_ball_volume(np.add.reduceat(smoothness**2, first), np.maximum(count - 2, 1))
    log_chance += np.add.reduceat(choices, first) - np.log(CURVATURE_WEIGHT)
    tries = np.bincount(series.pci)[series.pci[first]] / LEAST_SSBS
    return Arcs(
        first=first,
        count=count,
        log_chance=log_chance,
        proven=(count >= LEAST_SSBS) & (log_chance < np.log(CHANCE_RISK / tries)),
        index=index,
        burst=along(periods.astype(float), 1).astype(int),
        advance=along(np.where(place == 1, advance, unwrapped_second * apart), 1),
        roughness=np.where(place >= 3, (third**2 - noise) / THIRD_DIFFERENCE_GAIN, np.nan),
    )


def _bridged(
    step: FloatArray, periods: IntArray, joined: BoolArray
) -> tuple[FloatArray, BoolArray]:
    """Cycles a period, modulo 1, and the steps that give it.

    A step over missing SSBs has several readings. The one nearest the step before it holds.
    """
    at = np.arange(len(step))
    latest = np.maximum.accumulate(np.where(joined & (periods > 1), 0, at))
    expected = step[latest]
    return expected + _wrap(step - expected * periods) / periods, joined & joined[latest]


def _path_changes(series: Series, periods: IntArray, limit: FloatArray) -> BoolArray:
    """Whether the level or the delay steps within four SSBs. A new path may keep the old phase."""

    def second_difference(values: FloatArray) -> FloatArray:
        slope = (values - _previous(values)) / periods
        return (slope - _previous(slope)) * np.maximum(periods, _previous(periods))

    level = second_difference(series.log_amplitude)
    late = np.abs(second_difference(series.burst_s)) > MAX_TIMING_STEP_S
    return (np.abs(level - _previous(level)) > AMPLITUDE_LIMITS * limit) | late | _previous(late)


def _cuts(broken: BoolArray) -> BoolArray:
    """The steps to cut so that no broken run of four SSBs stays whole.

    One bad step breaks the three runs that hold it, and is the middle step of the middle one.
    """
    inner = broken & _previous(broken) & _previous(broken, -1)
    return _previous(inner | (broken & ~_previous(inner) & ~_previous(inner, -1)), -1)


def _running_median(values: FloatArray) -> FloatArray:
    """Of the magnitudes around each value."""
    width = min(NEIGHBOURS, len(values))
    if not width:
        return values
    windows = sliding_window_view(np.abs(values).astype(np.float32), width)
    medians = np.sort(windows, axis=1)[:, (width - 1) // 2]
    return medians[(np.arange(len(values)) - width // 2).clip(0, len(medians) - 1)]


def _log_ball_volume(radius_squared: FloatArray, dimensions: IntArray) -> FloatArray:
    """Differences of random phases fill the unit cube evenly, so a volume is a probability."""
    half = dimensions / 2
    return half * np.log(np.pi * np.maximum(radius_squared, 1e-30)) - np.vectorize(
        math.lgamma, otypes=[float]
    )(half + 1)


def _previous(values: NDArray[Scalar], by: int = 1) -> NDArray[Scalar]:
    """The value `by` places earlier. It wraps round at the ends."""
    return np.concatenate([values[-by:], values[:-by]])


def _wrap(cycles: FloatArray) -> FloatArray:
    return cycles - np.rint(cycles)
