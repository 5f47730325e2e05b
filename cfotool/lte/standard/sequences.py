"""The synchronisation and cell-specific reference signals (TS 36.211 6.11 and 6.10.1)."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from cfotool.arrays import ComplexArray, FloatArray, IntArray
from cfotool.dsp.bits import gold, qpsk, shift_register
from cfotool.lte.standard.layout import SYNC_HALF, Mode, skip_dc

PSS_ROOTS = (25, 29, 34)
GROUPS = 168
MAX_RB = 110


@cache
def pss() -> ComplexArray:
    """The PSS of each PCI % 3, shape (3, 63), zero at DC."""
    n = np.arange(2 * SYNC_HALF + 1)
    symbols = np.exp(-1j * np.pi * np.outer(PSS_ROOTS, n * (n + 1)) / len(n))
    symbols[:, SYNC_HALF] = 0
    return symbols.astype(np.complex64)


@cache
def sss() -> FloatArray:
    """The SSS of each PCI in subframes 0 and 5, shape (504, 2, 63), zero at DC."""
    group, sector = np.divmod(np.arange(3 * GROUPS), 3)
    q_prime = group // 30
    q = (group + q_prime * (q_prime + 1) // 2) // 30
    m_prime = group + q * (q + 1) // 2
    m0 = m_prime % 31
    m = np.stack([m0, (m0 + m_prime // 31 + 1) % 31], axis=1)
    even = _shifted((0, 2), m) * _shifted((0, 3), sector[:, None])
    odd = _shifted((0, 2), m[:, ::-1]) * _shifted((0, 3), sector[:, None] + 3)
    odd *= _shifted((0, 1, 2, 4), m % 8)
    return np.insert(np.stack([even, odd], axis=-1).reshape(-1, 2, 62), SYNC_HALF, 0, axis=-1)


def _shifted(taps: tuple[int, ...], shifts: IntArray) -> FloatArray:
    """Cyclic shifts of a length-31 m-sequence as signs, shape (*shifts.shape, 31)."""
    bits = shift_register(np.array([0, 0, 0, 0, 1]), taps, 31)
    return 1 - 2 * bits[(np.arange(31) + shifts[..., None]) % 31].astype(np.float32)


@dataclass(frozen=True)
class Pilots:
    """One port's CRS. They depend on the distance from DC, not on the cell's bandwidth."""

    symbols: IntArray  # (symbols,)
    columns: IntArray  # (symbols, pilots), in a grid of -half to half
    values: ComplexArray  # (10 subframes, symbols, pilots)


def crs_columns(pci: int, port: int, half: int) -> IntArray:
    """Grid columns of a port's CRS in each of its symbols. `half` is a multiple of 6."""
    v = np.array(((0, 3, 0, 3), (3, 0, 3, 0), (0, 3), (3, 0))[port])
    return skip_dc(np.arange(0, 2 * half, 6) + (v[:, None] + pci) % 6, half)


@lru_cache(maxsize=256)
def crs(pci: int, mode: Mode, port: int, half: int) -> Pilots:
    symbols = mode.crs_symbols(port)
    slot, in_slot = np.divmod(symbols, mode.slot_symbols)
    slot = slot + 2 * np.arange(10)[:, None]
    c_init = 1024 * (7 * (slot + 1) + in_slot + 1) * (2 * pci + 1) + 2 * pci + (not mode.extended)
    values = qpsk(1 - 2.0 * gold(c_init, 4 * MAX_RB))
    inside = slice(MAX_RB - half // 6, MAX_RB + half // 6)
    return Pilots(symbols, crs_columns(pci, port, half), values[..., inside])
