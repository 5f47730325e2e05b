"""A cell as the receiver samples it.

Each piece of a signal goes to the frequency domain, through its channel and the filters, and back
by a chirp z-transform. That evaluates it at the receiver's own sampling instants, so any sample
rate and any clock error are exact, with no interpolation.
"""

from __future__ import annotations

import math
from itertools import pairwise

import numpy as np
import scipy.fft

from cfotool.arrays import BoolArray, ComplexArray, FloatArray, Rows
from cfotool.dsp.phasors import decibels, energy, phasor, power
from cfotool.receiver.burst_timing import HALF_FRAME_S
from cfotool.simulation.cell import Cell, PathChange, Signal
from cfotool.simulation.draws import generator
from cfotool.simulation.propagation import Propagation
from cfotool.simulation.source import TRUTH, Air

# Where each filter's gain falls from one to zero, in units of its own Nyquist frequency. The
# receiver's is flat over an SSB at the lowest rate that holds one, 256 samples a symbol.
TRANSMIT_EDGE = (0.9, 1.0)
RECEIVE_EDGE = (0.95, 1.05)
RINGING_SAMPLES = 64  # at the lower of the two rates; those filters have died away within them
RSRP_POINTS = 64
SUBFRAME_S = 1e-3  # no piece of a signal crosses the border of one
_PHASE_DRAW = -1  # keeps these draws apart from those of the cell's data


def links(cell: Cell, air: Air) -> list[Link]:
    """One for each of the cell's successive paths. Each subframe takes exactly one of them."""
    first = PathChange(0.0)
    at_s = np.array([change.at_s for change in cell.path_changes])
    sent_s = at_s - Propagation(cell, air, first).lag_s(at_s)
    borders_s = [-math.inf, *np.ceil(np.round(sent_s / SUBFRAME_S, 6)) * SUBFRAME_S, math.inf]
    return [
        Link(cell, air, path, span_s)
        for path, span_s in zip((first, *cell.path_changes), pairwise(borders_s), strict=True)
    ]


class Link:
    """What a cell sends within `span_s` of its own clock, as it arrives over one path."""

    def __init__(self, cell: Cell, air: Air, path: PathChange, span_s: tuple[float, float]) -> None:
        self.cell, self.radio, self._seed = cell, air.radio, air.seed
        # A little early, so that rounding cannot put a piece that begins on a border before it.
        self._span_s = np.array(span_s) - 1e-3 * SUBFRAME_S
        self.carrier = cell.carrier(air.radio)
        self.propagation = Propagation(cell, air, path)
        self._samplers = [_Sampler(self, signal) for signal in cell.signals(air)]

    def add(self, samples: ComplexArray, first: int) -> None:
        from_s, to_s = self._sent_span_s(first, samples.shape[1])
        for sampler in self._samplers:
            sampler.add(self, samples, first, from_s, to_s)

    def truth(self, first: int, count: int) -> Rows:
        marks = self.cell.marks(*self.own_part_s(*self._sent_span_s(first, count)))
        time_s = self.propagation.arrival_s(marks.start_s)
        across_hz = ((np.arange(RSRP_POINTS) + 0.5) / RSRP_POINTS - 0.5) * self.carrier.measured_hz
        spectra = phasor(-self.propagation.ray_delays_s[..., None] * across_hz)
        response = self.propagation.rays(marks.beam, time_s) @ spectra[marks.beam]
        rsrp_db = decibels(power(response).mean(axis=(1, 2)))
        noise = self.radio.noise_power * self.carrier.scs_hz / self.radio.sample_rate_hz
        rows = TRUTH.rows(
            len(time_s),
            pci=self.cell.pci,
            beam=marks.beam,
            ssb_frequency_hz=self.carrier.frequency_hz,
            sample=time_s * self.radio.sample_rate_hz,
            time_s=time_s,
            sfn=marks.sfn,
            cfo_hz=self.cfo_hz(time_s),
            receiver_cfo_hz=self.radio.cfo_hz(self.carrier.frequency_hz, time_s),
            rsrp_db=rsrp_db,
            snr_db=rsrp_db - decibels(noise),
        )
        return rows[self.on_air(time_s)]

    def cfo_hz(self, time_s: FloatArray) -> FloatArray:
        lag_rate = self.propagation.lag_rate(time_s)
        return self.radio.mixer_cfo_hz - self.carrier.frequency_hz * lag_rate

    def on_air(self, time_s: FloatArray) -> BoolArray:
        on_s = -math.inf if self.cell.on_s is None else self.cell.on_s
        off_s = math.inf if self.cell.off_s is None else self.cell.off_s
        return (on_s <= time_s) & (time_s < off_s)

    def own_part_s(self, from_s: float, to_s: float) -> list[float]:
        """The part of a span on the cell's clock that takes this path. It may be empty."""
        return np.clip([from_s, to_s], *self._span_s).tolist()

    def restart_cycles(self, sent_s: FloatArray) -> FloatArray:
        """The phase that a cell with `random_phase` has at each time on its own clock."""
        half_frames = (sent_s // HALF_FRAME_S).astype(int)
        return np.array([generator(self._seed, _PHASE_DRAW, n).random() for n in half_frames])

    def _sent_span_s(self, first: int, count: int) -> list[float]:
        time_s = np.array([first, first + count]) / self.radio.sample_rate_hz
        return (time_s - self.propagation.lag_s(time_s)).tolist()


class _Sampler:
    """Carries the pieces of one signal over a link."""

    def __init__(self, link: Link, signal: Signal) -> None:
        self._signal = signal
        rate_hz, delays_s = link.radio.sample_rate_hz, link.propagation.ray_delays_s
        self._offset_hz = link.carrier.frequency_hz - link.radio.center_frequency_hz
        self._length_s = signal.piece_samples / signal.rate_hz
        self._before_s = RINGING_SAMPLES / min(signal.rate_hz, rate_hz)
        self._after_s = self._before_s + delays_s.max()
        whole_s = self._before_s + self._length_s + self._after_s
        self._count = math.floor(whole_s * rate_hz)
        self._size = scipy.fft.next_fast_len(math.ceil(whole_s * signal.rate_hz))

        step_hz, start = signal.rate_hz / self._size, np.zeros(1)
        bins = np.arange(self._size) - self._size // 2
        received_hz = bins * step_hz + self._offset_hz + link.cfo_hz(start)
        gain = _roll_off(2 * bins / self._size, *TRANSMIT_EDGE)
        gain *= _roll_off(2 * received_hz / rate_hz, *RECEIVE_EDGE)
        self._bins, gain = bins[gain > 0], gain[gain > 0]
        self._bins_hz = self._bins * step_hz

        # Bluestein: k n = (k^2 + n^2 - (n - k)^2) / 2 makes the sum over bins k a convolution.
        # Within one piece the clocks' ratio is taken as it is at the scene's start.
        self._step_s = (1 - link.propagation.lag_rate(start)[0]) / rate_hz
        chirp = step_hz * self._step_s / 2
        k, self._n = np.arange(len(self._bins)), np.arange(self._count)
        lags = np.arange(scipy.fft.next_fast_len(len(k) + self._count))
        lags[self._count :] -= len(lags)
        self._kernel = scipy.fft.fft(phasor(-chirp * lags**2))
        self._spectra = gain * phasor(chirp * k**2 - delays_s[..., None] * self._bins_hz)
        self._cycles = (chirp * self._n + self._bins_hz[:1].sum() * self._step_s) * self._n

    def add(
        self, link: Link, samples: ComplexArray, first: int, from_s: float, to_s: float
    ) -> None:
        """`from_s` to `to_s` is the span of `samples` on the cell's clock."""
        rate_hz = link.radio.sample_rate_hz
        span_s = link.own_part_s(from_s - self._length_s - self._after_s, to_s + self._before_s)
        pieces = self._signal.pieces(*span_s)
        if pieces is None:
            return
        middle_s = link.propagation.arrival_s(pieces.start_s + self._length_s / 2)
        sent = pieces.samples
        if link.cell.distortion_db is not None:
            sent = _distorted(sent, link.cell.distortion_db)

        starts = np.ceil((middle_s - self._length_s / 2 - self._before_s) * rate_hz).astype(int)
        to_middle_s = middle_s - starts / rate_hz
        into_piece_s = self._length_s / 2 - to_middle_s * rate_hz * self._step_s
        spectrum = scipy.fft.fft(sent, self._size, norm="forward")[:, self._bins]
        spectrum *= phasor(into_piece_s[:, None] * self._bins_hz)
        response = link.propagation.rays(pieces.beam, middle_s) @ self._spectra[pieces.beam]
        response *= spectrum[:, None]
        convolved = scipy.fft.fft(response, len(self._kernel))
        convolved *= self._kernel
        heard = scipy.fft.ifft(convolved, overwrite_x=True)[..., : self._count]

        # The cell's carrier less the receiver's, each on its own clock.
        cycles = (self._offset_hz + link.radio.mixer_cfo_hz) * middle_s
        cycles -= link.carrier.frequency_hz * link.propagation.lag_s(middle_s)
        if link.cell.random_phase:
            cycles += link.restart_cycles(pieces.start_s + self._length_s / 2)
        frequency_hz = self._offset_hz + link.cfo_hz(middle_s)
        cycles = (cycles - frequency_hz * to_middle_s) % 1
        for index in np.flatnonzero(link.on_air(middle_s - self._length_s / 2)):
            at = starts[index] - first
            span = slice(max(-at, 0), min(self._count, samples.shape[1] - at))
            if span.start < span.stop:
                turn = self._n[span] * (frequency_hz[index] / rate_hz) + cycles[index]
                mixed = heard[index, :, span] * phasor(turn + self._cycles[span])
                samples[:, at + span.start : at + span.stop] += mixed


def _roll_off(frequency: FloatArray, flat: float, gone: float) -> FloatArray:
    edge = np.clip((np.abs(frequency) - flat) / (gone - flat), 0, 1)
    return (0.5 + 0.5 * np.cos(np.pi * edge)).astype(np.float32)


def _distorted(samples: ComplexArray, level_db: float) -> ComplexArray:
    """Each row, compressed by a cubic law so far that the part unlike it has the given level."""
    tiny = np.finfo(np.float32).tiny  # a row may be silent
    own = energy(samples)[:, None] + tiny
    cubic = samples * power(samples)
    cubic -= samples * (np.vecdot(samples, cubic)[:, None] / own)
    scale = np.sqrt(10 ** (level_db / 10) * own / (energy(cubic)[:, None] + tiny))
    return samples - cubic * scale
