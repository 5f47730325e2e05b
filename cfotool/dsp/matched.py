"""Find a known OFDM symbol, such as a PSS, at any time, carrier and CFO."""

from __future__ import annotations

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import scipy.fft
from scipy import special

from cfotool.arrays import ComplexArray, FloatArray, IntArray
from cfotool.dsp.baseband import MAX_SLIP_SAMPLES, SIMD_ROWS, Read, fft_sizes, spectra
from cfotool.dsp.phasors import phasor, power

TILE_SYMBOLS = 16
BATCH_VALUES = 3 << 14  # about what the processor's cache holds
WIDE_VALUES = 1 << 22  # of the shared transform at one time, which bounds the memory
SMOOTH_STEP = 128  # a tile is a multiple of this where the rates allow
ENERGY_STEP = 8  # samples; a sixteenth of the shortest symbol
SPUR_EXCESS = 8.0  # over the median bin; stronger bins are scaled down to this
QUIET_SHARE = 1e-3  # of a tile's mean power; under it, a window holds ringing and not signal


@dataclass(frozen=True)
class Peak:
    sample: float  # where the symbol's body begins, in input samples from the start of a period
    offset_hz: float
    symbol: int
    cfo_hz: float
    score: float  # normalised correlation power, summed over periods and antennas: 1 each in noise


@dataclass(frozen=True)
class MatchedFilter:
    """Correlates with each of `symbols` (count, subcarriers), centred on subcarriers // 2."""

    symbols: ComplexArray
    scs_hz: float
    input_rate_hz: float
    samples_per_symbol: int  # of the correlation; 1.5 a subcarrier lose at most 1.6 dB
    cfos_hz: FloatArray

    @property
    def ratio(self) -> float:
        return self.input_rate_hz / (self.scs_hz * self.samples_per_symbol)

    @cached_property
    def _sizes(self) -> tuple[int, int]:
        """Of a tile's two FFTs. The output's is done most often, and factors of 2 speed it."""
        near = TILE_SYMBOLS * self.samples_per_symbol
        for size in sorted(range(near // 2, 2 * near, SMOOTH_STEP), key=lambda n: abs(n - near)):
            size_in = round(size * self.ratio)
            fits = abs(size_in / self.ratio - size) <= MAX_SLIP_SAMPLES
            if fits and all(scipy.fft.next_fast_len(n) == n for n in (size_in, size)):
                return size_in, size
        return fft_sizes(self.ratio, near)

    @cached_property
    def _bins(self) -> IntArray:
        return np.rint(scipy.fft.fftfreq(self._sizes[1], 1 / self._sizes[1])).astype(int)

    @cached_property
    def _occupied(self) -> FloatArray:
        half_band = (self.symbols.shape[1] + 1) / 2 / self.samples_per_symbol
        return (np.abs(self._bins) <= half_band * self._sizes[1]).astype(np.float32)

    @cached_property
    def _filters(self) -> ComplexArray:
        """Shape (symbols, CFOs, bins), scaled so that a score has a mean of 1 in noise."""
        count, time = self.symbols.shape[1], np.arange(self.samples_per_symbol)
        cycles = np.outer(np.arange(count) - count // 2, time) / len(time)
        waves = self.symbols.astype(np.complex64) @ phasor(cycles)
        waves *= np.sqrt(count / power(waves).sum(axis=1, keepdims=True))
        rotations = phasor(np.outer(self.cfos_hz / self.scs_hz, time) / len(time))
        return scipy.fft.fft(waves[:, None] * rotations, self._sizes[1]).conj()

    def peaks(
        self,
        read: Read,
        periods: IntArray,
        length: float,
        offsets_hz: list[float],
        false_alarms: float,
        threads: int = 1,
    ) -> list[Peak]:
        """Peaks within `length` input samples of the periods' starts, strongest first.

        The periods are summed, so the symbol should repeat in each. The threshold lets about
        `false_alarms` noise peaks through at each offset. All offsets share one transform.
        """
        size_in, size = self._sizes
        hop = size - self.samples_per_symbol
        tiles = np.arange(int(np.ceil(length / self.ratio / hop))) * hop * self.ratio
        p_value = min(false_alarms / (length / self.ratio * self._filters[..., 0].size), 0.5)
        found = []
        with ThreadPoolExecutor(threads) as pool:
            share_out = pool.map if min(threads, len(offsets_hz)) > 1 else map
            for batch in _batches(len(tiles), len(periods), WIDE_VALUES // size_in):
                starts = np.rint(tiles[batch]).astype(np.int64)
                wide = spectra(read, (periods[:, None] + starts).ravel(), size_in)
                wide = wide.reshape(len(periods), len(starts), -1, size_in)
                threshold = float(special.gammainccinv(len(periods) * wide.shape[2], p_value))
                for peaks in share_out(
                    partial(self._peaks_at, wide, starts, threshold), offsets_hz
                ):
                    found += [peak for peak in peaks if peak.sample < length]
        return sorted(found, key=lambda peak: -peak.score)

    def _peaks_at(
        self, wide: ComplexArray, starts: IntArray, threshold: float, offset_hz: float
    ) -> list[Peak]:
        """From spectra (periods, tiles, antennas, bins), the peaks at one offset."""
        size_in, size = self._sizes
        hop = size - self.samples_per_symbol
        bins = (self._bins + round(offset_hz / self.input_rate_hz * size_in)) % size_in
        band = wide.take(bins, axis=-1).swapaxes(1, 2).reshape(-1, len(starts), size)
        gains = self._spur_gains(band)
        batches = _batches(len(starts), len(band), BATCH_VALUES // size)
        scores = np.concatenate([self._scores(band[:, some] * gains) for some in batches], axis=-1)
        if scores.max() <= threshold:
            return []
        found = []
        for symbol, at in _local_maxima(scores, threshold):
            sample = starts[at // hop] + at % hop * self.ratio
            best = scores[symbol, :, at].argmax()
            score = float(scores[symbol, best, at])
            found.append(Peak(sample, offset_hz, symbol, self.cfos_hz[best], score))
        return found

    def _spur_gains(self, band: ComplexArray) -> ComplexArray:
        """For each bin of spectra (periods, tiles, bins), a gain that keeps tones from counting."""
        mean = power(band).mean(axis=(0, 1))
        some = np.sort(mean[self._occupied > 0][::8])
        limit = SPUR_EXCESS * some[len(some) // 2] + np.float32(1e-30)
        return (self._occupied / np.sqrt(np.maximum(mean, limit))).astype(np.complex64)

    def _scores(self, band: ComplexArray) -> FloatArray:
        """From spectra (periods, tiles, bins), the scores (symbols, CFOs, tiles * hop)."""
        periods, tiles, size = band.shape
        hop, filters = size - self.samples_per_symbol, self._filters.reshape(-1, 1, 1, size)
        scale = self._inverse_energy(band.reshape(-1, size)).reshape(periods, tiles, hop)
        scores = np.empty((len(filters), tiles, hop), np.float32)
        for some in _batches(len(filters), periods * tiles, BATCH_VALUES // size):
            matched = scipy.fft.ifft(band * filters[some], overwrite_x=True)
            np.einsum("fptn,ptn->ftn", power(matched)[..., :hop], scale, out=scores[some])
        return scores.reshape(*self._filters.shape[:2], -1)

    def _inverse_energy(self, band: ComplexArray) -> FloatArray:
        """Of the symbol that begins at each sample of a hop, from spectra (tiles, bins).

        A running sum is slow, so it moves in steps, and each window reaches to the next step.
        """
        step = math.gcd(ENERGY_STEP, band.shape[1], self.samples_per_symbol)
        count, samples = self.samples_per_symbol // step, power(scipy.fft.ifft(band))
        sums = (samples.reshape(-1, step) @ np.ones(step, np.float32)).reshape(len(band), -1)
        running = np.cumsum(sums, axis=-1)
        window = running[:, count:] - running[:, :-count] + sums[:, :-count]
        quiet = running[:, -1:] * np.float32(QUIET_SHARE * count / sums.shape[1])
        quiet += np.float32(1e-20)
        return ((count + 1) / count / np.maximum(window, quiet)).repeat(step, axis=1)


def cfo_grid_hz(max_cfo_hz: float, step_hz: float) -> FloatArray:
    """The fewest evenly spaced CFOs that leave none up to `max_cfo_hz` over half a step away."""
    count = max(int(np.ceil(2 * max_cfo_hz / step_hz)), 1)
    return (np.arange(count) - (count - 1) / 2) * 2 * max_cfo_hz / count


def _batches(count: int, rows_each: int, most_rows: int) -> list[slice]:
    """Parts of `count` items, each with at most about `most_rows` rows, which fill whole SIMDs."""
    step = SIMD_ROWS // math.gcd(SIMD_ROWS, rows_each)
    size = max(most_rows // rows_each // step, 1) * step
    return [slice(first, first + size) for first in range(0, count, size)]


def _local_maxima(scores: FloatArray, threshold: float) -> list[tuple[int, int]]:
    """(symbol, position) wherever the best CFO's score peaks above the threshold."""
    best = scores.max(axis=1)
    symbol, at = np.divmod(np.flatnonzero(best > np.float32(threshold)), best.shape[1])
    around = (at[:, None] + np.arange(-2, 3)).clip(0, best.shape[1] - 1)
    top = best[symbol, at] >= best[symbol[:, None], around].max(axis=1)
    return list(zip(symbol[top].tolist(), at[top].tolist(), strict=True))
