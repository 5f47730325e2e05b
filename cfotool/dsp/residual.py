"""The samples of a short span, from which signals are subtracted one by one."""

from __future__ import annotations

import numpy as np

from cfotool.arrays import ComplexArray, IntArray
from cfotool.dsp.baseband import Baseband

MARGIN_TILES = 10  # room for a burst set that lies partly in the span; unused tiles cost nothing


class Residual:
    """Baseband samples `start` to `stop`, less the spurs and whatever has been subtracted.

    Samples are fetched when first asked for, so the cost follows the bursts and not the span.
    """

    def __init__(
        self, band: Baseband, tones: ComplexArray, antennas: int, start: int, stop: int
    ) -> None:
        self.start, self.stop = start, stop
        self._band, self._tones = band, tones
        self._first = start // band.hop - MARGIN_TILES
        count = stop // band.hop + 1 + MARGIN_TILES - self._first
        self._origin = self._first * band.hop
        self._filled = np.zeros(count, bool)
        self._left = np.empty((antennas, count, band.hop), np.complex64)
        self._whole = self._left  # a copy of its own once something is subtracted

    def fetch(self, starts: IntArray, length: int) -> None:
        """Make the spans available to `rows`, `whole_rows` and `subtract`."""
        hop, at = self._band.hop, starts.reshape(-1, 1) - self._origin
        wanted = np.zeros(len(self._filled), bool)
        wanted[(at + np.array([*range(0, length, hop), length - 1])) // hop] = True
        new = np.flatnonzero(wanted & ~self._filled)
        if not len(new):
            return
        tiles = self._band.tiles((new + self._first).tolist())
        if len(self._tones):
            tiles = list((stacked := np.array(tiles)) - self._spurs(stacked))
        for index, tile in zip(new.tolist(), tiles, strict=True):
            self._left[:, index] = tile
        if self._whole is not self._left:
            self._whole[:, new] = self._left[:, new]
        self._filled[new] = True

    def rows(self, starts: IntArray, length: int) -> ComplexArray:
        """A copy of what is left from each start on, shape (*starts.shape, antennas, length)."""
        return _windows(self._left, length)[starts - self._origin]

    def whole_rows(self, starts: IntArray, length: int) -> ComplexArray:
        """Like `rows`, with nothing subtracted but the spurs."""
        return _windows(self._whole, length)[starts - self._origin]

    def read(self, start: int, count: int, whole: bool = False) -> ComplexArray:
        """What is left of any span, shape (antennas, count); zero beyond the margins.

        With `whole`, nothing is subtracted but the spurs.
        """
        out = np.zeros((len(self._left), count), np.complex64)
        low = max(start, self._origin)
        high = min(start + count, self._origin + self._left[0].size)
        if high > low:
            self.fetch(np.array([low]), high - low)
            tiles = self._whole if whole else self._left
            span = slice(low - self._origin, high - self._origin)
            out[:, low - start : high - start] = tiles.reshape(len(tiles), -1)[:, span]
        return out

    def subtract(self, starts: IntArray, values: ComplexArray) -> None:
        """Take away values shaped as `rows` gives them. The spans may overlap."""
        if self._whole is self._left:
            self._whole = np.empty_like(self._left)
            self._whole[:, self._filled] = self._left[:, self._filled]
        places, length = (starts.ravel() - self._origin).tolist(), values.shape[-1]
        for antenna, left in enumerate(self._left.reshape(len(self._left), -1)):
            for at, span in zip(places, values[..., antenna, :].reshape(-1, length), strict=True):
                part = left[at : at + length]
                part -= span

    def refit_spurs(self) -> None:
        """Fit the spurs again: with strong signals gone, the fit no longer takes part of them."""
        if len(self._tones) and self._whole is not self._left:
            spurs = self._spurs(self._left[:, self._filled])
            self._left[:, self._filled] -= spurs
            self._whole[:, self._filled] -= spurs

    def _spurs(self, tiles: ComplexArray) -> ComplexArray:
        flat = tiles.reshape(-1, tiles.shape[-1])
        return ((flat @ self._tones.conj().T) @ self._tones).reshape(tiles.shape)


def _windows(tiles: ComplexArray, length: int) -> ComplexArray:
    """A view with a row for every start, shape (starts, antennas, length)."""
    item = tiles.itemsize
    shape = (tiles[0].size - length + 1, len(tiles), length)
    return np.ndarray(shape, tiles.dtype, tiles, strides=(item, tiles.strides[0], item))
