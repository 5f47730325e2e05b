"""Bring a roughly known cell to its exact timing and CFO, and decode its MIB."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cfotool.arrays import BoolArray
from cfotool.dsp.spans import Spans
from cfotool.nr.carrier import Carrier
from cfotool.nr.cell import USUAL_WINDOW, Cell
from cfotool.nr.demodulate import DemodulatedGrid, demodulate
from cfotool.nr.fit import Fit, fit_ssbs, offset_within_symbols_hz
from cfotool.nr.replica import replica_of
from cfotool.nr.standard import bch
from cfotool.receiver.burst_timing import HALF_FRAMES
from cfotool.receiver.cancellation import Canceller

USEFUL_P_VALUE = 1e-3  # a beam this unlikely adds more signal than noise
NARROW_WINDOW = (-1, 1)  # the strongest path alone, which keeps out the most noise
PHASE_SIGMAS = 6.0
PHASE_TOLERANCE = 0.007  # subcarriers; what echoes and filters do to the phase within symbols
DRIFT_DOUBT = 2e-6  # of a first guess; within it, the drift that the CFO implies is the better
MAX_BURSTS = 12  # combined for the MIB; it may change every 80 ms, but seldom does


def useful_beams(seen: DemodulatedGrid) -> BoolArray:
    """The beams worth using in an estimate: always one at least."""
    return seen.p_values <= max(USEFUL_P_VALUE, seen.p_values.min())


def synchronise(carrier: Carrier, canceller: Canceller, cell: Cell, reference: Cell | None) -> Cell:
    """The cell as the residual shows it. The residual is left as it was."""
    rough = cell.symbol_phase_rad is not None
    seen = demodulate(carrier, canceller.residual, cell)
    if seen is None:
        return cell
    cell = replace(cell, timing=seen.timing(useful_beams(seen)), window=NARROW_WINDOW)
    cell = _with_cfo(carrier, canceller, cell, 2 if rough else 1, reference)
    expected = carrier.expected_drift(cell.cfo_hz)
    if expected and abs(expected - cell.timing.drift) < DRIFT_DOUBT:
        cell = cell.drifting(expected)
    seen = demodulate(carrier, canceller.residual, cell)
    if seen is not None:
        cell = with_mib(replace(cell, timing=seen.timing(useful_beams(seen))), seen)
    cell = replace(cell, window=USUAL_WINDOW)
    return _with_cfo(carrier, canceller, cell, 2, reference) if rough else cell


def _with_cfo(
    carrier: Carrier, canceller: Canceller, cell: Cell, steps: int, reference: Cell | None
) -> Cell:
    occasions = carrier.occasions(cell.timing, canceller.residual)
    if occasions is None:
        return cell
    replica, starts, fit = replica_of(cell, occasions), occasions.starts, None
    left = canceller.residual.spans(starts)
    for _ in range(steps):
        fit = fit_ssbs(carrier, replica, left, fit)
        canceller.subtract("trial", starts, fit.signal)
    assert fit
    cfo_hz, phase_rad = phase_rule(carrier, fit, left, reference)
    canceller.restore("trial")
    return replace(cell, cfo_hz=cfo_hz, symbol_phase_rad=phase_rad)


def with_mib(cell: Cell, seen: DemodulatedGrid) -> Cell:
    """The cell with the MIB and frame number that its PBCH gives, if the CRC passes."""
    useful, half_frames = useful_beams(seen), seen.occasions.half_frames
    soft = seen.soft_bits(useful)
    best = np.argsort(-seen.scores[useful].sum(axis=0))[:MAX_BURSTS]
    found = bch.decode(cell.pci, soft[best[0]])
    if found is None and len(best) > 1:
        found = bch.decode_jointly(cell.pci, soft[best], half_frames[best] - half_frames[best[0]])
    if found is None:
        return cell
    ahead = found.half_frame - int(half_frames[best[0]])
    if cell.timing.pattern.l_max == 4 and ahead % 2:  # the DM-RS told the other half frame
        return cell
    timing = replace(cell.timing, half_frame=(cell.timing.half_frame + ahead) % HALF_FRAMES)
    return replace(cell, mib=found.mib, timing=timing)


def renumbered(cell: Cell, seen: DemodulatedGrid) -> Cell | None:
    """The cell with the frame numbers that its bursts really carry; None if it has those already.

    They jump where whole periods were dropped, and where a generator's waveform loops.
    """
    if not np.count_nonzero(seen.pbch_differs):
        return None
    soft, occasions, timing = seen.soft_bits(useful_beams(seen)), seen.occasions, cell.timing
    indices = occasions.half_frames.copy()
    for burst in np.flatnonzero(seen.pbch_differs):
        if (found := bch.decode(cell.pci, soft[burst])) and found.mib == cell.mib:
            indices[burst] = found.half_frame
    if not np.any((indices - occasions.half_frames) % HALF_FRAMES):
        return None
    steps = timing.steps(occasions.beams[:1], occasions.exact[0])
    starts, added = (
        timing.burst + steps * timing.half_frame_samples,
        indices - timing.half_frame - steps,
    )
    pairs = tuple(zip(starts.tolist(), added.tolist(), strict=True))
    return replace(cell, timing=replace(timing, renumbered=pairs))


def phase_rule(
    carrier: Carrier, fit: Fit, left: Spans, reference: Cell | None
) -> tuple[float, float | None]:
    """The CFO in Hz, and the symbol phase: None for the standard's, unless the data contradict it.

    The phase increment between symbols gives the CFO four times as finely as the phase within them,
    but only if the SSB's frequency is right and the transmitter follows TS 38.211 5.4. A frequency
    that a stronger cell, `reference`, contradicts is not trusted for this one.
    """
    cfo, nominal_rad = fit.cfo, carrier.nominal_phase_rad()
    if nominal_rad is None or (reference and reference.symbol_phase_rad is not None):
        return cfo.hz, cfo.symbol_phase_rad
    phase_rad = nominal_rad if cfo.symbol_phase_rad is None else cfo.symbol_phase_rad
    offset_hz, std_hz = offset_within_symbols_hz(carrier, fit, left)
    within_hz = cfo.hz + offset_hz
    phase_rad -= offset_hz / carrier.hz_of_increment(1.0)
    apart_hz = carrier.hz_of_increment((phase_rad - nominal_rad + np.pi) % (2 * np.pi) - np.pi)
    if abs(apart_hz) < PHASE_SIGMAS * std_hz + PHASE_TOLERANCE * carrier.point.scs_hz:
        return within_hz + apart_hz, None
    return within_hz, phase_rad
