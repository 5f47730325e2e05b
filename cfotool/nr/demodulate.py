"""A cell's demodulated SSBs, and what they say of its beams, timing and PBCH.

Nothing here uses the PSS, which a third of the neighbours share.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from cfotool.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from cfotool.dsp import significance
from cfotool.dsp.delay import delay_steering, peak_position
from cfotool.dsp.phasors import energy, power
from cfotool.dsp.residual import Residual
from cfotool.dsp.weights import position_weights
from cfotool.nr.carrier import Carrier
from cfotool.nr.cell import WIDEST_WINDOW, Cell, Occasions, Timing
from cfotool.nr.standard import grid, sequences
from cfotool.nr.standard.layout import AFTER_PSS, SSB, SSB_SUBCARRIERS
from cfotool.receiver.timing import Arrivals, track
from cfotool.results.radio_tables import CLEAR_SCORE

DELAY_STEP = 0.5
DELAYS = np.arange(WIDEST_WINDOW[0], WIDEST_WINDOW[1] + DELAY_STEP, DELAY_STEP)
INDEPENDENT_DELAYS = len(DELAYS) * DELAY_STEP
PILOTS = sequences.SYNC_LENGTH + sequences.DMRS_LENGTH
RAMP_STEPS = 512  # a sample; what rounding leaves, under 0.3 ns, is fitted with the channel
MAX_OBSERVATIONS = 48  # in a test of significance, which needs far fewer than there are elements
CERTAIN_SCORE = 45.0  # beyond the lowest false-alarm rate that can be set
SURE_SHARE = 0.6  # of an SSB's energy on one path; with a wrong PBCH, under half can be
OTHER_PATH_RATIO = 2.0  # hysteresis, or an SSB would hop between two equal paths
_PATH_STEPS = 3  # of DELAY_STEP, within which a peak is still the same path's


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
    received = after_pss(residual, occasions.starts, rotation, weighted)
    sent = sent_grids(cell, occasions)[..., 1:, :]
    products = sent.conj() * received
    return DemodulatedGrid(cell.pci, occasions, sent, products, cell.mib is not None, received)


def after_pss(
    residual: Residual, starts: IntArray, rotation: ComplexArray, weighted: bool = True
) -> ComplexArray:
    """The last three symbols of the SSBs at `starts` (beams, bursts), demodulated."""
    samples = residual.rows(starts + SSB.symbol_length, AFTER_PSS.length)
    if weighted:
        samples *= position_weights(samples)
    return AFTER_PSS.demodulate(samples, rotation[SSB.symbol_length :], overwrite=True)


def sent_grids(cell: Cell, occasions: Occasions) -> ComplexArray:
    """The grids that a flat channel would give, shape (beams, bursts, 1, 4, 256)."""
    l_max = cell.timing.pattern.l_max
    grids = grid.ssb_grids(cell.pci, l_max, occasions.beams, occasions.half_frames, cell.mib)
    grids *= ramps(occasions)[:, :, None]
    return grids[:, :, None]


def ramps(occasions: Occasions) -> ComplexArray:
    """The effect of each SSB's fraction of a sample, (beams, bursts, 256); zero if not valid."""
    steps = np.rint((occasions.exact - occasions.starts + 0.5) * RAMP_STEPS).astype(int)
    return _ramp_table()[np.where(occasions.valid, steps, -1)]


@cache
def _ramp_table() -> ComplexArray:
    """For delays from -0.5 to 0.5 samples, and then a row of zeros."""
    return np.pad(SSB.delay_ramp(np.linspace(-0.5, 0.5, RAMP_STEPS + 1)), ((0, 1), (0, 0)))


def steering() -> ComplexArray:
    return delay_steering(SSB.fft_size, *WIDEST_WINDOW, DELAY_STEP)


@cache
def _unsteering() -> ComplexArray:
    return np.ascontiguousarray(steering().T)


@dataclass(frozen=True)
class DemodulatedGrid:
    """The symbols after the PSS. Arrays are (beams, bursts, antennas, 3, 256), or lead so."""

    pci: int
    occasions: Occasions
    sent: ComplexArray
    products: ComplexArray  # received, times the conjugate of what was sent
    knows_pbch: bool
    received: ComplexArray | None  # needed only while the PBCH is not known

    @property
    def known_elements(self) -> int:
        return PILOTS + sequences.PBCH_BITS // 2 * self.knows_pbch

    @cached_property
    def _elements(self) -> ComplexArray:
        return self.products.reshape(*self.products.shape[:3], -1)

    @cached_property
    def spectra(self) -> ComplexArray:
        return self.products[..., 0, :] + self.products[..., 1, :] + self.products[..., 2, :]

    @cached_property
    def correlations(self) -> ComplexArray:
        """At each of DELAYS, shape (beams, bursts, antennas, delays)."""
        flat = self.spectra.reshape(-1, SSB.fft_size) @ steering()
        return flat.reshape(*self.spectra.shape[:3], -1)

    @cached_property
    def powers(self) -> FloatArray:
        """Mean power of a known element, from this cell or not."""
        return energy(self._elements) / self.known_elements + np.float32(1e-30)

    @cached_property
    def profiles(self) -> FloatArray:
        """Correlation power over its mean in noise, shape (beams, bursts, delays)."""
        scale = 1 / (self.powers * self.known_elements)
        return (scale[:, :, None] / scale.shape[2] @ power(self.correlations))[:, :, 0]

    @cached_property
    def delays(self) -> FloatArray:
        """Of each beam's strongest path, in samples after where it was expected."""
        return DELAYS[0] + DELAY_STEP * peak_position(self.profiles.sum(axis=1))

    @cached_property
    def _peaks(self) -> tuple[IntArray, BoolArray]:
        """Each SSB's path, among DELAYS, and whether that is another than its beam's."""
        usual = np.rint((self.delays - DELAYS[0]) / DELAY_STEP).astype(int)
        on_usual = self.profiles[np.arange(len(usual)), :, usual]
        other = self.profiles.max(axis=-1) > OTHER_PATH_RATIO * on_usual + CLEAR_SCORE
        return np.where(other, self.profiles.argmax(axis=-1), usual[:, None]), other

    @property
    def on_other_path(self) -> BoolArray:
        """Whether an SSB is clearly stronger on another path than its beam's; (beams, bursts)."""
        return self._peaks[1]

    @cached_property
    def ssb_delays(self) -> FloatArray:
        """Of each SSB's own path, where its score is clear; shape (beams, bursts)."""
        reach = np.arange(-_PATH_STEPS, _PATH_STEPS + 1)
        first = self._peaks[0].clip(_PATH_STEPS, len(DELAYS) - 1 - _PATH_STEPS)
        around = np.take_along_axis(self.profiles, first[..., None] + reach, axis=-1)
        return DELAYS[0] + DELAY_STEP * (first - _PATH_STEPS + peak_position(around))

    @cached_property
    def _on_peaks(self) -> tuple[IntArray, IntArray, IntArray]:
        beams, bursts = self.profiles.shape[:2]
        return np.arange(beams)[:, None], np.arange(bursts), self._peaks[0]

    @cached_property
    def scores(self) -> FloatArray:
        """`profiles` on each SSB's path, shape (beams, bursts)."""
        return self.profiles[self._on_peaks]

    @cached_property
    def gains(self) -> ComplexArray:
        """Amplitude of that path, shape (beams, bursts, antennas)."""
        return self.correlations.swapaxes(2, 3)[self._on_peaks] / self.known_elements

    @cached_property
    def on_path(self) -> ComplexArray:
        """Undoes that path's delay, shape (beams, bursts, 1, 1, 256)."""
        return _unsteering()[self._peaks[0]][:, :, None, None]

    def absent(self, level: FloatArray | float) -> BoolArray:
        """The SSBs that do not show, though at a path's usual `level` they would be very clear.

        One that interference has drowned is not absent.
        """
        expected = (level * self.known_elements / (level + self.powers)).mean(axis=2)
        return (self.scores < CLEAR_SCORE / 2) & (expected > 3 * CLEAR_SCORE) & self.occasions.valid

    @cached_property
    def p_values(self) -> FloatArray:
        """For each beam, the probability of so good a match if it were not sent."""
        best = self.scores.max(axis=1)
        p_values = np.exp(-best.astype(float)) * self.profiles[0].size
        if (doubtful := best <= CERTAIN_SCORE).any():  # else one SSB settles it, whatever repeats
            p_values[doubtful] = self._joint_p_values(doubtful)
        return p_values

    def _joint_p_values(self, beams: BoolArray) -> FloatArray:
        count, known = self.powers[0].size, self.known_elements
        some = beams, slice(None, None, -(-count // MAX_OBSERVATIONS))
        observed = self._elements.reshape(len(beams), count, -1)[some]
        correlations = self.correlations.reshape(len(beams), count, -1)[some]
        shares = power(significance.whiten(observed, correlations)).sum(axis=1)
        counts = np.count_nonzero(correlations[..., 0], axis=1)
        return significance.p_value(shares.max(axis=1) / known, counts, known) * INDEPENDENT_DELAYS

    @cached_property
    def pbch_differs(self) -> BoolArray:
        """For each burst, whether the pilots are clear and the PBCH is not the expected one."""
        matches = self.scores.max(axis=0).min() > SURE_SHARE * self.known_elements
        if not self.knows_pbch or matches:
            return np.zeros(len(self.occasions.half_frames), bool)
        places, bursts = (
            grid.places(self.pci % 4).pbch,
            np.arange(len(self.occasions.half_frames)),
        )
        best = self.scores.argmax(axis=0), bursts  # all beams carry the same codeword
        flat = self._elements[best]
        on_path = self.on_path[best][:, 0][..., places % SSB.fft_size]
        data = np.vecdot(on_path.conj(), flat.take(places, axis=-1))
        pilots = self.gains[best] * self.known_elements - data
        strength = (power(pilots) / self.powers[best]).sum(axis=1)
        agreement = ((data * pilots.conj()).real / self.powers[best]).sum(axis=1)
        # A wrong codeword agrees in about half its bits, so a correlation of 0.5 lies between.
        clear = strength > 2 * CLEAR_SCORE * PILOTS
        return clear & (agreement < 0.5 * strength * len(places) / PILOTS)

    def soft_bits(self, detected: BoolArray) -> FloatArray:
        """The descrambled PBCH of each burst, summed over beams and antennas; (bursts, 864)."""
        places, received = grid.places(self.pci % 4).pbch, self.received
        if received is None:  # the PBCH has changed, and all its elements have one size
            received = self.products * self.sent
        equaliser = ramps(self.occasions)[:, :, None].conj() * self.on_path[..., 0, :]
        equaliser = equaliser * (self.gains.conj() / self.powers)[..., None]
        equalised = (received[detected] * equaliser[detected][..., None, :]).sum(axis=2)
        data = equalised.reshape(*equalised.shape[:2], -1).take(places, axis=-1)
        scrambling = sequences.pbch_scrambling(self.pci)[self.occasions.beams[detected]]
        return np.einsum("bkn,bn->kn", data.view(np.float32), scrambling)

    def timing(self, detected: BoolArray, keep_drift: bool = False) -> Timing:
        """The timing that the detected beams show. The others follow the strongest."""
        if not detected.any():
            return self.occasions.timing
        scores = self.scores * detected[:, None]
        best = scores.sum(axis=1).argmax()
        middle = float(self.occasions.exact[best] @ scores[best]) / scores[best].sum(dtype=float)
        predicted = self.occasions.timing.near(middle)
        late = np.array(predicted.delays)[self.occasions.beams] + self.delays
        delays = np.zeros(len(predicted.delays))
        delays[self.occasions.beams[detected]] = late[detected] - late[best]
        extra = 0.0 if keep_drift else self._extra_drift(scores > CLEAR_SCORE)
        burst = predicted.burst + late[best] + extra * (predicted.burst - middle)
        return replace(
            predicted, burst=burst, drift=predicted.drift + extra, delays=tuple(delays.tolist())
        )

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
