"""Samples in an HDF5 dataset, which includes MATLAB v7.3 files."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from cfotool.captures.array_source import ArraySource, as_fact, is_complex, is_numeric
from cfotool.captures.source import Recording, stack
from cfotool.captures.variables import FACT_LIMIT_BYTES, Fact, Layout, choose, describe
from cfotool.errors import InputError
from cfotool.results.store import HDF5_DAMAGE, is_results
from cfotool.settings.capture import CaptureSettings

CHUNK_CACHE_BYTES = 32 * 2**20  # so that a compressed chunk is not unpacked for every read


def dataset_source(path: Path, dataset: h5py.Dataset, layout: Layout) -> ArraySource:
    def fetch(start: int, count: int) -> NDArray[Any]:
        with reading(path):
            return dataset[(slice(None),) * layout.time_axis + (slice(start, start + count),)]

    return ArraySource(fetch, dataset.dtype, layout)


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn the errors that h5py raises for a damaged file into a message."""
    try:
        yield
    except HDF5_DAMAGE as error:
        raise InputError(f"{path} cannot be read as HDF5 ({error}). Copy it again.") from error


def open_file(path: Path) -> h5py.File:
    """As h5py does by default, since one process cannot have a file open in two ways."""
    try:
        return h5py.File(path, "r", rdcc_nbytes=CHUNK_CACHE_BYTES)
    except OSError:  # network drives may refuse a lock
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
        names, layout = choose(path, arrays, settings.dataset)
        container = "MATLAB v7.3" if "MATLAB_class" in file[names[0]].attrs else "HDF5"
        source = stack([dataset_source(path, file[name], layout) for name in names])
        return describe(path, container, source, _facts(file[names[0]]), settings)


def _is_text(dataset: h5py.Dataset) -> bool:
    return dataset.attrs.get("MATLAB_class") in (b"char", "char")


def _is_numeric(dataset: h5py.Dataset) -> bool:
    return is_numeric(dataset.dtype) and not _is_text(dataset)


def _facts(dataset: h5py.Dataset) -> Iterator[tuple[str, Fact]]:
    """Attributes and one-value datasets, from the dataset outwards to the root."""
    node = dataset
    while True:
        values = {name: node.attrs[name] for name in node.attrs}
        if isinstance(node, h5py.Group):
            values = dict(_small_datasets(node)) | values
        for name, value in values.items():
            if (fact := as_fact(value)) is not None:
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
