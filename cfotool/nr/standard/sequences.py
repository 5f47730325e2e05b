"""The synchronisation and reference sequences of an SS/PBCH block (TS 38.211 7.4)."""

from __future__ import annotations

from functools import cache, lru_cache
from typing import NamedTuple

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


class SssFactors(NamedTuple):
    """Every SSS as one of 9 sequences times one of 112 rows of a Hadamard matrix (7.4.2.3)."""

    first: FloatArray  # (9, 127)
    states: IntArray  # the matrix's column for each subcarrier: the second register's state there
    rows: IntArray  # (112,)
    pcis: IntArray  # (9, 112)

    def of_sector(self, sector: int) -> SssFactors:
        """Only the PCIs that share one PSS."""
        return self._replace(first=self.first[sector::3].copy(), pcis=self.pcis[sector::3].copy())


@cache
def sss_factors() -> SssFactors:
    is_one, bits = _sss_sequence(1, np.arange(112)) < 0, 1 << np.arange(7)
    states = bits @ is_one[:7]
    rows = is_one[:, np.argsort(states)[bits - 1]] @ bits
    high, sector = np.divmod(np.arange(9)[:, None], 3)
    pcis = 3 * (112 * high + np.arange(112)) + sector
    return SssFactors(_sss_sequence(4, 5 * np.arange(9)), states, rows, pcis)


@cache
def sss_table() -> FloatArray:
    """The SSS of each PCI (7.4.2.3), shape (1008, 127)."""
    group, sector = np.divmod(np.arange(PCIS), 3)
    return _sss_sequence(4, 15 * (group // 112) + 5 * sector) * _sss_sequence(1, group % 112)


def _sss_sequence(tap: int, shifts: IntArray) -> FloatArray:
    return _m_sequence((1, 0, 0, 0, 0, 0, 0), tap, shifts)


@lru_cache(maxsize=128)
def dmrs_table(pci: int) -> ComplexArray:
    """The PBCH DM-RS for each of its eight indices (7.4.1.4), shape (8, 144)."""
    index = np.arange(8) + 1
    c_init = (index * (pci // 4 + 1) << 11) + (index << 6) + pci % 4
    return qpsk(1 - 2.0 * gold(c_init, 2 * DMRS_LENGTH))


@lru_cache(maxsize=128)
def pbch_scrambling(pci: int) -> FloatArray:
    """The signs that scramble each beam's PBCH (7.3.3.1), shape (8, 864)."""
    return 1 - 2 * gold(pci, 8 * PBCH_BITS).reshape(8, PBCH_BITS).astype(np.float32)
