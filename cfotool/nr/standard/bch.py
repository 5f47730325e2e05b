"""The broadcast channel (TS 38.212 7.1): payload, scrambling, CRC, and combining over frames.

A payload is an integer of 32 bits, first bit highest: the MIB's 24, the four low bits of the
SFN, the half-frame bit, and three more. `mib` is a payload with its SFN and half-frame bits zero,
and a `half_frame` is an index that counts half frames: 2 * SFN + the half-frame bit.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from cfotool.arrays import FloatArray, IntArray
from cfotool.dsp.bits import crc_matrix, from_bits, gold, to_bits
from cfotool.nr.standard import polar
from cfotool.receiver.burst_timing import HALF_FRAMES

PAYLOAD_BITS = 32
CRC24C = 0x1B2B117
LIST_SIZE = 8
INDEX_GUESSES = 3  # with the list, 24 words meet the CRC: one false pass in 700,000 decodings

SCRAMBLING_CYCLE = 16  # half frames
_TIME_BITS = [1, 2, 3, 4, 5, 6, 24, 25, 26, 27, 28]
_CLEAR_BITS = [25, 26, 28]  # left unscrambled; the first two choose the scrambling
# fmt: off
_TABLE_7_1_1_1 = [
    16, 23, 18, 17, 8, 30, 10, 6, 24, 7, 0, 5, 3, 2, 1, 4, 9, 11, 12, 13, 14, 15, 19, 20, 21, 22,
    25, 26, 27, 28, 29, 31,
]
# fmt: on
_POSITIONS = np.empty(PAYLOAD_BITS, int)  # of each payload bit, after interleaving
_POSITIONS[[*_TIME_BITS, 29, 30, 31, 0, *range(7, 24)]] = _TABLE_7_1_1_1


@dataclass(frozen=True)
class Broadcast:
    mib: int
    half_frame: int


@lru_cache(maxsize=256)
def _scrambling(pci: int) -> IntArray:
    """What is added to the payload for each value of the SFN's second and third bits, (4, 32)."""
    scrambled = np.delete(np.arange(PAYLOAD_BITS), _POSITIONS[_CLEAR_BITS])
    masks = np.zeros((4, PAYLOAD_BITS), np.uint8)
    masks[:, scrambled] = gold(pci, 4 * len(scrambled)).reshape(4, -1)
    return masks[:, _POSITIONS]


@cache
def _generator() -> FloatArray:
    """The codeword of each bit of the scrambled payload, shape (32, 864)."""
    block = np.eye(PAYLOAD_BITS, dtype=np.uint8)[_POSITIONS]
    parity = crc_matrix(CRC24C, PAYLOAD_BITS)[_POSITIONS]
    return polar.encode(np.concatenate([block, parity], axis=1)).astype(np.float32)


def _scrambled_payloads(pci: int, mib: int, half_frames: IntArray) -> IntArray:
    bits = np.broadcast_to(to_bits(mib, PAYLOAD_BITS), (*half_frames.shape, PAYLOAD_BITS)).copy()
    bits[..., _TIME_BITS] = to_bits(half_frames % HALF_FRAMES, len(_TIME_BITS))
    return bits ^ _scrambling(pci)[half_frames >> 2 & 3]


def _signs(payloads: IntArray) -> FloatArray:
    sums = (payloads.reshape(-1, PAYLOAD_BITS).astype(np.float32) @ _generator()).astype(np.int32)
    return (1 - 2 * (sums & 1)).astype(np.float32).reshape(*payloads.shape[:-1], -1)


def encode(pci: int, mib: int, half_frames: IntArray) -> FloatArray:
    """The codeword in each half frame as signs, +1 for a 0; shape (half_frames, 864)."""
    return _signs(_scrambled_payloads(pci, mib, half_frames))


def cycle_signs() -> FloatArray:
    """What each scrambling cycle does to the signs of the first cycle's codewords.

    The code is linear, so an index's higher bits turn the same signs in every cell.
    """
    bits = np.zeros((HALF_FRAMES // SCRAMBLING_CYCLE, PAYLOAD_BITS), np.uint8)
    bits[:, _TIME_BITS] = to_bits(np.arange(0, HALF_FRAMES, SCRAMBLING_CYCLE), len(_TIME_BITS))
    return _signs(bits)


def decode(pci: int, soft: FloatArray) -> Broadcast | None:
    """What one codeword's 864 soft values say, if the CRC passes."""
    if not np.any(soft):  # the all-zero word passes any CRC
        return None
    for word in polar.decode(soft, LIST_SIZE):
        block, parity = word[:PAYLOAD_BITS], word[PAYLOAD_BITS:]
        if np.array_equal(block @ crc_matrix(CRC24C, PAYLOAD_BITS) & 1, parity):
            bits = block[_POSITIONS]
            bits ^= _scrambling(pci)[from_bits(bits[_CLEAR_BITS[:2]])]
            half_frame = from_bits(bits[_TIME_BITS])
            bits[_TIME_BITS] = 0
            return Broadcast(from_bits(bits), half_frame)
    return None


def decode_jointly(pci: int, soft: FloatArray, elapsed: IntArray) -> Broadcast | None:
    """Decode codewords (bursts, 864) sent `elapsed` half frames after the one that is returned.

    The code is linear, so the bits that differ from burst to burst depend on the half-frame index
    alone. The indices under which the bursts add up best are tried.
    """
    half_frames = np.arange(HALF_FRAMES)
    later = (half_frames[:, None] + elapsed) % HALF_FRAMES
    # Indices with the same low bits and the same longest carry change the same bits.
    carry = np.bitwise_or.reduce(later ^ half_frames[:, None], axis=1)
    low = max(SCRAMBLING_CYCLE, 1 << int(np.abs(elapsed).max()).bit_length())
    guesses = np.unique(carry * HALF_FRAMES + half_frames % low, return_index=True)[1]
    changes = _scrambled_payloads(pci, 0, later[guesses])
    changes ^= _scrambled_payloads(pci, 0, half_frames[guesses, None])
    distinct = np.array(list({each.tobytes(): each for each in changes}.values()))
    sums = np.einsum("gkn,kn->gn", _signs(distinct), soft)
    for best in np.argsort(-np.vecdot(sums, sums))[:INDEX_GUESSES]:
        if found := decode(pci, sums[best]):
            return found
    return None
