"""A cell's demodulated SSBs, and what they say of its beams, timing and PBCH.

Nothing here uses the PSS, which a third of the neighbours share.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from cfotool.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from cfotool.dsp import significance
from cfotool.dsp.phasors import power
from cfotool.dsp.residual import Residual
from cfotool.dsp.spans import Spans
from cfotool.dsp.weights import position_weights
from cfotool.nr.arrivals import DELAYS, INDEPENDENT_DELAYS, find_arrivals, known_elements
from cfotool.nr.carrier import Carrier
from cfotool.nr.cell import Cell, Occasions, Timing
from cfotool.nr.modem import AFTER_PSS, Sent, demodulate_ssbs, sent_by, sum_along_paths
from cfotool.nr.standard import grid, sequences
from cfotool.nr.standard.layout import SSB, SSB_SUBCARRIERS
from cfotool.receiver.timing import Arrivals, track
from cfotool.results.radio_tables import CLEAR_SCORE

MAX_OBSERVATIONS = 48  # in a test of significance, which needs far fewer than there are elements
CERTAIN_SCORE = 45.0  # beyond the lowest false-alarm rate that can be set
_EACH_SYMBOL = np.eye(len(AFTER_PSS), dtype=np.float32)[..., None].repeat(SSB.fft_size, axis=-1)


def demodulate(
    carrier: Carrier,
    residual: Residual,
    cell: Cell,
    only: Sequence[int] = (),
    weighted: bool = True,
) -> DemodulatedGrid | None:
    """None if no SSB begins in the span. Weights matter where cells have been subtracted."""
    occasions = carrier.occasions(cell.timing, residual, only)
    if occasions is None:
        return None
    rotation = carrier.rotation(cell.cfo_hz, cell.symbol_phase_rad)
    left, sent = residual.spans(occasions.starts), sent_by(cell, occasions)
    given = left, rotation, AFTER_PSS, weights_after_pss(left) if weighted else None
    received = demodulate_ssbs(*given) if cell.mib is None else None
    return DemodulatedGrid(cell.pci, occasions, sent, demodulate_ssbs(*given, sent=sent), received)


def weights_after_pss(left: Spans) -> FloatArray:
    return position_weights(left.later(SSB.symbol_length), SSB.length - SSB.symbol_length)


class DemodulatedGrid:
    """The symbols after the PSS, (beams, bursts, antennas, 3, 256), and their `Arrival`."""

    def __init__(
        self,
        pci: int,
        occasions: Occasions,
        sent: Sent,
        products: ComplexArray,  # received, times the conjugate of what was sent; any PSS is left
        received: ComplexArray | None,  # if the PBCH is not known
    ) -> None:
        self.pci, self.occasions, self.sent, self._received = pci, occasions, sent, received
        self._grids, self.products = products, products[..., -len(AFTER_PSS) :, :]
        self.known_elements = known_elements(received is None)
        (
            self.beams,
            self.correlations,
            self.powers,
            self.gains,
            self.path_delays,
            self.ssb_delays,
            self.scores,
            self.on_other_path,
            self.heard,
            self.pbch_differs,
        ) = find_arrivals(products, occasions.exact, pci, received is None)

    @property
    def symbol_sums(self) -> ComplexArray:
        """Each symbol's products, summed along that path; shape (beams, bursts, antennas, 3)."""
        return sum_along_paths(self._grids, _EACH_SYMBOL, self.path_delays)

    def absent(self, level: FloatArray | float | None = None) -> BoolArray:
        """The SSBs that do not show, though at a path's usual `level` they would be very clear.

        One that interference has drowned is not absent. The default level is each beam's best.
        """
        if not np.count_nonzero(faint := self.scores < CLEAR_SCORE / 2):
            return faint
        if level is None:
            level = power(self.gains).max(axis=1, keepdims=True)
        expected = (level * self.known_elements / (level + self.powers)).mean(axis=2)
        return faint & (expected > 3 * CLEAR_SCORE) & self.occasions.valid

    @cached_property
    def p_values(self) -> FloatArray:
        """For each beam, the probability of so good a match if it were not sent."""
        best = self.beams.best_scores
        p_values = np.exp(-best) * (self.scores.shape[1] * len(DELAYS))
        doubtful = (best <= CERTAIN_SCORE).nonzero()[0]  # else one SSB settles it, whatever repeats
        if len(doubtful):
            p_values[doubtful] = self._joint_p_values(doubtful)
        return p_values

    def _joint_p_values(self, beams: IntArray) -> FloatArray:
        count, known = self.powers[0].size, self.known_elements
        step, after_pss = -(-count // MAX_OBSERVATIONS), len(AFTER_PSS) * SSB.fft_size
        elements, correlations = (
            each.take(beams, axis=0).reshape(len(beams), count, -1)[:, ::step]
            for each in (self._grids, self.correlations)
        )
        observed = elements[..., -after_pss:]
        shares = power(significance.whiten(observed, correlations)).sum(axis=1)
        counts = np.count_nonzero(correlations[..., 0], axis=1)
        return significance.p_value(shares.max(axis=1) / known, counts, known) * INDEPENDENT_DELAYS

    def soft_bits(self, detected: BoolArray) -> FloatArray:
        """The descrambled PBCH of each burst, summed over beams and antennas; (bursts, 864)."""
        places, received = grid.places(self.pci % 4).pbch, self._received
        if received is None:  # the PBCH has changed, and all its elements have one size
            received = self.products * self.sent.after_pss()
        late = self.occasions.exact - self.occasions.starts + self.path_delays
        equaliser = (
            SSB.delay_ramp(late)[:, :, None] * (self.gains / self.powers)[..., None]
        ).conj()
        equalised = (received[detected] * equaliser[detected][..., None, :]).sum(axis=2)
        data = equalised.reshape(*equalised.shape[:2], -1).take(places, axis=-1)
        scrambling = sequences.pbch_scrambling(self.pci)[self.occasions.beams[detected]]
        return np.einsum("bkn,bn->kn", data.view(np.float32), scrambling)

    def timing(self, detected: BoolArray, keep_drift: bool = False) -> Timing:
        """The timing that the detected beams show. The others follow the strongest."""
        if not (places := detected.nonzero()[0].tolist()):
            return self.occasions.timing
        best = max(places, key=self.beams.total_scores.__getitem__)
        middle, beams = float(self.beams.middles[best]), self.occasions.beams.tolist()
        predicted, found = self.occasions.timing.near(middle), self.beams.delays.tolist()
        late = [predicted.delays[beam] + each for beam, each in zip(beams, found, strict=True)]
        delays = [0.0] * len(predicted.delays)
        for place in places:
            delays[beams[place]] = late[place] - late[best]
        extra = (
            0.0
            if keep_drift
            else self._extra_drift((self.scores > CLEAR_SCORE) & detected[:, None])
        )
        burst = predicted.burst + late[best] + extra * (predicted.burst - middle)
        return replace(predicted, burst=burst, drift=predicted.drift + extra, delays=tuple(delays))

    def _extra_drift(self, clear: BoolArray) -> float:
        """The drift that the clear SSBs show beyond the predicted one, where it is beyond doubt."""
        if np.count_nonzero(clear) < clear.any(axis=1).sum() + 2:
            return 0.0
        return track(self.arrivals(self.ssb_delays, self.scores, clear), 0.0).drift(0.0)

    def arrivals(self, delays: FloatArray, scores: FloatArray, among: BoolArray) -> Arrivals:
        """Some of the SSBs for the timing tracker, from arrays (beams, bursts)."""
        scs_hz = self.occasions.timing.pattern.scs_hz
        time_s, late_s = (
            each[among] / (scs_hz * SSB.fft_size) for each in (self.occasions.exact, delays)
        )
        resolution_s = 1 / (SSB_SUBCARRIERS * scs_hz)
        return Arrivals(time_s, late_s, scores[among], among.nonzero()[0], resolution_s)
