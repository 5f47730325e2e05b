"""The inner loops, which are written in C++ and compiled when cfotool is installed.

A kernel takes numbers, C-contiguous arrays and tuples of those, and fills arrays that its caller
has made. It checks their types and shapes. docs/architecture.md says how to change one.
"""

from __future__ import annotations

import ctypes
import zlib
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cfotool.errors import InputError

_FOLDER = Path(__file__).parent
_CACHE_LINE_BYTES = 64
# The fastest library first, each with numpy's newer and older name for what it needs.
_NEEDS = {"avx512": {"X86_V4", "AVX512_SKX"}, "avx2": {"X86_V3", "AVX2"}}
# In the order of `Python` in arguments.h. They are handed over, so no Python headers are needed.
_PYTHON_FUNCTIONS = (
    "PyObject_Type",
    "PyType_GetFlags",
    "Py_DecRef",
    "PyTuple_Size",
    "PyTuple_GetItem",
    "PyFloat_AsDouble",
    "PyObject_GetBuffer",
    "PyBuffer_Release",
    "PyErr_Occurred",
    "PyEval_SaveThread",
    "PyEval_RestoreThread",
)


def _fastest() -> str:
    extensions = np.show_config(mode="dicts")["SIMD Extensions"]
    present = {*extensions.get("baseline", ()), *extensions.get("found", ())}
    return next((name for name, needs in _NEEDS.items() if needs & present), "baseline")


def _load(name: str) -> ctypes.PyDLL:
    remedy = f"Run `pip install -e .` in {_FOLDER.parents[1]}, or install cfotool again."
    spec = find_spec(f"{__name__}._{name}")
    if spec is None:
        raise InputError(f"{_FOLDER} has not been compiled. {remedy}")
    library = ctypes.PyDLL(spec.origin)
    sources = [*sorted(_FOLDER.glob("*.cpp")), *sorted(_FOLDER.glob("*.h"))]
    checksum = zlib.crc32(b"".join(path.read_bytes() for path in sources))
    if sources and checksum != ctypes.c_uint32.in_dll(library, "source_checksum").value:
        raise InputError(f"{_FOLDER} has changed since it was compiled. {remedy}")
    functions = [getattr(ctypes.pythonapi, each) for each in _PYTHON_FUNCTIONS]
    addresses = [*(ctypes.cast(each, ctypes.c_void_p).value for each in functions), id(None)]
    library.attach((ctypes.c_void_p * len(addresses))(*addresses))
    return library


_library = _load(_fastest())
LANES = ctypes.c_int.in_dll(_library, "lanes").value  # numbers that one instruction works on


def kernel(name: str) -> Callable[..., None]:
    """The C++ function that `KERNEL(name)` exports."""
    function = _library[f"kernel_{name}"]
    function.argtypes, function.restype = (ctypes.py_object,), ctypes.c_char_p

    def call(*arguments: object) -> None:
        if fault := function(arguments):
            raise ValueError(f"The kernel {name} requires {fault.decode()}.")

    return call


def aligned(table: NDArray[Any]) -> NDArray[Any]:
    """A copy that begins on a cache line, for a table that a kernel reads again and again."""
    room = np.empty(table.nbytes + _CACHE_LINE_BYTES, np.uint8)
    copy = np.ndarray(table.shape, table.dtype, room, -room.ctypes.data % _CACHE_LINE_BYTES)
    copy[...] = table
    return copy
