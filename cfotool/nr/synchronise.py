"""Bring a roughly known cell to its exact timing and CFO, and decode its MIB."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cfotool.arrays import BoolArray
from cfotool.dsp.residual import Residual
from cfotool.nr.carrier import Carrier
from cfotool.nr.cell import USUAL_WINDOW, Cell
from cfotool.nr.fit import CellFit
from cfotool.nr.looks import DemodulatedGrid
from cfotool.nr.standard import bch
from cfotool.receiver.burst_timing import HALF_FRAMES

USEFUL_P_VALUE = 1e-3  # a beam this unlikely adds more signal than noise
NARROW_WINDOW = (-1, 1)  # the strongest path alone, which keeps out the most noise
PHASE_SIGMAS = 6.0
PHASE_TOLERANCE = 0.007  # subcarriers; what echoes and filters do to the phase within symbols
DRIFT_DOUBT = 2e-6  # of a first guess; within it, the drift that the CFO implies is the better
MAX_BURSTS = 12  # combined for the MIB; it may change every 80 ms, but seldom does


def useful_beams(looks: DemodulatedGrid) -> BoolArray:
    """The beams worth using in an estimate: always one at least."""
    return looks.p_values <= max(USEFUL_P_VALUE, looks.p_values.min())


def synchronise(carrier: Carrier, residual: Residual, cell: Cell, reference: Cell | None) -> Cell:
    """The cell as the residual shows it. The residual is left as it was."""
    rough = cell.symbol_phase_rad is not None
    looks = DemodulatedGrid.take(carrier, residual, cell)
    if looks is None:
        return cell
    cell = replace(looks.retimed(useful_beams(looks)), span=NARROW_WINDOW)
    cell = _fitted(carrier, residual, cell, 2 if rough else 1, reference)
    expected = carrier.expected_drift(cell.cfo_hz)
    if expected and abs(expected - cell.drift) < DRIFT_DOUBT:
        cell = replace(cell, drift=expected)
    looks = DemodulatedGrid.take(carrier, residual, cell)
    if looks is not None:
        cell = with_mib(looks.retimed(useful_beams(looks)), looks)
    cell = replace(cell, span=USUAL_WINDOW)
    return _fitted(carrier, residual, cell, 2, reference) if rough else cell


def _fitted(
    carrier: Carrier, residual: Residual, cell: Cell, steps: int, reference: Cell | None
) -> Cell:
    fit = CellFit.place(carrier, residual, cell)
    if fit is None:
        return cell
    for _ in range(steps):
        fit.refit()
    found = with_phase_rule(fit, reference)
    fit.release()
    return replace(found, drift=cell.drift)


def with_mib(cell: Cell, looks: DemodulatedGrid) -> Cell:
    """The cell with the MIB and frame number that its PBCH gives, if the CRC passes."""
    detected = useful_beams(looks)
    soft, half_frames = looks.soft_bits(detected), looks.occasions.half_frames
    best = np.argsort(-looks.scores[detected].sum(axis=0))[:MAX_BURSTS]
    found = bch.decode(cell.pci, soft[best[0]])
    if found is None and len(best) > 1:
        found = bch.decode_jointly(cell.pci, soft[best], half_frames[best] - half_frames[best[0]])
    if found is None:
        return cell
    ahead = found.half_frame - int(half_frames[best[0]])
    if cell.pattern.l_max == 4 and ahead % 2:  # the DM-RS told the other half frame
        return cell
    return replace(cell, mib=found.mib, half_frame=(cell.half_frame + ahead) % HALF_FRAMES)


def with_phase_rule(fit: CellFit, reference: Cell | None) -> Cell:
    """The fit's cell, with the standard's symbol phase unless the data contradict it.

    The turn between symbols gives the CFO four times as finely as the phase within them, but only
    if the SSB's frequency is right and the transmitter follows TS 38.211 5.4. A frequency that
    a stronger cell, `reference`, contradicts is not trusted for this one.
    """
    carrier, cell, nominal_rad = fit.carrier, fit.cell, fit.carrier.nominal_phase_rad()
    if nominal_rad is None or (reference and reference.symbol_phase_rad is not None):
        return cell
    phase_rad = nominal_rad if cell.symbol_phase_rad is None else cell.symbol_phase_rad
    offset_hz, std_hz = fit.offset_within_symbols_hz()
    within_hz = cell.cfo_hz + offset_hz
    phase_rad -= offset_hz / carrier.hz_of_increment(1.0)
    apart_hz = carrier.hz_of_increment((phase_rad - nominal_rad + np.pi) % (2 * np.pi) - np.pi)
    if abs(apart_hz) < PHASE_SIGMAS * std_hz + PHASE_TOLERANCE * carrier.point.scs_hz:
        return replace(cell, cfo_hz=within_hz + apart_hz, symbol_phase_rad=None)
    return replace(cell, cfo_hz=within_hz, symbol_phase_rad=phase_rad)
