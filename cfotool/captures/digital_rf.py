"""Digital RF: a folder a channel, of HDF5 files whose samples are numbered from 1970."""

from __future__ import annotations

from bisect import bisect_right
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache
from pathlib import Path

import h5py
import numpy as np

from cfotool.arrays import BoolArray
from cfotool.captures.array_source import ArraySource, is_complex
from cfotool.captures.coding import Coding, Components, real_valued
from cfotool.captures.formats import DIGITAL_RF_PROPERTIES
from cfotool.captures.hdf5 import dataset_source, open_file, reading
from cfotool.captures.health import CHUNK_SAMPLES, in_long_runs
from cfotool.captures.source import Recording, pieces
from cfotool.captures.timeline import Mark
from cfotool.captures.variables import Layout
from cfotool.errors import InputError
from cfotool.settings.capture import CaptureSettings

FILLER_RUN = 64  # shorter runs of the filler's value may be clipped signal


@dataclass(frozen=True)
class Run:
    """Consecutive samples in one file."""

    path: Path
    row: int
    count: int
    index: int  # of the first, counted from 1970


class ChannelSource:
    """One channel's runs, end to end."""

    def __init__(self, folder: Path) -> None:
        self._open = lru_cache(maxsize=2)(_samples)
        self._runs = [run for path in _sample_files(folder) for run in _runs(path)]
        if not self._runs:
            raise InputError(f"{folder} holds no samples. Check that the recording worked.")
        first = self._open(self._runs[0].path)
        self.coding, self.n_channels = first.coding, first.n_channels
        self._trim()
        *self._starts, self.n_samples = np.cumsum([0] + [run.count for run in self._runs]).tolist()

    def read(self, start: int, count: int) -> Components:
        # With margins, so that filler is known for what it is at the span's ends too.
        first, last = max(start - FILLER_RUN, 0), min(start + count + FILLER_RUN, self.n_samples)
        stored = np.empty((last - first, self.n_channels, 2), self.coding.dtype)
        for number, skip, place in pieces(self._starts, first, last - first):
            run = self._runs[number]
            stored[place] = self._open(run.path).read(run.row + skip, place.stop - place.start)
        stored[in_long_runs(_is_filler(stored), FILLER_RUN)] = self.coding.zero
        return stored[start - first :][:count]

    def marks(self, rate_hz: Fraction, tunings: list[tuple[int, float]]) -> list[Mark]:
        """A mark at the start, after each gap, and at each (index, frequency) of `tunings`."""
        indices = [index for index, _ in tunings]
        marks, due = [], None
        for start, run in zip(self._starts, self._runs, strict=True):
            due, was_due = run.index + run.count, due
            inside = indices[bisect_right(indices, run.index - 1) : bisect_right(indices, due - 1)]
            for index in inside if run.index == was_due else [run.index, *inside]:
                hz = tunings[max(bisect_right(indices, index) - 1, 0)][1] if tunings else None
                time_ns = round(index * 10**9 / rate_hz)
                marks.append(Mark(start + index - run.index, time_ns, index, hz))
        return marks

    def _trim(self) -> None:
        """A continuous recording's first and last files are filled out to their whole length."""
        first = self._runs[0]
        skip = self._filler_length(first, step=1)
        self._runs[0] = Run(first.path, first.row + skip, first.count - skip, first.index + skip)
        last = self._runs[-1]
        self._runs[-1] = replace(last, count=last.count - self._filler_length(last, step=-1))

    def _filler_length(self, run: Run, step: int) -> int:
        """How many samples are filler at a run's start (step 1) or end (step -1)."""
        length = 0
        for at in range(0, run.count, CHUNK_SAMPLES)[::step]:
            stored = self._open(run.path).read(run.row + at, min(CHUNK_SAMPLES, run.count - at))
            flags = _is_filler(stored)[::step]
            if not flags.all():
                return length + int(flags.argmin())
            length += len(flags)
        return length


class Antennas:
    """Channels that were recorded together, side by side."""

    def __init__(self, channels: list[ChannelSource]) -> None:
        self._channels = channels
        self.coding: Coding = channels[0].coding
        self.n_samples = min(channel.n_samples for channel in channels)
        self.n_channels = sum(channel.n_channels for channel in channels)

    def read(self, start: int, count: int) -> Components:
        return np.concatenate([channel.read(start, count) for channel in self._channels], axis=1)


def read(path: Path, settings: CaptureSettings) -> Recording:
    folders = _channel_folders(path)
    if not folders:
        raise InputError(
            f"{path} is a folder, but not a Digital RF recording. Name a capture in it, or process "
            "them all with `cfotool run FOLDER -o OUT/`."
        )
    channels = [ChannelSource(folder) for folder in folders]
    source, rate_hz = Antennas(channels), _rate_hz(folders[0])
    marks = [
        [
            m
            for m in channel.marks(_rate_hz(folder), _tunings(folder))
            if m.sample < source.n_samples
        ]
        for folder, channel in zip(folders, channels, strict=True)
    ]
    codings = {channel.coding for channel in channels}
    if len(codings) > 1 or any(other != marks[0] for other in marks):
        raise InputError(
            f"{path} has channels that differ in time, frequency or format. "
            f"Name one, such as {folders[0]}."
        )
    return Recording("Digital RF", source, float(rate_hz), marks[0])


def files(path: Path) -> tuple[Path, ...]:
    return tuple(
        file
        for folder in _channel_folders(path)
        for file in (folder / DIGITAL_RF_PROPERTIES, *sorted(folder.glob("*/**/*.h5")))
    )


def are_antennas(folders: list[Path]) -> bool:
    """Whether these are channels with one start, rate and frequency, and so one recording."""
    try:
        facts = [
            (_rate_hz(folder), _tunings(folder), [path.name for path in _sample_files(folder)[:1]])
            for folder in folders
        ]
    except InputError:
        return False
    return all(other == facts[0] for other in facts)


def _channel_folders(path: Path) -> list[Path]:
    if (path / DIGITAL_RF_PROPERTIES).exists():
        return [path]
    return sorted(file.parent for file in path.glob(f"*/{DIGITAL_RF_PROPERTIES}"))


def _sample_files(folder: Path) -> list[Path]:
    """In order of time. A file that is still being written begins with "tmp."."""
    return sorted(folder.glob("*/rf@*.h5"), key=lambda path: (len(path.name), path.name))


def _rate_hz(folder: Path) -> Fraction:
    path = folder / DIGITAL_RF_PROPERTIES
    with reading(path), open_file(path) as file:
        parts = [int(file.attrs[f"sample_rate_{n}"].item()) for n in ("numerator", "denominator")]
        if min(parts) < 1:
            raise ValueError("its sample rate is zero")
    return Fraction(parts[0], parts[1])


def _tunings(folder: Path) -> list[tuple[int, float]]:
    """Each change of centre frequency in the channel's metadata, with its sample index."""
    stated = []
    for path in folder.glob("metadata/*/*@*.h5"):
        with reading(path), open_file(path) as file:
            stated += [
                (int(index), float(np.ravel(entry["center_frequencies"])[0]))
                for index, entry in file.items()
                if isinstance(entry, h5py.Group) and "center_frequencies" in entry
            ]
    stated.sort()
    return [entry for n, entry in enumerate(stated) if n == 0 or entry[1] != stated[n - 1][1]]


def _runs(path: Path) -> list[Run]:
    with reading(path), open_file(path) as file:
        table = file["rf_data_index"][()].tolist()
        ends = [row for _, row in table[1:]] + [len(file["rf_data"])]
        pairs = zip(table, ends, strict=True)
        return [Run(path, row, end - row, index) for (index, row), end in pairs if end > row]


def _samples(path: Path) -> ArraySource:
    with reading(path):
        dataset = open_file(path)["rf_data"]
        if not is_complex(dataset.dtype):
            raise real_valued(path, "a real Digital RF channel")
        return dataset_source(path, dataset, Layout(dataset.shape, time_axis=0, pair_axis=None))


def _is_filler(stored: Components) -> BoolArray:
    """The library writes NaN, or the lowest integer, where a continuous recording has no data."""
    first = stored[:, 0]
    flags = np.isnan(first) if first.dtype.kind == "f" else first == np.iinfo(first.dtype).min
    return flags[:, 0] & flags[:, 1]
