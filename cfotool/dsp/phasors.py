"""Complex exponentials in single precision, without losing phase to large arguments."""

from __future__ import annotations

import numpy as np

from cfotool.arrays import ComplexArray, FloatArray


def phasor(cycles: FloatArray | float) -> ComplexArray:
    """exp(2 pi j cycles) as complex64. Several times faster than `np.exp`."""
    cycles = np.asarray(cycles)
    angle = (cycles - np.rint(cycles)).astype(np.float32, copy=False) * np.float32(2 * np.pi)
    out = np.empty(angle.shape, np.complex64)
    out.real, out.imag = np.cos(angle), np.sin(angle)
    return out


def power(values: ComplexArray) -> FloatArray:
    """Squared magnitude of each value."""
    magnitude = np.abs(values)
    magnitude *= magnitude
    return magnitude


def energy(values: ComplexArray) -> FloatArray:
    """Squared magnitude, summed over the last axis."""
    return np.vecdot(values, values).real


def decibels(ratio: FloatArray | float) -> FloatArray:
    """10 log10 of a power ratio; NaN where it is not positive."""
    ratio = np.asarray(ratio, float)
    return 10 * np.log10(np.where(ratio > 0, ratio, np.nan))
