"""GNU Radio's File Meta Sink: runs of samples, each with a header inline or in a .hdr file."""

from __future__ import annotations

import math
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from cfotool.captures.coding import Coding, parse_format, real_valued
from cfotool.captures.source import Interleaved, Recording
from cfotool.captures.storage import Storage
from cfotool.captures.timeline import Mark, as_utc
from cfotool.errors import InputError
from cfotool.settings.capture import CaptureSettings

HEADER_BYTES = 149  # the fixed part; a dictionary of extras follows it
EXTRAS_LIMIT_BYTES = 2**20

_ITEM_TYPES = {0: "i1", 1: "<i2", 2: "<i4", 3: "<i4", 4: "<i8", 5: "<f4", 6: "<f8"}

# The tags of serialised polymorphic types (PMT), which are big-endian.
_CONSTANTS = {0: True, 1: False, 6: None}
_SCALARS = {3: ">i", 4: ">d", 5: ">16s", 11: ">Q", 13: ">q"}
_SYMBOL, _PAIR, _VECTOR, _DICT, _UNIFORM_VECTOR, _TUPLE = 2, 7, 8, 9, 10, 12
_UNIFORM_ITEM_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)
_DAMAGE = (struct.error, LookupError, TypeError, ValueError, OverflowError, RecursionError)


def is_header(head: bytes) -> bool:
    return head[:3] in (b"\x09\x07\x02", b"\x07\x07\x02") and b"rx_rate" in head[:HEADER_BYTES]


def detached_header(path: Path) -> Path | None:
    header = path.with_name(path.name + ".hdr")
    return header if header.is_file() else None


def read(path: Path, settings: CaptureSettings) -> Recording:
    data, detached = Storage(path), detached_header(path)
    try:
        headers = list(_headers(Storage(detached) if detached else data, inline=not detached))
        return _assemble(data, headers, bool(detached), settings)
    except _DAMAGE as error:
        raise InputError(
            f"{detached or path} has a damaged GNU Radio header ({error}). Copy it again."
        ) from error


def _assemble(
    data: Storage, headers: list[dict[str, Any]], is_detached: bool, settings: CaptureSettings
) -> Recording:
    first, warnings = headers[0], []
    if settings.format:
        coding = parse_format(settings.format, data.path)
    elif first["cplx"]:
        coding = Coding.of(np.dtype(_ITEM_TYPES[first["type"]]))
    else:
        raise real_valued(data.path, "by its GNU Radio header; if that is wrong, give --format")
    runs, at, size = [], 0, data.size
    for header in headers:
        at += 0 if is_detached else header["strt"]
        left = max(size - at, 0)
        # A recorder that is killed has not yet written its last run's length.
        is_open = header is headers[-1] and (is_detached or not header["bytes"])
        runs.append((at, left if is_open else min(header["bytes"], left)))
        if header["bytes"] > left:
            warnings.append("The data is shorter than its headers say: it was cut short.")
        at += header["bytes"]
    source = Interleaved(data, coding, runs)
    used = [header for header, (_, length) in zip(headers, runs, strict=True) if length]
    rates_hz = {float(header["rx_rate"]) for header in used}
    if len(rates_hz) > 1 and settings.sample_rate_hz is None:
        raise InputError(
            f"{data.path} changes its sample rate, from {min(rates_hz):g} to {max(rates_hz):g}. "
            "Record each rate to a file of its own, or give --sample-rate."
        )
    rate_hz = min(rates_hz, default=1.0)
    stated_hz = rate_hz if rate_hz != 1 else None  # the block's default
    marks = _marks(headers, source.run_starts, stated_hz or settings.sample_rate_hz or rate_hz)
    return Recording("GNU Radio file-meta", source, stated_hz, marks, warnings + source.warnings)


def _marks(headers: list[dict[str, Any]], starts: list[int], rate_hz: float) -> list[Mark]:
    marks = [
        Mark(start, center_frequency_hz=float(header["rx_freq"]))
        for start, header in zip(starts, headers, strict=True)
        if math.isfinite(header.get("rx_freq", math.nan))
    ]
    stamps = list(_radio_stamps(headers, starts))
    stamps = [stamp for stamp in stamps if as_utc(stamp[1])] or stamps  # once the clock is set
    first_sample, first_ns = stamps[0]
    return marks + [
        Mark(sample, time_ns, first_sample + round((time_ns - first_ns) * rate_hz / 1e9))
        for sample, time_ns in stamps
    ]


def _radio_stamps(headers: list[dict[str, Any]], starts: list[int]) -> Iterator[tuple[int, int]]:
    """The samples and times that the radio tagged.

    In other headers the sink counts on from the last one, or, at a retune, just repeats its time.
    """
    last_ns, last_start = None, 0
    for start, header in zip(starts, headers, strict=True):
        seconds, fraction_s = header["rx_time"]
        time_ns = int(seconds) * 10**9 + round(float(fraction_s) * 1e9)
        step = math.inf if last_ns is None else (time_ns - last_ns) * header["rx_rate"] / 1e9
        if step and abs(step - (start - last_start)) > 0.5:
            yield start, time_ns
        last_ns, last_start = time_ns, start


def _headers(storage: Storage, inline: bool) -> Iterator[dict[str, Any]]:
    at, size = 0, storage.size
    while at + HEADER_BYTES <= size:
        header = _Pmt(storage.read(at, HEADER_BYTES)).dictionary()
        length, n_bytes = header["strt"], header["bytes"]
        if not HEADER_BYTES <= length <= EXTRAS_LIMIT_BYTES or n_bytes < 0:
            raise ValueError(f"its lengths at byte {at} are impossible")
        if at + length > size:
            return
        extras = storage.read(at + HEADER_BYTES, length - HEADER_BYTES)
        yield (_Pmt(extras).dictionary() if extras else {}) | header
        at += length + (n_bytes if inline else 0)
        if inline and not n_bytes and not is_header(storage.read(at, HEADER_BYTES)):
            return


class _Pmt:
    def __init__(self, data: bytes) -> None:
        self._data, self._at = data, 0

    def dictionary(self) -> dict[str, Any]:
        """A chain of (key, value) pairs."""
        entries: dict[str, Any] = {}
        while self._take(">B") in (_PAIR, _DICT):
            key, value = self._value()
            entries.setdefault(key, value)
        return entries

    def _take(self, layout: str) -> Any:
        (value,) = struct.unpack_from(layout, self._data, self._at)
        self._at += struct.calcsize(layout)
        return value

    def _value(self) -> Any:
        tag = self._take(">B")
        if tag in _SCALARS:
            return self._take(_SCALARS[tag])
        if tag == _SYMBOL:
            return self._take(f"{self._take('>H')}s").decode(errors="replace")
        if tag in (_PAIR, _DICT):
            return self._value(), self._value()
        if tag in (_VECTOR, _TUPLE):
            return [self._value() for _ in range(self._take(">I"))]
        if tag == _UNIFORM_VECTOR:
            item_bytes, count = _UNIFORM_ITEM_BYTES[self._take(">B") & 0x7F], self._take(">I")
            return self._take(f"{self._take('>B') + count * item_bytes}s")
        return _CONSTANTS[tag]
