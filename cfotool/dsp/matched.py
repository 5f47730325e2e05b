"""Find a known OFDM symbol, such as a PSS, at any time, carrier and CFO."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from cfotool.arrays import ComplexArray, FloatArray, IntArray
from cfotool.dsp.baseband import Read, spectra
from cfotool.dsp.fft import SQUARE, fft, has_kernel, is_fast, mean_power, plan
from cfotool.dsp.phasors import phasor, power
from cfotool.dsp.significance import level_needed
from cfotool.kernels import LANES, aligned, kernel

TILE_SAMPLES = 1536  # the kernel's three arrays of this size fit the processor's nearest cache
# Of the shared transform at one time. With few offsets it stays in the cache; with many, the
# larger one spares calls.
WIDE_VALUES, MOST_WIDE_VALUES = 1 << 19, 1 << 22
MAX_STRETCH = 3e-4  # of the two FFTs' ratio from the rates'; a symbol slips by under 0.1 samples
SPUR_EXCESS = 8.0  # over the median bin; stronger bins are scaled down to this

_matched_scores = kernel("matched_scores")


class Peak(NamedTuple):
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
        """Of a tile's two FFTs. The output's is the kernel's, and the input's as fast as may be."""
        sizes = filter(has_kernel, range(4 * SQUARE, 17 * SQUARE, SQUARE))
        pairs = [(round(size * self.ratio), size) for size in sizes]

        def cost(pair: tuple[int, int]) -> tuple[float, ...]:
            size_in, size = pair
            stretch = max(abs(size_in / size / self.ratio - 1), MAX_STRETCH)
            is_slow = not is_fast(size_in)
            return stretch, is_slow, not has_kernel(size_in), abs(np.log(size / TILE_SAMPLES))

        return min(pairs, key=cost)

    @cached_property
    def _occupied(self) -> slice:
        """The bins of a tile's centred spectrum that the symbols fill."""
        size = self._sizes[1]
        half_band = int((self.symbols.shape[1] + 1) / 2 / self.samples_per_symbol * size)
        return slice(max(size // 2 - half_band, 0), size // 2 + half_band + 1)

    @cached_property
    def _filters(self) -> FloatArray:
        """Centred spectra for each symbol and CFO, scaled so that a score is 1 in noise."""
        count, time = self.symbols.shape[1], np.arange(self.samples_per_symbol)
        cycles = np.outer(np.arange(count) - count // 2, time) / len(time)
        waves = self.symbols.astype(np.complex64) @ phasor(cycles)
        waves *= np.sqrt(count / power(waves).sum(axis=1, keepdims=True))
        rotations = phasor(np.outer(self.cfos_hz / self.scs_hz / len(time) + 0.5, time))
        filters = fft(waves[:, None] * rotations, size=self._sizes[1]).conj()
        vectors = filters.reshape(*filters.shape[:2], -1, LANES)
        return aligned(np.concatenate([vectors.real, vectors.imag], axis=-1))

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
        trials = length / self.ratio * len(self.symbols) * len(self.cfos_hz)
        values = min(WIDE_VALUES * len(offsets_hz), MOST_WIDE_VALUES)
        batch, found = max(values // size_in // len(periods), 1), []
        with ThreadPoolExecutor(threads) as pool:
            share_out = pool.map if min(threads, len(offsets_hz)) > 1 else map
            for first in range(0, len(tiles), batch):
                starts = np.rint(tiles[first : first + batch]).astype(np.int64)
                wide = spectra(read, (periods[:, None] + starts).ravel(), size_in)
                wide = wide.reshape(len(periods), len(starts), -1, size_in)
                count, p_value = len(periods) * wide.shape[2], min(false_alarms / trials, 0.5)
                threshold = level_needed(p_value, count)
                search = partial(self._peaks_at, wide, mean_power(wide), starts, threshold)
                for peaks in share_out(search, offsets_hz):
                    found += [peak for peak in peaks if peak.sample < length]
        return sorted(found, key=lambda peak: -peak.score)

    def _peaks_at(
        self,
        wide: ComplexArray,
        powers: FloatArray,
        starts: IntArray,
        threshold: float,
        offset_hz: float,
    ) -> list[Peak]:
        """From spectra (periods, tiles, antennas, bins) and their mean power: the peaks."""
        size_in, size = self._sizes
        hop = size - self.samples_per_symbol
        first_bin = (round(offset_hz / self.input_rate_hz * size_in) - size // 2) % size_in
        gains = self._spur_gains(powers.take(np.arange(first_bin, first_bin + size), mode="wrap"))
        scores, cfos = np.empty((2, len(self.symbols), len(starts), hop), np.float32)
        _matched_scores(plan(size), wide, first_bin, gains, self._filters, scores, cfos)
        symbol, at = _local_maxima(scores.reshape(len(scores), -1), threshold)
        if not len(at):
            return []
        place = symbol, *np.divmod(at, hop)
        samples, cfos_hz = (
            starts[place[1]] + place[2] * size_in / size,
            self.cfos_hz[cfos[place].astype(int)],
        )
        columns = (each.tolist() for each in (samples, symbol, cfos_hz, scores[place]))
        return [Peak(sample, offset_hz, *others) for sample, *others in zip(*columns, strict=True)]

    def _spur_gains(self, powers: FloatArray) -> FloatArray:
        """For each bin of the band, a gain that keeps tones from counting."""
        inside, gains = powers[self._occupied], np.zeros_like(powers)
        some = np.sort(inside[::8])
        limit = SPUR_EXCESS * some[len(some) // 2] + np.float32(1e-30)
        gains[self._occupied] = 1 / np.sqrt(np.maximum(inside, limit))
        return gains


def cfo_grid_hz(max_cfo_hz: float, step_hz: float) -> FloatArray:
    """The fewest evenly spaced CFOs that leave none up to `max_cfo_hz` over half a step away."""
    count = max(int(np.ceil(2 * max_cfo_hz / step_hz)), 1)
    return (np.arange(count) - (count - 1) / 2) * 2 * max_cfo_hz / count


def _local_maxima(scores: FloatArray, threshold: float) -> tuple[IntArray, IntArray]:
    """The symbols and positions at which the scores peak above the threshold."""
    above = np.flatnonzero(scores > np.float32(threshold))
    if not len(above):
        return above, above
    symbol, at = np.divmod(above, scores.shape[1])
    around = (at[:, None] + np.arange(-2, 3)).clip(0, scores.shape[1] - 1)
    top = scores[symbol, at] >= scores[symbol[:, None], around].max(axis=1)
    return symbol[top], at[top]
