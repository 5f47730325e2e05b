"""A scene as a capture with no file. Samples are made when they are read, in any order."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import timedelta
from functools import lru_cache, partial
from pathlib import Path

import numpy as np

from cfotool.arrays import ComplexArray, Rows
from cfotool.captures.base import Capture, PositionFix, Segment
from cfotool.dsp.phasors import phasor
from cfotool.simulation.draws import gaussian, generator
from cfotool.simulation.scene import Scene
from cfotool.simulation.source import TRUTH, Source

TILE_SAMPLES = 1 << 16  # made at once, at fixed places, so that no sample depends on who asks
CACHED_TILES = 64
FIX_INTERVAL_S = 1.0


@dataclass(frozen=True)
class _Run:
    start: int  # in the file
    first: int  # on the receiver's clock
    count: int


class SceneCapture(Capture):
    """Its samples are those of the simulated file before they are rounded to its format."""

    def __init__(self, scene: Scene, cached_tiles: int = CACHED_TILES) -> None:
        self.scene = scene
        self.path = Path("scene")
        self.sample_rate_hz = scene.receiver.sample_rate_hz
        self.n_channels = scene.receiver.channels
        self.warnings = ()
        self._sources = list(scene.sources())
        # Not a method, whose cycle with its cache would keep the tiles until a collection.
        self._tile = lru_cache(cached_tiles)(partial(_make_tile, scene, self._sources))

        kept = scene.runs()
        self._origin = kept[0][0].start
        self.start_utc = scene.start + timedelta(seconds=self._origin / self.sample_rate_hz)
        self.n_samples = 0
        self._runs: list[_Run] = []
        segments, fixes = [], []
        for runs in kept:
            start = self.n_samples
            for run in runs:
                self._runs.append(_Run(self.n_samples, run.start, len(run)))
                self.n_samples += len(run)
            time_s = (runs[0].start - self._origin) / self.sample_rate_hz
            own = self._fixes(start, self.n_samples, time_s)
            position = (own[0].latitude, own[0].longitude, own[0].altitude_m) if own else None
            frequency_hz = scene.receiver.center_frequency_hz
            segments.append(Segment(start, self.n_samples, time_s, frequency_hz, position))
            fixes += own
        self.segments, self.position_fixes = tuple(segments), tuple(fixes)

    def read(self, start: int, count: int) -> ComplexArray:
        samples = np.zeros((self.n_channels, count), np.complex64)
        for run in self._runs_within(start, start + count):
            end = run.first + run.count
            for tile in range(run.first // TILE_SAMPLES, (end - 1) // TILE_SAMPLES + 1):
                base = tile * TILE_SAMPLES
                low, high = max(run.first, base), min(end, base + TILE_SAMPLES)
                at = run.start - start + low - run.first
                samples[:, at : at + high - low] = self._tile(tile)[:, low - base : high - base]
        return samples

    def truth(self, start: int = 0, stop: int | None = None) -> Rows:
        """Rows of TRUTH for what begins in a span of the file, in the order of time."""
        parts = []
        for run in self._runs_within(start, self.n_samples if stop is None else stop):
            for source in self._sources:
                rows = source.truth(run.first, run.count)
                rows["sample"] += run.start - run.first
                rows["time_s"] -= self._origin / self.sample_rate_hz
                parts.append(rows)
        rows = TRUTH.join(parts)
        return rows[np.argsort(rows["sample"], kind="stable")]

    def tile_spans(self) -> Iterator[tuple[int, int]]:
        """Starts and counts that read the whole file, a tile at a time."""
        for run in self._runs:
            ends = range(-run.first % TILE_SAMPLES or TILE_SAMPLES, run.count, TILE_SAMPLES)
            done = 0
            for end in ends:
                yield run.start + done, end - done
                done = end
            yield run.start + done, run.count - done

    def _runs_within(self, start: int, stop: int) -> Iterator[_Run]:
        earliest = max(bisect_right(self._runs, start, key=lambda run: run.start) - 1, 0)
        latest = bisect_right(self._runs, stop - 1, key=lambda run: run.start)
        for run in self._runs[earliest:latest]:
            low, high = max(start, run.start), min(stop, run.start + run.count)
            if low < high:
                yield _Run(low, run.first + low - run.start, high - low)

    def _fixes(self, start: int, stop: int, time_s: float) -> list[PositionFix]:
        """Those of a segment: at its start, each second, and at the end of a long one."""
        flight, rate_hz = self.scene.flight, self.sample_rate_hz
        if flight is None or not flight.geolocation:
            return []
        samples = [*range(start, stop, round(FIX_INTERVAL_S * rate_hz))]
        if self.scene.snapshots is None and samples[-1] < stop - 1:
            samples.append(stop - 1)
        flown = [next(self._runs_within(sample, sample + 1)).first for sample in samples]
        places = flight.frame.to_geodetic(flight.position_m(np.array(flown) / rate_hz))
        return [
            PositionFix(time_s + (sample - start) / rate_hz, *map(float, place))
            for sample, *place in zip(samples, *places, strict=True)
        ]


def _make_tile(scene: Scene, sources: list[Source], index: int) -> ComplexArray:
    radio, first = scene.receiver, index * TILE_SAMPLES
    if radio.noise_power:
        samples = gaussian(generator(scene.seed, index), radio.channels, TILE_SAMPLES)
        samples *= radio.noise_power**0.5
    else:
        samples = np.zeros((radio.channels, TILE_SAMPLES), np.complex64)
    for spur in radio.spurs:
        cycles = spur.offset_hz / radio.sample_rate_hz * np.arange(first, first + TILE_SAMPLES)
        samples += phasor(cycles) * 10 ** (spur.level_db / 20)
    for source in sources:
        source.add(samples, first)
    return samples
