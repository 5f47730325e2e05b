"""FFTs in single precision: by the kernel at the sizes that it has, and by scipy at all others.

The kernel uses the whole width of the processor's vectors, which makes it several times faster.
"""

from __future__ import annotations

from functools import cache
from itertools import count
from typing import NamedTuple

import numpy as np

from cfotool.arrays import ComplexArray, FloatArray, IntArray
from cfotool.kernels import LANES, kernel

SIZE_STEP = 256  # a square of the widest vectors
RADICES = (2, 3, 5, 7)  # the kernel's
FAST_RADICES = (*RADICES, 11)  # scipy's

_transform = kernel("transform")


class Plan(NamedTuple):
    """The tables of `Fft` in kernels/fft.h."""

    roots: ComplexArray
    twiddles: FloatArray


@cache
def has_kernel(size: int) -> bool:
    return size % SIZE_STEP == 0 and _is_made_of(size, RADICES)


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
        np.stack([twiddles.real, twiddles.imag], axis=1).astype(np.float32),
    )


def fft(values: ComplexArray, scale: float = 1.0) -> ComplexArray:
    """The sum of x(n) exp(-2 pi j k n / size) along the last axis, times `scale`."""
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


def _of_rows(values: ComplexArray, is_inverse: bool, scale: float) -> ComplexArray:
    size = values.shape[-1]
    if not has_kernel(size):
        import scipy.fft  # only now: most runs never need it, and it takes long to import

        out = scipy.fft.ifft(values, norm="forward") if is_inverse else scipy.fft.fft(values)
        return out if scale == 1 else np.multiply(out, np.float32(scale), out=out)
    rows = np.ascontiguousarray(values, np.complex64).reshape(-1, size)
    out = np.empty(rows.shape, np.complex64)
    _transform(plan(size), rows, np.zeros(1, np.int64), is_inverse, scale, out)
    return out.reshape(values.shape)
