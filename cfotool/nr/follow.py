"""Follow an acquired cell through a stretch, reading only its bursts."""

from __future__ import annotations

import numpy as np

from cfotool.arrays import BoolArray, Rows
from cfotool.dsp.phasors import decibels, power
from cfotool.dsp.residual import Residual
from cfotool.estimators.joint_ml import symbol_turn
from cfotool.nr.carrier import Carrier
from cfotool.nr.cell import Cell
from cfotool.nr.looks import Looks, known_elements
from cfotool.nr.rows import identity, timing
from cfotool.nr.standard.layout import HALF_FRAME_S
from cfotool.results.radio_tables import CLEAR_SCORE, DETECTIONS

STEP_BURSTS = 10  # judged together, so that a cell too weak for one burst is still seen
MAX_STEP_S = 0.4
ALL_BEAMS_STEPS = 3  # in between, only the beams that were heard are read
FADE = 0.2  # under this share of its beam's best score, a weak SSB is taken to be absent


def follow(carrier: Carrier, cell: Cell, start: float, rate: float) -> Rows:
    """The cell's detections, forwards and backwards from the sample `start` until it is lost.

    `rate` is the false-alarm rate of each beam in each step.
    """
    first, last = carrier.stretch.start / carrier.ratio, carrier.stretch.stop / carrier.ratio
    step = min(STEP_BURSTS * cell.period * HALF_FRAME_S, MAX_STEP_S) * carrier.rate_hz
    # After the first step the drift is known well enough for twice as long.
    onwards = np.append(np.arange(start + step, last - step / 4, 2 * step), last)
    backwards = np.append(np.arange(start - step, first + step / 4, -2 * step), first)
    parts = []
    for edges in (onwards, backwards):
        state, near, beams = cell, start, list[int]()
        for index, far in enumerate(edges):
            residual = carrier.residual(min(near, far), max(near, far))
            seen = _look(carrier, residual, state, beams if index % ALL_BEAMS_STEPS else [], rate)
            if seen is None:
                break
            looks, heard = seen
            beams = looks.slots.beams[heard].tolist()
            state = _updated(carrier, looks, heard)
            parts.append(_detections(carrier, state, looks, heard))
            if looks.pbch_differs.all():
                break
            near = far
    return DETECTIONS.join(parts)


def _look(
    carrier: Carrier, residual: Residual, cell: Cell, beams: list[int], rate: float
) -> tuple[Looks, BoolArray] | None:
    """The beams' SSBs and which beams are heard; those of all beams if these are not."""
    looks = Looks.take(carrier, residual, cell, beams, weighted=False)
    if looks is not None and (heard := looks.chances < rate).any():
        return looks, heard
    return _look(carrier, residual, cell, [], rate) if beams else None


def _updated(carrier: Carrier, looks: Looks, heard: BoolArray) -> Cell:
    parts = np.vecdot(looks.on_path[heard].conj(), looks.products[heard])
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
