"""SSBs from samples to subcarriers and back. Arrays lead with (beams, bursts, antennas)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cfotool.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from cfotool.dsp.fft import plan
from cfotool.dsp.spans import Spans
from cfotool.kernels import kernel
from cfotool.nr.cell import Cell, Occasions
from cfotool.nr.standard import grid
from cfotool.nr.standard.layout import SSB

ALL_SYMBOLS, AFTER_PSS = range(SSB.count), range(1, SSB.count)

_demodulate, _modulate = kernel("demodulate"), kernel("modulate")
_sum_along_paths = kernel("sum_along_paths")


class Sent(NamedTuple):
    """The grids that a flat channel would give at a cell's SSB occasions, as their factors."""

    uncoded: ComplexArray  # of an all-zero codeword, for each DM-RS index
    indices: IntArray  # of those, (beams, bursts)
    signs: IntArray  # of each burst's codeword
    exact: FloatArray  # this and the next two are the occasions'
    starts: IntArray
    valid: BoolArray
    pss_gain: float

    def after_pss(self) -> ComplexArray:
        """Shape (beams, bursts, 1, 3, 256)."""
        grids = grid.coded(self.uncoded[self.indices], self.signs)[:, :, None, 1:]
        return grids * ramps(self)[:, :, None, None]


class Basis(NamedTuple):
    """Channels on the 256 subcarriers: each is a real shape times one ramp."""

    shapes: FloatArray
    ramp: ComplexArray


_NOTHING_SENT = (None, None, None, None, None, None, 0.0)


def sent_by(cell: Cell, occasions: Occasions) -> Sent:
    l_max, half_frames = cell.timing.pattern.l_max, occasions.half_frames
    return Sent(
        grid.uncoded_grids(cell.pci, l_max, cell.mib is not None),
        grid.dmrs_indices(l_max, occasions.beams, half_frames),
        grid.code_signs(cell.pci, cell.mib, half_frames),
        occasions.exact,
        occasions.starts,
        occasions.valid,
        cell.pss_gain,
    )


def ramps(at: Occasions | Sent) -> ComplexArray:
    """The effect of each SSB's fraction of a sample, (beams, bursts, 256); zero if not valid."""
    return SSB.delay_ramp(at.exact - at.starts) * at.valid[..., None]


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


def sum_along_paths(products: ComplexArray, taps: FloatArray, delays: FloatArray) -> ComplexArray:
    """Each SSB's products, summed with each of `taps` (outputs, symbols, 256); (..., outputs).

    `delays`, in samples, are undone first; one for each beam, or for each SSB.
    The taps end with the last symbol.
    """
    sums = np.empty((*products.shape[:3], len(taps)), np.complex64)
    _sum_along_paths(products, taps, delays, sums)
    return sums
