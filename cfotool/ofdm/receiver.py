"""The receiver for any OFDM signal of which only the FFT size, prefix and carriers are known."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import ClassVar

import numpy as np

from cfotool.arrays import FloatArray, Rows
from cfotool.dsp.phasors import decibels, phasor, power
from cfotool.errors import InputError
from cfotool.estimators.prefix import prefix_cfo
from cfotool.ofdm.methods import METHODS, Estimator, blocks_per_batch, estimator
from cfotool.ofdm.placement import Placement, place
from cfotool.ofdm.signals import Signal, find_signals, frame_symbols
from cfotool.ofdm.spurs import remove_spurs
from cfotool.ofdm.waveform import Waveform
from cfotool.receiver.interface import Findings, Stretch
from cfotool.results.radio_tables import DETECTIONS, MEASUREMENTS
from cfotool.results.table import Table
from cfotool.settings import Settings

# A piece is searched alone and has one timing, so clock drift must stay small within it.
PIECE_SYMBOLS = 1000
MAX_PIECE_SAMPLES = 2**21
FEWEST_FOR_SPREAD = 4  # blocks
DISAGREEMENT_SUBCARRIERS = 0.1  # 4 deviations of the pooled prefixes at the limit of detection


@dataclass(frozen=True)
class _Found:
    signal: Signal
    origin: int  # index in the file of the first sample of the signal's piece
    placement: Placement


class OfdmReceiver:
    stages: ClassVar[tuple[str, ...]] = ("detect", "estimate")
    methods: ClassVar[tuple[str, ...]] = METHODS

    def __init__(self, stretch: Stretch, settings: Settings) -> None:
        self._stretch, self._settings = stretch, settings
        self._waveform = Waveform.from_settings(settings.ofdm)
        self._symbols = settings.ofdm.symbols_per_block
        self._block_samples = self._symbols * self._waveform.symbol_samples
        self._method = settings.estimate.method or METHODS[0]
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
        for found in self._signals():
            rows = self._rows(DETECTIONS, found)
            rows["time_s"] = self._stretch.time_s(rows["sample"])
            rows["cfo_hz"] = found.placement.offset * self._spacing_hz
            rows["score"] = found.signal.train.score
            parts.append(rows)
            warnings += self._doubts(found.placement)
        return Findings({DETECTIONS.name: DETECTIONS.join(parts)}, tuple(dict.fromkeys(warnings)))

    def sic(self, blocks: Rows, bursts: Rows) -> Findings:
        """Plain OFDM has no cells to cancel."""
        return self.estimate(blocks, bursts)

    def estimate(self, blocks: Rows, bursts: Rows) -> Findings:
        """The symbols are timed again, so `blocks` and `bursts` may be empty."""
        estimator_for = cache(self._estimator)
        estimator_for(self._symbols)  # so that wrong settings are refused even with no signal
        parts, warnings = [], []
        for found in self._signals():
            offsets = np.full(len(found.signal.starts), np.nan)
            for length in np.unique(found.signal.lengths).tolist():
                if estimate := estimator_for(length):
                    offsets[found.signal.lengths == length] = self._offsets(found, length, estimate)
                else:
                    warnings.append(
                        f"Some packets, or their ends, are too short for the {self._method} method"
                        " and have no row. --method cp measures them."
                    )
            parts.append(self._measurements(found, offsets)[np.isfinite(offsets)])
            warnings += self._doubts(found.placement)
            misses = offsets[np.isfinite(offsets)] - found.placement.offset
            if (
                len(misses) >= FEWEST_FOR_SPREAD
                and abs(np.median(misses)) > DISAGREEMENT_SUBCARRIERS
            ):
                warnings.append(
                    f"The {self._method} method is over {DISAGREEMENT_SUBCARRIERS} subcarriers from"
                    " the CFO that detect found. Raise ofdm.symbols_per_block, or use --method cp."
                )
        tables = {MEASUREMENTS.name: MEASUREMENTS.join(parts)}
        return Findings(tables, tuple(dict.fromkeys(warnings)))

    def _estimator(self, length: int) -> Estimator | None:
        """For blocks of `length` symbols. None where a short block is too short for the method."""
        try:
            return estimator(self._method, self._waveform, length, self._settings.estimate.model)
        except InputError:
            if length == self._symbols:
                raise
            return None

    def _signals(self) -> Iterator[_Found]:
        waveform, stretch = self._waveform, self._stretch
        symbols = frame_symbols(self._symbols)
        frame = symbols * waveform.symbol_samples
        # Frames are counted from the segment's start, and belong to the stretch they begin in.
        first, stop = (
            math.ceil((edge - stretch.segment.start) / frame)
            for edge in (stretch.start, stretch.stop)
        )
        longest = max(min(PIECE_SYMBOLS // symbols, MAX_PIECE_SAMPLES // frame), 1)
        edges = np.linspace(first, stop, math.ceil((stop - first) / longest) + 1).astype(int)
        for begin, end in itertools.pairwise(edges.tolist()):
            # A prefix early, so that a recording which opens on a symbol keeps that symbol.
            origin = stretch.segment.start + begin * frame - waveform.prefix_samples
            samples = stretch.read(origin, (end - begin) * frame + 2 * waveform.symbol_samples)
            recorded = slice(
                max(stretch.segment.start - origin, 0),
                min(stretch.segment.stop - origin, samples.shape[1]),
            )
            remove_spurs(samples[:, recorded], waveform.fft_size)
            rate = self._settings.detect.false_alarm_rate
            for signal in find_signals(samples, recorded, waveform, self._symbols, rate):
                placement = place(
                    signal.symbols(),
                    waveform,
                    signal.train.fraction,
                    self._nominal_hz / self._spacing_hz,
                    self._settings.detect.max_cfo_hz / self._spacing_hz,
                )
                yield _Found(signal, origin, placement)

    def _offsets(self, found: _Found, length: int, estimate: Estimator) -> FloatArray:
        """The offset in subcarriers of each block of `length` symbols.

        The estimators search from 0 to 1, so the signal is moved to the middle half of that span.
        The step is coarse, and so gives away nothing that they are meant to measure.
        """
        signal, size = found.signal, self._waveform.fft_size
        step = round(2 * found.placement.offset) / 2 - 0.5
        time = np.arange(length * self._waveform.symbol_samples).reshape(length, -1)
        mixer = phasor(-(step + self._nominal_hz / self._spacing_hz) * time / size)
        early = 0 if self._method == "cp" else found.placement.early
        starts = signal.starts[signal.lengths == length] - early
        batches = math.ceil(len(starts) / blocks_per_batch(self._waveform, length))
        weights = self._antenna_weights(signal)
        offsets = [
            sum(
                weight * estimate(blocks * mixer)
                for weight, blocks in zip(weights, signal.blocks(part, length), strict=True)
                if weight > 0
            )
            for part in np.array_split(starts, batches)
        ]
        return step + np.hstack(offsets)

    def _antenna_weights(self, signal: Signal) -> FloatArray:
        """The information in each antenna's prefixes, as shares. A dead one counts for nothing."""
        if len(signal.samples) == 1:
            return np.ones(1)
        symbols = signal.symbols().astype(np.complex128)
        prefixes = symbols[..., : self._waveform.prefix_samples].reshape(len(symbols), -1)
        ends = symbols[..., self._waveform.fft_size :].reshape(len(symbols), -1)
        levels = power(prefixes).sum(axis=1) * power(ends).sum(axis=1)
        shared = power(np.vecdot(prefixes, ends))
        # The constant keeps a noise-free antenna, and a silent one, finite.
        information = shared / ((1 + 1e-6) * levels - shared + np.finfo(float).tiny)
        return information / information.sum()

    def _rows(self, table: Table, found: _Found) -> Rows:
        centre_hz = np.nan if self._centre_hz is None else self._centre_hz
        block_samples = found.signal.lengths * self._waveform.symbol_samples
        return table.rows(
            len(block_samples),
            beam=0,
            pattern="ofdm",
            ssb_frequency_hz=centre_hz + self._nominal_hz,
            offset_hz=self._nominal_hz,
            scs_hz=self._spacing_hz,
            period_s=block_samples / self._stretch.sample_rate_hz,
            sample=found.origin + found.signal.starts,
            rsrp_db=decibels(found.placement.carrier_power),
        )

    def _measurements(self, found: _Found, offsets: FloatArray) -> Rows:
        rows = self._rows(MEASUREMENTS, found)
        rows["block_start"] = np.maximum(rows["sample"], self._stretch.segment.start)
        rows["n_ssb"] = 1
        rows["time_s"] = self._stretch.time_s(rows["sample"]) + rows["period_s"] / 2
        rows["cfo_hz"] = offsets * self._spacing_hz
        rows["cfo_std_hz"] = self._standard_errors(found, offsets) * self._spacing_hz
        rows["sinr_db"] = rows["rsrp_db"] - decibels(found.placement.noise_power)
        return rows

    def _standard_errors(self, found: _Found, offsets: FloatArray) -> FloatArray:
        lengths = found.signal.lengths
        one_symbol = np.nan
        if np.isfinite(offsets).sum() >= FEWEST_FOR_SPREAD:
            # From neighbours' differences, in which a drifting CFO does not count as error.
            variances = np.diff(offsets) ** 2 / (1 / lengths[1:] + 1 / lengths[:-1])
            one_symbol = np.sqrt(np.nanmean(variances))
        elif self._method == "cp":
            spread = prefix_cfo(found.signal.symbols(), self._waveform.fft_size)[1]
            one_symbol = spread * np.sqrt(lengths.sum())
        errors = one_symbol / np.sqrt(lengths)
        is_sure = found.placement.certain or self._waveform.used.all()
        return errors if is_sure else np.fmax(errors, 1)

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
        if placement.bounded:
            return [
                f"In some blocks the carriers also fit a whole subcarrier ({spacing}) away, and"
                " --max-cfo ruled that out. Raise it if the CFO can be larger."
            ]
        if abs(placement.offset) > max(self._settings.detect.max_cfo_hz / self._spacing_hz, 1.5):
            return [
                f"The signal lies about {placement.offset:+.0f} subcarriers from where"
                " ofdm.used_carriers puts it, which is past --max-cfo. That is reported as CFO;"
                " if it is not, correct ofdm.used_carriers or give --ssb-frequency."
            ]
        return []
