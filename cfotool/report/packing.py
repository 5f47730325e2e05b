"""Arrays, rows and pictures in the forms that the page's JSON holds."""

from __future__ import annotations

import base64
import json
import math
import zlib
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cfotool.arrays import Rows

Data = dict[str, Any]  # becomes a JavaScript object

MISSING = -32768  # stands for NaN among packed values


def to_json(data: Data) -> str:
    """With "<" escaped, so that no name in the data can end the script element that holds it."""
    text = json.dumps(_plain(data), separators=(",", ":"), allow_nan=False)
    return text.replace("<", "\\u003c")


def record(row: Rows) -> Data:
    return dict(zip(row.dtype.names or (), row.tolist(), strict=True))


def rounded(values: ArrayLike, decimals: int) -> np.ndarray:
    """In double precision, in which a rounded number has a short text."""
    return np.asarray(values, float).round(decimals)


def pack(values: ArrayLike) -> str:
    """Differences of 16-bit integers, deflated, in base 64. Smooth maps shrink several times."""
    whole = np.fmin(np.fmax(np.asarray(values, np.float32), MISSING), -MISSING - 1).astype("<i2")
    steps = whole.copy()
    steps[1:] -= whole[:-1]
    return base64.b64encode(zlib.compress(steps.tobytes(), 2)).decode()


def data_address(content: bytes, media_type: str) -> str:
    return f"data:{media_type};base64,{base64.b64encode(content).decode()}"


def _plain(value: Any) -> Any:
    """As JSON holds it, with null for NaN."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "fiu":
        return np.where(np.isfinite(value), value.astype(object), np.array(None)).tolist()
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return None if isinstance(value, float) and not math.isfinite(value) else value
