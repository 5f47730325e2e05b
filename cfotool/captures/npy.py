"""numpy's .npy files, and .npz archives of them. Nothing is ever unpickled."""

from __future__ import annotations

import io
import math
from dataclasses import dataclass
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np
from numpy.lib import format as npy_format
from numpy.typing import NDArray

from cfotool.captures.archives import members_of
from cfotool.captures.array_source import ArraySource, as_fact, is_complex, is_numeric
from cfotool.captures.source import Extent, Recording, Source, stack
from cfotool.captures.storage import Storage
from cfotool.captures.variables import FACT_LIMIT_BYTES, Fact, Layout, choose, describe
from cfotool.errors import InputError
from cfotool.settings.capture import CaptureSettings

HEADER_LIMIT_BYTES = 2**14


@dataclass(frozen=True)
class StoredArray:
    data: Extent
    dtype: np.dtype[Any]
    shape: tuple[int, ...]
    is_fortran: bool

    @property
    def n_bytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize

    def source(self, layout: Layout) -> Source:
        axis = layout.time_axis
        return ArraySource(lambda start, count: self._span(axis, start, count), self.dtype, layout)

    def fact(self) -> Fact | None:
        if self.dtype.hasobject or not 0 < self.n_bytes <= FACT_LIMIT_BYTES:
            return None
        return as_fact(np.frombuffer(self.data.read(0, self.n_bytes), self.dtype))

    def _span(self, axis: int, start: int, count: int) -> NDArray[Any]:
        shape = self.shape[::-1] if self.is_fortran else self.shape
        axis = len(shape) - 1 - axis if self.is_fortran else axis
        # Row-major: the axes after time lie within a sample, those before it in planes.
        sample_bytes = math.prod(shape[axis + 1 :]) * self.dtype.itemsize
        values = np.empty((*shape[:axis], count, *shape[axis + 1 :]), self.dtype)
        for index, plane in enumerate(values.reshape(math.prod(shape[:axis]), -1)):
            offset = (index * shape[axis] + start) * sample_bytes
            self.data.storage.fill(plane, self.data.offset + offset)
        return values.T if self.is_fortran else values


def read(path: Path, settings: CaptureSettings) -> Recording:
    storage = Storage(path)
    if is_archive := storage.read(0, 2) == b"PK":
        members = members_of(path).items()
        files = {str(name.with_suffix("")): data for name, data in members if name.suffix == ".npy"}
    else:
        files = {path.stem: Extent(storage, 0, storage.size)}
    arrays = {name: _array(path, data) for name, data in files.items()}
    forms = {
        name: (array.shape, is_complex(array.dtype))
        for name, array in arrays.items()
        if is_numeric(array.dtype)
    }
    if not forms and any(array.dtype.hasobject for array in arrays.values()):
        raise InputError(
            f"{path} holds pickled Python objects, which are not safe to load. Save the samples "
            "as a plain array, such as np.savez(file, iq=samples, sample_rate=30.72e6)."
        )
    names, layout = choose(path, forms, settings.dataset if is_archive else None)
    if spare := arrays[names[0]].data.size - arrays[names[0]].n_bytes:
        raise InputError(
            f"{path} has {spare} bytes after its array, perhaps from saving to it again and "
            "again. Join the arrays, and save them once."
        )
    source = stack([arrays[name].source(layout) for name in names])
    facts = [(name, fact) for name, each in arrays.items() if (fact := each.fact()) is not None]
    return describe(path, "numpy .npz" if is_archive else "numpy .npy", source, facts, settings)


def _array(path: Path, file: Extent) -> StoredArray:
    head = io.BytesIO(file.read(0, HEADER_LIMIT_BYTES))
    try:
        if npy_format.read_magic(head) == (1, 0):
            shape, is_fortran, dtype = npy_format.read_array_header_1_0(head)
        else:
            shape, is_fortran, dtype = npy_format.read_array_header_2_0(head)
    except (ValueError, TypeError, SyntaxError, TokenError) as error:
        raise InputError(f"{path} has no valid numpy header ({error}). Save it again.") from error
    data = Extent(file.storage, file.offset + head.tell(), file.size - head.tell())
    array = StoredArray(data, dtype, shape, is_fortran)
    if data.size < array.n_bytes and not dtype.hasobject:
        raise InputError(
            f"{path} holds {data.size} of the {array.n_bytes} bytes of its array: it was cut "
            "short. Copy it again."
        )
    return array
