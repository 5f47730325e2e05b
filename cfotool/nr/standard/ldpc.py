"""The LDPC code of base graph 2 (TS 38.212 5.3.2).

SIB1 never needs base graph 1: it is QPSK at a rate under 0.67, and has at most 2976 bits (7.2.2).
A codeword has 52 columns of `lifting` bits, of which the first ten are the message.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from cfotool.arrays import FloatArray, IntArray
from cfotool.nr.standard.base_graph import BASE_GRAPH_2

COLUMNS, MESSAGE_COLUMNS, CORE_ROWS = 52, 10, 4
MAX_ITERATIONS = 40  # twice as many gain about 0.1 dB
# The set of each lifting size (table 5.3.2-1).
LIFTING_SETS = {
    base << doubling: index
    for index, base in enumerate((2, 3, 5, 7, 9, 11, 13, 15))
    for doubling in range(8)
    if base << doubling <= 384
}
SURE_LLR = 12.0  # such a bit is wrong once in 160,000
_CERTAIN = 1 - 1e-12  # keeps arctanh finite
_UNKNOWN = 1e-12  # stands for a belief of zero, which could not be divided out


@dataclass(frozen=True)
class _Graph:
    rows: IntArray  # (entries,), rising
    firsts: IntArray  # the first entry of each row
    bits: IntArray  # (entries, lifting): the codeword's bit in each of a row's checks


@lru_cache(maxsize=8)
def _graph(lifting: int) -> _Graph:
    table = np.array(BASE_GRAPH_2.split(), int).reshape(-1, 10)
    rows, columns, shifts = table[:, 0], table[:, 1:2], table[:, 2 + LIFTING_SETS[lifting], None]
    bits = columns * lifting + (np.arange(lifting) + shifts) % lifting
    return _Graph(rows, np.flatnonzero(np.diff(rows, prepend=-1)), bits)


def _syndromes(graph: _Graph, word: IntArray) -> IntArray:
    return np.bitwise_xor.reduceat(word[graph.bits], graph.firsts)


def encode(message: IntArray) -> IntArray:
    """The codeword of a message of ten columns. Wider integers carry a message in each bit."""
    lifting = len(message) // MESSAGE_COLUMNS
    graph, word = _graph(lifting), np.zeros(COLUMNS * lifting, message.dtype)
    word[: len(message)] = message
    # In the sum of the core's rows, all parity cancels but one shift of its first column.
    in_core = (graph.rows < CORE_ROWS) & (graph.bits[:, 0] // lifting == MESSAGE_COLUMNS)
    first_parity = np.bitwise_xor.reduce(graph.bits[in_core])
    word[first_parity] = np.bitwise_xor.reduce(_syndromes(graph, word)[:CORE_ROWS])
    # Then each row has one unknown column, its last.
    lasts = graph.bits[np.append(graph.firsts[1:], len(graph.rows)) - 1]
    for row in range(CORE_ROWS - 1):
        word[lasts[row]] = _syndromes(graph, word)[row]
    word[lasts[CORE_ROWS:]] = _syndromes(graph, word)[CORE_ROWS:]
    return word


def decode(llrs: FloatArray) -> Iterator[IntArray]:
    """The message after each round of belief propagation in which the core's checks hold.

    `llrs` are the log-likelihood ratios of the whole codeword, positive for a 0.
    """
    lifting = len(llrs) // COLUMNS
    graph = _graph(lifting)
    beliefs, from_checks = llrs, np.zeros(graph.bits.shape)
    for _ in range(MAX_ITERATIONS):
        to_checks = np.tanh((beliefs[graph.bits] - from_checks) / 2)
        to_checks[np.abs(to_checks) < _UNKNOWN] = _UNKNOWN
        others = np.multiply.reduceat(to_checks, graph.firsts)[graph.rows] / to_checks
        from_checks = 2 * np.arctanh(others.clip(-_CERTAIN, _CERTAIN))
        beliefs = llrs + np.bincount(graph.bits.ravel(), from_checks.ravel())
        word = (beliefs < 0).astype(np.uint8)
        if not _syndromes(graph, word)[:CORE_ROWS].any():
            yield word[: MESSAGE_COLUMNS * lifting]


def solve(llrs: FloatArray) -> Iterator[IntArray]:
    """The message that the surest bits imply, by Gaussian elimination, if they are enough.

    Redundancy versions 1 and 2 may hold parity alone, on which belief propagation cannot start.
    """
    size = len(llrs) // COLUMNS * MESSAGE_COLUMNS
    sure = np.argsort(-np.abs(llrs))[: np.count_nonzero(np.abs(llrs) > SURE_LLR)]
    if len(sure) < size:
        return
    # An equation is an integer: bit 0 is its sum, and bit n + 1 stands for message bit n.
    terms = encode(np.array([2 << bit for bit in range(size)], object))
    pivots: dict[int, int] = {}
    for equation, value in zip(terms[sure], (llrs[sure] < 0).tolist(), strict=True):
        equation |= value
        while (highest := equation.bit_length() - 1) in pivots:
            equation ^= pivots[highest]
        if highest > 0:
            pivots[highest] = equation
        if len(pivots) == size:
            known = 1
            for bit in range(1, size + 1):
                known |= ((pivots[bit] & known).bit_count() & 1) << bit
            yield np.array([known >> bit + 1 & 1 for bit in range(size)], np.uint8)
            return
