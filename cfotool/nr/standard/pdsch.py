"""The PDSCH that carries SIB1 (TS 38.211 7.3.1 and 7.4.1.1, TS 38.214 5.1).

A grid is one slot, (14, subcarriers), over the resource blocks of CORESET 0.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cfotool.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from cfotool.dsp.bits import gold, qpsk
from cfotool.nr.standard import pdcch
from cfotool.nr.standard.coreset0 import RESOURCE_BLOCK, SLOT_SYMBOLS, Coreset
from cfotool.nr.standard.dci import Dci
from cfotool.nr.standard.dlsch import TransportBlock, transport_block_bits
from cfotool.sib1.fields import SI_RNTI

BUNDLE_BLOCKS = 2  # are interleaved together, and share a precoder
MAX_BLOCK_ELEMENTS = 156  # that count towards the transport block's size

# TS 38.214 table 5.1.2.1.1-2, by the MIB's DM-RS position: mapping type, first symbol and length.
_EITHER_POSITION = (
    *(("B", 5, 7), ("B", 5, 2), ("B", 9, 2), ("B", 12, 2), ("A", 1, 13)),
    *(("A", 1, 6), ("A", 2, 4), ("B", 4, 7), ("B", 8, 4)),
)
_TIME_ALLOCATIONS = {
    2: (*(("A", 2, n) for n in (12, 10, 9, 7, 5)), ("B", 9, 4), ("B", 4, 4), *_EITHER_POSITION),
    3: (*(("A", 3, n) for n in (11, 9, 8, 6, 4)), ("B", 10, 4), ("B", 6, 4), *_EITHER_POSITION),
}
# TS 38.211 table 7.4.1.1.2-3, position 2: type A's further DM-RS, by the symbol after its last.
_FURTHER_DMRS = {8: (7,), 9: (7,), 10: (6, 9), 11: (6, 9), 12: (6, 9), 13: (7, 11), 14: (7, 11)}


@dataclass(frozen=True)
class Allocation:
    block: TransportBlock
    version: int
    dmrs_symbols: IntArray
    dmrs_subcarriers: IntArray
    dmrs_amplitude: float  # over that of the data
    symbols: IntArray  # of each data element, in the order in which they are mapped
    subcarriers: IntArray

    def dmrs(self, pci: int, slot: int, coreset: Coreset) -> ComplexArray:
        """Shape (DM-RS symbols, DM-RS subcarriers), at unit power."""
        whole = pdcch.dmrs(pci, slot, self.dmrs_symbols, coreset.subcarriers // 2)
        return whole[:, self.dmrs_subcarriers // 2]

    def scrambling(self, pci: int) -> FloatArray:
        return 1 - 2.0 * gold((SI_RNTI << 15) + pci, 2 * len(self.symbols))


def allocate(
    coreset: Coreset, dci: Dci, dmrs_position: int, control_symbol: int, control: IntArray
) -> Allocation | None:
    """What a DCI allots, given its own first symbol and subcarriers. None if it cannot be SIB1."""
    mapping, start, length = _TIME_ALLOCATIONS[dmrs_position][dci.time_allocation]
    stop, control_stop = start + length, control_symbol + coreset.symbols
    if mapping == "A":
        dmrs_symbols = [dmrs_position, *_FURTHER_DMRS.get(stop, ())]
    else:
        first = max(start, control_stop)
        dmrs_symbols = [first, first + 4] if length == 7 and first - start < 2 else [first]
    blocks = _physical_blocks(coreset.n_rb, dci.interleaved)[dci.blocks]
    columns = (RESOURCE_BLOCK * blocks[:, None] + np.arange(RESOURCE_BLOCK)).ravel()

    free: BoolArray = np.zeros((SLOT_SYMBOLS, coreset.subcarriers), bool)
    free[start:stop] = True
    shares_symbol = length == 2  # only then does data lie between the DM-RS (TS 38.214 5.1.6.2)
    free[dmrs_symbols, :: 2 if shares_symbol else 1] = False
    nominal = min(int(free[:, :RESOURCE_BLOCK].sum()), MAX_BLOCK_ELEMENTS)
    bits = transport_block_bits(nominal * len(blocks), dci.mcs)
    free[control_symbol:control_stop, control] = False
    symbols, places = np.nonzero(free[:, columns])
    collides = control_symbol <= dmrs_symbols[0] < control_stop and np.isin(columns, control).any()
    if bits is None or collides or dmrs_symbols[0] >= stop or not len(symbols):
        return None
    return Allocation(
        TransportBlock(bits),
        dci.version,
        np.array(dmrs_symbols),
        np.sort(columns)[::2],
        1.0 if shares_symbol else 2**0.5,
        symbols,
        columns[places],
    )


def _physical_blocks(n_rb: int, interleaved: bool) -> IntArray:
    """That of each virtual resource block (TS 38.211 7.3.1.6). `n_rb` is a multiple of 4."""
    bundle, within = np.divmod(np.arange(n_rb), BUNDLE_BLOCKS)
    if interleaved:
        bundle = bundle % 2 * (n_rb // BUNDLE_BLOCKS // 2) + bundle // 2
    return BUNDLE_BLOCKS * bundle + within


def transmit(
    coreset: Coreset, pci: int, slot: int, allocation: Allocation, payload: bytes
) -> ComplexArray:
    grid = np.zeros((SLOT_SYMBOLS, coreset.subcarriers), np.complex64)
    pilots = allocation.dmrs_amplitude * allocation.dmrs(pci, slot, coreset)
    grid[allocation.dmrs_symbols[:, None], allocation.dmrs_subcarriers] = pilots
    bits = allocation.block.encode(payload, 2 * len(allocation.symbols), allocation.version)
    signs = (1 - 2.0 * bits) * allocation.scrambling(pci)
    grid[allocation.symbols, allocation.subcarriers] = qpsk(signs)
    return grid
