"""Complex exponentials in single precision, without losing phase to large arguments."""

from __future__ import annotations

import numpy as np

from cfotool.arrays import ComplexArray, FloatArray
from cfotool.kernels import kernel

_phasors, _powers = kernel("phasors"), kernel("powers")


def phasor(cycles: FloatArray | float) -> ComplexArray:
    """exp(2 pi j cycles) as complex64. Several times faster than `np.exp`."""
    cycles = np.asarray(cycles, float, order="C")
    out = np.empty(cycles.shape, np.complex64)
    _phasors(cycles, out)
    return out


def power(values: ComplexArray) -> FloatArray:
    """Squared magnitude of each value."""
    if getattr(values, "dtype", None) != np.complex64 or not values.ndim:
        return np.square(np.abs(values))
    powers = np.empty(values.shape, np.float32)
    _powers(np.ascontiguousarray(values), powers)
    return powers


def energy(values: ComplexArray) -> FloatArray:
    """Squared magnitude, summed over the last axis."""
    return np.vecdot(values, values).real


def decibels(ratio: FloatArray | float) -> FloatArray:
    """10 log10 of a power ratio; NaN where it is not positive."""
    ratio = np.asarray(ratio, float)
    return 10 * np.log10(np.where(ratio > 0, ratio, np.nan))
