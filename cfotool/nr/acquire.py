"""From a candidate to a cell: its beam, pattern, period, drift, CFO and MIB, or its rejection."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from cfotool.arrays import ComplexArray, FloatArray, IntArray
from cfotool.dsp import significance
from cfotool.dsp.delay import delay_profile, delay_steering, peak_position
from cfotool.dsp.phasors import phasor, power
from cfotool.dsp.residual import Residual
from cfotool.nr.carrier import Carrier
from cfotool.nr.cell import WIDEST_WINDOW, Cell
from cfotool.nr.looks import MAX_OBSERVATIONS, PILOTS, DemodulatedGrid, after_pss, ramps
from cfotool.nr.search import REACH, SSS_P_VALUE, Candidate, repeats
from cfotool.nr.standard import grid
from cfotool.nr.standard.layout import DEFAULT_PERIOD, PERIODS, SSB, Pattern, patterns
from cfotool.nr.standard.sequences import DMRS_LENGTH, dmrs_table
from cfotool.nr.synchronise import synchronise, useful_beams
from cfotool.results.radio_tables import CLEAR_SCORE

CANDIDATES = 64  # most candidates of one search; the false-alarm rate is shared among them
WORTH_DECODING = 0.01  # chance of a DM-RS match at which the CRC is asked
SSS_CREDIT = 1e-3  # a clear SSS eases that by at most this; the beam must still be readable
IN_STEP = 1e-3  # chance at which a cell is taken to number its beams as its neighbour does
MAX_DRIFT = 60e-6
_TURNS = np.arange(8) / 8  # cycles from symbol to symbol; the worst loses 0.6 dB
_DRIFTS = np.array([-1.2e-6, 0, 1.2e-6])  # around the expected; 200 ms then slip half a sample
_NEAR = (-1.0, 1.0, 0.5)  # delays around a candidate: first, last, step


@dataclass(frozen=True)
class Acquirer:
    carrier: Carrier
    residual: Residual
    false_alarm_rate: float

    def acquire(self, candidate: Candidate, reference: Cell | None = None) -> Cell | None:
        """The cell, if its CRC or its DM-RS proves it. `reference` is a stronger cell on the carrier."""
        chance, guesses = 1.0, list[Cell]()
        if (
            reference is not None
            and abs(reference.lateness(candidate.start)) <= REACH + WIDEST_WINDOW[1]
        ):
            chance, guesses = self._in_step_with(reference, candidate)
        if chance > IN_STEP:
            chance, guesses = self._alone(candidate, reference)
        tried, proven = [], chance * CANDIDATES < self.false_alarm_rate
        # Most unproven candidates are noise. Two guesses still cover both values of L_max.
        for guess in guesses if proven else guesses[:2]:
            tried.append(synchronise(self.carrier, self.residual, guess, reference))
            if tried[-1].mib is not None:
                return tried[-1]
        return tried[0] if proven else None

    def _in_step_with(self, reference: Cell, candidate: Candidate) -> tuple[float, list[Cell]]:
        """Test the guess that the cell numbers its beams as the reference does, on all beams at once."""
        beam, late = reference.nearest_beam(candidate.start)
        reference = reference.near(candidate.start - reference.beam_starts[beam])
        burst = reference.burst + reference.delays[beam] + late
        rhythm = reference.pattern, reference.period, burst, reference.half_frame
        cell = Cell(
            candidate.pci,
            *rhythm,
            reference.cfo_hz,
            reference.drift,
            None,
            reference.symbol_phase_rad,
        )
        occasions = self.carrier.occasions(cell, self.residual)
        if occasions is None:
            return 1.0, []
        indices = grid.dmrs_indices(cell.pattern.l_max, occasions.beams, occasions.half_frames)
        received = self._demodulate(occasions.starts, cell.cfo_hz, cell.symbol_phase_rad)
        received *= ramps(occasions)[:, :, None, None].conj()
        sent = dmrs_table(cell.pci)[indices][:, :, None]
        p_values = _dmrs_p_values(received, sent, cell.pci, np.zeros(1)).min(axis=(1, 2))
        chance = significance.joint_p_value(np.minimum(3 * p_values, 1))
        if chance > IN_STEP:
            return chance, []
        return chance, [
            self._with_period(cell, int(occasions.beams[p_values.argmin()]), candidate.start)
        ]

    def _alone(self, candidate: Candidate, reference: Cell | None) -> tuple[float, list[Cell]]:
        """Read the beam from the DM-RS, and try every pattern that has such a beam."""
        starts = repeats(self.carrier, self.residual, candidate.start)
        if not len(starts):
            return 1.0, []
        self.residual.fetch(starts, SSB.length)
        received = self._demodulate(starts[None], candidate.cfo_hz, 0.0)
        expected = reference.drift if reference else self.carrier.expected_drift(candidate.cfo_hz)
        drifts = np.append(expected + _DRIFTS, 0.0)
        slips = drifts[:, None] * (starts - starts.mean())
        received = received * SSB.delay_ramp(slips)[:, :, None, None].conj()
        sent = dmrs_table(candidate.pci)[:, None, None, None]
        p_values = _dmrs_p_values(received, sent, candidate.pci, _TURNS)
        chance = float(p_values.min()) * p_values.size
        if chance * max(candidate.chance / SSS_P_VALUE, SSS_CREDIT) > WORTH_DECODING:
            return chance, []
        index, likeliest, turn, _ = map(int, np.unravel_index(p_values.argmin(), p_values.shape))
        start = candidate.start + drifts[likeliest] * (candidate.start - starts.mean())

        def guess(pattern: Pattern, drift: float) -> Cell:
            half_frame, beam = divmod(index, pattern.l_max)
            burst = start - pattern.starts[beam] * (1 + drift)
            cell = Cell(
                candidate.pci, pattern, DEFAULT_PERIOD, burst, half_frame, candidate.cfo_hz, drift
            )
            return replace(cell, symbol_phase_rad=2 * np.pi * _TURNS[turn])

        options = patterns(self.carrier.point.scs_hz, self.carrier.point.frequency_hz)
        measured = self._drift(guess(options[0], 0.0), index % options[0].l_max)
        drift = drifts[likeliest] if measured is None else measured
        guesses = [
            self._with_period(guess(each, drift), index % each.l_max, start) for each in options
        ]
        evidence = np.array([self._evidence(cell) for cell in guesses])
        # Patterns that explain as much as the best stay in order of likelihood, for the CRC.
        equal = evidence >= 0.98 * evidence.max() - CLEAR_SCORE
        return chance, [cell for cell, kept in zip(guesses, equal, strict=True) if kept]

    def _demodulate(self, starts: IntArray, cfo_hz: float, phase_rad: float | None) -> ComplexArray:
        return after_pss(self.residual, starts, self.carrier.rotation(cfo_hz, phase_rad))

    def _drift(self, cell: Cell, beam: int) -> float | None:
        """The drift between a beam's clear SSBs, however far they lie from where expected."""
        looks = DemodulatedGrid.take(self.carrier, self.residual, cell, [beam])
        if looks is None:
            return None
        profiles = (delay_profile(looks.spectra[0]) / looks.powers[0, ..., None]).mean(axis=1)
        clear = profiles.max(axis=1) > CLEAR_SCORE * PILOTS
        time, delay = looks.occasions.exact[0, clear], peak_position(profiles[clear])
        first, second = np.triu_indices(len(time), 1)
        slopes = (delay[second] - delay[first]) / (time[second] - time[first])
        slopes = slopes[np.abs(slopes) < MAX_DRIFT]
        return float(np.median(slopes)) if len(slopes) else None

    def _with_period(self, cell: Cell, beam: int, start: float) -> Cell:
        """The cell with the period, and the burst set, that one beam's half frames show."""
        looks = DemodulatedGrid.take(self.carrier, self.residual, replace(cell, period=1), [beam])
        if looks is None:
            return cell
        steps = looks.occasions.half_frames - cell.half_frame
        period, phase = infer_period(steps, looks.scores[0])
        burst = cell.burst + phase * cell.half_frame_samples
        return replace(cell, period=period, burst=burst, half_frame=cell.half_frame + phase).near(
            start
        )

    def _evidence(self, cell: Cell) -> float:
        looks = DemodulatedGrid.take(self.carrier, self.residual, cell)
        if looks is None:
            return 0.0
        return float((looks.scores - looks.occasions.valid)[useful_beams(looks)].sum())


def infer_period(steps: IntArray, scores: FloatArray) -> tuple[int, int]:
    """The period and its phase, in half frames, from the scores of consecutive half frames.

    A clear SSB counts for much more than a missing one, since a cell may come or go.
    """
    sighted = scores[steps % DEFAULT_PERIOD == 0]
    typical = max(sighted.mean() if len(sighted) else 0, scores.max() / 4)
    gains = np.minimum(scores, 4 * CLEAR_SCORE) - np.clip(0.4 * typical, 2.5, 0.4 * CLEAR_SCORE)
    best = (DEFAULT_PERIOD, 0)
    # Leaving the usual period takes more than one chance score.
    most = gains[steps % DEFAULT_PERIOD == 0].sum() + 5
    for period in PERIODS:
        totals = np.bincount(steps % period, gains, period)
        if totals.max() > most:
            best, most = (period, int(totals.argmax())), totals.max()
    sent = steps[(steps % best[0] == best[1]) & (gains > 0)]
    at_edge = len(sent) == 1 and min(sent[0] - steps[0], steps[-1] - sent[0]) < DEFAULT_PERIOD
    return (min(best[0], DEFAULT_PERIOD), best[1]) if at_edge else best


def _dmrs_p_values(
    received: ComplexArray, sent: ComplexArray, pci: int, turns: FloatArray
) -> FloatArray:
    """Chance of each DM-RS match, shape (..., turns, delays).

    `received` is (..., bursts, antennas, 3, 256), and `sent` broadcasts with its DM-RS.
    """
    places = grid.places(pci % 4).dmrs
    products = received.reshape(*received.shape[:-2], -1).take(places, axis=-1) * sent.conj()
    looks = products.reshape(*products.shape[:-3], -1, DMRS_LENGTH)[..., :MAX_OBSERVATIONS, :]
    symbol, subcarrier = np.divmod(places, SSB.fft_size)
    delays = delay_steering(SSB.fft_size, *_NEAR)[subcarrier]
    steering = phasor(-np.outer(symbol, turns))[:, :, None] * delays[:, None]
    correlations = significance.whiten(looks, looks @ steering.reshape(DMRS_LENGTH, -1))
    shares = power(correlations).sum(axis=-2, dtype=float) / DMRS_LENGTH
    counts = np.count_nonzero(looks[..., 0], axis=-1)[..., None]
    # Certainties that round to zero stay in order.
    p_values = significance.p_value(shares, counts, DMRS_LENGTH) + 1e-300 * (1 - shares)
    return p_values.reshape(*p_values.shape[:-1], len(turns), -1)
