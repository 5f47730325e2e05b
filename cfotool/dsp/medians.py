"""Medians by sorting. `np.median` is slower on short rows, and its first call imports numpy.ma."""

from __future__ import annotations

import numpy as np

from cfotool.arrays import FloatArray


def medians(values: FloatArray) -> FloatArray:
    """Along the last axis, which must not be empty or hold a NaN."""
    ordered, count = np.sort(np.ascontiguousarray(values)), values.shape[-1]
    return (ordered[..., (count - 1) // 2] + ordered[..., count // 2]) / 2
