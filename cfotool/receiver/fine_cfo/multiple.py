"""Settle the whole cycles that pass between bursts, from the CFO within SSBs.

Along an arc, that coarse CFO less the unwrapped advance of the phase is a whole number of cycles a
period, plus noise. At periods of 80 ms and more the number can itself grow by a whole number with
each burst. Beams that came over one path share both numbers, so their evidence is pooled.
"""

from __future__ import annotations

import numpy as np

from cfotool.arrays import BoolArray, FloatArray, IntArray
from cfotool.receiver.fine_cfo.continuity import LEAST_SSBS, MAX_RATE_HZ_PER_S, Arcs
from cfotool.receiver.fine_cfo.gains import Series, sort_key

MULTIPLE_RISK = 1e-4  # the most probability that all other multiples may have together
MISFIT_SIGMAS = 4.0  # a coarse CFO so far from every multiple is not that of the same signal
MISFIT_CYCLES = 0.05  # is allowed besides, for errors that nothing here can measure
SAME_PATH_S = 0.3e-6  # between the delays of two beams: about what an SSB resolves
SAME_PATH_CYCLES = 0.01  # between their mean advances, besides noise
BURST_SET_S = 4e-3  # over which the beams are spread, and the CFO moves on
_RIVALS = np.arange(-2, 3)  # multiples around the nearest; if more matter, none is sure


def settle_multiples(series: Series, arcs: Arcs) -> FloatArray:
    """The true advance, in cycles a period, into each SSB from the one before; NaN if not sure."""
    rate = _instant_rate(arcs)
    advance = np.full(len(rate), np.nan)
    waiting = arcs.count >= LEAST_SSBS
    while len(leaders := _leaders(series, arcs, waiting)):
        at, group, burst, offset, growth = _followers(series, arcs, rate, leaders, waiting)
        waiting[arcs.index[at]] = False
        residual = series.coarse[at] - rate[at] - offset - growth * burst
        multiple, more, agrees = _likeliest(series, arcs, at, group, burst, residual)
        step_middle = burst - series.periods[at] / 2
        whole = offset + multiple[group] + (growth + more[group]) * step_middle
        advance[at] = np.where(agrees, arcs.advance[at] + whole, np.nan)
    return advance


def _instant_rate(arcs: Arcs) -> FloatArray:
    """Cycles a period at each SSB: on a line through the two nearest steps of its arc."""
    first, count = arcs.first[arcs.index], arcs.count[arcs.index]
    late = np.minimum(np.maximum(np.arange(len(first)) + 1, first + 2), first + count - 1)
    middle = (arcs.burst + np.r_[0, arcs.burst[:-1]]) / 2
    apart = np.maximum(middle[late] - middle[late - 1], 1)
    change = (arcs.advance[late] - arcs.advance[late - 1]) / apart
    return arcs.advance[late] + change * (arcs.burst - middle[late])


def _leaders(series: Series, arcs: Arcs, waiting: BoolArray) -> IntArray:
    """The surest of each cell's waiting arcs, by rising PCI."""
    proven = np.flatnonzero(waiting & arcs.proven)
    proven = proven[np.argsort(arcs.log_chance[proven])]
    return proven[np.unique(series.pci[arcs.first[proven]], return_index=True)[1]]


def _followers(
    series: Series, arcs: Arcs, rate: FloatArray, leaders: IntArray, waiting: BoolArray
) -> tuple[IntArray, IntArray, FloatArray, FloatArray, FloatArray]:
    """The SSBs of the waiting arcs that have a leader's delay and frequency, the leaders' included.

    Returns their indices, their leaders' places in `leaders`, the burst as the leader counts it,
    and the whole numbers with which `rate + offset + growth * burst` is the leader's rate.
    """
    leading = np.zeros(len(waiting), bool)
    leading[leaders] = True
    led, at = np.flatnonzero(leading[arcs.index]), np.flatnonzero(waiting[arcs.index])
    key = sort_key(series.pci, series.burst_s)
    beside = led[np.searchsorted(key[led], key[at] - SAME_PATH_S).clip(max=len(led) - 1)]
    shared = np.abs(key[beside] - key[at]) <= SAME_PATH_S
    shared &= series.period_s[beside] == series.period_s[at]
    arc = arcs.index[at]
    overlap = np.bincount(arc, shared)

    def mean(values: FloatArray | IntArray) -> FloatArray:
        """Over the bursts that each SSB's arc shares with its leader."""
        return (np.bincount(arc, values * shared) / np.maximum(overlap, 1))[arc]

    # The whole numbers belong to the steps, and an SSB lies half a period after its step's middle.
    burst = arcs.burst[at] + np.rint(mean(arcs.burst[beside] - arcs.burst[at])) + 0.5
    difference, centred = rate[beside] - rate[at], burst - mean(burst)
    growth = np.rint(mean(difference * centred) / np.maximum(mean(centred**2), 0.25))
    difference -= growth * burst
    gap = mean(difference)
    offset = np.rint(gap)
    # The rates are differences of phases, so their noise falls with the count and not its root.
    noise = 4 * mean((difference - gap) ** 2) ** 0.5 / np.maximum(overlap[arc], 1)
    allowed = SAME_PATH_CYCLES + MAX_RATE_HZ_PER_S * BURST_SET_S * series.period_s[at]
    follows = (overlap[arc] >= LEAST_SSBS) & (np.abs(gap - offset) + noise < 0.25)
    follows &= np.abs(gap - offset) < allowed + noise
    at = at[follows]
    group = np.searchsorted(series.pci[arcs.first[leaders]], series.pci[at])
    return at, group, burst[follows], offset[follows], growth[follows]


def _likeliest(
    series: Series,
    arcs: Arcs,
    at: IntArray,
    group: IntArray,
    burst: FloatArray,
    residual: FloatArray,
) -> tuple[FloatArray, FloatArray, BoolArray]:
    """Whole numbers for `residual = multiple + growth * burst` in each group, or NaN if not sure.

    The third result says for each SSB that its own arc has nothing against them.
    """
    arc = arcs.index[at]
    precision = 1 / series.coarse_variance[at]
    arc_precision, arc_count = np.bincount(arc, precision)[arc], arcs.count[arc]
    arc_variance = 1 / arc_precision + np.bincount(arc, series.beam_variance[at])[arc] / arc_count
    share = precision / arc_precision
    weight = share / arc_variance
    total = np.bincount(group, weight)
    centre = np.bincount(group, weight * burst) / total
    centred = burst - centre[group]
    level = np.bincount(group, weight * residual) / total
    spread = np.bincount(group, weight * centred**2)
    slope = np.bincount(group, weight * centred * residual) / spread

    # Where SSBs or beams scatter more than their noise explains, the scatter is believed.
    period_s = np.bincount(group, weight * series.period_s[at]) / total
    reach = np.floor(MAX_RATE_HZ_PER_S * period_s**2 + 0.5)
    left = residual - level[group] - np.rint(slope).clip(-reach, reach)[group] * centred
    arc_left = np.bincount(arc, share * left)[arc]
    n_ssbs, n_arcs = np.bincount(group), np.rint(np.bincount(group, 1 / arc_count))
    within = np.bincount(group, precision * (left - arc_left) ** 2) / (n_ssbs - n_arcs)
    between = np.bincount(group, weight * arc_left**2) / np.maximum(n_arcs - 1, 1)
    excess = np.maximum(np.maximum(within, between), 1)
    level_variance = (
        excess / total + (np.bincount(group, weight * series.cell_bias[at]) / total) ** 2
    )

    # Candidates have shape (groups, growths, multiples).
    growths = np.arange(-reach.max(), reach.max() + 1)
    exact = level[:, None] - growths * centre[:, None]
    multiples = np.rint(exact)[..., None] + _RIVALS
    misfit = np.abs(exact[..., None] - multiples)
    slope_cost = (slope[:, None] - growths) ** 2 * (spread / excess)[:, None]
    slope_cost[np.abs(growths) > reach[:, None]] = np.inf
    costs = misfit**2 / level_variance[:, None, None] + slope_cost[..., None]
    costs = costs.reshape(len(total), -1) / 2
    best = np.arange(len(total)), *np.divmod(costs.argmin(axis=1), len(_RIVALS))
    odds_against = np.exp(costs.min(axis=1, keepdims=True) - costs).sum(axis=1) - 1
    sure = odds_against < MULTIPLE_RISK
    sure &= misfit[best] < MISFIT_SIGMAS * level_variance**0.5 + MISFIT_CYCLES
    multiple, growth = np.where(sure, multiples[best], np.nan), growths[best[1]]

    own_misfit = np.abs(
        np.bincount(arc, share * (residual - multiple[group] - growth[group] * burst))
    )
    own_std = (arc_variance * np.maximum(within, 1)[group]) ** 0.5
    return multiple, growth, own_misfit[arc] < np.maximum(MISFIT_SIGMAS * own_std, 0.5)
