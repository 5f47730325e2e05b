"""The BCH's polar code: 56 bits in 512, repeated to 864 (TS 38.212 5.3.1 and 5.4.1)."""

from __future__ import annotations

from functools import cache

import numpy as np

from cfotool.arrays import FloatArray, IntArray

CODE_BITS = 512
SENT_BITS = 864

# fmt: off
# The 56 most reliable positions of table 5.3.1.2-1 below 512.
_INFORMATION = np.array([
    247, 253, 254, 255, 367, 375, 379, 381, 382, 383, 415, 431, 439, 441, 443, 444, 445, 446, 447,
    463, 469, 470, 471, 473, 474, 475, 476, 477, 478, 479, 483, 485, 486, 487, 489, 490, 491, 492,
    493, 494, 495, 497, 498, 499, 500, 501, 502, 503, 504, 505, 506, 507, 508, 509, 510, 511,
])
# Table 5.3.1.1-1, reduced to 56 bits.
_INTERLEAVER = np.array([
    0, 2, 3, 5, 7, 10, 11, 12, 14, 15, 18, 19, 21, 24, 26, 30, 31, 32, 1, 4, 6, 8, 13, 16, 20, 22,
    25, 27, 33, 9, 17, 23, 28, 34, 29, *range(35, 56),
])
# Table 5.4.1.1-1.
_SUB_BLOCKS = np.array([
    0, 1, 2, 4, 3, 5, 6, 7, 8, 16, 9, 17, 10, 18, 11, 19, 12, 20, 13, 21, 14, 22, 15, 23, 24, 25,
    26, 28, 27, 29, 30, 31,
])
# fmt: on
_SENT = np.resize(_SUB_BLOCKS[:, None] * 16 + np.arange(16), SENT_BITS)
_CARRIES = np.isin(np.arange(CODE_BITS), _INFORMATION).tolist()


@cache
def _transform() -> FloatArray:
    """The Kronecker power of [[1, 0], [1, 1]], which is its own inverse."""
    index = np.arange(CODE_BITS, dtype=np.int16)
    return (index[:, None] & index == index).astype(np.float32)


def encode(bits: IntArray) -> IntArray:
    """(..., 56) bits to the (..., 864) that are sent."""
    coded = bits[..., _INTERLEAVER] @ _transform()[_INFORMATION]
    return (coded.astype(np.uint8) & 1)[..., _SENT]


def decode(soft: FloatArray, paths: int) -> IntArray:
    """The likeliest messages (paths, 56), best first, by successive cancellation with a list.

    `soft` has 864 values at any scale, positive for a 0.
    """
    combined = np.bincount(_SENT, soft, CODE_BITS)
    signs, penalties, _ = _descend(combined[None], np.zeros(1), 0, paths)
    words = (signs[np.argsort(penalties)] < 0) @ _transform()[:, _INFORMATION]
    return (words.astype(np.int64) & 1).astype(np.uint8)[:, np.argsort(_INTERLEAVER)]


def _descend(
    soft: FloatArray, penalties: FloatArray, first: int, paths: int
) -> tuple[FloatArray, FloatArray, IntArray]:
    """Decode a subcode for each path: the survivors' code signs, penalties and parent paths."""
    count, size = soft.shape
    carries = _CARRIES[first : first + size]
    if not any(carries[:-1]):  # all frozen, or a repetition of one bit
        costs = penalties - np.minimum(soft, 0).sum(axis=1)
        if not carries[-1]:
            return np.ones_like(soft), costs, np.arange(count)
        costs = np.concatenate([costs, costs + soft.sum(axis=1)])
        kept = np.argsort(costs)[:paths]
        return np.where(kept < count, 1.0, -1.0)[:, None] * np.ones(size), costs[kept], kept % count
    upper, lower = soft[:, : size // 2], soft[:, size // 2 :]
    parity = np.copysign(np.minimum(np.abs(upper), np.abs(lower)), upper * lower)
    left, penalties, parents = _descend(parity, penalties, first, paths)
    known = lower[parents] + left * upper[parents]
    right, penalties, chosen = _descend(known, penalties, first + size // 2, paths)
    return np.concatenate([left[chosen] * right, right], axis=1), penalties, parents[chosen]
