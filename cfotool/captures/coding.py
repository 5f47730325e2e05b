"""How I and Q are stored as numbers, and how they become complex64."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cfotool.errors import InputError
from cfotool.kernels import kernel

Components = NDArray[Any]  # I and Q as stored, C-contiguous, shape (samples, channels, 2)

LARGEST_VALUE = 2.0**32  # no converter gives more, and powers of it would overflow float32

_SIGMF_NAME = re.compile(r"([cr])(f32|f64|[iu]8|[iu]16|[iu]32)(?:_(le|be))?")
_OTHER_NAMES = {
    **{"sc8": "ci8", "sc16": "ci16", "sc32": "ci32", "fc32": "cf32", "fc64": "cf64"},  # UHD
    **{"cs8": "ci8", "cs16": "ci16", "cs32": "ci32", "cfile": "cf32"},  # SoapySDR, GNU Radio
}
_UHD_TYPES = {"short": "ci16", "float": "cf32", "double": "cf64"}  # rx_samples_to_file's --type

_convert, _extremes = kernel("convert"), kernel("extremes")
_longest_run = kernel("longest_run")


@dataclass(frozen=True)
class Coding:
    dtype: np.dtype[Any]  # of one component
    full_scale: float
    zero: int = 0

    @classmethod
    def of(cls, dtype: np.dtype[Any]) -> Coding:
        """Floats stand as they are, and integers span their type, as in SigMF."""
        if dtype.kind == "f":
            return cls(dtype, 1.0)
        # No converter has 64 bits: these are 16-bit counts in numpy's default integer.
        half_range = 2 ** (8 * dtype.itemsize - 1) if dtype.itemsize < 8 else 2**15
        return cls(dtype, half_range, half_range if dtype.kind == "u" else 0)

    @property
    def name(self) -> str:
        order = "_be" if self.dtype.str[0] == ">" else ""
        return f"c{self.dtype.kind}{8 * self.dtype.itemsize}{order}"

    def convert(self, stored: Components, out: NDArray[np.float32]) -> None:
        """Fill `out` so that full scale is 1. What is not a usable number becomes zero."""
        if self.dtype.kind == "f":
            stored = _usable(stored)
        _convert(_for_kernel(stored), self.zero, 1 / self.full_scale, out)


def extremes(stored: Components) -> tuple[float, float]:
    """The lowest and the highest number. Both are NaN if any is."""
    found = np.empty(2)
    _extremes(_for_kernel(stored), found)
    return float(found[0]), float(found[1])


def longest_run(stored: Components, value: float, step: int) -> int:
    """The most samples in a row, among every `step`-th, whose I has a value at one antenna."""
    found, parts, numbers = (
        np.empty((stored.shape[1], 1), np.int64),
        stored[0].size,
        _for_kernel(stored),
    )
    for channel, longest in enumerate(found):
        _longest_run(numbers, value, 2 * channel, step * parts, longest)
    return max(found.ravel().tolist())


def _for_kernel(stored: Components) -> tuple[NDArray[np.int8], int, int]:
    dtype = stored.dtype.newbyteorder("=")
    if dtype.kind not in "iu" and dtype != np.float32:
        dtype = np.dtype(float)
    numbers = np.ascontiguousarray(stored, dtype)
    return numbers.view(np.int8), ord(dtype.kind), dtype.itemsize


def unusable(stored: Components) -> NDArray[np.bool_]:
    """Which samples are NaN, infinite or absurdly large, shape (samples, channels)."""
    usable = np.abs(stored) <= np.float64(LARGEST_VALUE)
    return ~(usable[..., 0] & usable[..., 1])


def _usable(stored: Components) -> Components:
    low, high = extremes(stored)
    if low >= -LARGEST_VALUE and high <= LARGEST_VALUE:
        return stored
    with np.errstate(invalid="ignore"):  # garbage holds signalling NaNs
        return np.where(unusable(stored)[..., None], 0, stored)


def is_format(name: str) -> bool:
    return name in _OTHER_NAMES or bool(_SIGMF_NAME.fullmatch(name))


def parse_format(name: object, file: object) -> Coding:
    """The coding that a SigMF or UHD name such as ci16_le or sc16 stands for."""
    key = str(name).strip().lower()
    key = _UHD_TYPES.get(key, key)
    found = _SIGMF_NAME.fullmatch(_OTHER_NAMES.get(key, key))
    if not found:
        raise InputError(
            f"{file}: {name!r} is not a sample format. Give --format as ci8, ci16, ci32, cu8, "
            "cu16, cu32, cf32 or cf64 (with _be if big-endian), or as UHD's sc8, sc16, fc32, fc64, "
            "short, float or double."
        )
    if found[1] == "r":
        raise real_valued(file, f"its format is {key}")
    order = ">" if found[3] == "be" else "<"
    return Coding.of(np.dtype(f"{order}{found[2][0]}{int(found[2][1:]) // 8}"))


def real_valued(file: object, evidence: str) -> InputError:
    return InputError(
        f"{file} holds real-valued data ({evidence}). cfotool needs complex samples: "
        "record or export both I and Q."
    )
