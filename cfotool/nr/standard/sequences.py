"""The synchronisation and reference sequences of an SS/PBCH block (TS 38.211 7.4)."""

from __future__ import annotations

from functools import cache

import numpy as np

from cfotool.arrays import ComplexArray, FloatArray, IntArray
from cfotool.dsp.bits import gold, qpsk, shift_register

PCIS = 1008
SYNC_LENGTH = 127
DMRS_LENGTH = 144
PBCH_BITS = 864


def _m_sequence(state: tuple[int, ...], tap: int, shifts: IntArray) -> FloatArray:
    bits = shift_register(np.array(state, np.uint8), (0, tap), SYNC_LENGTH)
    signs = 1 - 2 * bits.astype(np.float32)
    return signs[(np.arange(SYNC_LENGTH) + shifts[:, None]) % SYNC_LENGTH]


@cache
def pss_table() -> FloatArray:
    """The PSS of each PCI modulo 3 (7.4.2.2), shape (3, 127)."""
    return _m_sequence((0, 1, 1, 0, 1, 1, 1), 4, 43 * np.arange(3))


@cache
def sss_table() -> FloatArray:
    """The SSS of each PCI (7.4.2.3), shape (1008, 127)."""
    group, sector = np.divmod(np.arange(PCIS), 3)
    state = (1, 0, 0, 0, 0, 0, 0)
    first = _m_sequence(state, 4, 15 * (group // 112) + 5 * sector)
    return first * _m_sequence(state, 1, group % 112)


def dmrs_table(pci: int) -> ComplexArray:
    """The PBCH DM-RS for each of its eight indices (7.4.1.4), shape (8, 144)."""
    index = np.arange(8) + 1
    c_init = (index * (pci // 4 + 1) << 11) + (index << 6) + pci % 4
    return qpsk(1 - 2.0 * gold(c_init, 2 * DMRS_LENGTH))


def pbch_scrambling(pci: int) -> FloatArray:
    """The signs that scramble each beam's PBCH (7.3.3.1), shape (8, 864)."""
    return 1 - 2 * gold(pci, 8 * PBCH_BITS).reshape(8, PBCH_BITS).astype(np.float32)
