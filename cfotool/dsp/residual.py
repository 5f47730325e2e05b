"""The samples of a short span, from which signals are subtracted one by one."""

from __future__ import annotations

import numpy as np

from cfotool.arrays import ComplexArray, FloatArray, IntArray
from cfotool.dsp.baseband import Baseband
from cfotool.dsp.spans import Spans
from cfotool.kernels import kernel

MARGIN_TILES = 10  # room for a burst set that lies partly in the span; unused tiles cost nothing

_missing_tiles, _remove_tones = kernel("missing_tiles"), kernel("remove_tones")
_subtract = kernel("subtract")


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
        """Make the spans available to `spans`, `rows` and `subtract`."""
        wanted, starts = np.zeros(len(self._filled), bool), np.ascontiguousarray(starts)
        _missing_tiles(starts, self._origin, length, self._band.hop, self._filled, wanted)
        if not len(new := wanted.nonzero()[0]):
            return
        tiles = self._band.tiles((new + self._first).tolist())
        for index, tile in zip(new.tolist(), tiles, strict=True):
            self._left[:, index] = tile
        if len(self._tones):
            _remove_tones(self._tones, new, self._left, None)
        if self._whole is not self._left:
            self._keep_whole(new)
        self._filled |= wanted

    def spans(self, starts: IntArray, whole: bool = False) -> Spans:
        """What is left from each start on. With `whole`, nothing is subtracted but the spurs."""
        tiles = self._whole if whole else self._left
        return Spans(tiles.reshape(len(tiles), -1), np.ascontiguousarray(starts), self._origin)

    def rows(self, starts: IntArray, length: int, whole: bool = False) -> ComplexArray:
        """A copy of those, shape (*starts.shape, antennas, length)."""
        return self.spans(starts, whole).rows(length)

    def read(self, start: int, count: int, whole: bool = False) -> ComplexArray:
        """What is left of any span, shape (antennas, count); zero beyond the margins."""
        out = np.zeros((len(self._left), count), np.complex64)
        low = max(start, self._origin)
        high = min(start + count, self._origin + self._left[0].size)
        if high > low:
            self.fetch(np.array([low]), high - low)
            tiles = self._whole if whole else self._left
            span = slice(low - self._origin, high - self._origin)
            out[:, low - start : high - start] = tiles.reshape(len(tiles), -1)[:, span]
        return out

    def subtract(
        self, starts: IntArray, signal: ComplexArray | None, before: ComplexArray | None = None
    ) -> FloatArray:
        """Take a signal away in place of the one `before`, both shaped as `rows` gives them.

        The spans may overlap. Returns the energy of the change in each, at each antenna.
        """
        if self._whole is self._left:
            self._whole = np.empty_like(self._left)
            self._keep_whole(self._filled.nonzero()[0])
        left = self.spans(starts)
        changes = np.empty(left.shape, np.float32)
        _subtract(left, signal, before, changes)
        return changes

    def refit_spurs(self) -> None:
        """Fit the spurs again: with strong signals gone, the fit no longer takes part of them."""
        if len(self._tones) and self._whole is not self._left:
            _remove_tones(self._tones, self._filled.nonzero()[0], self._left, self._whole)

    def _keep_whole(self, tiles: IntArray) -> None:
        for index in tiles.tolist():
            self._whole[:, index] = self._left[:, index]
