"""A scene: a receiver, what transmits around it, and when it records."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from zlib import crc32

from cfotool.captures.timeline import as_utc, parse_time_ns
from cfotool.errors import InputError
from cfotool.settings.field import setting
from cfotool.settings.values import build
from cfotool.settings.yaml_text import read_yaml
from cfotool.simulation.cell import Cell
from cfotool.simulation.draws import generator
from cfotool.simulation.link import links
from cfotool.simulation.lte import LteCell
from cfotool.simulation.nr import NrCell
from cfotool.simulation.ofdm_transmitter import OfdmTransmitter
from cfotool.simulation.radio import Radio
from cfotool.simulation.route import Flight
from cfotool.simulation.source import Air, Source

DEFAULT_DURATION_S = 0.1
MAX_DURATION_S = 86_400.0
MAX_SNAPSHOTS = 100_000
KINDS = ("nr", "lte", "ofdm")  # the fields of a scene that list transmitters


@dataclass(frozen=True)
class Snapshots:
    length_s: float = setting(0.02, "Length of each.", minimum=1e-4, maximum=MAX_DURATION_S)
    interval_s: float = setting(1.0, "From one start to the next.", maximum=MAX_DURATION_S)

    def __post_init__(self) -> None:
        if self.interval_s < self.length_s:
            raise ValueError("snapshots.interval_s must be at least snapshots.length_s.")


@dataclass(frozen=True)
class Scene:
    seed: int = setting(1, "Picks the noise, the echoes and the data.", minimum=0, maximum=2**63)
    duration_s: float | None = setting(
        None, "Length. Unset, that of the flight, or 0.1 s.", minimum=1e-3, maximum=MAX_DURATION_S
    )
    start_utc: str = setting("2026-01-01T12:00:00Z", "Time of the first sample.")
    receiver: Radio = field(default_factory=Radio)
    snapshots: Snapshots | None = setting(None, "Record in short segments, and not all the time.")
    flight: Flight | None = setting(None, "Unset, the receiver is at rest and has no position.")
    nr: tuple[NrCell, ...] = setting((), "NR cells.")
    lte: tuple[LteCell, ...] = setting((), "LTE cells.")
    ofdm: tuple[OfdmTransmitter, ...] = setting((), "OFDM signals with no pilots.")

    def __post_init__(self) -> None:
        _parse_utc(self.start_utc)
        if self.length_s > MAX_DURATION_S:
            raise ValueError("the flight takes over a day. Raise its speed, or give duration_s.")
        if self.snapshots and self.length_s / self.snapshots.interval_s > MAX_SNAPSHOTS:
            raise ValueError(
                f"that makes over {MAX_SNAPSHOTS} snapshots. Lengthen snapshots.interval_s."
            )
        if not self.runs():
            raise ValueError("receiver.drops leave no sample. Shorten them.")
        for index, spur in enumerate(self.receiver.spurs):
            if abs(spur.offset_hz) > self.receiver.sample_rate_hz / 2:
                raise ValueError(
                    f"receiver.spurs[{index}] is outside the band. Its offset_hz counts from the"
                    " band's centre."
                )
        for name, transmitter, air in self.transmitters():
            try:
                transmitter.check(air)
            except ValueError as error:
                raise ValueError(f"{name}: {error}") from error

    @property
    def length_s(self) -> float:
        return self.duration_s or (self.flight.duration_s if self.flight else DEFAULT_DURATION_S)

    @property
    def start(self) -> datetime:
        return _parse_utc(self.start_utc)

    def transmitters(self) -> Iterator[tuple[str, Cell | OfdmTransmitter, Air]]:
        """Each with its name in the scene file. Adding one leaves the others as they were."""
        for kind in KINDS:
            for index, transmitter in enumerate(getattr(self, kind)):
                seed = int(generator(self.seed, crc32(kind.encode()), index).integers(2**63))
                yield f"{kind}[{index}]", transmitter, Air(self.receiver, self.flight, seed)

    def sources(self) -> Iterator[Source]:
        for _, transmitter, air in self.transmitters():
            if isinstance(transmitter, Cell):
                yield from links(transmitter, air)
            else:
                yield transmitter.source(air)

    def runs(self) -> list[list[range]]:
        """For each segment, the runs of the receiver's samples that reach the file."""
        rate_hz = self.receiver.sample_rate_hz
        total = round(self.length_s * rate_hz)
        segments = [[range(total)]]
        if self.snapshots:
            length = round(self.snapshots.length_s * rate_hz)
            step = self.snapshots.interval_s * rate_hz
            starts = (round(index * step) for index in range(math.ceil(total / step)))
            segments = [[range(start, min(start + length, total))] for start in starts]
        for drop in self.receiver.drops:
            lost = range(round(drop.at_s * rate_hz), round((drop.at_s + drop.length_s) * rate_hz))
            segments = [[part for run in runs for part in _without(run, lost)] for runs in segments]
        for repeat in self.receiver.repeats:
            at, count = round(repeat.at_s * rate_hz), round(repeat.length_s * rate_hz)
            segments = [_with_repeat(runs, at, count) for runs in segments]
        return [runs for runs in segments if any(runs)]


def load_scene(path: Path) -> Scene:
    if not (given := read_yaml(path)):
        raise InputError(f"{path} is empty. A scene lists its cells, such as `nr: [{{pci: 1}}]`.")
    return build(Scene, given, path)


def _without(run: range, lost: range) -> list[range]:
    parts = range(run.start, min(run.stop, lost.start)), range(max(run.start, lost.stop), run.stop)
    return [part for part in parts if part]


def _with_repeat(runs: list[range], at: int, count: int) -> list[range]:
    """The `count` samples before sample `at` come twice, or as many as its run holds."""
    for index, run in enumerate(runs):
        if run.start < at <= run.stop:
            parts = [range(run.start, at), range(max(at - count, run.start), run.stop)]
            return [*runs[:index], *filter(None, parts), *runs[index + 1 :]]
    return runs


def _parse_utc(text: str) -> datetime:
    if not (time := as_utc(parse_time_ns(text) or 0)):
        raise ValueError(f"start_utc must be a time like 2026-05-04T09:30:00Z, not {text[:60]!r}.")
    return time
