"""Track an acquired cell through a stretch, reading only its bursts."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise, zip_longest

import numpy as np

from cfotool.arrays import BoolArray, FloatArray, Rows
from cfotool.dsp.phasors import decibels, power
from cfotool.dsp.residual import Residual
from cfotool.estimators.joint_ml import phase_increment
from cfotool.nr.carrier import Carrier
from cfotool.nr.cell import Cell
from cfotool.nr.demodulate import DemodulatedGrid, demodulate
from cfotool.nr.rows import identity, timing_columns
from cfotool.nr.synchronise import renumbered
from cfotool.receiver.burst_timing import HALF_FRAME_S
from cfotool.results.radio_tables import CLEAR_SCORE, DETECTIONS

STEP_BURSTS = 10  # judged together, so that a cell too weak for one burst is still seen
MAX_STEP_S = 0.4
ALL_BEAMS_STEPS = 3  # in between, only the beams that were detected are read
OWN_CFO_SCORE = 300.0  # of a burst's beams together, which then give its CFO within 300 Hz
FADE = 0.2  # under this share of its beam's best score, a weak SSB is taken to be absent
NOISE_ALLOWANCE = 2.0  # in a burst's score for each further beam, twice the mean of noise


def track(carrier: Carrier, cells: list[Cell], start: float, rate: float) -> list[Rows]:
    """Each cell's detections, forwards and backwards from the sample `start` until it is lost.

    `rate` is the false-alarm rate of each beam in each step. The cells take their steps in turn, so
    that those with one period share the samples of each.
    """
    parts: list[list[Rows]] = [[] for _ in cells]
    samples_of = lru_cache(maxsize=1)(carrier.residual)
    for end in (carrier.stretch.stop / carrier.ratio, carrier.stretch.start / carrier.ratio):
        walks = (_walk(carrier, samples_of, cell, start, end, rate) for cell in cells)
        for found in zip_longest(*walks, fillvalue=DETECTIONS.rows()):
            for own, rows in zip(parts, found, strict=True):
                own.append(rows)
    return list(map(DETECTIONS.join, parts))


def _walk(
    carrier: Carrier,
    samples_of: Callable[[float, float], Residual],
    cell: Cell,
    start: float,
    end: float,
    rate: float,
) -> Iterator[Rows]:
    """A cell's detections in each step from `start` towards `end`."""
    length = min(STEP_BURSTS * cell.timing.period * HALF_FRAME_S, MAX_STEP_S) * carrier.rate_hz
    step, beams = length if end > start else -length, list[int]()
    # After the first step the drift is known well enough for twice as long.
    edges = [start, *np.arange(start + step, end - step / 4, 2 * step).tolist(), end]
    for index, span in enumerate(pairwise(edges)):
        residual, only = samples_of(min(span), max(span)), beams if index % ALL_BEAMS_STEPS else []
        found = _observe(carrier, residual, cell, only, rate)
        if found is None:
            return
        seen, detected = found
        if counted := renumbered(cell, seen):
            cell = counted
            seen, detected = _observe(carrier, residual, cell, only, rate) or found
        beams = seen.occasions.beams[detected].tolist()
        cell, cfos_hz = _updated(carrier, cell, seen, detected)
        yield _detections(carrier, cell, seen, detected, cfos_hz)
        if seen.pbch_differs.all():
            return


def _observe(
    carrier: Carrier, residual: Residual, cell: Cell, beams: list[int], rate: float
) -> tuple[DemodulatedGrid, BoolArray] | None:
    """The beams' SSBs and which beams are detected; those of all beams if these are not."""
    seen = demodulate(carrier, residual, cell, beams, weighted=False)
    if seen is not None and (detected := seen.p_values < rate).any():
        return seen, detected
    return _observe(carrier, residual, cell, [], rate) if beams else None


def _updated(
    carrier: Carrier, cell: Cell, seen: DemodulatedGrid, detected: BoolArray
) -> tuple[Cell, FloatArray]:
    """The cell at the timing and CFO that its SSBs show, and the CFO of each burst."""
    parts, weights = seen.symbol_sums[detected], 1 / seen.powers[detected]
    increment_rad, _ = phase_increment(parts[..., None], weights)
    own_rad = np.angle((np.vecdot(parts[..., :-1], parts[..., 1:]) * weights).sum(axis=(0, 2)))
    each_rad = np.where(seen.scores[detected].sum(axis=0) > OWN_CFO_SCORE, own_rad, increment_rad)
    cfos_hz = cell.cfo_hz + each_rad * carrier.hz_of_increment(1.0)
    change_hz = carrier.hz_of_increment(increment_rad)
    timing = carrier.retuned(seen.timing(detected), change_hz)
    return replace(cell, timing=timing, cfo_hz=cell.cfo_hz + change_hz), cfos_hz


def _sent(seen: DemodulatedGrid, detected: BoolArray) -> BoolArray:
    """The SSBs that stand out by themselves, in bursts that do too.

    Among eight faint beams, noise would often pass for one SSB of a burst that was never sent.
    """
    scores = seen.scores * (detected[:, None] & seen.heard)
    needed = np.minimum(FADE * seen.scores.max(axis=1, keepdims=True), CLEAR_SCORE / 2)
    totals, others = scores.sum(axis=0), NOISE_ALLOWANCE * (np.count_nonzero(detected) - 1)
    in_burst = totals > min(FADE * totals.max(), CLEAR_SCORE / 2 + others)
    return (scores > needed) & in_burst


def _detections(
    carrier: Carrier, cell: Cell, seen: DemodulatedGrid, detected: BoolArray, cfos_hz: FloatArray
) -> Rows:
    """A clear SSB is timed by itself, so that cluster-ssb can see where timing steps."""
    occasions = seen.occasions
    sent = _sent(seen, detected)
    beam, burst = np.nonzero(sent)
    predicted = cell.timing.nearest(occasions.beams[:, None], occasions.exact)
    samples = np.where(seen.scores > CLEAR_SCORE, occasions.exact + seen.ssb_delays, predicted)
    snrs = power(seen.gains) * seen.known_elements / seen.powers
    antenna = snrs.sum(axis=(0, 1)).argmax()
    level = (power(seen.gains) - seen.powers / seen.known_elements)[..., antenna]
    rows = DETECTIONS.rows(
        len(beam),
        **identity(carrier, cell) | {"cfo_hz": cfos_hz[burst]},
        **timing_columns(carrier, cell, occasions.beams[beam], samples[sent]),
        rsrp_db=decibels(level[sent]),
        score=seen.scores[sent],
    )
    rows["time_s"] = carrier.stretch.time_s(rows["sample"])
    return rows
