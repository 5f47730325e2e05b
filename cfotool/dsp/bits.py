"""Bits: shift-register sequences, checksums and QPSK."""

from __future__ import annotations

from functools import cache

import numpy as np

from cfotool.arrays import ComplexArray, FloatArray, IntArray

GOLD_SKIP = 1600


def to_bits(value: int | IntArray, count: int) -> IntArray:
    """The `count` low bits of each value, highest first, along a new last axis."""
    return (np.asarray(value, np.int64)[..., None] >> np.arange(count)[::-1] & 1).astype(np.uint8)


def from_bits(bits: IntArray) -> int:
    return int("".join(map(str, bits.tolist())), 2)


def qpsk(signs: FloatArray) -> ComplexArray:
    """Unit-power symbols from pairs of signs along the last axis (TS 38.211 5.1.3)."""
    return np.ascontiguousarray(signs, np.float32).view(np.complex64) * np.float32(0.5**0.5)


def shift_register(state: IntArray, taps: tuple[int, ...], length: int) -> IntArray:
    """x(n + order) = the sum of x(n + tap), from each state (..., order); shape (..., length)."""
    order = known = state.shape[-1]
    bits = np.zeros((*state.shape[:-1], length), np.uint8)
    bits[..., :order] = state
    while known < length:
        # Modulo 2, p(x)**2 = p(x**2), so the rule also holds with all its distances doubled.
        scale = 2 ** ((known // order).bit_length() - 1)
        count = min((order - max(taps)) * scale, length - known)  # these need old bits alone
        for at in (known - (order - tap) * scale for tap in taps):
            bits[..., known : known + count] ^= bits[..., at : at + count]
        known += count
    return bits


@cache
def _gold_parts(length: int) -> tuple[IntArray, IntArray]:
    unit = np.eye(31, dtype=np.uint8)
    first = shift_register(unit[0], (0, 3), GOLD_SKIP + length)
    second = shift_register(unit[::-1], (0, 1, 2, 3), GOLD_SKIP + length)
    return first[GOLD_SKIP:], second[:, GOLD_SKIP:].astype(np.float32)


def gold(c_init: int | IntArray, length: int) -> IntArray:
    """The length-31 Gold sequence (TS 38.211 5.2.1, TS 36.211 7.2), shape (..., length)."""
    first, second = _gold_parts(length)
    return (to_bits(c_init, 31) @ second).astype(np.uint8) & 1 ^ first


@cache
def crc_matrix(polynomial: int, count: int) -> IntArray:
    """The parity of `count` bits is bits @ matrix modulo 2. The polynomial has its highest term."""
    order = polynomial.bit_length() - 1
    remainders = [polynomial ^ 1 << order]
    for _ in range(count - 1):
        shifted = remainders[-1] << 1
        remainders.append(shifted ^ polynomial if shifted >> order else shifted)
    return to_bits(np.array(remainders[::-1]), order)
