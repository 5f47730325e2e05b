"""One cell's OFDM symbols within the samples: to its resource grid, and back."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from cfotool.arrays import ComplexArray, FloatArray, IntArray
from cfotool.dsp.ofdm import Symbols
from cfotool.dsp.phasors import phasor
from cfotool.dsp.residual import Residual
from cfotool.lte.cell import Cell
from cfotool.lte.standard.layout import FFT_SIZE, RATE_HZ, SUBFRAME, Mode, centre

MARGIN_SAMPLES = 2 * SUBFRAME  # how far past a span the half frames that begin in it extend


@dataclass(frozen=True)
class View:
    """The samples of a short span, at `scale` times 1.92 MS/s."""

    residual: Residual
    scale: int
    half: int  # subcarriers on each side of DC that were recorded well; a multiple of 6


@cache
def _shape(mode: Mode, scale: int) -> Symbols:
    """One symbol with the longest prefix. A third of the prefix is left for early paths."""
    advance = int(mode.prefixes.min()) // 3 * scale
    return Symbols(FFT_SIZE * scale, int(mode.prefixes.max()) * scale, 1, advance)


class Windows:
    """The same `symbols` of several subframes. Grids are (subframes, antennas, symbols, columns).

    Each symbol has a window and a fractional delay of its own, so a clock error costs nothing.
    """

    def __init__(self, view: View, cell: Cell, subframes: IntArray, symbols: IntArray) -> None:
        self.half = min(view.half, 6 * cell.identity.n_rb)
        self.symbols, self._scale = symbols, view.scale
        self._residual, self._shape = view.residual, _shape(cell.mode, view.scale)
        shape = self._shape
        self._columns = centre(shape.fft_size // 2, self.half)
        self._unsent = shape.prefix - view.scale * cell.mode.prefixes[symbols]

        exact = view.scale * cell.times(subframes[:, None], cell.mode.bodies[symbols])
        exact -= shape.prefix
        self.starts = np.rint(exact).astype(np.int64)
        self._late = exact - self.starts
        self._cycles_per_sample = cell.cfo_hz / (RATE_HZ * view.scale)
        self._carrier = shape.carrier(self._cycles_per_sample)
        view.residual.fetch(self.starts, shape.length)

    @cached_property
    def _rotation(self) -> ComplexArray:
        """What the CFO and each window's fractional delay do to the elements."""
        phase = phasor(self._cycles_per_sample * (self.starts - self.starts.min()))
        ramp = self._shape.delay_ramp(self._late)[..., self._columns]
        return (ramp * phase[..., None])[:, :, None]

    def removed_rotation(self, times: FloatArray) -> ComplexArray:
        """The rotation by the cell's CFO that `read` takes off, at times counted at 1.92 MS/s."""
        origin = self.starts.min() + self._shape.length // 2
        return phasor(self._cycles_per_sample * (self._scale * times - origin))

    def rows(self, symbols: IntArray | int) -> IntArray:
        """Where these symbols lie in a grid."""
        return np.searchsorted(self.symbols, symbols)

    def samples(self) -> ComplexArray:
        """What is left of each symbol, from the start of the shorter prefix; the CFO stays in."""
        return self._residual.rows(self.starts, self._shape.length)[..., self._unsent.max() :]

    def read(self, whole: bool = False) -> ComplexArray:
        """The grid of what is left, or with `whole`, of the samples with no cell cancelled."""
        samples = self._residual.rows(self.starts, self._shape.length, whole)
        grid = self._shape.demodulate(samples, self._carrier)
        return (grid[..., 0, self._columns] * self._rotation.conj()).swapaxes(1, 2)

    def modulate(self, grid: ComplexArray) -> ComplexArray:
        """The samples of a grid, from each of `starts` on."""
        rotated = grid.swapaxes(1, 2) * self._rotation
        spectra = np.zeros((*rotated.shape[:-1], 1, self._shape.fft_size), np.complex64)
        spectra[..., 0, self._columns] = rotated
        samples = self._shape.modulate(spectra, self._carrier)
        samples[:, self._unsent > 0, :, : self._unsent.max()] = 0
        return samples
