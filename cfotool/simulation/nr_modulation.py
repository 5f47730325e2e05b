"""NR's OFDM modulation, which a cell's SSBs, SIB1 and traffic share."""

from __future__ import annotations

import math

import numpy as np
import scipy.fft

from cfotool.arrays import ComplexArray, FloatArray, IntArray
from cfotool.dsp.phasors import phasor
from cfotool.nr.standard.coreset0 import HALF_SUBFRAME_S, PREFIX
from cfotool.simulation.modulation import ofdm_samples


def fft_size(subcarriers: float) -> int:
    """One that leaves room for the skirts, and has whole samples in each prefix."""
    return 128 * scipy.fft.next_fast_len(math.ceil(subcarriers / 112))


def half_subframe_prefixes(size: int, scs_hz: float) -> IntArray:
    """Those of half a subframe, in samples."""
    prefixes = np.full(round(7 * scs_hz / 15e3), round(size * PREFIX))
    prefixes[0] += round(HALF_SUBFRAME_S * scs_hz * size) - np.sum(prefixes + size)
    return prefixes


def modulate(
    grids: ComplexArray,
    size: int,
    prefixes: IntArray,
    start_s: FloatArray,
    rate_hz: float,
    frequency_hz: float,
) -> ComplexArray:
    """Samples of grids (pieces, symbols, subcarriers), by TS 38.211 5.3.1 and 5.4.

    The carrier's phase is zero where each symbol's body begins, so each symbol is turned back by
    what the running carrier has reached there.
    """
    # In whole samples from the subframe's start, or hours times gigahertz would lose the phase.
    firsts = np.rint(start_s * rate_hz) % round(2 * HALF_SUBFRAME_S * rate_hz)
    bodies_s = (firsts[:, None] + np.cumsum(prefixes + size) - size) / rate_hz
    return ofdm_samples(grids * phasor(-frequency_hz * bodies_s)[..., None], size, prefixes)
