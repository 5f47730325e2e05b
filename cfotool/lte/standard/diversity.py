"""Transmit diversity on one, two and four ports (TS 36.211 6.3.4.3)."""

from __future__ import annotations

import numpy as np

from cfotool.arrays import ComplexArray, FloatArray, IntArray


def _port_pairs(ports: int, count: int) -> tuple[IntArray, IntArray]:
    """The two ports that send each element."""
    first = np.arange(count) // 2 % (ports // 2)
    return first, first + ports // 2


def _alamouti(values: ComplexArray) -> ComplexArray:
    """Each pair (a, b) along the last axis becomes (-b*, a*)."""
    swapped = np.empty_like(values)
    swapped[..., 0::2] = -values[..., 1::2].conj()
    swapped[..., 1::2] = values[..., 0::2].conj()
    return swapped


def precode(symbols: ComplexArray, ports: int) -> ComplexArray:
    """What each port sends of symbols (..., elements), shape (..., ports, elements).

    The ports' powers sum to one.
    """
    if ports == 1:
        return symbols[..., None, :]
    count = symbols.shape[-1]
    first, second = _port_pairs(ports, count)
    sent = np.zeros((*symbols.shape[:-1], ports, count), np.complex64)
    sent[..., first, np.arange(count)] = symbols
    sent[..., second, np.arange(count)] = _alamouti(symbols)
    return sent * np.float32(0.5**0.5)


def combine(received: ComplexArray, channels: ComplexArray) -> FloatArray:
    """Soft bits (..., 2 * elements) of QPSK, by maximum-ratio combining.

    `received` is (..., antennas, elements), and `channels` (..., antennas, ports, elements).
    """
    ports, count = channels.shape[-2:]
    matched = (channels.conj() * received[..., None, :]).sum(axis=-3)
    if ports == 1:
        symbols = matched[..., 0, :]
    else:
        first, second = _port_pairs(ports, count)
        every = np.arange(count)
        symbols = matched[..., first, every] - _alamouti(matched[..., second, every])
    return np.ascontiguousarray(symbols, np.complex64).view(np.float32)
