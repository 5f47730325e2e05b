"""SSBs from samples to subcarriers and back. Arrays lead with (beams, bursts, antennas)."""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np

from cfotool.arrays import ComplexArray, FloatArray, IntArray
from cfotool.dsp.fft import plan
from cfotool.dsp.spans import Spans
from cfotool.kernels import kernel
from cfotool.nr.cell import Cell, Occasions
from cfotool.nr.standard import grid
from cfotool.nr.standard.layout import SSB

RAMP_STEPS = 512  # a sample; what rounding leaves, under 0.3 ns, is fitted with the channel
ALL_SYMBOLS, AFTER_PSS = range(SSB.count), range(1, SSB.count)

_demodulate, _modulate = kernel("demodulate"), kernel("modulate")
_sum_along_paths = kernel("sum_along_paths")


class Sent(NamedTuple):
    """The grids that a flat channel would give at a cell's SSB occasions, as their factors."""

    uncoded: ComplexArray  # of an all-zero codeword, for each DM-RS index
    indices: IntArray  # of those, (beams, bursts)
    signs: IntArray  # of each burst's codeword
    ramps: ComplexArray  # what each fraction of a sample does to the subcarriers
    lateness: IntArray  # of those, (beams, bursts)
    pss_gain: float

    def after_pss(self) -> ComplexArray:
        """Shape (beams, bursts, 1, 3, 256)."""
        grids = grid.coded(self.uncoded[self.indices], self.signs)[:, :, None, 1:]
        return grids * self.ramps[self.lateness][:, :, None, None]


class Basis(NamedTuple):
    """Channels on the 256 subcarriers: each is a real shape times one ramp."""

    shapes: FloatArray
    ramp: ComplexArray


_NOTHING_SENT = (None, None, None, None, None, 0.0)


def sent_by(cell: Cell, occasions: Occasions) -> Sent:
    l_max, half_frames = cell.timing.pattern.l_max, occasions.half_frames
    return Sent(
        grid.uncoded_grids(cell.pci, l_max, cell.mib is not None),
        grid.dmrs_indices(l_max, occasions.beams, half_frames),
        grid.code_signs(cell.pci, cell.mib, half_frames),
        _ramp_table(),
        _lateness(occasions),
        cell.pss_gain,
    )


def ramps(occasions: Occasions) -> ComplexArray:
    """The effect of each SSB's fraction of a sample, (beams, bursts, 256); zero if not valid."""
    return _ramp_table()[_lateness(occasions)]


def _lateness(occasions: Occasions) -> IntArray:
    steps = (occasions.exact - occasions.starts) * RAMP_STEPS + (RAMP_STEPS + 3) / 2
    return np.multiply(steps, occasions.valid, order="C").astype(np.int64)


@cache
def _ramp_table() -> ComplexArray:
    """A row of zeros, and then those for delays from -0.5 to 0.5 samples."""
    return np.pad(SSB.delay_ramp(np.linspace(-0.5, 0.5, RAMP_STEPS + 1)), ((1, 0), (0, 0)))


def demodulate_ssbs(
    left: Spans,
    rotation: ComplexArray,
    symbols: range = ALL_SYMBOLS,
    weights: FloatArray | None = None,
    own: ComplexArray | None = None,
    sent: Sent | None = None,
) -> ComplexArray:
    """Some symbols of weights * left + own, shape (..., symbols, 256); a full-scale tone is 1.

    With `sent`, each element is multiplied by the conjugate of what was sent, at unit size.
    The weights (beams, samples) end with the SSB, and may begin with the first of the symbols.
    """
    grids = np.empty((*left.shape, len(symbols), SSB.fft_size), np.complex64)
    given = left, weights, own, rotation, sent or _NOTHING_SENT, symbols.start
    _demodulate(plan(SSB.fft_size), *given, grids)
    return grids


def modulate_ssbs(
    sent: Sent, basis: Basis, coefficients: ComplexArray, rotation: ComplexArray
) -> ComplexArray:
    """The samples of SSBs that were sent through channels in a basis."""
    signal = np.empty((*coefficients.shape[:-1], SSB.length), np.complex64)
    _modulate(plan(SSB.fft_size), sent, basis, coefficients, rotation, signal)
    return signal


def sum_along_paths(products: ComplexArray, taps: FloatArray, paths: ComplexArray) -> ComplexArray:
    """Each SSB's products, summed with each of `taps` (outputs, symbols, 256); (..., outputs).

    `paths` undo a delay, for each beam or for each SSB. The taps end with the last symbol.
    """
    sums = np.empty((*products.shape[:3], len(taps)), np.complex64)
    _sum_along_paths(products, taps, paths, sums)
    return sums
