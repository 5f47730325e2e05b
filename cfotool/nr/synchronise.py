"""Bring a roughly known cell to its exact timing and CFO, and decode its MIB."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cfotool.arrays import BoolArray
from cfotool.dsp.residual import Residual
from cfotool.nr.carrier import Carrier
from cfotool.nr.cell import USUAL_SPAN, Cell
from cfotool.nr.fit import CellFit
from cfotool.nr.looks import Looks
from cfotool.nr.standard import bch
from cfotool.nr.standard.layout import HALF_FRAMES

HELPFUL_CHANCE = 1e-3  # a beam this unlikely adds more signal than noise
NARROW_SPAN = (-1, 1)  # the strongest path alone, which keeps out the most noise
PHASE_SIGMAS = 6.0
PHASE_TOLERANCE = 0.007  # subcarriers; what echoes and filters do to the phase within symbols
DRIFT_DOUBT = 2e-6  # of a first guess; within it, the drift that the CFO implies is the better
MAX_BURSTS = 12  # combined for the MIB; it may change every 80 ms, but seldom does


def heard_beams(looks: Looks) -> BoolArray:
    """The beams worth using in an estimate: always one at least."""
    return looks.chances <= max(HELPFUL_CHANCE, looks.chances.min())


def synchronise(carrier: Carrier, residual: Residual, cell: Cell, host: Cell | None) -> Cell:
    """The cell as the residual shows it. The residual is left as it was."""
    rough = cell.symbol_phase_rad is not None
    looks = Looks.take(carrier, residual, cell)
    if looks is None:
        return cell
    cell = replace(looks.retimed(heard_beams(looks)), span=NARROW_SPAN)
    cell = _fitted(carrier, residual, cell, 2 if rough else 1, host)
    expected = carrier.expected_drift(cell.cfo_hz)
    if expected and abs(expected - cell.drift) < DRIFT_DOUBT:
        cell = replace(cell, drift=expected)
    looks = Looks.take(carrier, residual, cell)
    if looks is not None:
        cell = with_mib(looks.retimed(heard_beams(looks)), looks)
    cell = replace(cell, span=USUAL_SPAN)
    return _fitted(carrier, residual, cell, 2, host) if rough else cell


def _fitted(
    carrier: Carrier, residual: Residual, cell: Cell, steps: int, host: Cell | None
) -> Cell:
    fit = CellFit.place(carrier, residual, cell)
    if fit is None:
        return cell
    for _ in range(steps):
        fit.refit()
    found = with_phase_rule(fit, host)
    fit.release()
    return replace(found, drift=cell.drift)


def with_mib(cell: Cell, looks: Looks) -> Cell:
    """The cell with the MIB and frame number that its PBCH gives, if the CRC passes."""
    heard = heard_beams(looks)
    soft, clocks = looks.soft_bits(heard), looks.slots.clocks
    best = np.argsort(-looks.scores[heard].sum(axis=0))[:MAX_BURSTS]
    found = bch.decode(cell.pci, soft[best[0]])
    if found is None and len(best) > 1:
        found = bch.decode_jointly(cell.pci, soft[best], clocks[best] - clocks[best[0]])
    if found is None:
        return cell
    ahead = found.clock - int(clocks[best[0]])
    if cell.pattern.l_max == 4 and ahead % 2:  # the DM-RS told the other half frame
        return cell
    return replace(cell, mib=found.mib, clock=(cell.clock + ahead) % HALF_FRAMES)


def with_phase_rule(fit: CellFit, host: Cell | None) -> Cell:
    """The fit's cell, with the standard's symbol phase unless the data contradict it.

    The turn between symbols gives the CFO four times as finely as the phase within them, but only
    if the SSB's frequency is right and the transmitter follows TS 38.211 5.4. A frequency that
    a stronger cell, `host`, contradicts is not trusted for this one.
    """
    carrier, cell, nominal_rad = fit.carrier, fit.cell, fit.carrier.nominal_phase_rad()
    if nominal_rad is None or (host and host.symbol_phase_rad is not None):
        return cell
    phase_rad = nominal_rad if cell.symbol_phase_rad is None else cell.symbol_phase_rad
    offset_hz, std_hz = fit.offset_within_symbols_hz()
    within_hz = cell.cfo_hz + offset_hz
    phase_rad -= offset_hz / carrier.hz_of_turn(1.0)
    apart_hz = carrier.hz_of_turn((phase_rad - nominal_rad + np.pi) % (2 * np.pi) - np.pi)
    if abs(apart_hz) < PHASE_SIGMAS * std_hz + PHASE_TOLERANCE * carrier.channel.scs_hz:
        return replace(cell, cfo_hz=within_hz + apart_hz, symbol_phase_rad=None)
    return replace(cell, cfo_hz=within_hz, symbol_phase_rad=phase_rad)
