"""The resource elements of an SS/PBCH block (TS 38.211 7.4.3.1).

A grid is (4, 256): the block's 240 subcarriers with eight empty ones on each side.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from cfotool.arrays import ComplexArray, FloatArray, IntArray
from cfotool.dsp.bits import qpsk
from cfotool.kernels import aligned
from cfotool.nr.standard import bch, sequences
from cfotool.nr.standard.layout import SSB, SSB_SUBCARRIERS
from cfotool.receiver.burst_timing import HALF_FRAMES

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
def uncoded_grids(pci: int, l_max: int, with_pbch: bool) -> ComplexArray:
    """The grid for each DM-RS index, with an all-zero codeword or none; shape (8, 4, 256)."""
    grids = np.zeros((8, SSB.count, SSB.fft_size), np.complex64)
    grids[:, PSS_SYMBOL, SYNC] = sequences.pss_table()[pci % 3]
    grids[:, SSS_SYMBOL, SYNC] = sequences.sss_table()[pci]
    after_pss = grids.reshape(8, -1)[:, SSB.fft_size :]
    after_pss[:, places(pci % 4).dmrs] = sequences.dmrs_table(pci)
    if with_pbch:
        scrambling = sequences.pbch_scrambling(pci)[np.arange(8) % l_max]
        after_pss[:, places(pci % 4).pbch] = qpsk(scrambling)
    return aligned(grids)


def code_signs(pci: int, mib: int | None, half_frames: IntArray) -> IntArray:
    """What each half frame's codeword does to a grid's real and imaginary parts; (..., 4, 512)."""
    if mib is None:
        return np.ones((len(half_frames), SSB.count, 2 * SSB.fft_size), np.int8)
    cycles, early = np.divmod(half_frames % HALF_FRAMES, bch.SCRAMBLING_CYCLE)
    return _first_signs(pci, mib).take(early, axis=0) * _cycle_signs(pci % 4).take(cycles, axis=0)


@lru_cache(maxsize=128)
def _first_signs(pci: int, mib: int) -> IntArray:
    return _on_grids(bch.encode(pci, mib, np.arange(bch.SCRAMBLING_CYCLE)), pci % 4)


@cache
def _cycle_signs(pci_mod_4: int) -> IntArray:
    return _on_grids(bch.cycle_signs(), pci_mod_4)


def _on_grids(words: FloatArray, pci_mod_4: int) -> IntArray:
    signs = np.ones((len(words), SSB.count * SSB.fft_size, 2), np.int8)
    signs[:, SSB.fft_size + places(pci_mod_4).pbch] = words.reshape(len(words), -1, 2)
    return signs.reshape(len(words), SSB.count, -1)


def coded(uncoded: ComplexArray, signs: IntArray) -> ComplexArray:
    return (uncoded.view(np.float32) * signs).view(np.complex64)


def dmrs_indices(l_max: int, beams: IntArray, half_frames: IntArray) -> IntArray:
    """Shape (beams, half_frames). With four beams, the DM-RS tells the half frame too."""
    return beams[:, None] + (4 if l_max == 4 else 0) * (half_frames & 1)


def ssb_grids(
    pci: int, l_max: int, beams: IntArray, half_frames: IntArray, mib: int | None
) -> ComplexArray:
    """Shape (beams, half_frames, 4, 256). With no MIB, the PBCH is empty."""
    uncoded = uncoded_grids(pci, l_max, mib is not None)[dmrs_indices(l_max, beams, half_frames)]
    return coded(uncoded, code_signs(pci, mib, half_frames))
