"""What the reader of each format hands over: stored samples, and what the file says of them."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from cfotool.captures.coding import Coding, Components
from cfotool.captures.storage import Storage
from cfotool.captures.timeline import Mark
from cfotool.errors import InputError

CHANNEL_LIMIT = 16  # a B210 has two; more than this is a matrix of something else


@dataclass(frozen=True)
class Extent:
    """A file's bytes, which may lie inside an archive."""

    storage: Storage
    offset: int
    size: int

    def read(self, start: int, count: int) -> bytes:
        """Up to `count` bytes."""
        return self.storage.read(self.offset + start, min(count, self.size - start))


class Source(Protocol):
    coding: Coding
    n_samples: int
    n_channels: int

    def read(self, start: int, count: int) -> Components:
        """A span of at least one sample, wholly inside the file."""


@dataclass(frozen=True)
class Recording:
    """A file as its reader found it, before the settings apply."""

    container: str
    source: Source
    sample_rate_hz: float | None = None
    marks: Sequence[Mark] = ()
    warnings: Sequence[str] = ()


def pieces(starts: Sequence[int], start: int, count: int) -> Iterator[tuple[int, int, slice]]:
    """Split a span among parts that begin at `starts`: the part, the offset in it, the place."""
    at, stop = start, start + count
    while at < stop:
        part = bisect_right(starts, at) - 1
        end = min(stop, starts[part + 1]) if part + 1 < len(starts) else stop
        yield part, at - starts[part], slice(at - start, end - start)
        at = end


class Stacked:
    """Antennas that are stored apart, each in a source of the same coding."""

    def __init__(self, parts: Sequence[Source]) -> None:
        self._parts, self.coding = parts, parts[0].coding
        if any(part.coding != self.coding for part in parts):
            raise InputError("The antennas' arrays differ in type. Save them alike, or choose one.")
        self.n_samples = min(part.n_samples for part in parts)
        self.n_channels = sum(part.n_channels for part in parts)

    def read(self, start: int, count: int) -> Components:
        return np.concatenate([part.read(start, count) for part in self._parts], axis=1)


def stack(parts: Sequence[Source]) -> Source:
    return parts[0] if len(parts) == 1 else Stacked(parts)


class Interleaved:
    """I, Q, I, Q and so on in runs of bytes, each given as (offset, length)."""

    def __init__(
        self, storage: Storage, coding: Coding, runs: Sequence[tuple[int, int]], n_channels: int = 1
    ) -> None:
        self.coding, self.n_channels, self._storage = coding, n_channels, storage
        self._sample_bytes = 2 * n_channels * coding.dtype.itemsize
        self.offsets = [offset for offset, _ in runs]
        self.run_starts, self.n_samples = [], 0
        for _, length in runs:
            self.run_starts.append(self.n_samples)
            self.n_samples += length // self._sample_bytes
        self.warnings = []
        if spare := sum(length % self._sample_bytes for _, length in runs):
            self.warnings.append(
                f"The data ends in mid-sample, so it may have been cut short. Its last {spare} "
                "byte(s) are ignored."
            )

    def read(self, start: int, count: int) -> Components:
        stored = np.empty((count, self.n_channels, 2), self.coding.dtype)
        for run, skip, place in pieces(self.run_starts, start, count):
            self._storage.fill(stored[place], self.offsets[run] + skip * self._sample_bytes)
        return stored


def consecutive(data: Extent, coding: Coding, n_channels: int) -> Source:
    """All of one antenna and then all of the next, as UHD's rx_to_file.py writes them."""
    size, spare = divmod(data.size, n_channels)
    if spare or size % (2 * coding.dtype.itemsize):
        raise InputError(
            f"{data.storage.path} does not divide into {n_channels} antennas of whole "
            f"{coding.name} samples. Check --antennas and --format, and that the file is whole."
        )
    offsets = (data.offset + index * size for index in range(n_channels))
    return stack([Interleaved(data.storage, coding, [(offset, size)]) for offset in offsets])
