"""MATLAB v5 files (`save -v6` and `-v7`), after MathWorks' "MAT-File Format".

scipy.io.loadmat would hold a whole variable in memory, so the elements are walked here.
"""

from __future__ import annotations

import math
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cfotool.captures.coding import Coding, Components
from cfotool.captures.source import Recording, stack
from cfotool.captures.storage import BLOCK_BYTES, Scratch, Storage
from cfotool.captures.variables import FACT_LIMIT_BYTES, Fact, Layout, choose, describe
from cfotool.errors import InputError
from cfotool.settings.capture import CaptureSettings

HEADER_BYTES = 128
STRUCT_DEPTH_LIMIT = 8

_MATRIX, _COMPRESSED = 14, 15
_STRUCT_CLASS, _CHAR_CLASS = 2, 4
_COMPLEX_FLAG = 0x800
_ELEMENT_TYPES = {
    **{1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"},
    **{16: "u1", 17: "u2", 18: "u4"},  # text
}
_CLASS_TYPES = dict(enumerate(("f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"), 6))


@dataclass(frozen=True)
class Element:
    storage: Storage
    order: str
    kind: int
    offset: int
    size: int

    def children(self) -> Iterator[Element]:
        at, end = self.offset, self.offset + self.size
        while at + 8 <= end:
            kind, size = struct.unpack(self.order + "II", self.storage.read(at, 8))
            if kind >> 16:  # up to four bytes share their tag's place
                yield Element(self.storage, self.order, kind & 0xFFFF, at + 4, min(kind >> 16, 4))
                at += 8
                continue
            if at + 8 + size > end:
                raise ValueError("it ends inside a variable")
            yield Element(self.storage, self.order, kind, at + 8, size)
            at += 8 + size + (0 if kind == _COMPRESSED else -size % 8)

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(self.order + _ELEMENT_TYPES[self.kind])

    def values(self, first: int, count: int) -> NDArray[Any]:
        values = np.empty(count, self.dtype)
        self.storage.fill(values, self.offset + first * values.itemsize)
        return values

    def head(self) -> NDArray[Any]:
        """All of a short element."""
        return self.values(0, min(self.size, BLOCK_BYTES) // self.dtype.itemsize)

    def inflated(self, scratch: Scratch) -> Element:
        offset = scratch.append(self._inflate())
        (matrix,) = Element(scratch, self.order, 0, offset, scratch.size - offset).children()
        return matrix

    def _inflate(self) -> Iterator[bytes]:
        inflater = zlib.decompressobj()
        for block in self.storage.blocks(self.offset, self.size):
            while block and not inflater.eof:
                yield inflater.decompress(block, BLOCK_BYTES)
                block = inflater.unconsumed_tail
        yield inflater.flush()


@dataclass(frozen=True)
class Variable:
    """Its parts, real then imaginary, may be stored in a narrower type than its class."""

    class_code: int
    shape: tuple[int, ...]
    parts: list[Element]

    def fact(self) -> Fact | None:
        if self.class_code == _CHAR_CLASS and self.parts[0].size <= FACT_LIMIT_BYTES:
            return "".join(map(chr, self.parts[0].head()))
        if self.class_code in _CLASS_TYPES and math.prod(self.shape) == len(self.parts) == 1:
            return float(self.parts[0].head()[0])
        return None


class VariableSource:
    def __init__(self, variable: Variable, layout: Layout) -> None:
        self._parts, self._layout = variable.parts, layout
        self.coding = Coding.of(np.dtype(_CLASS_TYPES[variable.class_code]))
        self.n_samples, self.n_channels = layout.n_samples, layout.n_channels

    def read(self, start: int, count: int) -> Components:
        # Column-major: the axes before time lie within a sample, those after it in planes.
        shape, axis = self._layout.shape, self._layout.time_axis
        within, planes = math.prod(shape[:axis]), math.prod(shape[axis + 1 :])
        columns = [
            part.values((plane * self.n_samples + start) * within, count * within)
            for part in self._parts
            for plane in range(planes)
        ]
        values = np.hstack([column.reshape(count, within) for column in columns])
        by_channel = values.reshape(count, 2, self.n_channels).transpose(0, 2, 1)
        return np.ascontiguousarray(by_channel, self.coding.dtype)


def read(path: Path, settings: CaptureSettings) -> Recording:
    try:
        variables = dict(_variables(path))
        facts = {name: variable.fact() for name, variable in variables.items()}
    except (ValueError, LookupError, OverflowError, zlib.error) as error:
        raise InputError(
            f"{path} is not a whole MATLAB file ({error}). Copy it again, or save it with -v7.3."
        ) from error
    arrays = {
        name: (variable.shape, len(variable.parts) == 2)
        for name, variable in variables.items()
        if variable.class_code in _CLASS_TYPES
    }
    names, layout = choose(path, arrays, settings.dataset)
    name = names[0]
    scopes = ["/".join(name.split("/")[:depth]) for depth in range(name.count("/"), -1, -1)]
    nearby = [
        (other.rpartition("/")[2], fact)
        for scope in scopes
        for other, fact in facts.items()
        if fact is not None and other.rpartition("/")[0] == scope
    ]
    source = stack([VariableSource(variables[each], layout) for each in names])
    return describe(path, "MATLAB v5", source, nearby, settings)


def _variables(path: Path) -> Iterator[tuple[str, Variable]]:
    storage, scratch = Storage(path), None
    order = {b"IM": "<", b"MI": ">"}.get(storage.read(HEADER_BYTES - 2, 2))
    if order is None:
        raise ValueError("it has no v5 header")
    for element in Element(storage, order, 0, HEADER_BYTES, storage.size - HEADER_BYTES).children():
        if element.kind == _COMPRESSED:
            scratch = scratch or Scratch(path)
            element = element.inflated(scratch)
        yield from _arrays(element, ())


def _arrays(matrix: Element, names: tuple[str, ...]) -> Iterator[tuple[str, Variable]]:
    """A numeric or text array, or those in a structure, named like "capture/waveform"."""
    if matrix.kind != _MATRIX or not matrix.size:
        return
    flags, *rest = matrix.children()
    class_code, is_complex = int(flags.head()[0]) & 0xFF, int(flags.head()[0]) & _COMPLEX_FLAG
    if class_code not in (_STRUCT_CLASS, _CHAR_CLASS, *_CLASS_TYPES):
        return
    dimensions, name, *parts = rest
    shape = tuple(map(int, dimensions.head()))
    names = names or (name.head().tobytes().decode(errors="replace"),)
    if class_code == _STRUCT_CLASS:
        if math.prod(shape) == 1 and len(names) < STRUCT_DEPTH_LIMIT:
            width, packed = int(parts[0].head()[0]), parts[1].head().tobytes()
            for index, member in enumerate(parts[2:]):
                field = packed[index * width : (index + 1) * width].partition(b"\0")[0]
                yield from _arrays(member, (*names, field.decode(errors="replace")))
    elif names[0] and parts:  # the nameless one is MATLAB's store of objects
        sizes = [part.size // part.dtype.itemsize for part in parts]
        if class_code != _CHAR_CLASS and sizes != [math.prod(shape)] * (2 if is_complex else 1):
            raise ValueError(f"{names[-1]!r} does not have the size that it states")
        yield "/".join(names), Variable(class_code, shape, parts)
