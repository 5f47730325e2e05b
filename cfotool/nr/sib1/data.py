"""Soft bits of the PDSCH that carries SIB1."""

from __future__ import annotations

import numpy as np

from cfotool.arrays import ComplexArray, FloatArray
from cfotool.dsp.phasors import power
from cfotool.nr.standard.coreset0 import RESOURCE_BLOCK, SLOT_SYMBOLS, Coreset
from cfotool.nr.standard.pdsch import BUNDLE_BLOCKS, Allocation
from cfotool.sib1.channel import estimate_channel, weighted


def soft_bits(
    coreset: Coreset, pci: int, slot: int, allocation: Allocation, grid: ComplexArray
) -> FloatArray:
    """Descrambled log-likelihood ratios, from a slot's grid (antennas, 14, subcarriers)."""
    dmrs_symbols, dmrs_subcarriers = allocation.dmrs_symbols, allocation.dmrs_subcarriers
    pilots = grid[:, dmrs_symbols[:, None], dmrs_subcarriers]
    pilots = pilots * allocation.dmrs(pci, slot, coreset).conj()
    rotations = _rotations(pilots)
    channel = estimate_channel(
        (pilots * rotations[:, None].conj()).reshape(len(grid), -1),
        np.tile(dmrs_subcarriers, len(dmrs_symbols)),
        coreset.subcarriers,
        BUNDLE_BLOCKS * RESOURCE_BLOCK,
    )
    symbols, subcarriers = allocation.symbols, allocation.subcarriers
    # At 15 kHz, the longer prefix in the slot's middle adds a phase that needs the true frequency.
    half_symbols = SLOT_SYMBOLS // 2 * coreset.subframe_slots
    across = symbols[:, None] // half_symbols != dmrs_symbols // half_symbols
    nearest = (np.abs(symbols[:, None] - dmrs_symbols) + SLOT_SYMBOLS * across).argmin(axis=1)
    response = channel.response[:, subcarriers] * rotations[nearest] / allocation.dmrs_amplitude
    received = weighted(
        grid[:, symbols, subcarriers], power(response), channel.noise[:, subcarriers]
    )
    matched = (received * response.conj()).sum(axis=0).astype(np.complex64)
    return matched.view(np.float32) * allocation.scrambling(pci)


def _rotations(pilots: ComplexArray) -> ComplexArray:
    """How far the channel has turned from the first DM-RS symbol to each of them."""
    by_block = pilots.reshape(*pilots.shape[:2], -1, RESOURCE_BLOCK // 2).sum(axis=-1)
    return np.exp(1j * np.angle((by_block * by_block[:, :1].conj()).sum(axis=(0, 2))))
