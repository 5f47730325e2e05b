"""From a candidate to a cell: its beam, pattern, period, drift, CFO and MIB, or its rejection."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from cfotool.arrays import ComplexArray, FloatArray, IntArray
from cfotool.dsp import significance
from cfotool.dsp.delay import delay_profile, delay_steering, peak_position
from cfotool.dsp.phasors import phasor, power
from cfotool.dsp.residual import Residual
from cfotool.nr.arrivals import PILOTS
from cfotool.nr.carrier import Carrier
from cfotool.nr.cell import WIDEST_WINDOW, Cell, Timing
from cfotool.nr.demodulate import MAX_OBSERVATIONS, DemodulatedGrid, demodulate, weights_after_pss
from cfotool.nr.modem import AFTER_PSS, demodulate_ssbs
from cfotool.nr.period import infer_period
from cfotool.nr.search import REACH, SSS_P_VALUE, Candidate, repeats
from cfotool.nr.standard import grid
from cfotool.nr.standard.layout import DEFAULT_PERIOD, SSB, Pattern, patterns
from cfotool.nr.standard.sequences import DMRS_LENGTH, dmrs_table
from cfotool.nr.synchronise import synchronise, useful_beams
from cfotool.receiver.cancellation import Canceller
from cfotool.receiver.timing import track
from cfotool.results.radio_tables import CLEAR_SCORE

CANDIDATES = 64  # most candidates of one search; the false-alarm rate is shared among them
WORTH_DECODING = 0.01  # p-value of a DM-RS match at which the CRC is asked
SSS_CREDIT = 1e-3  # a clear SSS eases that by at most this; the beam must still be readable
IN_STEP = 1e-3  # p-value at which a cell is taken to number its beams as its neighbour does
UNPROVEN_GUESSES = 2  # most such candidates are noise, and two cover both values of L_max
EQUAL_EVIDENCE = 0.98  # a wrong pattern misses a beam, an eighth or more; rounding costs far less
_INCREMENTS = 8  # of the phase from symbol to symbol; the worst loses 0.6 dB
_DRIFTS = np.array([-1.2e-6, 0, 1.2e-6])  # around the expected; 200 ms then slip half a sample
_NEAR = (-1.0, 1.0, 0.5)  # delays around a candidate: first, last, step
_NEAR_TRIALS = 3  # independent ones among those


@dataclass(frozen=True)
class Acquirer:
    carrier: Carrier
    canceller: Canceller
    false_alarm_rate: float

    @property
    def residual(self) -> Residual:
        return self.canceller.residual

    def acquire(self, candidate: Candidate, reference: Cell | None = None) -> Cell | None:
        """The cell, if its CRC or its DM-RS proves it. `reference` is a stronger cell."""
        p_value, guesses = 1.0, list[Cell]()
        reach = REACH + WIDEST_WINDOW[1]
        if reference is not None and abs(reference.timing.lateness(candidate.start)) <= reach:
            p_value, guesses = self._in_step_with(reference, candidate)
        if p_value > IN_STEP:
            p_value, guesses = self._alone(candidate, reference)
        tried, proven = [], p_value * CANDIDATES < self.false_alarm_rate
        for guess in guesses if proven else guesses[:UNPROVEN_GUESSES]:
            tried.append(synchronise(self.carrier, self.canceller, guess, reference))
            if tried[-1].mib is not None:
                return self._with_all_beams(tried[-1])
        return tried[0] if proven else None

    def _with_all_beams(self, cell: Cell) -> Cell:
        """In a frame's first half, four beams look just like the first four of eight.

        So where the band has eight, a CRC that happened to pass with four does not rule out more.
        """
        timing, point = cell.timing, self.carrier.point
        options = patterns(point.scs_hz, point.frequency_hz)
        usual = next(each for each in options if each.case == timing.pattern.case)
        if usual.l_max <= timing.pattern.l_max or timing.half_frame % 2 or timing.period % 2:
            return cell
        return replace(cell, timing=replace(timing, pattern=usual))

    def _in_step_with(self, reference: Cell, candidate: Candidate) -> tuple[float, list[Cell]]:
        """Test, on all beams at once, the guess that the cell numbers them as the reference."""
        beam, late = reference.timing.nearest_beam(candidate.start)
        near = reference.timing.near(candidate.start - reference.timing.beam_starts[beam])
        burst = near.burst + near.delays[beam] + late
        timing = Timing(near.pattern, near.period, burst, near.half_frame, near.drift)
        cell = Cell(candidate.pci, timing, reference.cfo_hz, reference.symbol_phase_rad)
        occasions = self.carrier.occasions(timing, self.residual)
        if occasions is None:
            return 1.0, []
        indices = grid.dmrs_indices(timing.pattern.l_max, occasions.beams, occasions.half_frames)
        rotation = self.carrier.rotation(cell.cfo_hz, cell.symbol_phase_rad)
        pilots = self._pilots(
            cell.pci, occasions.starts, occasions.exact - occasions.starts, rotation
        )
        pilots *= (dmrs_table(cell.pci).conj()[indices] * occasions.valid[..., None])[:, :, None]
        whitened, counts = _whitened(pilots)
        shares = _dmrs_shares(whitened, cell.pci, 1).max(axis=(1, 2))
        p_values = significance.p_value(shares, counts, DMRS_LENGTH)
        p_value = significance.joint_p_value(np.minimum(_NEAR_TRIALS * p_values, 1))
        if p_value > IN_STEP:
            return p_value, []
        best = int(occasions.beams[np.lexsort((-shares, p_values))[0]])
        return p_value, [self._with_period(cell, best, candidate.start)]

    def _alone(self, candidate: Candidate, reference: Cell | None) -> tuple[float, list[Cell]]:
        """Read the beam from the DM-RS, and try every pattern that has such a beam."""
        starts = repeats(self.carrier, self.residual, candidate.start)
        if not len(starts):
            return 1.0, []
        self.residual.fetch(starts, SSB.length)
        own = self.carrier.expected_drift(candidate.cfo_hz)
        drifts = np.append((reference.timing.drift if reference else own) + _DRIFTS, 0.0)
        slips = drifts[:, None] * (starts - starts.mean())
        rotation = self.carrier.rotation(candidate.cfo_hz, 0.0)
        # One sequence for all bursts does not change the whitening, so each is tried after it.
        whitened, counts = _whitened(self._pilots(candidate.pci, starts[None], slips, rotation))
        matched = whitened * dmrs_table(candidate.pci).conj()[:, None, None]
        shares = _dmrs_shares(matched, candidate.pci, _INCREMENTS)
        p_value = float(significance.p_value(shares.max(), counts[0], DMRS_LENGTH)) * shares.size
        if p_value * max(candidate.p_value / SSS_P_VALUE, SSS_CREDIT) > WORTH_DECODING:
            return p_value, []
        index, likeliest, step, _ = map(int, np.unravel_index(shares.argmax(), shares.shape))
        start = candidate.start + drifts[likeliest] * (candidate.start - starts.mean())

        def guess(pattern: Pattern, drift: float) -> Cell:
            half_frame, beam = divmod(index, pattern.l_max)
            burst = start - pattern.starts[beam] * (1 + drift)
            timing = Timing(pattern, DEFAULT_PERIOD, burst, half_frame, drift)
            return Cell(candidate.pci, timing, candidate.cfo_hz, 2 * np.pi * step / _INCREMENTS)

        options = patterns(self.carrier.point.scs_hz, self.carrier.point.frequency_hz)
        drift = self._drift(guess(options[0], 0.0), index % options[0].l_max, drifts[likeliest])
        guesses = [
            self._with_period(guess(each, drift), index % each.l_max, start) for each in options
        ]
        evidence = np.array([self._evidence(cell) for cell in guesses])
        # Patterns that explain as much as the best stay in order of likelihood, for the CRC.
        equal = evidence >= EQUAL_EVIDENCE * evidence.max() - CLEAR_SCORE
        return p_value, [cell for cell, kept in zip(guesses, equal, strict=True) if kept]

    def _pilots(
        self, pci: int, starts: IntArray, late: FloatArray, rotation: ComplexArray
    ) -> ComplexArray:
        """The DM-RS of SSBs that begin `late` after `starts`; (..., bursts, antennas, 144)."""
        left, places = self.residual.spans(starts), grid.places(pci % 4).dmrs
        received = demodulate_ssbs(left, rotation, AFTER_PSS, weights_after_pss(left))
        pilots = received.reshape(*left.shape, -1).take(places, axis=-1)
        return pilots * SSB.delay_ramp(late, places % SSB.fft_size).conj()[:, :, None]

    def _demodulate(self, cell: Cell, only: Sequence[int] = ()) -> DemodulatedGrid | None:
        return demodulate(self.carrier, self.residual, cell, only)

    def _drift(self, cell: Cell, beam: int, expected: float) -> float:
        """The drift between a beam's clear SSBs, however far they lie from where expected."""
        seen = self._demodulate(cell, [beam])
        if seen is None:
            return expected
        profiles = (delay_profile(seen.products.sum(axis=-2)) / seen.powers[..., None]).mean(
            axis=2
        ) / PILOTS
        scores = profiles.max(axis=-1)
        arrivals = seen.arrivals(peak_position(profiles), scores, scores > CLEAR_SCORE)
        is_known = self.carrier.point.frequency_hz is not None
        return track(arrivals, expected if is_known else None).drift(expected)

    def _with_period(self, cell: Cell, beam: int, start: float) -> Cell:
        """The cell with the period, and the burst set, that one beam's half frames show."""
        timing = cell.timing
        seen = self._demodulate(replace(cell, timing=replace(timing, period=1)), [beam])
        if seen is None:
            return cell
        steps, powers = seen.occasions.half_frames - timing.half_frame, seen.powers[0].mean(axis=1)
        period, phase = infer_period(steps, seen.scores[0], powers)
        burst = timing.burst + phase * timing.half_frame_samples
        timing = replace(timing, period=period, burst=burst, half_frame=timing.half_frame + phase)
        return replace(cell, timing=timing.near(start))

    def _evidence(self, cell: Cell) -> float:
        seen = self._demodulate(cell)
        if seen is None:
            return 0.0
        return float((seen.scores - seen.occasions.valid)[useful_beams(seen)].sum())


def _whitened(pilots: ComplexArray) -> tuple[ComplexArray, IntArray]:
    """Each group's pilots as (groups, observations, 144), and how many of those are not empty."""
    observed = pilots.reshape(len(pilots), -1, DMRS_LENGTH)[:, :MAX_OBSERVATIONS]
    return significance.whiten(observed), np.count_nonzero(observed[..., 0], axis=-1)


def _dmrs_shares(matched: ComplexArray, pci: int, increments: int) -> FloatArray:
    """Of the DM-RS in whitened pilots times their conjugates; (..., phase increments, delays)."""
    sums = matched.reshape(-1, DMRS_LENGTH) @ _dmrs_steering(pci % 4, increments)
    powers = power(sums).reshape(*matched.shape[:-1], increments, -1)
    return powers.sum(axis=-3) / DMRS_LENGTH


@cache
def _dmrs_steering(pci_mod_4: int, increments: int) -> ComplexArray:
    """Columns (144, increments * delays), for phase increments that share a cycle evenly."""
    symbol, subcarrier = np.divmod(grid.places(pci_mod_4).dmrs, SSB.fft_size)
    delays = delay_steering(SSB.fft_size, *_NEAR)[subcarrier]
    turns = phasor(-np.outer(symbol, np.arange(increments) / increments))
    return (turns[:, :, None] * delays[:, None]).reshape(DMRS_LENGTH, -1)
