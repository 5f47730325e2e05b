"""The tail-biting convolutional code and its rate matching (TS 36.212 5.1.3.1 and 5.1.4.2)."""

from __future__ import annotations

import numpy as np

from cfotool.arrays import FloatArray, IntArray
from cfotool.dsp.bits import to_bits
from cfotool.kernels import kernel

MEMORY = 6
STATES = 1 << MEMORY
_TAPS = to_bits(np.array([0o133, 0o171, 0o165]), MEMORY + 1)  # the newest bit first
# A branch is the register's content, newest bit highest: from state branch % 64 to branch // 2.
_BRANCH_SIGNS = 1 - 2 * (to_bits(np.arange(2 * STATES), MEMORY + 1) @ _TAPS.T & 1).astype("f4")
# fmt: off
_TABLE_5_1_4_2 = [
    1, 17, 9, 25, 5, 21, 13, 29, 3, 19, 11, 27, 7, 23, 15, 31,
    0, 16, 8, 24, 4, 20, 12, 28, 2, 18, 10, 26, 6, 22, 14, 30,
]
# fmt: on

_decode = kernel("decode_tail_biting")


def interleaver(count: int) -> IntArray:
    padded = np.arange(-(-count % 32), count).reshape(-1, 32)
    order = padded[:, _TABLE_5_1_4_2].T.ravel()
    return order[order >= 0]


def encode(bits: IntArray) -> IntArray:
    """One turn of the circular buffer, shape (..., 3 * bits)."""
    register = np.stack([np.roll(bits, age, axis=-1) for age in range(MEMORY + 1)], axis=-2)
    streams = _TAPS @ register & 1
    return streams[..., interleaver(bits.shape[-1])].reshape(*bits.shape[:-1], -1)


def decode(soft: FloatArray) -> IntArray:
    """The likeliest bits for soft values (words, 3 * bits) that are positive for a 0.

    Viterbi's algorithm goes round the word three times. By the middle turn it has forgotten that
    it knew no starting state, and the paths traced back from the last turn have merged.
    """
    words, count = len(soft), soft.shape[1] // 3
    streams = soft.reshape(words, 3, count)[..., np.argsort(interleaver(count))]
    gains = (streams.swapaxes(1, 2) @ _BRANCH_SIGNS.T).astype(np.float32, order="C")
    bits = np.empty((words, count), bool)
    _decode(gains, bits)
    return bits.view(np.uint8)
