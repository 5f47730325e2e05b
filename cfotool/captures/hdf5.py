"""Samples in an HDF5 dataset, which includes MATLAB v7.3 files."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from cfotool.captures.coding import Coding, Components
from cfotool.captures.source import Recording
from cfotool.captures.variables import FACT_LIMIT_BYTES, Fact, Layout, choose, describe
from cfotool.errors import InputError
from cfotool.results.store import HDF5_DAMAGE, is_results
from cfotool.settings.capture import CaptureSettings

CHUNK_CACHE_BYTES = 32 * 2**20  # so that a compressed chunk is not unpacked for every read

_FIELD_PAIRS = (("real", "imag"), ("r", "i"), ("re", "im"), ("i", "q"))


class DatasetSource:
    def __init__(self, path: Path, dataset: h5py.Dataset, layout: Layout) -> None:
        self._path, self._dataset, self._layout = path, dataset, layout
        self._fields = _fields(dataset.dtype)
        self.n_samples, self.n_channels = layout.n_samples, layout.n_channels
        self.coding = Coding.of(_component_type(dataset.dtype))

    def read(self, start: int, count: int) -> Components:
        time_axis, pair_axis = self._layout.time_axis, self._layout.pair_axis
        with reading(self._path):
            values = self._dataset[(slice(None),) * time_axis + (slice(start, start + count),)]
        if pair_axis is not None:
            values = np.moveaxis(values, pair_axis, -1)
            time_axis -= pair_axis < time_axis
        elif self._fields:
            values = np.stack([values[name] for name in self._fields], axis=-1)
        else:
            values = values[..., None].view(self.coding.dtype)
        values = np.moveaxis(values, time_axis, 0).reshape(count, self.n_channels, 2)
        return np.ascontiguousarray(values, self.coding.dtype)


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn the errors that h5py raises for a damaged file into a message."""
    try:
        yield
    except HDF5_DAMAGE as error:
        raise InputError(f"{path} cannot be read as HDF5 ({error}). Copy it again.") from error


def open_file(path: Path) -> h5py.File:
    # Without a lock, which network drives may refuse.
    return h5py.File(path, "r", rdcc_nbytes=CHUNK_CACHE_BYTES, locking=False)


def read(path: Path, settings: CaptureSettings) -> Recording:
    with reading(path):
        if is_results(path):
            raise InputError(f"{path} is a results file, not a capture. Name the recording.")
        file = open_file(path)
        arrays: dict[str, tuple[tuple[int, ...], bool]] = {}

        def note(name: str, node: h5py.HLObject) -> None:
            is_hidden = name.startswith("#")  # MATLAB's own groups
            if isinstance(node, h5py.Dataset) and _is_numeric(node) and not is_hidden:
                arrays[name] = node.shape or (), is_complex(node.dtype)

        file.visititems(note)
        name, layout = choose(path, arrays, settings.dataset)
        container = "MATLAB v7.3" if "MATLAB_class" in file[name].attrs else "HDF5"
        source = DatasetSource(path, file[name], layout)
        return describe(path, container, source, _facts(file[name]), settings)


def is_complex(dtype: np.dtype[Any]) -> bool:
    return dtype.kind == "c" or _fields(dtype) is not None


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


def _is_text(dataset: h5py.Dataset) -> bool:
    return dataset.attrs.get("MATLAB_class") in (b"char", "char")


def _is_numeric(dataset: h5py.Dataset) -> bool:
    return _component_type(dataset.dtype).kind in "iuf" and not _is_text(dataset)


def _facts(dataset: h5py.Dataset) -> Iterator[tuple[str, Fact]]:
    """Attributes and one-value datasets, from the dataset outwards to the root."""
    node = dataset
    while True:
        values = {name: node.attrs[name] for name in node.attrs}
        if isinstance(node, h5py.Group):
            values = dict(_small_datasets(node)) | values
        for name, value in values.items():
            if (fact := _as_fact(value)) is not None:
                yield name, fact
        if node.name == "/":
            return
        node = node.parent


def _small_datasets(group: h5py.Group) -> Iterator[tuple[str, Any]]:
    for name in group:
        node = group[name] if isinstance(group.get(name, getlink=True), h5py.HardLink) else None
        if isinstance(node, h5py.Dataset) and node.size and node.nbytes <= FACT_LIMIT_BYTES:
            value = node[()]
            yield name, "".join(map(chr, np.ravel(value))) if _is_text(node) else value


def _as_fact(value: Any) -> Fact | None:
    if np.size(value) != 1:
        return None
    value = np.asarray(value).item()
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if isinstance(value, int | float):
        return float(value)
    return value if isinstance(value, str) else None
