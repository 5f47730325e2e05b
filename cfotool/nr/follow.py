"""Follow an acquired cell through a stretch, reading only its bursts."""

from __future__ import annotations

import numpy as np

from cfotool.arrays import BoolArray, Rows
from cfotool.dsp.phasors import decibels, power
from cfotool.estimators.joint_ml import symbol_turn
from cfotool.nr.carrier import Carrier
from cfotool.nr.cell import Cell
from cfotool.nr.layout import HALF_FRAME_S
from cfotool.nr.looks import CLEAR_SCORE, Looks, known_elements
from cfotool.nr.rows import identity, timing
from cfotool.results.radio_tables import DETECTIONS

STEP_BURSTS = 10  # judged together, so that a cell too weak for one burst is still seen
MAX_STEP_S = 0.4
FADE = 0.2  # under this share of its beam's best score, a weak SSB is taken to be absent


def follow(carrier: Carrier, cell: Cell, start: float, false_alarm_rate: float) -> Rows:
    """The cell's detections, forwards and backwards from the sample `start` until it is lost."""
    first, last = carrier.stretch.start / carrier.ratio, carrier.stretch.stop / carrier.ratio
    step = min(STEP_BURSTS * cell.period * HALF_FRAME_S, MAX_STEP_S) * carrier.rate_hz
    onwards = np.append(np.arange(start, last - step / 4, step)[1:], last)
    backwards = np.append(np.arange(start, first + step / 4, -step)[1:], first)
    parts = []
    for edges in (onwards, backwards):
        state, near = cell, start
        for far in edges:
            residual = carrier.residual(min(near, far), max(near, far))
            looks = Looks.take(carrier, residual, state, weighted=False)
            if looks is None:
                break
            heard = looks.chances < false_alarm_rate
            if not heard.any():
                break
            state = _updated(carrier, looks, heard)
            parts.append(_detections(carrier, state, looks, heard))
            if looks.pbch_differs[heard].all():
                break
            near = far
    return DETECTIONS.join(parts)


def _updated(carrier: Carrier, looks: Looks, heard: BoolArray) -> Cell:
    parts = np.vecdot(looks.on_path[heard].conj(), looks.products[heard][..., 1:, :])
    turn_rad, _ = symbol_turn(parts[..., None], 1 / looks.powers[heard])
    cell = looks.retimed(heard)
    return carrier.retuned(cell, cell.cfo_hz + carrier.hz_of_turn(turn_rad))


def _detections(carrier: Carrier, cell: Cell, looks: Looks, heard: BoolArray) -> Rows:
    needed = np.minimum(FADE * looks.scores.max(axis=1, keepdims=True), CLEAR_SCORE / 2)
    seen = heard[:, None] & looks.slots.valid & (looks.scores > needed) & ~looks.pbch_differs
    beam, burst = np.nonzero(seen)
    level = (power(looks.gains) - looks.powers / known_elements(cell)).mean(axis=2)
    rows = DETECTIONS.rows(
        len(beam),
        **identity(carrier, cell),
        **timing(carrier, cell, looks.slots.beams[beam], looks.slots.exact[beam, burst]),
        rsrp_db=decibels(level[seen]),
        score=looks.scores[seen],
    )
    rows["time_s"] = carrier.stretch.time_s(rows["sample"])
    return rows
