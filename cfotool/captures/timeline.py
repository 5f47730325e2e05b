"""From what metadata says at certain samples to segments, positions and a start time."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from datetime import UTC, datetime, timedelta

from cfotool.captures.base import PositionFix, Segment

Position = tuple[float, float, float]

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
UTC_RANGE_S = (1e9, 1e10)  # 2001 to 2286; an earlier time is a radio's count since power-on
CLOCK_ERROR = 1e-5  # between the sample clock and the one that stamps; a B210 keeps 2 ppm
COARSEST_STAMP_S = 1e-3  # rounder times are not taken as proof that nothing is missing
HOST_JITTER_S = 0.05  # a computer's time stamp may be this far from a sample count that is right
FASTEST_MPS = 300.0  # positions further apart than this allows have a gap between them
METRES_PER_DEGREE = 111e3

_STAMP = re.compile(r"(\d{4}-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d)?)(?:[.,](\d+))? ?(Z|UTC|[+-][\d:]+)?")


@dataclass(frozen=True)
class Mark:
    """What is stated about one sample of the file."""

    sample: int
    time_ns: int | None = None  # since 1970, or since the radio started
    stream_index: int | None = None  # counts the samples that were lost, too
    center_frequency_hz: float | None = None
    position: Position | None = None


@dataclass(frozen=True)
class Timeline:
    segments: tuple[Segment, ...]
    position_fixes: tuple[PositionFix, ...]
    start_utc: datetime | None
    warnings: tuple[str, ...]


def parse_time_ns(text: str) -> int | None:
    """An ISO 8601 date and time, in UTC unless it names a zone; None if it is not one."""
    if not (found := _STAMP.fullmatch(text.strip().upper())):
        return None
    try:
        whole = datetime.fromisoformat(found[1] + (found[3] or "Z").replace("UTC", "Z"))
    except ValueError:
        return None
    fraction_ns = int((found[2] or "")[:9].ljust(9, "0"))
    return (whole - EPOCH) // timedelta(seconds=1) * 10**9 + fraction_ns


def as_utc(time_ns: int) -> datetime | None:
    if not UTC_RANGE_S[0] * 1e9 <= time_ns < UTC_RANGE_S[1] * 1e9:
        return None
    return EPOCH + timedelta(microseconds=(time_ns + 500) // 1000)


def lay_out(marks: Sequence[Mark], n_samples: int, sample_rate_hz: float) -> Timeline:
    """Cut where time jumps or the radio retunes; marks that only go on leave the signal whole."""
    warnings = []
    if any(mark.sample > n_samples for mark in marks):
        warnings.append("The metadata describes samples past the data's end: it was cut short.")
    marks = _one_per_sample([mark for mark in marks if mark.sample < n_samples]) or [Mark(0)]
    clock = _Clock(marks, sample_rate_hz)
    segments = [Segment(0, n_samples, 0.0, marks[0].center_frequency_hz)]
    fixes = []
    for mark in marks:
        last = segments[-1]
        time_s, is_continuous = clock.advance(mark)
        frequency_hz = mark.center_frequency_hz or last.center_frequency_hz
        if not is_continuous or frequency_hz != last.center_frequency_hz:
            segments[-1] = replace(last, stop=mark.sample)
            segments.append(Segment(mark.sample, n_samples, time_s, frequency_hz))
        if mark.position:
            fixes.append(PositionFix(time_s, *mark.position))
            segments[-1] = replace(segments[-1], position=segments[-1].position or mark.position)
    if clock.lost:
        warnings.append(
            f"The recorder lost {sum(clock.lost)} samples in {len(clock.lost)} gap(s). "
            "Times allow for them."
        )
    if clock.ran_backwards:
        warnings.append(
            "Some segments are dated before the end of the one ahead of them, and are placed "
            "straight after it. Check the sample rate and the recorder's clock."
        )
    start_utc = None if clock.origin_ns is None else as_utc(clock.origin_ns)
    return Timeline(tuple(segments), tuple(fixes), start_utc, tuple(warnings))


def _one_per_sample(marks: Sequence[Mark]) -> list[Mark]:
    """In order. An empty segment gives way to the next, leaving it its frequency and position."""
    merged: dict[int, Mark] = {}
    for mark in sorted(marks, key=lambda mark: mark.sample):
        if earlier := merged.get(mark.sample):
            stated = {field.name: getattr(mark, field.name) for field in fields(Mark)}
            mark = replace(earlier, **{k: v for k, v in stated.items() if v is not None})
        merged[mark.sample] = mark
    return list(merged.values())


class _Clock:
    """Gives each mark, in turn, its time from the first sample."""

    def __init__(self, marks: Sequence[Mark], sample_rate_hz: float) -> None:
        self.origin_ns: int | None = None
        self.lost: list[int] = []
        self.ran_backwards = False
        self._rate_hz = sample_rate_hz
        self._resolution_s = _resolution_s(marks)
        self._last, self._time_s = Mark(marks[0].sample), marks[0].sample / sample_rate_hz
        first_index = marks[0].stream_index
        self._index_lead = 0 if first_index is None else first_index - marks[0].sample
        self._dated = (0, 0.0)  # the last stamp, and the time that its mark was given

    def advance(self, mark: Mark) -> tuple[float, bool]:
        """The mark's time, and whether the signal runs on into it."""
        elapsed_s = (mark.sample - self._last.sample) / self._rate_hz
        gap_s = self._gap_s(mark, self._time_s + elapsed_s)
        is_continuous = gap_s == 0 or (gap_s is None and not _leaps(self._last, mark, elapsed_s))
        self.ran_backwards |= (gap_s or 0) < 0
        self._last, self._time_s = mark, self._time_s + elapsed_s + max(gap_s or 0, 0)
        if mark.time_ns is not None:
            self._dated = (mark.time_ns, self._time_s)
            if self.origin_ns is None:
                self.origin_ns = mark.time_ns - round(self._time_s * 1e9)
        return self._time_s, is_continuous

    def _gap_s(self, mark: Mark, due_s: float) -> float | None:
        """Time missing before the mark, or None if nothing tells. Counts are finer than stamps."""
        counted = self._count_lost(mark)
        counted_s = None if counted is None else counted / self._rate_hz
        if mark.time_ns is None or self.origin_ns is None:
            return counted_s
        since_dated_s = due_s - self._dated[1]
        late_s = (mark.time_ns - self._dated[0]) / 1e9 - since_dated_s
        # Some writers count no loss across a pause; only a count that shows one outweighs rounding.
        doubt_s = HOST_JITTER_S + (self._resolution_s if counted else 0)
        if counted_s is not None and late_s - counted_s < doubt_s:
            return counted_s
        slack_s = max(min(self._resolution_s, COARSEST_STAMP_S) * 0.999, 0.5 / self._rate_hz)
        if abs(late_s) < slack_s + CLOCK_ERROR * since_dated_s:
            return 0.0
        # From the origin, so that small errors do not add up.
        return (mark.time_ns - self.origin_ns) / 1e9 - due_s

    def _count_lost(self, mark: Mark) -> int | None:
        if mark.stream_index is None:
            return None
        lost = mark.stream_index - mark.sample - self._index_lead
        self._index_lead += lost
        if lost > 0:
            self.lost.append(lost)
        return lost if lost >= 0 else None  # a count that starts again says nothing


def _resolution_s(marks: Sequence[Mark]) -> float:
    """The last decimal place that any time stamp uses."""
    common_ns = math.gcd(10**9, *(mark.time_ns for mark in marks if mark.time_ns is not None))
    return next(10.0 ** (n - 9) for n in (9, 6, 3, 0) if common_ns % 10**n == 0)


def _leaps(last: Mark, mark: Mark, elapsed_s: float) -> bool:
    if not (last.position and mark.position):
        return False
    north = mark.position[0] - last.position[0]
    east = (mark.position[1] - last.position[1]) * math.cos(math.radians(mark.position[0]))
    return math.hypot(north, east) * METRES_PER_DEGREE > FASTEST_MPS * elapsed_s
