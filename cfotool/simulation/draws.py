"""Random values that depend on where they are used, and not on what was drawn before."""

from __future__ import annotations

import numpy as np

from cfotool.arrays import ComplexArray


def generator(*keys: int) -> np.random.Generator:
    """The same keys give the same values. A key may be negative."""
    # The count goes first, since numpy's seeding passes over trailing zeros.
    return np.random.Generator(np.random.SFC64([len(keys), *(int(key) % 2**64 for key in keys)]))


def gaussian(rng: np.random.Generator, *shape: int) -> ComplexArray:
    """Circular Gaussian values of unit power, as complex64."""
    # Box and Muller's method, which in single precision is three times as fast as numpy's own.
    radius, angle = rng.random((2, *shape), np.float32)
    radius = np.sqrt(-np.log(1 - radius))
    angle *= np.float32(2 * np.pi)
    values = np.empty(shape, np.complex64)
    np.multiply(np.cos(angle), radius, out=values.real)
    np.multiply(np.sin(angle), radius, out=values.imag)
    return values


def qam(side: int) -> ComplexArray:
    """The `side` squared points of a square constellation, of unit mean power."""
    levels = np.arange(side) - (side - 1) / 2
    points = (levels[:, None] + 1j * levels).ravel()
    return (points / np.sqrt(np.mean(np.abs(points) ** 2))).astype(np.complex64)
