"""The receiver for any OFDM signal of which only the FFT size, prefix and carriers are known."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from cfotool.arrays import ComplexArray, FloatArray, IntArray, Rows
from cfotool.dsp.phasors import decibels, phasor, power
from cfotool.errors import InputError
from cfotool.ofdm.methods import METHODS, Estimator, blocks_per_batch, estimator
from cfotool.ofdm.placement import Placement, place
from cfotool.ofdm.spurs import remove_spurs
from cfotool.ofdm.timing import FRAME_SYMBOLS, Train, find_trains
from cfotool.ofdm.waveform import Waveform
from cfotool.receiver.interface import Findings, Stretch
from cfotool.results.radio_tables import DETECTIONS, MEASUREMENTS
from cfotool.results.table import Table
from cfotool.settings import Settings

# A piece is searched alone and has one timing, so clock drift must stay small within it.
PIECE_SYMBOLS = 1000
MAX_PIECE_SAMPLES = 2**21
# A block with less of its frame's mean power lies before or after a packet.
SILENT_SHARE = 0.25
FEWEST_FOR_SPREAD = 4  # blocks
DISAGREEMENT_SUBCARRIERS = 0.1  # 4 deviations of the pooled prefixes at the limit of detection


@dataclass(frozen=True)
class _Signal:
    """Blocks of one train, in the piece that holds them."""

    samples: ComplexArray  # (antennas, samples)
    origin: int  # index in the file of the piece's first sample
    starts: IntArray  # of each block, in the piece
    score: float
    placement: Placement


class OfdmReceiver:
    stages: ClassVar[tuple[str, ...]] = ("detect", "estimate")
    methods: ClassVar[tuple[str, ...]] = METHODS

    def __init__(self, stretch: Stretch, settings: Settings) -> None:
        self._stretch, self._settings = stretch, settings
        self._waveform = Waveform.from_settings(settings.ofdm)
        self._symbols = settings.ofdm.symbols_per_block
        self._block_samples = self._symbols * self._waveform.symbol_samples
        self._frame_blocks = math.ceil(FRAME_SYMBOLS / self._symbols)
        self._spacing_hz = stretch.sample_rate_hz / self._waveform.fft_size
        self._centre_hz = stretch.segment.center_frequency_hz
        wanted_hz = settings.detect.ssb_frequency_hz
        self._nominal_hz = 0.0 if wanted_hz is None else wanted_hz - (self._centre_hz or 0)
        if abs(self._nominal_hz) > stretch.sample_rate_hz / 2:
            raise InputError(
                f"--ssb-frequency {wanted_hz:g} lies outside the band that {stretch.capture.path}"
                " holds. Give the frequency of the signal's carrier 0, or leave the option out."
            )
        if self._block_samples > MAX_PIECE_SAMPLES:
            raise InputError(
                f"A block of {self._symbols} symbols has {self._block_samples} samples, and the"
                f" limit is {MAX_PIECE_SAMPLES}. Lower ofdm.symbols_per_block."
            )

    def detect(self) -> Findings:
        parts, warnings = [], []
        for signal in self._signals():
            rows = self._rows(DETECTIONS, signal)
            rows["time_s"] = self._stretch.time_s(rows["sample"])
            rows["cfo_hz"] = signal.placement.offset * self._spacing_hz
            rows["score"] = signal.score
            parts.append(rows)
            warnings += self._doubts(signal.placement)
        return Findings({DETECTIONS.name: DETECTIONS.join(parts)}, tuple(dict.fromkeys(warnings)))

    def sic(self, blocks: Rows, bursts: Rows) -> Findings:
        """Plain OFDM has no cells to cancel."""
        return self.estimate(blocks, bursts)

    def estimate(self, blocks: Rows, bursts: Rows) -> Findings:
        """The symbols are timed again, so `blocks` and `bursts` may be empty."""
        method = self._settings.estimate.method or METHODS[0]
        estimate = estimator(method, self._waveform, self._symbols, self._settings.estimate.model)
        parts, warnings = [], []
        for signal in self._signals():
            offsets = self._offsets(signal, estimate, method == "cp")
            parts.append(self._measurements(signal, offsets))
            warnings += self._doubts(signal.placement)
            bias = abs(np.median(offsets) - signal.placement.offset)
            if len(offsets) >= FEWEST_FOR_SPREAD and bias > DISAGREEMENT_SUBCARRIERS:
                warnings.append(
                    f"The {method} method is over {DISAGREEMENT_SUBCARRIERS} subcarriers from the"
                    " CFO that detect found. Raise ofdm.symbols_per_block, or use --method cp."
                )
        tables = {MEASUREMENTS.name: MEASUREMENTS.join(parts)}
        return Findings(tables, tuple(dict.fromkeys(warnings)))

    def _signals(self) -> Iterator[_Signal]:
        waveform, stretch = self._waveform, self._stretch
        frame_symbols = self._frame_blocks * self._symbols
        frame = frame_symbols * waveform.symbol_samples
        # Frames are counted from the segment's start, and belong to the stretch they begin in.
        first, stop = (
            math.ceil((edge - stretch.segment.start) / frame)
            for edge in (stretch.start, stretch.stop)
        )
        longest = max(min(PIECE_SYMBOLS // frame_symbols, MAX_PIECE_SAMPLES // frame), 1)
        edges = np.linspace(first, stop, math.ceil((stop - first) / longest) + 1).astype(int)
        for begin, end in itertools.pairwise(edges.tolist()):
            # A prefix early, so that a recording which opens on a symbol keeps that symbol.
            origin = stretch.segment.start + begin * frame - waveform.prefix_samples
            samples = stretch.read(origin, (end - begin) * frame + 2 * waveform.symbol_samples)
            recorded = slice(max(stretch.segment.start - origin, 0), stretch.segment.stop - origin)
            remove_spurs(samples[:, recorded], waveform.fft_size)
            rate = self._settings.detect.false_alarm_rate
            for train in find_trains(samples, waveform, frame_symbols, rate):
                if signal := self._signal(samples, origin, train):
                    yield signal

    def _signal(self, samples: ComplexArray, origin: int, train: Train) -> _Signal | None:
        numbers = train.frames[:, None] * self._frame_blocks + np.arange(self._frame_blocks)
        starts = train.start + numbers * self._block_samples
        blocks = self._cut(samples, starts)
        level = power(blocks).sum(axis=(0, -2, -1))
        # An echo can put the mean delay, and so the last block's end, just past the recording's.
        room = self._stretch.segment.stop - origin + self._waveform.prefix_samples
        kept = (level > SILENT_SHARE * level.mean(axis=1, keepdims=True)) & (
            starts + self._block_samples <= room
        )
        if not kept.any():
            return None
        symbols = blocks[:, kept].reshape(-1, self._waveform.symbol_samples)
        nominal = self._nominal_hz / self._spacing_hz
        placement = place(symbols, self._waveform, train.fraction, nominal)
        return _Signal(samples, origin, starts[kept], train.score, placement)

    def _cut(self, samples: ComplexArray, starts: IntArray) -> ComplexArray:
        """Shape (antennas, *starts.shape, symbols, samples with the prefix)."""
        within = np.arange(self._block_samples).reshape(self._symbols, -1)
        return samples.take(starts[..., None, None] + within, axis=1, mode="clip")

    def _offsets(self, signal: _Signal, estimate: Estimator, on_prefix: bool) -> FloatArray:
        """Each block's offset in subcarriers.

        The estimators search from 0 to 1, so the signal is moved to the middle half of that span.
        The step is coarse, and so gives away nothing that they are meant to measure.
        """
        size = self._waveform.fft_size
        step = round(2 * signal.placement.offset) / 2 - 0.5
        time = np.arange(self._block_samples).reshape(self._symbols, -1)
        mixer = phasor(-(step + self._nominal_hz / self._spacing_hz) * time / size)
        starts = signal.starts - (0 if on_prefix else signal.placement.early)
        batches = math.ceil(len(starts) / blocks_per_batch(self._waveform, self._symbols))
        offsets = np.zeros(len(starts))
        for antenna, weight in enumerate(self._antenna_weights(signal)):
            if weight > 0:
                samples = signal.samples[antenna, None]
                parts = np.array_split(starts, batches)
                offsets += weight * np.concatenate(
                    [estimate(self._cut(samples, part)[0] * mixer) for part in parts]
                )
        return step + offsets

    def _antenna_weights(self, signal: _Signal) -> FloatArray:
        """The information in each antenna's prefixes, as shares. A dead one counts for nothing."""
        if len(signal.samples) == 1:
            return np.ones(1)
        symbols = self._cut(signal.samples, signal.starts).astype(np.complex128)
        prefixes = symbols[..., : self._waveform.prefix_samples].reshape(len(symbols), -1)
        ends = symbols[..., self._waveform.fft_size :].reshape(len(symbols), -1)
        levels = power(prefixes).sum(axis=1) * power(ends).sum(axis=1)
        shared = power(np.vecdot(prefixes, ends))
        # The constant keeps a noise-free antenna, and a silent one, finite.
        information = shared / ((1 + 1e-6) * levels - shared + np.finfo(float).tiny)
        return information / information.sum()

    def _rows(self, table: Table, signal: _Signal) -> Rows:
        centre_hz = np.nan if self._centre_hz is None else self._centre_hz
        return table.rows(
            len(signal.starts),
            beam=0,
            pattern="ofdm",
            ssb_frequency_hz=centre_hz + self._nominal_hz,
            offset_hz=self._nominal_hz,
            scs_hz=self._spacing_hz,
            period_s=self._block_samples / self._stretch.sample_rate_hz,
            sample=signal.origin + signal.starts,
            rsrp_db=decibels(signal.placement.carrier_power),
        )

    def _measurements(self, signal: _Signal, offsets: FloatArray) -> Rows:
        placement = signal.placement
        # From neighbours' differences, in which a drifting CFO does not count as error.
        spread = np.nan
        if len(offsets) >= FEWEST_FOR_SPREAD:
            spread = np.sqrt(np.mean(np.diff(offsets) ** 2) / 2)
        if not placement.certain and not self._waveform.used.all():
            spread = np.fmax(spread, 1)
        rows = self._rows(MEASUREMENTS, signal)
        rows["block_start"] = np.maximum(rows["sample"], self._stretch.segment.start)
        rows["n_ssb"] = 1
        rows["time_s"] = self._stretch.time_s(rows["sample"] + self._block_samples / 2)
        rows["cfo_hz"] = offsets * self._spacing_hz
        rows["cfo_std_hz"] = spread * self._spacing_hz
        rows["sinr_db"] = rows["rsrp_db"] - decibels(placement.noise_power)
        return rows

    def _doubts(self, placement: Placement) -> list[str]:
        spacing = f"{self._spacing_hz:g} Hz"
        if self._waveform.used.all():
            return [
                f"With no unused carrier, the CFO is known only modulo one subcarrier ({spacing})."
                " The value nearest to zero is given."
            ]
        if not placement.certain:
            return [
                f"In some blocks the CFO may be wrong by whole subcarriers ({spacing} each), and"
                " their cfo_std_hz says so. The signal is too weak or too short to show its"
                " unused carriers, or ofdm.used_carriers does not describe it."
            ]
        if abs(placement.offset) > max(self._settings.detect.max_cfo_hz / self._spacing_hz, 1.5):
            return [
                f"The signal lies about {placement.offset:+.0f} subcarriers from where"
                " ofdm.used_carriers puts it, which is past --max-cfo. That is reported as CFO;"
                " if it is not, correct ofdm.used_carriers or give --ssb-frequency."
            ]
        return []
