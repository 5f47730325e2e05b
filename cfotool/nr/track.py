"""Track an acquired cell through a stretch, reading only its bursts."""

from __future__ import annotations

from dataclasses import replace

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


def track(carrier: Carrier, cell: Cell, start: float, rate: float) -> Rows:
    """The cell's detections, forwards and backwards from the sample `start` until it is lost.

    `rate` is the false-alarm rate of each beam in each step.
    """
    first, last = carrier.stretch.start / carrier.ratio, carrier.stretch.stop / carrier.ratio
    step = min(STEP_BURSTS * cell.timing.period * HALF_FRAME_S, MAX_STEP_S) * carrier.rate_hz
    # After the first step the drift is known well enough for twice as long.
    onwards = np.append(np.arange(start + step, last - step / 4, 2 * step), last)
    backwards = np.append(np.arange(start - step, first + step / 4, -2 * step), first)
    parts = []
    for edges in (onwards, backwards):
        state, near, beams = cell, start, list[int]()
        for index, far in enumerate(edges):
            residual = carrier.residual(min(near, far), max(near, far))
            only = beams if index % ALL_BEAMS_STEPS else []
            found = _observe(carrier, residual, state, only, rate)
            if found is None:
                break
            seen, detected = found
            if counted := renumbered(state, seen):
                state = counted
                seen, detected = _observe(carrier, residual, state, only, rate) or found
            beams = seen.occasions.beams[detected].tolist()
            state, cfos_hz = _updated(carrier, state, seen, detected)
            parts.append(_detections(carrier, state, seen, detected, cfos_hz))
            if seen.pbch_differs.all():
                break
            near = far
    return DETECTIONS.join(parts)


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
    parts, weights = (
        np.vecdot(seen.on_path.conj(), seen.products)[detected],
        1 / seen.powers[detected],
    )
    increment_rad, _ = phase_increment(parts[..., None], weights)
    own_rad = np.angle((np.vecdot(parts[..., :-1], parts[..., 1:]) * weights).sum(axis=(0, 2)))
    each_rad = np.where(seen.scores[detected].sum(axis=0) > OWN_CFO_SCORE, own_rad, increment_rad)
    cfos_hz = cell.cfo_hz + each_rad * carrier.hz_of_increment(1.0)
    cell = replace(cell, timing=seen.timing(detected))
    return carrier.retuned(cell, cell.cfo_hz + carrier.hz_of_increment(increment_rad)), cfos_hz


def _detections(
    carrier: Carrier, cell: Cell, seen: DemodulatedGrid, detected: BoolArray, cfos_hz: FloatArray
) -> Rows:
    """A clear SSB is timed by itself, so that cluster-ssb can see where timing steps."""
    occasions = seen.occasions
    needed = np.minimum(FADE * seen.scores.max(axis=1, keepdims=True), CLEAR_SCORE / 2)
    sent = detected[:, None] & occasions.valid & (seen.scores > needed) & ~seen.pbch_differs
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
