"""Samples that a recorder dropped or added without a word: how many, and the time they take."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cfotool.arrays import FloatArray, IntArray, Rows
from cfotool.receiver.burst_timing import FRAME_CYCLE_S, SAME_CELL_S, BurstTiming, burst_timings
from cfotool.results.radio_tables import GAPS

# Frame numbers cannot tell a surplus from a loss of nearly their whole cycle. A recorder adds a
# buffer or two but may stall for seconds, so only this much is read as a surplus.
MAX_SURPLUS_S = 1.0
MEMORY_S = 10.0  # after this, drift has made a cell's old timing worthless
SAME_SEGMENT_S = 1e-6  # blocks whose time and sample agree so well have no stated gap between
_BLOCK_COLUMNS = ["block_start", "block_stop", "time_s", "after_gap"]

Signal = tuple[float, float, int, bytes]  # frequency, spacing, PCI and technology


def signals_of(rows: Rows) -> list[Signal]:
    """What tells each row's cell from others, apart from timing."""
    known = np.isfinite(rows["ssb_frequency_hz"])
    frequency_hz = np.where(known, rows["ssb_frequency_hz"], rows["offset_hz"])
    columns = (frequency_hz, rows["scs_hz"], rows["pci"], rows["rat"])
    return list(zip(*(column.tolist() for column in columns), strict=True))


@dataclass(frozen=True)
class Step:
    """How far one cell's timing has jumped between two blocks."""

    lost_s: float  # negative for surplus samples
    modulo_s: float
    doubt_s: float  # what drift and a change of path could explain

    @classmethod
    def between(cls, before: BurstTiming, after: BurstTiming, drift: float) -> Step:
        lost_s, cycle_s = before.lost_s(after, drift)
        doubt_s = before.doubt_s(after)
        is_surplus = cycle_s - lost_s < (MAX_SURPLUS_S if cycle_s == FRAME_CYCLE_S else doubt_s)
        return cls(lost_s - cycle_s * is_surplus, cycle_s, doubt_s)

    @property
    def is_jump(self) -> bool:
        return abs(self.lost_s) > self.doubt_s

    def agrees_with(self, other: Step) -> bool:
        cycle_s = min(self.modulo_s, other.modulo_s)
        apart_s = (self.lost_s - other.lost_s + cycle_s / 2) % cycle_s - cycle_s / 2
        return abs(apart_s) <= max(self.doubt_s, other.doubt_s)


def common_step(steps: Sequence[Step], tracked: bool) -> Step | None:
    """The gap that most cells show, or None if there is none. `steps` come strongest cell first.

    `tracked` says that the tracker saw every cell step at once. If there are several, even a small
    step is then a gap; otherwise it must be more than a change of path could be.
    """

    def support(step: Step) -> tuple[int, float, bool]:
        return sum(map(step.agrees_with, steps)), step.modulo_s, not step.is_jump

    best = max(steps, key=support)
    agreeing = [step for step in steps if step.agrees_with(best)]
    # Those with frame numbers say most, and those seen last have drifted least.
    surest = [step for step in agreeing if step.modulo_s == best.modulo_s]
    if not (all(step.is_jump for step in surest) or (tracked and len(agreeing) > 1)):
        return None
    return min(surest, key=lambda step: round(step.doubt_s / SAME_CELL_S))


class MissingTime:
    """The time to add to each sample's, which changes at every gap. Gaps come in order."""

    def __init__(self) -> None:
        self._from_samples, self._totals_s = [-np.inf], [0.0]

    def add(self, sample: float, lost_s: float) -> None:
        self._from_samples.append(sample)
        self._totals_s.append(self._totals_s[-1] + lost_s)

    def restart(self, sample: float) -> None:
        """The metadata states the time of this sample, and so includes whatever was lost."""
        if self._totals_s[-1]:
            self.add(sample, -self._totals_s[-1])

    def at(self, samples: FloatArray | IntArray) -> FloatArray:
        return np.take(self._totals_s, np.searchsorted(self._from_samples, samples, "right") - 1)

    def count_in(self, rows: Rows) -> None:
        """Add it to the `time_s` of a table's rows, in place."""
        names = rows.dtype.names or ()
        key = next((name for name in ("block_start", "sample", "start") if name in names), None)
        if key and "time_s" in names and len(self._totals_s) > 1:
            rows["time_s"] += self.at(rows[key])


@dataclass(frozen=True)
class _Burst:
    block_start: int
    signal: Signal
    timing: BurstTiming
    drift: float


class GapFinder:
    """Compares the cells' timing across each break in tracking, as the stretches come in.

    It reads /blocks and /bursts alone, so every later stage arrives at the same times.
    """

    def __init__(self, sample_rate_hz: float) -> None:
        self.missing = MissingTime()
        self._rate_hz = sample_rate_hz
        self._latest: dict[Signal, list[_Burst]] = {}  # several, where cells share a PCI
        self._looped: set[Signal] = set()
        self._gaps: list[Rows] = []
        self._origin_s, self._stop = np.nan, 0
        self._break, self._tracked = 0, False  # the block before which timing is still to check

    def observe(self, blocks: Rows, bursts: Rows) -> tuple[Rows, list[bool]]:
        """A stretch's rows of /gaps, and for each block whether earlier timing is void there."""
        by_block, gaps, breaks = self._by_block(bursts), [], []
        self._break = self._stop  # no tracker looks across the edge of a stretch
        for start, stop, time_s, after_gap in blocks[_BLOCK_COLUMNS].tolist():
            own, step = by_block.get(start, []), None
            origin_s = time_s - (start + stop) / 2 / self._rate_hz
            is_stated = not abs(origin_s - self._origin_s) < SAME_SEGMENT_S
            if after_gap > 0:
                self._break, self._tracked = start, True
            if is_stated:
                self._origin_s, self._latest, self._tracked = origin_s, {}, False
                self.missing.restart(self._stop)
            elif step := self._step_before(own):
                self._latest = {}
                self.missing.add((self._stop + start) / 2, step.lost_s)
                when = {"sample": start, "time_s": origin_s + start / self._rate_hz}
                length = {"lost_s": step.lost_s, "counted_s": step.lost_s}
                gaps.append(GAPS.rows(1, **when, **length, modulo_s=step.modulo_s))
            self._latest |= {
                signal: [burst for burst in own if burst.signal == signal]
                for signal in {burst.signal for burst in own}
            }
            self._stop = stop
            breaks.append(is_stated or step is not None)
        self._gaps += gaps
        return GAPS.join(gaps), breaks

    def warnings(self) -> tuple[str, ...]:
        return _warnings(GAPS.join(self._gaps))

    def _step_before(self, bursts: list[_Burst]) -> Step | None:
        """The gap at the latest break, once a cell has been seen on both sides of it."""
        steps = []
        for burst in bursts:
            for before in self._latest.get(burst.signal, ()):
                if burst.timing.time_s - before.timing.time_s > MEMORY_S:
                    continue
                spans_break = before.block_start < self._break
                if not (spans_break and self._tracked) and _loops(before, burst):
                    self._looped.add(burst.signal)
                if spans_break:
                    steps.append(_step(before, burst, burst.signal not in self._looped))
        if not steps:
            return None
        step = common_step(steps, self._tracked)
        self._break, self._tracked = 0, False
        return step

    def _by_block(self, bursts: Rows) -> dict[int, list[_Burst]]:
        """Strongest first."""
        rows = bursts[np.argsort(-bursts["rsrp_db"], kind="stable")]
        found = map(
            _Burst,
            rows["block_start"].tolist(),
            signals_of(rows),
            burst_timings(rows, self._rate_hz),
            (np.nan_to_num(rows["drift_ppm"]) * 1e-6).tolist(),
        )
        by_block: dict[int, list[_Burst]] = {}
        for burst in found:
            by_block.setdefault(burst.block_start, []).append(burst)
        return by_block


def _step(before: _Burst, after: _Burst, by_frame_number: bool) -> Step:
    timing = after.timing if by_frame_number else replace(after.timing, half_frame_index=-1)
    return Step.between(before.timing, timing, after.drift)


def _loops(before: _Burst, after: _Burst) -> bool:
    """A generator repeats its waveform: the timing runs on, and the frame number falls back."""
    by_frames = _step(before, after, True)
    falls_back = by_frames.is_jump and by_frames.lost_s % FRAME_CYCLE_S > FRAME_CYCLE_S / 2
    return falls_back and not _step(before, after, False).is_jump


def _warnings(gaps: Rows) -> tuple[str, ...]:
    """What the user should know, given all rows of /gaps, with nothing counted in `time_s`."""
    dropped, surplus = gaps[gaps["lost_s"] > 0], gaps[gaps["lost_s"] < 0]
    unsure = gaps[gaps["modulo_s"] < FRAME_CYCLE_S]
    warnings = []
    if len(dropped):
        warnings.append(
            f"Samples were dropped {_where(dropped)}: {_duration(dropped['lost_s'].sum())} in all."
            " time_s and the positions count the missing time. /gaps has each place; a gap"
            f" longer than {FRAME_CYCLE_S:g} s would read short by a multiple of that."
        )
    if len(surplus):
        warnings.append(
            f"The recording has surplus samples {_where(surplus)}, repeated or filled in:"
            f" {_duration(-surplus['lost_s'].sum())} in all. time_s and the positions leave them"
            " out. /gaps has each place."
        )
    if len(unsure):
        warnings.append(
            f"The length of a gap is ambiguous {_where(unsure)}, since no frame number spans it."
            f" It may be longer by any multiple of {_duration(unsure['modulo_s'].min())}, and later"
            " times and positions would then be early by as much."
        )
    return tuple(warnings)


def _where(gaps: Rows) -> str:
    first = f"at {gaps['time_s'][0]:.2f} s of the file"
    return first if len(gaps) == 1 else f"in {len(gaps)} places, the first {first}"


def _duration(time_s: float) -> str:
    scale, unit = (1, "s") if time_s >= 1 else (1e3, "ms") if time_s >= 1e-3 else (1e6, "us")
    return f"{time_s * scale:.4g} {unit}"
