"""One demodulated subframe 5, and the soft bits of any of its elements."""

from __future__ import annotations

import numpy as np

from cfotool.arrays import ComplexArray, FloatArray, IntArray
from cfotool.dsp.phasors import power
from cfotool.lte.standard import diversity, sequences
from cfotool.lte.standard.control import SIB1_SUBFRAME
from cfotool.lte.standard.pbch import Identity
from cfotool.lte.standard.pdsch import crs_subcarriers
from cfotool.sib1.channel import estimate_channel, weighted


class Subframe:
    def __init__(self, cell: Identity, grid: ComplexArray) -> None:
        """`grid` is (antennas, symbols, subcarriers), with DC left out."""
        antennas, _, self._width = grid.shape
        self._elements = grid.reshape(antennas, -1)
        channels = []
        for port in range(cell.ports):
            crs = sequences.crs(cell.pci, cell.mode, port, self._width // 2)
            subcarriers = crs_subcarriers(cell, port)
            pilots = grid[:, crs.symbols[:, None], subcarriers] * crs.values[SIB1_SUBFRAME].conj()
            channels.append(
                estimate_channel(pilots.reshape(antennas, -1), subcarriers.ravel(), self._width)
            )
        self._responses = np.stack([channel.response for channel in channels], axis=1)
        self._noise = np.mean([channel.noise for channel in channels], axis=0)

    def soft_bits(self, elements: IntArray) -> FloatArray:
        """Scrambled, and positive for a 0."""
        subcarriers = elements % self._width
        responses = self._responses[..., subcarriers]
        signal, noise = power(responses).sum(axis=1), self._noise[:, subcarriers]
        return diversity.combine(weighted(self._elements[:, elements], signal, noise), responses)
