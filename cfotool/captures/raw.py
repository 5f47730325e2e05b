"""Bare samples, as UHD's rx_samples_to_file and GNU Radio's file sink write them."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from cfotool.captures.coding import is_format, parse_format
from cfotool.captures.source import Interleaved, Recording
from cfotool.captures.storage import Storage
from cfotool.errors import InputError
from cfotool.settings.capture import CaptureSettings

# Floats from a radio lie in this range. Pairs of int16, read as floats, mostly do not.
FLOAT_RANGE = (1e-20, 1e6)
PROBE_BYTES = 2**14
PROBES = 8


def read(path: Path, settings: CaptureSettings) -> Recording:
    if settings.sample_rate_hz is None:
        raise InputError(
            f"{path} has no metadata, so its sample rate is unknown. "
            "Give --sample-rate, for example 30.72e6."
        )
    storage, skip = Storage(path), settings.header_bytes or 0
    if skip >= storage.size:
        raise InputError(f"{path} has {storage.size} bytes, so --header-bytes {skip} leaves none.")
    name, warnings = settings.format or format_in_name(path), []
    if name is None:
        name = "cf32" if _holds_floats(storage, skip) else "ci16"
        warnings.append(f"No sample format was given; the data looks like {name}. See --format.")
    source = Interleaved(storage, parse_format(name, path), [(skip, storage.size - skip)])
    return Recording("raw", source, warnings=warnings + source.warnings)


def format_in_name(path: Path) -> str | None:
    suffix = path.suffix[1:].lower()
    return suffix if is_format(suffix) else None


def _holds_floats(storage: Storage, skip: int) -> bool:
    step = max((storage.size - skip) // (8 * PROBES) * 8, PROBE_BYTES)
    data = b"".join(storage.read(at, PROBE_BYTES) for at in range(skip, storage.size, step))
    words = np.frombuffer(data, "<u4", len(data) // 4) & 0x7FFFFFFF  # floats order as their bits
    low, high = np.array(FLOAT_RANGE, "<f4").view("<u4")
    plausible = np.count_nonzero((low < words) & (words < high))
    return bool(plausible > 0.9 * np.count_nonzero(words))
