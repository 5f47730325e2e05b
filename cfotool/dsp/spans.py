"""Pieces of a recording that a kernel reads where they lie, with no copy."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cfotool.arrays import ComplexArray, IntArray


class Spans(NamedTuple):
    samples: ComplexArray  # (antennas, count)
    starts: IntArray  # (groups, repeats)
    origin: int = 0  # the index of the first sample

    @classmethod
    def of(cls, rows: ComplexArray) -> Spans:
        """From a copy of each, shape (groups, repeats, antennas, length)."""
        groups, repeats, antennas, length = rows.shape
        samples = np.ascontiguousarray(np.moveaxis(rows, 2, 0)).reshape(antennas, -1)
        return cls(samples, np.arange(groups * repeats).reshape(groups, repeats) * length)

    @property
    def shape(self) -> tuple[int, ...]:
        """(groups, repeats, antennas)."""
        return (*self.starts.shape, len(self.samples))

    def later(self, count: int) -> Spans:
        return Spans(self.samples, self.starts, self.origin - count)

    def rows(self, length: int) -> ComplexArray:
        """A copy of each, shape (*starts.shape, antennas, length)."""
        samples, item = self.samples, self.samples.itemsize
        shape = (samples.shape[1] - length + 1, len(samples), length)
        strides = (item, samples.strides[0], item)
        return np.ndarray(shape, samples.dtype, samples, strides=strides)[self.starts - self.origin]
