"""The interface through which the stages meet NR, LTE and plain OFDM."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import ClassVar, Protocol

import numpy as np

from cfotool.arrays import ComplexArray, FloatArray, Rows
from cfotool.captures.base import Capture, Segment
from cfotool.runtime.meter import reached
from cfotool.settings import Settings


@dataclass(frozen=True)
class Stretch:
    """A few seconds of one segment, which a receiver works on as a whole.

    Short snapshots come in fixed groups, and `before` holds the tables of the one before in the
    group. They are hints to be proved again, since the time between snapshots is seldom exact.
    So that a stage alone finds what it finds within `run`, it may read only the tables it writes.
    """

    capture: Capture
    segment: Segment
    start: int
    stop: int
    before: Mapping[str, Rows] = field(default_factory=dict, compare=False)
    threads: int = 1  # that a search may use; more than one only while cores would be idle
    is_trial: bool = False  # of a guess about the capture, for which only a clear cell counts

    @property
    def sample_rate_hz(self) -> float:
        return self.capture.sample_rate_hz

    def read(self, start: int, count: int) -> ComplexArray:
        """Samples by their index in the file, shape (channels, count); zero outside the segment."""
        reached(start)
        samples = self.capture.read(start, count)
        samples[:, : max(self.segment.start - start, 0)] = 0
        samples[:, max(self.segment.stop - start, 0) :] = 0
        return samples

    def time_s(self, sample: FloatArray | float) -> FloatArray:
        """Time from the capture's first sample."""
        return self.segment.time_s + (np.asarray(sample) - self.segment.start) / self.sample_rate_hz


@dataclass(frozen=True)
class Findings:
    """Rows by table name, and what the user should be told. Equal warnings are shown once."""

    tables: dict[str, Rows]
    warnings: tuple[str, ...] = field(default=())


class Receiver(Protocol):
    """Finds and measures one kind of signal in one stretch.

    It reports what begins inside the stretch, and may read past either end. Its results are the
    same whether or not `detect` was called first. Levels are in dBFS.
    """

    stages: ClassVar[tuple[str, ...]]  # those of the five that mean something for this signal
    methods: ClassVar[tuple[str, ...]]  # values of `estimate.method`, the default first

    def __init__(self, stretch: Stretch, settings: Settings) -> None:
        """Raise InputError where the capture cannot hold such a signal."""

    def detect(self) -> Findings:
        """Rows of /detections."""

    def estimate(self, blocks: Rows, bursts: Rows) -> Findings:
        """Rows of /measurements, /channels and /floors, given the stretch's /blocks and /bursts.

        Each detected cell is measured with the others present. The `cell` column is left unset.
        """

    def sic(self, blocks: Rows, bursts: Rows) -> Findings:
        """The same, with cells subtracted from one another and the residual searched for more."""
