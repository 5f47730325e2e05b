"""The downlink's polar code, for the BCH and for DCI (TS 38.212 5.3.1 and 5.4.1).

Both use 512 code bits: the BCH for 56 bits, and the DCI that announces SIB1 for 61 to 65.
"""

from __future__ import annotations

from functools import cache

import numpy as np

from cfotool.arrays import BoolArray, FloatArray, IntArray
from cfotool.kernels import kernel

CODE_BITS = 512
BCH_BITS, BCH_SENT_BITS = 56, 864

# fmt: off
# The 65 most reliable positions of table 5.3.1.2-1 below 512, the best last. Puncturing to 432
# bits, the shortest that is sent, freezes none of them.
_RELIABLE = np.array([
    380, 461, 496, 351, 467, 438, 251, 462, 442, 441, 469, 247, 367, 253, 375, 444, 470, 483, 415,
    485, 473, 474, 254, 379, 431, 489, 486, 476, 439, 490, 463, 381, 497, 492, 443, 382, 498, 445,
    471, 500, 446, 475, 487, 504, 255, 477, 491, 478, 383, 493, 499, 502, 494, 501, 447, 505, 506,
    479, 508, 495, 503, 507, 509, 510, 511,
])
# Table 5.3.1.1-1, reduced to 65 bits.
_INTERLEAVER = np.array([
    2, 5, 7, 9, 11, 12, 14, 16, 19, 20, 21, 23, 24, 27, 28, 30, 33, 35, 39, 40, 41, 0, 3, 6, 8, 10,
    13, 15, 17, 22, 25, 29, 31, 34, 36, 42, 1, 4, 18, 26, 32, 37, 43, 38, 44, 45, 46, 47, 48, 49,
    50, 51, 52, 53, 54, 55, 56, 57, 58, 59, 60, 61, 62, 63, 64,
])
# Table 5.4.1.1-1.
_SUB_BLOCKS = np.array([
    0, 1, 2, 4, 3, 5, 6, 7, 8, 16, 9, 17, 10, 18, 11, 19, 12, 20, 13, 21, 14, 22, 15, 23, 24, 25,
    26, 28, 27, 29, 30, 31,
])
# fmt: on
_BUFFER = (_SUB_BLOCKS[:, None] * 16 + np.arange(16)).ravel()

_decode_polar = kernel("decode_polar")


@cache
def _transform() -> FloatArray:
    """The Kronecker power of [[1, 0], [1, 1]], which is its own inverse."""
    index = np.arange(CODE_BITS, dtype=np.int16)
    return (index[:, None] & index == index).astype(np.float32)


def _information(count: int) -> IntArray:
    """The position in the code of each of `count` message bits."""
    dropped = len(_INTERLEAVER) - count
    order = _INTERLEAVER[np.greater_equal(_INTERLEAVER, dropped)] - dropped
    return np.sort(_RELIABLE[-count:])[np.argsort(order)]


@cache
def _sent(sent_bits: int) -> IntArray:
    """The code bit behind each bit that is sent: the first are punctured, or all are repeated."""
    return np.resize(_BUFFER[max(CODE_BITS - sent_bits, 0) :], sent_bits)


def encode(bits: IntArray, sent_bits: int = BCH_SENT_BITS) -> IntArray:
    """Messages (..., bits), with their CRC, to the (..., sent_bits) that are sent."""
    coded = bits @ _transform()[_information(bits.shape[-1])]
    return (coded.astype(np.uint8) & 1)[..., _sent(sent_bits)]


def decode(soft: FloatArray, paths: int, count: int = BCH_BITS) -> IntArray:
    """The likeliest messages (paths, count), best first, by successive cancellation with a list.

    `soft` has a value for each bit that was sent, at any scale, positive for a 0.
    """
    combined = np.bincount(_sent(len(soft)), soft, CODE_BITS).astype(float)
    carries, to_message = _decoding(count)
    signs = np.empty((paths, CODE_BITS))
    _decode_polar(combined, carries, signs)
    return (((signs < 0) @ to_message).astype(np.int64) & 1).astype(np.uint8)


@cache
def _decoding(count: int) -> tuple[BoolArray, FloatArray]:
    """Which positions are not frozen, and the matrix from a codeword to its message."""
    information = _information(count)
    return np.bincount(information, minlength=CODE_BITS) > 0, _transform()[:, information]
