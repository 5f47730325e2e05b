"""Each row's CFO and its standard error, from parabolas through the unwrapped phase."""

from __future__ import annotations

import numpy as np

from cfotool.arrays import FloatArray, IntArray, Rows
from cfotool.receiver.fine_cfo.continuity import Arcs
from cfotool.receiver.fine_cfo.gains import BEAMS, SAME_BURST_S, Series, sort_key

PIECE_S = 0.125  # a parabola fits a drone's phase for so long; a longer row is a mean of several
LEAST_POINTS = 3  # of a parabola; a shorter row borrows its neighbours' SSBs
ROUGHNESS_REACH = 10  # SSBs on either side of a row, whose scatter counts towards its error
FADING_REACH = 2  # rows on either side, likewise
ROW_MISFIT_SIGMAS = 5.0


def row_frequencies(
    series: Series, arcs: Arcs, advance: FloatArray, rows: Rows, burst_s: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The mean CFO over each row's SSBs in hertz, and its standard error; NaN where there is none.

    `advance` is the settled one, and `burst_s` is the time of each row's `burst_sample`.
    """
    cfo_hz, std_hz = np.full((2, len(rows)), np.nan)
    row, start, stop, middle = _spans(series, arcs, advance, rows, burst_s)
    if not len(row):
        return cfo_hz, std_hz
    arc, period_s = arcs.index[start], series.period_s[start]
    low, high = arcs.first[arc], arcs.first[arc] + arcs.count[arc]
    near = np.maximum(start - ROUGHNESS_REACH, low), np.minimum(stop + ROUGHNESS_REACH, high)
    tested = np.isfinite(arcs.roughness)
    rough = _sums(np.where(tested, arcs.roughness, 0), *near) / _sums(tested * 1.0, *near)

    # Long rows are cut into pieces of equally many SSBs.
    pieces = np.ceil((stop - start) / np.maximum(PIECE_S // period_s, LEAST_POINTS)).astype(int)
    owner, number = _members(pieces)
    size = (stop - start)[owner] / pieces[owner]
    begin, end = (start[owner] + np.rint(n * size).astype(int) for n in (number, number + 1))
    share = (end - begin) / (stop - start)[owner]
    centre = _sums(arcs.burst * 1.0, begin, end) / (end - begin)
    centre += (middle - np.bincount(owner, share * centre))[owner]
    points = np.maximum(end - begin, LEAST_POINTS)
    begin = (begin - (points - (end - begin)) // 2).clip(low[owner], high[owner] - points)
    slopes = _slopes(series, arcs, advance, begin, points, centre, np.maximum(rough, 0)[owner])
    rate, variance, fading = slopes

    # Paths too close to tell apart move the amplitude as much as the phase, though not in step.
    at, by_arc = np.arange(len(owner)), arc[owner]
    around = (
        np.maximum(at - FADING_REACH, np.searchsorted(by_arc, by_arc)),
        np.minimum(at + FADING_REACH + 1, np.searchsorted(by_arc, by_arc, "right")),
    )
    variance = np.maximum(variance, _sums(fading**2, *around) / (around[1] - around[0]))
    rate, variance = np.add.reduceat([share * rate, share**2 * variance], at[number == 0], axis=1)

    # The row's own SSBs may show that a new path kept the old one's phase by chance.
    precision = _sums(1 / series.coarse_variance, start, stop)
    coarse = _sums(series.coarse / series.coarse_variance, start, stop) / precision
    allowed = ROW_MISFIT_SIGMAS * (1 / precision + series.beam_variance[start]) ** 0.5
    allowed += np.abs(advance[np.maximum(stop - 1, low + 1)] - advance[np.maximum(start, low + 1)])
    kept = np.abs(coarse - rate) < np.maximum(allowed, 0.5)
    cfo_hz[row[kept]], std_hz[row[kept]] = (rate / period_s)[kept], (variance**0.5 / period_s)[kept]
    return cfo_hz, std_hz


def _spans(
    series: Series, arcs: Arcs, advance: FloatArray, rows: Rows, burst_s: FloatArray
) -> tuple[IntArray, IntArray, IntArray, FloatArray]:
    """The rows that have most of their SSBs, all in one settled arc, in the series' order.

    Returns their indices, the start and stop of their SSBs, and their middles in the arcs' bursts.
    """
    keys = sort_key(series.pci * BEAMS + series.beam, series.burst_s)
    key = sort_key(rows["pci"] * BEAMS + rows["beam"], burst_s - series.origin_s)
    count, period_s = rows["n_ssb"], rows["period_s"]
    start = np.searchsorted(keys, key - SAME_BURST_S)
    stop = np.searchsorted(keys, key + (count - 0.5) * period_s)
    row = np.flatnonzero(2 * (stop - start) > count)
    row = row[np.argsort(start[row], kind="stable")]
    start, stop, late_s = start[row], stop[row], keys[start[row]] - key[row]
    skipped = np.rint(late_s / period_s[row])
    kept = (arcs.index[start] == arcs.index[stop - 1]) & np.isfinite(advance[start])
    kept &= np.abs(late_s - skipped * period_s[row]) < SAME_BURST_S
    middle = arcs.burst[start] - skipped + (count[row] - 1) / 2
    return row[kept], start[kept], stop[kept], middle[kept]


def _slopes(
    series: Series,
    arcs: Arcs,
    advance: FloatArray,
    begin: IntArray,
    points: IntArray,
    centre: FloatArray,
    roughness: FloatArray,
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Slopes at `centre` of parabolas through runs of SSBs, by weighted least squares.

    Returns the phase's slope, its variance, and the log amplitude's slope, all for one period.
    """
    run, number = _members(points)
    at, first = begin[run] + number, np.cumsum(points) - points
    reference = advance[begin + 1]  # taken out, to keep the sums small
    phase = np.cumsum(np.where(number > 0, (advance[at] - reference[run]) * series.periods[at], 0))
    phase -= phase[first][run]
    weight = 1 / (series.variance[at] + roughness[run])
    time = arcs.burst[at] - centre[run]
    terms = weight * np.vander(time, 5, increasing=True).T
    moments = np.add.reduceat(terms, first, axis=1).T
    solution = np.linalg.inv(moments[:, np.add.outer(np.arange(3), np.arange(3))])[:, 1]
    taps = np.einsum("nk,kn->n", solution[run], terms[:3])
    fading = np.add.reduceat(taps * series.log_amplitude[at], first)
    return reference + np.add.reduceat(taps * phase, first), solution[:, 1], fading


def _members(counts: IntArray) -> tuple[IntArray, IntArray]:
    """For groups of these sizes laid end to end, each member's group and its number within it."""
    group = np.repeat(np.arange(len(counts)), counts)
    return group, np.arange(len(group)) - (np.cumsum(counts) - counts)[group]


def _sums(values: FloatArray, start: IntArray, stop: IntArray) -> FloatArray:
    """Of spans that are not empty. They may overlap."""
    return np.add.reduceat(np.append(values, 0), np.column_stack([start, stop]).ravel())[::2]
