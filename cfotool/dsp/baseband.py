"""Tune and resample any span of a recording, by overlap-save in tiles of fixed position."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import chain, pairwise

import numpy as np

from cfotool.arrays import ComplexArray, FloatArray, IntArray
from cfotool.dsp.fft import has_kernel, ifft, is_fast, window_spectra
from cfotool.dsp.phasors import phasor
from cfotool.kernels import kernel

Read = Callable[[int, int], ComplexArray]  # (start, count) -> shape (antennas, count)

TILE_SAMPLES = 2048
GUARD_SAMPLES = 64  # at each end of a tile; the filter's response has died away within them
ROLL_OFF = 6 / 128  # flat over 244 of 256 subcarriers, and the aliases land outside those
MAX_SLIP_SAMPLES = 0.01  # over a tile, where the rates have no small ratio: errors under -45 dB
READ_SAMPLES = 1 << 16  # a batch of this many input samples stays in the processor's cache
CACHE_BYTES = 96 << 20  # holds the bursts of one stretch

_fold_band, _mix_tiles = kernel("fold_band"), kernel("mix_tiles")


@cache
def fft_sizes(ratio: float, near: int) -> tuple[int, int]:
    """Input and output FFT sizes in the given ratio, the output even and at least `near`."""
    outputs = np.arange(near, 16 * near, 2)
    slips = np.abs(outputs * ratio - np.rint(outputs * ratio)) / ratio
    fitting = outputs[slips <= max(MAX_SLIP_SAMPLES, slips.min())][:512].tolist()
    pairs = [(round(size * ratio), size) for size in fitting]
    fastest = (pair for pair in pairs if pair[1] < 2 * near and all(map(has_kernel, pair)))
    fast = (pair for pair in pairs if all(map(is_fast, pair)))
    return next(chain(fastest, fast), pairs[0])


def spectra(read: Read, starts: IntArray, size: int) -> ComplexArray:
    """FFTs of `size` samples from each of the starts, shape (starts, antennas, size)."""
    steps, out = starts[1:] - starts[:-1], None
    breaks = np.flatnonzero((steps > size) | (steps < 0)) + 1
    for first, stop in pairwise([0, *breaks.tolist(), len(starts)]):
        run = starts[first:stop] - starts[first]
        samples = read(int(starts[first]), int(run[-1]) + size)
        if out is None:
            out = np.empty((len(starts), len(samples), size), np.complex64)
        window_spectra(samples, run, out[first:stop])
    assert out is not None
    return out


def _raised_cosine(frequency: FloatArray) -> FloatArray:
    """Gain at a frequency in units of the output's Nyquist frequency. Its aliases sum to one."""
    edge = np.clip((np.abs(frequency) - 1) / ROLL_OFF, -1, 1)
    return (0.5 - 0.5 * np.sin(np.pi / 2 * edge)).astype(np.float32)


@dataclass(frozen=True)
class Tuning:
    """Output sample n lies at input sample n * ratio, with `offset_hz` moved to zero."""

    input_rate_hz: float
    rate_hz: float
    offset_hz: float

    @property
    def ratio(self) -> float:
        return self.input_rate_hz / self.rate_hz


class Baseband:
    """One band of a recording at a rate of its own. Only the tiles asked for are computed."""

    def __init__(self, read: Read, tuning: Tuning, tile_samples: int = TILE_SAMPLES) -> None:
        self.tuning = tuning
        self._read = read
        self._size_in, self._size = fft_sizes(tuning.ratio, tile_samples)
        self.hop = self._size - 2 * GUARD_SAMPLES
        self._centre_bin = round(tuning.offset_hz / tuning.input_rate_hz * self._size_in)
        fold = int(self._size / 2 * ROLL_OFF)
        self._bins = np.arange(-self._size // 2 - fold, self._size // 2 + fold)
        self._gain = _raised_cosine(self._bins / (self._size / 2)).astype(np.complex64)
        # The fold leaves the spectrum centred, which turns every other sample over.
        left = tuning.offset_hz / tuning.rate_hz - self._centre_bin / self._size + 0.5
        self._mixer = phasor(-left * np.arange(GUARD_SAMPLES, self._size - GUARD_SAMPLES))
        self._cache: dict[int, ComplexArray] = {}

    def tiles(self, indices: list[int]) -> list[ComplexArray]:
        """Output samples from index * hop on, for rising indices; each (antennas, hop)."""
        found = {index: self._cache.get(index) for index in indices}
        missing = [index for index, tile in found.items() if tile is None]
        batch = max(READ_SAMPLES // self._size_in, 4)
        for first in range(0, len(missing), batch):
            some = missing[first : first + batch]
            made = dict(zip(some, self._compute(np.array(some)), strict=True))
            found.update(made)
            self._cache.update(made)
            for _ in range(len(self._cache) - CACHE_BYTES // made[some[0]].nbytes):
                del self._cache[next(iter(self._cache))]
        return [tile for tile in found.values() if tile is not None]

    def read(self, start: int, count: int) -> ComplexArray:
        """A span of output samples, shape (antennas, count)."""
        first, skip = divmod(start, self.hop)
        tiles = self.tiles(list(range(first, (start + count - 1) // self.hop + 1)))
        return np.concatenate(tiles, axis=1)[:, skip : skip + count]

    def _compute(self, indices: IntArray) -> ComplexArray:
        exact = (indices * self.hop - GUARD_SAMPLES) * self.tuning.ratio
        starts = np.rint(exact).astype(np.int64)
        wide = spectra(self._read, starts, self._size_in)
        gains: ComplexArray = self._gain
        late = exact - starts
        if np.abs(late).max() > 1e-3:
            gains = gains * phasor(np.outer(late, self._bins / self._size_in))
        band = np.empty((*wide.shape[:2], self._size), np.complex64)
        _fold_band(wide, (self._centre_bin + self._bins[0]) % self._size_in, gains, band)
        cycles = self.tuning.offset_hz / self.tuning.input_rate_hz * exact
        cycles -= self._centre_bin * late / self._size_in
        tiles = np.empty((*wide.shape[:2], self.hop), np.complex64)
        _mix_tiles(ifft(band), self._mixer, phasor(-cycles), tiles)
        return tiles
