"""Samples in an array of any shape and type, as HDF5 and numpy files hold them."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cfotool.captures.coding import Coding, Components
from cfotool.captures.variables import Fact, Layout

_FIELD_PAIRS = (("real", "imag"), ("r", "i"), ("re", "im"), ("i", "q"))


class ArraySource:
    """`fetch(start, count)` gives a span of the array along its time axis."""

    def __init__(
        self, fetch: Callable[[int, int], NDArray[Any]], dtype: np.dtype[Any], layout: Layout
    ) -> None:
        self._fetch, self._layout, self._fields = fetch, layout, _fields(dtype)
        self.n_samples, self.n_channels = layout.n_samples, layout.n_channels
        self.coding = Coding.of(_component_type(dtype))

    def read(self, start: int, count: int) -> Components:
        values = self._fetch(start, count)
        time_axis, pair_axis = self._layout.time_axis, self._layout.pair_axis
        if pair_axis is not None:
            values = np.moveaxis(values, pair_axis, -1)
            time_axis -= pair_axis < time_axis
        elif self._fields:
            values = np.stack([values[name] for name in self._fields], axis=-1)
        else:
            values = values[..., None].view(self.coding.dtype)
        values = np.moveaxis(values, time_axis, 0).reshape(count, self.n_channels, 2)
        return np.ascontiguousarray(values, self.coding.dtype)


def is_complex(dtype: np.dtype[Any]) -> bool:
    return dtype.kind == "c" or _fields(dtype) is not None


def is_numeric(dtype: np.dtype[Any]) -> bool:
    return _component_type(dtype).kind in "iuf"


def as_fact(value: Any) -> Fact | None:
    """A single number or text; None for anything else."""
    if np.size(value) != 1:
        return None
    value = np.asarray(value)
    value = str(value.ravel()[0]) if value.dtype.kind == "M" else value.item()
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if isinstance(value, int | float):
        return float(value)
    return value if isinstance(value, str) else None


def _fields(dtype: np.dtype[Any]) -> tuple[str, str] | None:
    """The names of I and Q in a compound type."""
    names = {name.lower(): name for name in dtype.names or ()}
    for real, imaginary in _FIELD_PAIRS:
        if names.keys() == {real, imaginary}:
            return names[real], names[imaginary]
    return None


def _component_type(dtype: np.dtype[Any]) -> np.dtype[Any]:
    if dtype.kind == "c":
        return np.dtype(f"{dtype.str[0]}f{dtype.itemsize // 2}")
    return dtype[0] if _fields(dtype) else dtype
