"""The PDSCH of subframe 5 (TS 36.211 6.2.3 and 6.3). Elements are as in `control`."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cfotool.arrays import FloatArray, IntArray
from cfotool.dsp.bits import gold
from cfotool.lte.standard.control import RESOURCE_BLOCK, SIB1_SUBFRAME
from cfotool.lte.standard.layout import CENTRE_HALF
from cfotool.lte.standard.pbch import Identity
from cfotool.lte.standard.sequences import crs_columns
from cfotool.sib1.fields import SI_RNTI

# By resource blocks: the gaps of table 6.2.3.2-1, and the group size of TS 36.213 table 7.1.6.1-1.
_GAPS = {6: (3,), 15: (8,), 25: (12,), 50: (27, 9), 75: (32, 16), 100: (48, 16)}
_GROUP_BLOCKS = {6: 1, 15: 2, 25: 2, 50: 3, 75: 4, 100: 4}


@dataclass(frozen=True)
class Grant:
    blocks: range  # virtual resource blocks
    gap: int | None  # by which distributed blocks hop between the slots; None for localised ones
    bits: int  # of the transport block
    version: int  # redundancy version


def gaps(n_rb: int) -> tuple[int, ...]:
    return _GAPS[n_rb]


def _unit(n_rb: int, gap: int) -> int:
    """How many distributed blocks are interleaved together."""
    return 2 * min(gap, n_rb - gap)


def distributed_blocks(n_rb: int, gap: int) -> int:
    unit = _unit(n_rb, gap)
    return unit if gap == _GAPS[n_rb][0] else n_rb // unit * unit


def physical_blocks(n_rb: int, blocks: range, gap: int | None) -> IntArray:
    """Those of the virtual blocks in each of the two slots, shape (2, blocks)."""
    virtual = np.array(blocks)
    if gap is None:
        return np.stack([virtual, virtual])
    unit, group = _unit(n_rb, gap), _GROUP_BLOCKS[n_rb]
    # Written by row into four columns, of which the second and fourth end early; read by column.
    rows = -(-unit // (4 * group)) * group
    filled = np.ones((rows, 4), bool)
    filled[unit // 2 - rows :, 1::2] = False
    read_at = filled.T.cumsum().reshape(4, rows).T[filled] - 1
    within = (read_at[virtual % unit] + np.array([[0], [unit // 2]])) % unit
    return virtual // unit * unit + within + (within >= unit // 2) * (gap - unit // 2)


def crs_subcarriers(cell: Identity, port: int) -> IntArray:
    """Those of a port's CRS in each of its symbols, with DC left out."""
    half = RESOURCE_BLOCK * cell.n_rb // 2
    columns = crs_columns(cell.pci, port, half)
    return columns - (columns > half)


def elements(cell: Identity, grant: Grant, control_symbols: int) -> IntArray:
    mode, width = cell.mode, RESOURCE_BLOCK * cell.n_rb
    allotted = np.zeros((2, cell.n_rb), bool)
    np.put_along_axis(allotted, physical_blocks(cell.n_rb, grant.blocks, grant.gap), True, axis=1)
    used = allotted.repeat(mode.slot_symbols, axis=0).repeat(RESOURCE_BLOCK, axis=1)
    used[:control_symbols] = False
    for port in range(cell.ports):
        used[mode.crs_symbols(port)[:, None], crs_subcarriers(cell, port)] = False
    centre = slice(width // 2 - CENTRE_HALF, width // 2 + CENTRE_HALF)
    used[mode.sss_symbol : mode.pss_symbol + 1, centre] = False  # TDD's PSS is in the next one
    return np.flatnonzero(used)


def scrambling(pci: int, count: int) -> FloatArray:
    return 1 - 2.0 * gold((SI_RNTI << 14) + (SIB1_SUBFRAME << 9) + pci, count)
