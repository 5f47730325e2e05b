"""The PCFICH and PDCCH of subframe 5, where SIB1 is sent (TS 36.211 6.7 to 6.9, TS 36.212 5.3.3).

An element is an index into the flattened grid (symbols, subcarriers), which leaves DC out.
"""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from cfotool.arrays import FloatArray, IntArray
from cfotool.dsp.bits import crc_matrix, gold, to_bits
from cfotool.lte.standard import convolutional
from cfotool.lte.standard.pbch import CRC16, Identity
from cfotool.sib1.fields import SI_RNTI
from cfotool.sib1.mib import LteMib

SIB1_SUBFRAME = 5
RESOURCE_BLOCK = 12
CCE_REGS, CCE_BITS, CRC_BITS = 9, 72, 16
CFIS = (1, 2, 3)
# The multiple of the PHICH's groups in subframe 5, by TDD configuration (table 6.9-1).
TDD_PHICH_FACTORS = (2, 0, 0, 0, 0, 0, 1)
# The common search space (TS 36.213 table 9.1.1-1).
CANDIDATES = (range(8), range(8, 16), *(range(first, first + 4) for first in range(0, 16, 4)))


def control_symbols(cell: Identity, cfi: int) -> int:
    symbols = cfi + (cell.n_rb <= 10)
    return max(symbols, 3) if LteMib.unpack(cell.mib).phich_duration == "extended" else symbols


def _groups(cell: Identity, symbol: int) -> IntArray:
    """A symbol's resource element groups (6.2.4), shape (groups, 4), rising in frequency."""
    width = RESOURCE_BLOCK * cell.n_rb
    subcarriers = np.arange(width)
    if any(symbol in cell.mode.crs_symbols(port) for port in range(cell.ports)):
        subcarriers = subcarriers[subcarriers % 3 != cell.pci % 3]  # room for two ports' CRS
    return symbol * width + subcarriers.reshape(-1, 4)


def _pcfich_groups(cell: Identity) -> IntArray:
    return (cell.pci + np.arange(4) * cell.n_rb // 2) % (2 * cell.n_rb)


def pcfich_elements(cell: Identity) -> IntArray:
    return _groups(cell, 0)[_pcfich_groups(cell)].ravel()


def pcfich_signs(pci: int) -> FloatArray:
    """The scrambled codeword of each CFI, +1 for a 0; shape (3, 32)."""
    words = np.arange(32) % 3 != np.arange(3)[:, None]
    return 1 - 2.0 * (words ^ gold(((SIB1_SUBFRAME + 1) * (2 * pci + 1) << 9) + pci, 32))


@lru_cache(maxsize=16)
def pdcch_elements(cell: Identity, symbols: int, phich_factor: int) -> IntArray:
    """Those of all whole CCEs, in the order of their bits."""
    mib, width = LteMib.unpack(cell.mib), RESOURCE_BLOCK * cell.n_rb
    groups = [_groups(cell, symbol) for symbol in range(symbols)]
    groups[0] = np.delete(groups[0], _pcfich_groups(cell), axis=0)
    free = [np.ones(len(each), bool) for each in groups]
    units = np.arange(phich_factor * math.ceil(mib.phich_ng * cell.n_rb / 8))
    for part in range(3):  # the PHICH (6.9.3)
        symbol = part if mib.phich_duration == "extended" else 0
        count = len(groups[symbol])
        free[symbol][(cell.pci * count // len(groups[0]) + units + part * count // 3) % count] = 0
    left = np.concatenate([each[kept] for each, kept in zip(groups, free, strict=True)])
    # Groups are filled by their lowest subcarrier, which may hold a CRS, and then by symbol.
    left = left[np.argsort(left[:, 0] % width // 2, kind="stable")]
    quadruplets = np.roll(convolutional.interleaver(len(left)), -cell.pci)
    return left[np.argsort(quadruplets)][: len(left) // CCE_REGS * CCE_REGS].ravel()


def pdcch_scrambling(pci: int) -> FloatArray:
    """Signs for the bits of the common search space."""
    return 1 - 2.0 * gold((SIB1_SUBFRAME << 9) + pci, 16 * CCE_BITS)


def _crc(payloads: IntArray) -> IntArray:
    return payloads @ crc_matrix(CRC16, payloads.shape[-1]) & 1 ^ to_bits(SI_RNTI, CRC_BITS)


def encode_dci(payload: IntArray, cces: int) -> IntArray:
    word = convolutional.encode(np.concatenate([payload, _crc(payload)]))
    return np.resize(word, cces * CCE_BITS)


def decode_dcis(candidates: list[FloatArray], payload_bits: int) -> IntArray:
    """The DCIs, shape (DCIs, bits), of the candidates whose CRC passes with the SI-RNTI."""
    size = 3 * (payload_bits + CRC_BITS)
    soft = np.array([np.bincount(np.arange(len(each)) % size, each, size) for each in candidates])
    words = convolutional.decode(soft.astype(np.float32))
    passed = (_crc(words[:, :payload_bits]) == words[:, payload_bits:]).all(axis=1)
    return words[passed, :payload_bits]
