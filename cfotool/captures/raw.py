"""Bare samples, as UHD's rx_samples_to_file and GNU Radio's file sink write them."""

from __future__ import annotations

import re
from itertools import takewhile
from pathlib import Path

import numpy as np

from cfotool.captures.coding import Coding, is_format, parse_format
from cfotool.captures.source import (
    CHANNEL_LIMIT,
    Extent,
    Interleaved,
    Recording,
    Source,
    consecutive,
    stack,
)
from cfotool.captures.storage import Storage
from cfotool.captures.stray_text import without_leading_text, without_trailing_text
from cfotool.errors import InputError
from cfotool.settings.capture import CaptureSettings

# Floats from a radio lie in this range. Pairs of int16, read as floats, mostly do not.
FLOAT_RANGE = (1e-20, 1e6)
PROBE_BYTES = 2**14
PROBES = 8

_ANTENNA_NAME = re.compile(r"(.*[_-]ch)(\d+)((?:\.\w+)*)", re.IGNORECASE)  # as UHD names them


def read(path: Path, settings: CaptureSettings) -> Recording:
    if settings.sample_rate_hz is None:
        raise InputError(
            f"{path} has no metadata, so its sample rate is unknown. "
            "Give --sample-rate, for example 30.72e6."
        )
    files, warnings = antenna_files(path), _sibling_warnings(path, settings)
    files = files[: settings.antennas]
    extents = [_after_header(file, settings.header_bytes or 0) for file in files]
    if (name := settings.format or format_in_name(path)) is None:
        name = "cf32" if _holds_floats(extents[0]) else "ci16"
        warnings.append(f"No sample format was given; the data looks like {name}. See --format.")
    coding = parse_format(name, path)
    n_channels = (settings.antennas or 1) if len(files) == 1 else 1
    parts = [_source(data, coding, n_channels, settings, warnings) for data in extents]
    if len({part.n_samples for part in parts}) > 1:
        warnings.append("The antennas' files differ in length. What only one holds is ignored.")
    return Recording("raw", stack(parts), warnings=warnings)


def _source(
    data: Extent, coding: Coding, n_channels: int, settings: CaptureSettings, warnings: list[str]
) -> Source:
    sample_bytes = 2 * n_channels * coding.dtype.itemsize
    if settings.header_bytes is None:
        data = without_leading_text(data, sample_bytes, warnings)
    data = without_trailing_text(data, coding, n_channels, warnings)
    if settings.antenna_layout == "consecutive":
        return consecutive(data, coding, n_channels)
    source = Interleaved(data.storage, coding, [(data.offset, data.size)], n_channels)
    warnings += source.warnings
    return source


def antenna_files(path: Path) -> list[Path]:
    """For x_ch0.dat, also x_ch1.dat and so on; for any other file, itself."""
    files = [path]
    if (found := _ANTENNA_NAME.fullmatch(path.name)) and found[2] == "0":
        others = (path.with_name(f"{found[1]}{n}{found[3]}") for n in range(1, CHANNEL_LIMIT))
        files += takewhile(Path.is_file, others)
    return files


def _sibling_warnings(path: Path, settings: CaptureSettings) -> list[str]:
    if settings.antennas is not None or not (found := _ANTENNA_NAME.fullmatch(path.name)):
        return []
    first = path.with_name(f"{found[1]}0{found[3]}")
    if not first.is_file() or len(files := antenna_files(first)) == 1:
        return []
    if path != first:
        return [f"{path.name} is read alone. Name {first.name} to read it with the other antennas."]
    names = " and ".join(file.name for file in files)
    return [f"{names} are read as {len(files)} antennas. --antennas 1 reads the first alone."]


def _after_header(path: Path, skip: int) -> Extent:
    storage = Storage(path)
    if skip >= storage.size:
        raise InputError(f"{path} has {storage.size} bytes, so --header-bytes {skip} leaves none.")
    return Extent(storage, skip, storage.size - skip)


def format_in_name(path: Path) -> str | None:
    suffix = path.suffix[1:].lower()
    return suffix if is_format(suffix) else None


def _holds_floats(data: Extent) -> bool:
    step = max(data.size // (8 * PROBES) * 8, PROBE_BYTES)
    probes = b"".join(data.read(at, PROBE_BYTES) for at in range(0, data.size, step))
    words = (
        np.frombuffer(probes, "<u4", len(probes) // 4) & 0x7FFFFFFF
    )  # floats order as their bits
    low, high = np.array(FLOAT_RANGE, "<f4").view("<u4")
    plausible = np.count_nonzero((low < words) & (words < high))
    return bool(plausible > 0.9 * np.count_nonzero(words))
