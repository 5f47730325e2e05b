"""IQ WAV files, as SDR programs write them: I on the left channel and Q on the right."""

from __future__ import annotations

import re
import struct
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from cfotool.captures.coding import Coding, Components, real_valued
from cfotool.captures.source import CHANNEL_LIMIT, Extent, Interleaved, Recording, Source
from cfotool.captures.storage import Storage
from cfotool.captures.timeline import Mark
from cfotool.captures.wav_labels import read_labels
from cfotool.errors import InputError
from cfotool.settings.capture import CaptureSettings

SMALL_CHUNK_BYTES = 2**16

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_TYPES = {  # by format tag and bytes; 24 bits are widened to 32
    **{(_PCM, 1): "u1", (_PCM, 2): "<i2", (_PCM, 3): "<i4", (_PCM, 4): "<i4"},
    **{(_FLOAT, 4): "<f4", (_FLOAT, 8): "<f8"},
}
_CHUNK_NAME = re.compile(rb"[A-Za-z0-9_ ]{4}")


class Packed24:
    def __init__(self, data: Extent, coding: Coding, n_channels: int) -> None:
        self._data, self.coding, self.n_channels = data, coding, n_channels
        self.n_samples = data.size // (6 * n_channels)

    def read(self, start: int, count: int) -> Components:
        packed = np.empty((count, self.n_channels, 2, 3), np.uint8)
        self._data.storage.fill(packed, self._data.offset + start * 6 * self.n_channels)
        return np.insert(packed, 0, 0, axis=-1).view(self.coding.dtype)[..., 0]


def read(path: Path, settings: CaptureSettings) -> Recording:
    warnings: list[str] = []
    try:
        chunks = dict(_chunks(Storage(path), warnings))
        form, data = chunks[b"fmt "].read(0, 40), chunks[b"data"]
        tag, n_tracks, rate_hz, _, frame_bytes = struct.unpack_from("<HHIIH", form)
        if tag == _EXTENSIBLE:
            (tag,) = struct.unpack_from("<H", form, 24)
    except (KeyError, struct.error) as error:
        raise InputError(f"{path} is not a whole WAV file. Copy it again.") from error
    if n_tracks % 2:
        raise real_valued(path, f"it is a WAV file of {n_tracks} channel(s)")
    width = frame_bytes // max(n_tracks, 1)
    if (tag, width) not in _TYPES or not 0 < n_tracks <= 2 * CHANNEL_LIMIT:
        raise InputError(
            f"{path} is a WAV file of {n_tracks} channels in format {tag}, which is not plain I "
            "and Q. Record it as uncompressed PCM or float."
        )
    coding = Coding.of(np.dtype(_TYPES[tag, width]))
    source: Source
    if width == 3:
        source = Packed24(data, coding, n_tracks // 2)
    else:
        source = Interleaved(data.storage, coding, [(data.offset, data.size)], n_tracks // 2)
    if settings.format:
        warnings.append("--format is ignored: a WAV file states its type.")
    auxi = chunks[b"auxi"].read(0, SMALL_CHUNK_BYTES) if b"auxi" in chunks else b""
    frequency_hz, time_ns = read_labels(path, auxi, settings, warnings)
    return Recording(
        "WAV", source, rate_hz or None, [Mark(0, time_ns, None, frequency_hz)], warnings
    )


def _chunks(storage: Storage, warnings: list[str]) -> Iterator[tuple[bytes, Extent]]:
    at, long_size = 12, None
    while _begins_chunk(storage, at):
        name, size = struct.unpack("<4sI", storage.read(at, 8))
        at += 8
        if name == b"ds64":  # RF64 keeps the data's size here
            (long_size,) = struct.unpack("<Q", storage.read(at + 8, 8))
        if name == b"data":
            size = _data_size(storage, at, long_size or size, warnings)
        yield name, Extent(storage, at, size)
        at += size + size % 2


def _begins_chunk(storage: Storage, at: int) -> bool:
    head = storage.read(at, 8)
    if len(head) < 8 or not _CHUNK_NAME.fullmatch(head[:4]):
        return False
    return head[:4] == b"data" or at + 8 + int.from_bytes(head[4:], "little") <= storage.size


def _data_size(storage: Storage, at: int, stated: int, warnings: list[str]) -> int:
    """A recorder that was stopped, or that passed 4 GiB, leaves a wrong size in the header."""
    left = storage.size - at
    if 0 <= left - stated < 8 or (stated and _begins_chunk(storage, at + stated + stated % 2)):
        return stated
    if stated and left - stated in range(SMALL_CHUNK_BYTES):  # a tag or a note, and no chunk
        return stated
    warnings.append(
        f"The WAV header states {stated} bytes of samples, but {left} follow. All are read."
    )
    return left
