"""What is known of a cell, and the SSB occasions that follow. Samples are at 256 a symbol."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cfotool.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from cfotool.nr.standard.layout import SSB, Pattern
from cfotool.receiver.burst_timing import HALF_FRAMES

DelayWindow = tuple[int, int]  # the delays that a channel may hold, from its strongest path

USUAL_WINDOW = (-2, 10)
WIDEST_WINDOW = (-2 * SSB.prefix, 2 * SSB.prefix)  # a path beyond needs an FFT window of its own
ECHO_SAMPLES = 1.1 * SSB.symbol_length  # the same PCI within this is an echo, not another cell


@dataclass(frozen=True, eq=False)
class Paths:
    """Each beam's paths (see `dsp.paths`), in the channel subspace that `kind` names."""

    kind: object
    rows: ComplexArray
    recent: tuple[tuple[IntArray, ComplexArray], ...] = ()  # beams and their channels, by block


@dataclass(frozen=True)
class Timing:
    """When a cell's SSBs arrive."""

    pattern: Pattern
    period: int  # in half frames
    burst: float  # where the half frame of one burst set begins
    half_frame: int  # its index; with no MIB, only the lowest bit can be right
    drift: float  # samples late, each sample
    delays: tuple[float, ...] = (0.0,) * 8  # of each beam, after its place in the half frame
    # Where the frame number does not count on, as in a looped waveform: for some burst sets in
    # order, where each begins and what to add to its index. Others are like the nearest of these.
    renumbered: tuple[tuple[float, int], ...] = ()

    @property
    def half_frame_samples(self) -> float:
        return self.pattern.half_frame_samples * (1 + self.drift)

    @cached_property
    def beam_starts(self) -> FloatArray:
        """Where each beam begins, after `burst`."""
        return self.pattern.starts * (1 + self.drift) + self.delays[: self.pattern.l_max]

    def near(self, sample: float) -> Timing:
        """The same timing, told from the burst set nearest to a sample."""
        steps = round((sample - self.burst) / self.half_frame_samples / self.period) * self.period
        burst = self.burst + steps * self.half_frame_samples
        return replace(self, burst=burst, half_frame=(self.half_frame + steps) % HALF_FRAMES)

    def indices(self, steps: IntArray) -> IntArray:
        """Those of the half frames so many after `burst`, not wrapped."""
        if not self.renumbered:
            return self.half_frame + steps
        starts, added = np.transpose(self.renumbered)
        apart = np.abs(self.burst + steps[:, None] * self.half_frame_samples - starts)
        return self.half_frame + steps + added[apart.argmin(axis=1)].astype(int)

    def steps(self, beams: IntArray, samples: FloatArray) -> IntArray:
        """The half frames from `burst` to the beams' SSBs that lie nearest to some samples."""
        elapsed = samples - self.burst - self.beam_starts[beams]
        return np.rint(elapsed / self.half_frame_samples).astype(int)

    def nearest(self, beams: IntArray, samples: FloatArray) -> FloatArray:
        """Where those SSBs begin."""
        firsts, half_frame = self.beam_starts[beams] + self.burst, self.half_frame_samples
        return firsts + np.rint((samples - firsts) / half_frame) * half_frame

    def lateness(self, sample: float) -> float:
        """How long after the nearest SSB occasion a sample lies."""
        return self.nearest_beam(sample)[1]

    def nearest_beam(self, sample: float) -> tuple[int, float]:
        """That occasion's beam, and the lateness."""
        cycle = self.period * self.half_frame_samples
        late = (sample - self.burst - self.beam_starts + cycle / 2) % cycle - cycle / 2
        beam = int(np.abs(late).argmin())
        return beam, float(late[beam])

    def lead(self, other: Timing) -> float:
        """How long before the other's burst set the nearest of these begins."""
        cycle = self.period * self.half_frame_samples
        return (other.burst - self.burst + cycle / 2) % cycle - cycle / 2

    def covers(self, other: Timing, within: float) -> bool:
        """Whether all of the other's burst sets fall on these."""
        return abs(self.lead(other)) <= within and other.period >= self.period

    def occasions(self, start: float, stop: float, only: Sequence[int] = ()) -> Occasions | None:
        """Those of the rising beams `only`, or of all, that begin from `start` to before `stop`."""
        cycle = self.period * self.half_frame_samples
        beams = np.array(only) if only else np.arange(self.pattern.l_max)
        firsts = self.beam_starts[beams] + self.burst
        earliest, latest = float(firsts[0]), float(firsts[-1])
        first, last = math.ceil((start - latest) / cycle), math.ceil((stop - earliest) / cycle) - 1
        counts = np.arange(first, last + 1)
        exact = placed = firsts[:, None] + counts * cycle
        valid = np.ones(exact.shape, bool)
        if earliest + first * cycle < start or latest + last * cycle >= stop:  # a burst set is cut
            valid = (exact >= start) & (exact < stop)
            rows, columns = valid.any(axis=1), valid.any(axis=0)
            exact, valid = (each.compress(rows, 0).compress(columns, 1) for each in (exact, valid))
            beams, counts = beams[rows], counts[columns]
            if valid.size:
                spare = exact[np.arange(len(exact)), valid.argmax(axis=1), None]
                placed = np.where(valid, exact, spare)
        if not valid.size:
            return None
        half_frames = self.indices(counts * self.period)
        return Occasions(self, beams, half_frames, exact, valid, np.rint(placed).astype(np.int64))


class Occasions(NamedTuple):
    """Where a cell may send SSBs in a span, as arrays (beams, bursts)."""

    timing: Timing  # that predicted them
    beams: IntArray
    half_frames: IntArray  # the index of each burst's, not wrapped
    exact: FloatArray  # where each begins
    valid: BoolArray  # it begins in the span and lies whole in the recording
    starts: IntArray  # whole samples; those that are not valid repeat one that is


@dataclass(frozen=True, eq=False)
class Cell:
    pci: int
    timing: Timing
    cfo_hz: float
    symbol_phase_rad: float | None = None  # measured, where the frequency does not give it
    mib: int | None = None
    window: DelayWindow = USUAL_WINDOW
    pss_gain: float = 1.0  # the PSS may be sent 3 dB up (TS 38.213 4.1); 0 leaves it out
    paths: Paths | None = None

    def drifting(self, drift: float) -> Cell:
        return replace(self, timing=replace(self.timing, drift=drift))

    def is_path_of(self, other: Cell, within: float = ECHO_SAMPLES) -> bool:
        """Whether the two are one cell, perhaps by different paths."""
        own, its = self.timing, other.timing
        return self.pci == other.pci and (own.covers(its, within) or its.covers(own, within))
