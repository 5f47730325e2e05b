"""The PDCCH in CORESET 0 (TS 38.211 7.3.2 and 7.4.1.3, TS 38.212 7.3)."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from cfotool.arrays import ComplexArray, FloatArray, IntArray
from cfotool.dsp.bits import crc_matrix, gold, qpsk, to_bits
from cfotool.nr.standard import polar
from cfotool.nr.standard.bch import CRC24C, LIST_SIZE
from cfotool.nr.standard.coreset0 import RESOURCE_BLOCK, SLOT_SYMBOLS, Coreset
from cfotool.sib1.fields import SI_RNTI

AGGREGATION_LEVELS = (4, 8, 16)  # TS 38.213 table 10.1-1
BUNDLE_REGS = 6  # share a precoder; a bundle is also one CCE
DMRS = slice(1, None, 4)  # of a symbol's subcarriers
CRC_BITS = 24


def dmrs(pci: int, slots: IntArray | int, symbols: IntArray, count: int) -> ComplexArray:
    """The first `count` values in each symbol of a slot of the frame. The PDSCH's are the same."""
    c_init = ((SLOT_SYMBOLS * slots + symbols + 1) * (2 * pci + 1) << 17) + 2 * pci
    return qpsk(1 - 2.0 * gold(c_init % 2**31, 2 * count))


def bundles(coreset: Coreset, pci: int) -> IntArray:
    """The bundle of each CCE, counted up in frequency: two rows interleaved, shifted by the PCI."""
    count = coreset.n_rb * coreset.symbols // BUNDLE_REGS
    column, row = np.divmod(np.arange(count), 2)
    return (row * (count // 2) + column + pci) % count


def bundle_subcarriers(coreset: Coreset) -> int:
    return RESOURCE_BLOCK * BUNDLE_REGS // coreset.symbols


def subcarriers(coreset: Coreset, pci: int, cces: range) -> IntArray:
    """Those that a run of CCEs fills in each of the CORESET's symbols, rising."""
    width = bundle_subcarriers(coreset)
    return (width * np.sort(bundles(coreset, pci)[cces])[:, None] + np.arange(width)).ravel()


def _crc(payloads: IntArray) -> IntArray:
    """Computed as if 24 ones came first, and masked with the RNTI."""
    matrix = crc_matrix(CRC24C, CRC_BITS + payloads.shape[-1])
    ones = np.bitwise_xor.reduce(matrix[:CRC_BITS])
    return payloads @ matrix[CRC_BITS:] & 1 ^ ones ^ to_bits(SI_RNTI, CRC_BITS)


@lru_cache(maxsize=16)
def _scrambling(pci: int, count: int) -> FloatArray:
    return 1 - 2.0 * gold(pci, count)


def transmit(
    coreset: Coreset, pci: int, slot: int, first_symbol: int, cces: range, payload: IntArray
) -> ComplexArray:
    """The CORESET's grid (symbols, subcarriers) with one DCI for the SI-RNTI."""
    symbols, used = first_symbol + np.arange(coreset.symbols), subcarriers(coreset, pci, cces)
    grid = np.zeros((coreset.symbols, coreset.subcarriers), np.complex64)
    pilots, data = used[DMRS], np.delete(used, DMRS)
    grid[:, pilots] = dmrs(pci, slot, symbols, coreset.subcarriers // 4)[:, pilots // 4]
    count = 2 * coreset.symbols * len(data)
    bits = polar.encode(np.concatenate([payload, _crc(payload)]), count)
    grid[:, data] = qpsk((1 - 2.0 * bits) * _scrambling(pci, count)).reshape(coreset.symbols, -1)
    return grid


def decode(pci: int, soft: FloatArray, payload_bits: int) -> IntArray | None:
    """The DCI in a candidate's scrambled soft bits, if its CRC passes with the SI-RNTI."""
    words = polar.decode(soft * _scrambling(pci, len(soft)), LIST_SIZE, payload_bits + CRC_BITS)
    passed = (_crc(words[:, :payload_bits]) == words[:, payload_bits:]).all(axis=1)
    return words[passed.argmax(), :payload_bits] if passed.any() else None
