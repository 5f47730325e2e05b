"""Where and when a cell announces SIB1: CORESET 0 and its search space in FR1 (TS 38.213 13).

Slots count from the start of frame 0, at the common subcarrier spacing.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product

import numpy as np

from cfotool.arrays import FloatArray, IntArray
from cfotool.nr.standard.layout import SSB_SUBCARRIERS
from cfotool.sib1.mib import MAX_K_SSB, NrMib

RESOURCE_BLOCK, SLOT_SYMBOLS = 12, 14
PREFIX = 9 / 128  # of a symbol's body
HALF_SUBFRAME_S = 0.5e-3  # its first symbol has a longer prefix
LONGER_PREFIX_S = 16 / 30.72e6
K_SSB_STEP_HZ = 15e3
_WIDE_BANDS_HZ = ((4400e6, 5000e6), (6425e6, 7125e6))  # n79 and n104 have tables of their own


def _rows(n_rb: int, symbols: tuple[int, ...], offsets: tuple[int, ...]) -> list[tuple[int, ...]]:
    return list(product([n_rb], symbols, offsets))


# Tables 13-1 to 13-4, by the spacings of the SSB and the PDCCH: blocks, symbols and offset.
_TABLES = {
    (15e3, 15e3): _rows(24, (2, 3), (0, 2, 4))
    + _rows(48, (1, 2, 3), (12, 16))
    + _rows(96, (1, 2, 3), (38,)),
    (15e3, 30e3): _rows(24, (2, 3), (5, 6, 7, 8)) + _rows(48, (1, 2, 3), (18, 20)),
    (30e3, 15e3): _rows(48, (1, 2, 3), (2, 6)) + _rows(96, (1, 2, 3), (28,)),
    (30e3, 30e3): _rows(24, (2, 3), (0, 1, 2, 3, 4)) + _rows(48, (1, 2), (12, 14, 16)),
}
_WIDE_TABLES = _TABLES | {  # 13-5 and 13-6
    (30e3, 15e3): _rows(48, (1, 2, 3), (4,)) + _rows(96, (1, 2, 3), (0, 56)),
    (30e3, 30e3): _rows(24, (2, 3), (0, 4)) + _rows(48, (1, 2, 3), (0, 28)),
}
# Table 13-11: the offset O in milliseconds, the slots M for each beam, and the first symbol.
_SEARCH_SPACES = (
    *product((0, 2, 5, 7), (1, 0.5), (0,)),
    *product((0, 5), (2,), (0,)),
    *product((0, 2, 5), (1,), (1, 2)),
)


@dataclass(frozen=True)
class Coreset:
    """Its resource blocks are also those in which SIB1 may lie."""

    scs_hz: float
    n_rb: int
    symbols: int
    first_hz: float  # of its lowest subcarrier, from the SSB's centre

    @property
    def subcarriers(self) -> int:
        return RESOURCE_BLOCK * self.n_rb

    @property
    def centre_hz(self) -> float:
        return self.first_hz + self.subcarriers // 2 * self.scs_hz

    @property
    def subframe_slots(self) -> int:
        return round(self.scs_hz / 15e3)

    def bodies_s(self, slots: IntArray | int, symbols: IntArray) -> FloatArray:
        """When the prefix of each symbol ends (TS 38.211 5.3.1)."""
        halves, index = np.divmod(SLOT_SYMBOLS * slots + symbols, 7 * self.subframe_slots)
        within_s = LONGER_PREFIX_S + (index * (1 + PREFIX) + PREFIX) / self.scs_hz
        return halves * HALF_SUBFRAME_S + within_s


def coreset_of(mib: NrMib, ssb_scs_hz: float, ssb_frequency_hz: float) -> Coreset | None:
    """None where the MIB names none. The frequency may be NaN."""
    is_wide = any(low <= ssb_frequency_hz <= high for low, high in _WIDE_BANDS_HZ)
    table = (_WIDE_TABLES if is_wide else _TABLES)[ssb_scs_hz, mib.scs_common_hz]
    if mib.k_ssb > MAX_K_SSB or mib.coreset_zero >= len(table):
        return None
    n_rb, symbols, offset = table[mib.coreset_zero]
    block_hz = RESOURCE_BLOCK * mib.scs_common_hz
    # The offset counts from the common resource block that holds the SSB's lowest subcarrier.
    overlapping_hz = -SSB_SUBCARRIERS / 2 * ssb_scs_hz - mib.k_ssb * K_SSB_STEP_HZ % block_hz
    return Coreset(mib.scs_common_hz, n_rb, symbols, overlapping_hz - offset * block_hz)


def monitoring_occasion(coreset: Coreset, search_space_zero: int, beam: int) -> tuple[int, int]:
    """The first of a beam's two slots, from the start of each even frame, and its first symbol."""
    offset_ms, slots_a_beam, symbol = _SEARCH_SPACES[search_space_zero]
    if slots_a_beam < 1:  # two beams share a slot
        symbol = beam % 2 * coreset.symbols
    slot = offset_ms * coreset.subframe_slots + int(beam * slots_a_beam)
    return slot % (20 * coreset.subframe_slots), symbol
