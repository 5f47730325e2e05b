"""FFTs in single precision: by the kernel at the sizes that it has, and by numpy at all others.

The kernel uses the whole width of the processor's vectors, which makes it several times faster.
"""

from __future__ import annotations

from functools import cache
from itertools import count
from typing import NamedTuple

import numpy as np

from cfotool.arrays import ComplexArray, FloatArray, IntArray
from cfotool.kernels import LANES, aligned, kernel

WIDEST = 16  # lanes in a vector. Sizes are chosen alike on every processor
SQUARE = WIDEST**2  # the least size, and the step of those that a kernel can fuse with other work
RADICES = (2, 3, 4, 5, 6, 7, 8, 10, 12, 16)  # of the kernel's passes
# Processors with narrower vectors have half the registers too, and a larger pass overflows them.
MAX_RADIX = 16 if LANES == WIDEST else 8
FAST_RADICES = (2, 3, 5, 7, 11)  # numpy's

_transform, _summed_power = kernel("transform"), kernel("summed_power")


class Plan(NamedTuple):
    """The tables of `Fft` in kernels/fft.h."""

    roots: ComplexArray
    twiddles: FloatArray
    radices: IntArray


@cache
def has_kernel(size: int) -> bool:
    return size >= SQUARE and size % WIDEST == 0 and _is_made_of(size, RADICES)


def next_kernel_size(least: int) -> int:
    return next(filter(has_kernel, count(least)))


def is_fast(size: int) -> bool:
    return _is_made_of(size, FAST_RADICES)


def next_fast_size(least: int) -> int:
    return next(filter(is_fast, count(least)))


def _is_made_of(size: int, radices: tuple[int, ...]) -> bool:
    for radix in radices:
        while size and size % radix == 0:
            size //= radix
    return size == 1


@cache
def plan(size: int) -> Plan:
    steps = np.arange(size // LANES)
    twiddles = np.exp(-2j * np.pi / size * np.outer(steps, np.arange(LANES)))
    return Plan(
        np.exp(-2j * np.pi / len(steps) * steps).astype(np.complex64),
        aligned(np.stack([twiddles.real, twiddles.imag], axis=1).astype(np.float32)),
        np.array(_passes(len(steps))),
    )


@cache
def _passes(count: int) -> tuple[int, ...]:
    """The fewest radices whose product is `count`, and of those the most even."""
    radices = [radix for radix in RADICES if radix <= MAX_RADIX and count % radix == 0]
    ways = [(*_passes(count // radix), radix) for radix in radices]
    return min(ways, key=lambda way: (len(way), max(way)), default=())


def fft(values: ComplexArray, scale: float = 1.0, size: int | None = None) -> ComplexArray:
    """The sum of x(n) exp(-2 pi j k n / size) along the last axis, times `scale`.

    With a `size`, the values are first filled up with zeros.
    """
    if size is not None and size != values.shape[-1]:
        values, given = np.zeros((*values.shape[:-1], size), np.complex64), values
        values[..., : given.shape[-1]] = given
    return _of_rows(values, False, scale)


def ifft(values: ComplexArray, scale: float = 1.0) -> ComplexArray:
    """The same with the opposite sign. It does not divide by the size."""
    return _of_rows(values, True, scale)


def window_spectra(samples: ComplexArray, starts: IntArray, out: ComplexArray) -> None:
    """Fill `out` (starts, antennas, size) with windows' FFTs, in which a full-scale tone is 1."""
    size = out.shape[-1]
    if has_kernel(size):
        _transform(plan(size), np.ascontiguousarray(samples), starts, False, 1 / size, out)
    else:
        out[:] = fft(np.array([samples[:, at : at + size] for at in starts.tolist()]), 1 / size)


def mean_power(spectra: ComplexArray) -> FloatArray:
    """Of each bin, over all the leading axes."""
    powers = np.empty(spectra.shape[-1], np.float32)
    _summed_power(spectra, powers)
    return powers * np.float32(len(powers) / spectra.size)


def _of_rows(values: ComplexArray, is_inverse: bool, scale: float) -> ComplexArray:
    size = values.shape[-1]
    if not has_kernel(size):
        # numpy stays in single precision only where it divides by the size.
        out = np.fft.ifft(values) if is_inverse else np.fft.fft(values, norm="forward")
        return out if scale == 1 / size else np.multiply(out, np.float32(scale * size), out=out)
    rows = np.ascontiguousarray(values, np.complex64).reshape(-1, size)
    out = np.empty(rows.shape, np.complex64)
    _transform(plan(size), rows, np.zeros(1, np.int64), is_inverse, scale, out)
    return out.reshape(values.shape)
