"""The turbo code (TS 36.212 5.1.3.2), for blocks as long as SIB1's.

A codeword has the shape (3, bits + 4): the message and the two encoders' parity, then the tails.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from cfotool.arrays import FloatArray, IntArray

MAX_ITERATIONS = 8
EXTRINSIC_SCALE = 0.75  # makes up for the optimism of max-log-MAP
WINDOW = 32  # steps. All windows run at once, each after as many steps of its neighbour's
STATES, TAIL_STEPS = 8, 3

_SIZES = (*range(40, 512, 8), *range(512, 1024, 16), *range(1024, 2048, 32), *range(2048, 2241, 64))
# fmt: off
_F1 = (  # table 5.1.3-3
    3, 7, 19, 7, 7, 11, 5, 11, 7, 41, 103, 15, 9, 17, 9, 21, 101, 21, 57, 23, 13, 27, 11, 27, 85,
    29, 33, 15, 17, 33, 103, 19, 19, 37, 19, 21, 21, 115, 193, 21, 133, 81, 45, 23, 243, 151, 155,
    25, 51, 47, 91, 29, 29, 247, 29, 89, 91, 157, 55, 31, 17, 35, 227, 65, 19, 37, 41, 39, 185, 43,
    21, 155, 79, 139, 23, 217, 25, 17, 127, 25, 239, 17, 137, 215, 29, 15, 147, 29, 59, 65, 55, 31,
    17, 171, 67, 35, 19, 39, 19, 199, 21, 211, 21, 43, 149, 45, 49, 71, 13, 17, 25, 183, 55, 127,
    27, 29, 29, 57, 45, 31, 59, 185, 113, 31, 17, 171, 209,
)
_F2 = (
    10, 12, 42, 16, 18, 20, 22, 24, 26, 84, 90, 32, 34, 108, 38, 120, 84, 44, 46, 48, 50, 52, 36,
    56, 58, 60, 62, 32, 198, 68, 210, 36, 74, 76, 78, 120, 82, 84, 86, 44, 90, 46, 94, 48, 98, 40,
    102, 52, 106, 72, 110, 168, 114, 58, 118, 180, 122, 62, 84, 64, 66, 68, 420, 96, 74, 76, 234,
    80, 82, 252, 86, 44, 120, 92, 94, 48, 98, 80, 102, 52, 106, 48, 110, 112, 114, 58, 118, 60,
    122, 124, 84, 64, 66, 204, 140, 72, 74, 76, 78, 240, 82, 252, 86, 88, 60, 92, 846, 48, 28, 80,
    102, 104, 954, 96, 110, 112, 114, 116, 354, 120, 610, 124, 420, 64, 66, 136, 420,
)
# fmt: on

# A state is the last three values fed back, the newest highest. Tables are (state, input bit).
_STATE, _INPUT = np.mgrid[:STATES, :2]
_FED_BACK = (_INPUT ^ _STATE >> 1 ^ _STATE) & 1
_PARITY = (_FED_BACK ^ _STATE >> 2 ^ _STATE) & 1
_NEXT = _FED_BACK << 2 | _STATE >> 1
_SIGNS = 0.5 - np.stack([_INPUT.ravel(), _PARITY.ravel()])  # of each branch, halved
_ARRIVING = np.argsort(_NEXT.ravel(), kind="stable").reshape(STATES, 2)  # branches into a state


def _interleaver(count: int) -> IntArray:
    row, index = _SIZES.index(count), np.arange(count)
    return (_F1[row] * index + _F2[row] * index**2) % count


def _encode_one(bits: IntArray) -> tuple[list[int], list[int]]:
    """One encoder's parity, and its tail: three pairs of input and parity that empty it."""
    state, parity, tail = 0, [], []
    for bit in bits.tolist():
        parity.append(_PARITY[state, bit])
        state = _NEXT[state, bit]
    for _ in range(TAIL_STEPS):
        bit = _FED_BACK[state, 0]
        tail += [bit, _PARITY[state, bit]]
        state = _NEXT[state, bit]
    return parity, tail


def encode(bits: IntArray) -> IntArray:
    first, first_tail = _encode_one(bits)
    second, second_tail = _encode_one(bits[_interleaver(len(bits))])
    tails = np.reshape(first_tail + second_tail, (4, 3)).T
    return np.hstack([np.array([bits, first, second]), tails]).astype(np.uint8)


def decode(soft: FloatArray) -> Iterator[IntArray]:
    """The message after each iteration. `soft` is a codeword at any scale, positive for a 0."""
    (message, first, second), order = soft[:, :-4], _interleaver(soft.shape[1] - 4)
    first_tail, second_tail = soft[:, -4:].T.reshape(2, TAIL_STEPS, 2)
    from_second = np.zeros(len(message))
    for _ in range(MAX_ITERATIONS):
        from_first = _extrinsic(message + from_second, first, first_tail)
        from_second[order] = _extrinsic((message + from_first)[order], second, second_tail)
        yield (message + from_first + from_second / EXTRINSIC_SCALE < 0).astype(np.uint8)


def _extrinsic(inputs: FloatArray, parity: FloatArray, tail: FloatArray) -> FloatArray:
    """What one encoder's trellis adds to the belief in each input bit, by max-log-MAP."""
    known = np.concatenate([np.stack([inputs, parity], axis=1), tail])
    windows = -(-len(known) // WINDOW)
    # Certain zeros before and after hold the trellis in state 0 at both ends.
    steps = np.full(((windows + 2) * WINDOW, 2), 100 * np.abs(known).max())
    steps[WINDOW : WINDOW + len(known)] = known
    gains = (steps @ _SIGNS).reshape(windows + 2, WINDOW, 2 * STATES).transpose(1, 2, 0)
    own = gains[..., 1:-1]  # (step, branch, window)

    metric, before = np.zeros((STATES, windows)), []
    for gain in (*gains[..., :-2], *own):
        before.append(metric)
        metric = (metric.repeat(2, axis=0) + gain)[_ARRIVING].max(axis=1)
    metric, after = np.zeros((STATES, windows)), []
    for gain in (*gains[::-1, :, 2:], *own[::-1]):
        after.append(metric[_NEXT.ravel()] + gain)
        metric = np.maximum(after[-1][0::2], after[-1][1::2])

    paths = np.array(after[WINDOW:][::-1]).reshape(WINDOW, STATES, 2, windows)
    best = (paths + np.array(before[WINDOW:])[:, :, None]).max(axis=1)
    return EXTRINSIC_SCALE * ((best[:, 0] - best[:, 1]).T.ravel()[: len(inputs)] - inputs)
