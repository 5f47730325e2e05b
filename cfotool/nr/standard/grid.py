"""The resource elements of an SS/PBCH block (TS 38.211 7.4.3.1).

A grid is (4, 256): the block's 240 subcarriers with eight empty ones on each side.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from cfotool.arrays import ComplexArray, FloatArray, IntArray
from cfotool.dsp.bits import qpsk
from cfotool.nr.standard import bch, sequences
from cfotool.nr.standard.layout import SSB, SSB_SUBCARRIERS

EDGE = (SSB.fft_size - SSB_SUBCARRIERS) // 2
OCCUPIED = slice(EDGE, EDGE + SSB_SUBCARRIERS)
SYNC = slice(EDGE + 56, EDGE + 183)  # the subcarriers of the PSS and the SSS
PSS_SYMBOL, SSS_SYMBOL = 0, 2


@dataclass(frozen=True)
class Places:
    """Indices into the flattened symbols after the PSS."""

    dmrs: IntArray
    pbch: IntArray


@cache
def places(pci_mod_4: int) -> Places:
    used = np.zeros((SSB.count, SSB.fft_size), bool)
    used[1:, OCCUPIED] = True
    used[SSS_SYMBOL, EDGE + 48 : EDGE + 192] = False
    index = np.flatnonzero(used[1:])
    is_dmrs = index % 4 == pci_mod_4
    return Places(index[is_dmrs], index[~is_dmrs])


@lru_cache(maxsize=128)
def pilot_grids(pci: int) -> ComplexArray:
    """PSS, SSS and DM-RS for each DM-RS index, shape (8, 4, 256)."""
    grids = np.zeros((8, SSB.count, SSB.fft_size), np.complex64)
    grids[:, PSS_SYMBOL, SYNC] = sequences.pss_table()[pci % 3]
    grids[:, SSS_SYMBOL, SYNC] = sequences.sss_table()[pci]
    grids.reshape(8, -1)[:, SSB.fft_size + places(pci % 4).dmrs] = sequences.dmrs_table(pci)
    return grids


@lru_cache(maxsize=128)
def _uncoded_grids(pci: int, l_max: int) -> FloatArray:
    """The grids of an all-zero codeword, as real and imaginary parts; shape (8, 2048)."""
    grids = pilot_grids(pci).reshape(8, -1).copy()
    signs = sequences.pbch_scrambling(pci)[np.arange(8) % l_max]
    grids[:, SSB.fft_size + places(pci % 4).pbch] = qpsk(signs)
    return grids.view(np.float32)


def dmrs_indices(l_max: int, beams: IntArray, half_frames: IntArray) -> IntArray:
    """Shape (beams, half_frames). With four beams, the DM-RS tells the half frame too."""
    return beams[:, None] + (4 if l_max == 4 else 0) * (half_frames & 1)


def ssb_grids(
    pci: int, l_max: int, beams: IntArray, half_frames: IntArray, mib: int | None
) -> ComplexArray:
    """Shape (beams, half_frames, 4, 256). With no MIB, the PBCH is empty."""
    index = dmrs_indices(l_max, beams, half_frames)
    if mib is None:
        return pilot_grids(pci)[index]
    code = np.full((len(half_frames), SSB.count * SSB.fft_size), 1 + 1j, np.complex64)
    code[:, SSB.fft_size + places(pci % 4).pbch] = bch.encode(pci, mib, half_frames).view(
        np.complex64
    )
    parts = _uncoded_grids(pci, l_max)[index]
    parts *= code.view(np.float32)
    return parts.view(np.complex64).reshape(*index.shape, SSB.count, SSB.fft_size)
