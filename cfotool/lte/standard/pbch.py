"""The broadcast channel (TS 36.212 5.3.1, TS 36.211 6.6), for one, two and four ports.

A `mib` is the 24-bit payload, first bit highest, with its eight frame-number bits zero. One
codeword is spread over four frames. Elements are listed in the order in which they are mapped.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from cfotool.arrays import ComplexArray, FloatArray, IntArray
from cfotool.dsp.bits import crc_matrix, from_bits, gold, qpsk, to_bits
from cfotool.lte.standard import convolutional, diversity
from cfotool.lte.standard.layout import BANDWIDTHS_HZ, CENTRE_HALF, FRAMES, Mode, skip_dc

PAYLOAD_BITS = 24
CODED_BITS = 120
CRC16 = 0x11021
CRC_MASKS = {1: 0x0000, 2: 0xFFFF, 4: 0x5555}
_SFN_SHIFT = 10
_BANDWIDTH_SHIFT = 21
_RESOURCE_BLOCKS = tuple(BANDWIDTHS_HZ)


@dataclass(frozen=True)
class Identity:
    """All that decides a cell's PSS, SSS, CRS and PBCH."""

    pci: int
    mode: Mode
    ports: int
    mib: int

    @property
    def n_rb(self) -> int:
        return _RESOURCE_BLOCKS[self.mib >> _BANDWIDTH_SHIFT]


def mib_for(n_rb: int) -> int:
    """The MIB of a cell of that bandwidth, with a normal PHICH and Ng = 1."""
    return _RESOURCE_BLOCKS.index(n_rb) << _BANDWIDTH_SHIFT | 2 << _SFN_SHIFT + 8


@lru_cache(maxsize=12)
def elements(shift: int, mode: Mode) -> tuple[IntArray, IntArray]:
    """Symbols, and columns in a grid of +-36, for PCI % 3. Room is left for four ports' CRS."""
    symbol, k = np.meshgrid(mode.pbch_symbols, np.arange(2 * CENTRE_HALF), indexing="ij")
    reserved = np.isin(symbol, [*mode.crs_symbols(0), *mode.crs_symbols(2)]) & (k % 3 == shift)
    return symbol[~reserved], skip_dc(k[~reserved], CENTRE_HALF)


@lru_cache(maxsize=64)
def _scrambling(pci: int, mode: Mode) -> tuple[FloatArray, IntArray]:
    """For each of the four frames, the sign put on each bit and its place in the codeword."""
    count = 8 * len(elements(pci % 3, mode)[0])
    signs = 1 - 2 * gold(pci, count).astype(np.float32)
    return signs.reshape(4, -1), np.arange(count).reshape(4, -1) % CODED_BITS


def _parity(payloads: IntArray, ports: int) -> IntArray:
    return payloads @ crc_matrix(CRC16, PAYLOAD_BITS) & 1 ^ to_bits(CRC_MASKS[ports], 16)


@lru_cache(maxsize=64)
def codewords(mib: int, ports: int) -> FloatArray:
    """The codeword of each SFN // 4 as signs, +1 for a 0; shape (256, 120)."""
    payloads = to_bits(mib | np.arange(FRAMES // 4) << _SFN_SHIFT, PAYLOAD_BITS)
    words = np.concatenate([payloads, _parity(payloads, ports)], axis=1)
    return 1 - 2 * convolutional.encode(words).astype(np.float32)


def transmit(identity: Identity, frames: IntArray) -> ComplexArray:
    """What each port sends, shape (frames, ports, elements). The ports' powers sum to one."""
    signs, places = _scrambling(identity.pci, identity.mode)
    words = codewords(identity.mib, identity.ports)
    symbols = qpsk(words[frames[:, None] % FRAMES // 4, places[frames % 4]] * signs[frames % 4])
    return diversity.precode(symbols, identity.ports)


def descramble(pci: int, mode: Mode, soft: FloatArray, frames: IntArray) -> FloatArray:
    """Each frame's soft values of the codeword's bits, shape (frames, 120)."""
    signs, places = _scrambling(pci, mode)
    bins = places[frames % 4] + CODED_BITS * np.arange(len(frames))[:, None]
    sums = np.bincount(bins.ravel(), (soft * signs[frames % 4]).ravel())
    return sums.reshape(-1, CODED_BITS).astype(np.float32)


def decode(pci: int, mode: Mode, soft: dict[int, FloatArray]) -> tuple[Identity, int] | None:
    """The cell and the SFN of the first of some consecutive frames, if a CRC passes.

    `soft` holds the frames' soft bits for each number of ports. At each of the four places in the
    40 ms cycle, the frames that would share a codeword are added.
    """
    guesses, words = [], []
    for ports, bits in soft.items():
        for phase in range(4):
            frames = phase + np.arange(len(bits))
            values = descramble(pci, mode, bits, frames)
            for cycle in np.unique(frames // 4).tolist():
                guesses.append((ports, phase - 4 * cycle))
                words.append(values[frames // 4 == cycle].sum(axis=0))
    stacked = np.array(words)
    decoded = convolutional.decode(stacked)
    fit = np.vecdot(stacked, 1 - 2.0 * convolutional.encode(decoded))
    for at in np.argsort(-fit).tolist():
        ports, earlier = guesses[at]
        message, parity = decoded[at, :PAYLOAD_BITS], decoded[at, PAYLOAD_BITS:]
        payload = from_bits(message)
        # Silence decodes as zeros, which pass any CRC.
        valid = fit[at] > 0 and payload >> _BANDWIDTH_SHIFT < len(_RESOURCE_BLOCKS)
        if valid and np.array_equal(parity, _parity(message, ports)):
            cycle = payload >> _SFN_SHIFT & 0xFF
            identity = Identity(pci, mode, ports, payload ^ cycle << _SFN_SHIFT)
            return identity, (4 * cycle + earlier) % FRAMES
    return None
