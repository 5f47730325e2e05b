"""The time column of a CSV track: dates as people write them, and clocks that tick too seldom."""

from __future__ import annotations

import math
import re
from datetime import UTC, datetime

import numpy as np

from cfotool.arrays import FloatArray
from cfotool.errors import InputError
from cfotool.flight.track import EARLIEST_UTC_S, LATEST_UTC_S
from cfotool.text import MISSING, CsvTable, parse_number

_EXAMPLE = "Write it like 2026-05-04T09:30:00.2Z"
_DAY_AND_MONTH = re.compile(r"(?<![\d:./-])(\d{1,2})([./-]) ?(\d{1,2})\2 ?(?:\d{4}|\d\d)\b")
_CLOCK = re.compile(r"\d:\d\d|T\d{4}")
_DAY_S = 86_400
_SPREADSHEET_EPOCH_S = datetime(1899, 12, 30, tzinfo=UTC).timestamp()
_STAMP_SLACK_S = 2.0  # a phone stamps its rows late by up to about a second


def read_times(table: CsvTable, date_order: str | None) -> tuple[FloatArray, tuple[str, ...]]:
    """POSIX time of each row (NaN where it is empty), and warnings."""
    column = table.columns["time"]
    cells = column.cells
    date = table.columns.get("date", column)
    if date.header != column.header and not any(re.search(r"\d{4}-|/", cell) for cell in cells):
        cells = [time and f"{day} {time}" for day, time in zip(date.cells, cells, strict=True)]
    if _is_number(next((cell for cell in cells if cell.casefold() not in MISSING), ""), table):
        return _from_numbers(table), ()
    day_first = _is_day_first(table, cells, date_order)
    utc_s, zoneless = np.full(len(cells), np.nan), False
    for row, cell in enumerate(cells):
        if cell.casefold() not in MISSING:
            try:
                moment = _parse(cell, day_first)
            except (ValueError, OverflowError) as error:
                raise table.fault("time", row, f"is not a date and time. {_EXAMPLE}") from error
            zoneless |= moment.tzinfo is None
            utc_s[row] = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    if zoneless and not re.search("utc|gmt", column.header, re.IGNORECASE):
        advice = "If they are local times, set track.clock_offset_s."
        return utc_s, (f"The times in {table.path} have no zone and are taken as UTC. {advice}",)
    return utc_s, ()


def _is_number(cell: str, table: CsvTable) -> bool:
    try:
        parse_number(cell, table.decimal_mark or ".")
    except ValueError:
        return False
    return True


def _from_numbers(table: CsvTable) -> FloatArray:
    """POSIX time in seconds to nanoseconds, or a spreadsheet's count of days."""
    values = table.numbers("time")
    known = values[values > 0]
    typical = np.median(known) if len(known) else math.nan
    for per_second in (1, 1e3, 1e6, 1e9):
        if EARLIEST_UTC_S < typical / per_second < LATEST_UTC_S:
            return values / per_second
    # Seconds of the day have the same size as a count of days, but span far more than one.
    in_days = _SPREADSHEET_EPOCH_S + values * _DAY_S
    if (
        EARLIEST_UTC_S < _SPREADSHEET_EPOCH_S + typical * _DAY_S < LATEST_UTC_S
        and np.ptp(known) < 1
    ):
        return in_days.round(3)
    raise table.fault("time", 0, f"is not a UTC time. {_EXAMPLE}, or as seconds since 1970")


def _is_day_first(table: CsvTable, cells: list[str], date_order: str | None) -> bool:
    if date_order:
        return date_order == "dmy"
    dates = {row: found for row, cell in enumerate(cells) if (found := _DAY_AND_MONTH.search(cell))}
    if any(int(found[3]) > 12 for found in dates.values()):
        return False
    if any(int(found[1]) > 12 or found[2] == "." for found in dates.values()):
        return True
    for row, found in dates.items():
        if int(found[1]) != int(found[3]):
            problem = "may have the day or the month first. Set track.date_order to dmy or mdy"
            raise table.fault("time", row, problem)
    return False


def _parse(cell: str, day_first: bool) -> datetime:
    if not _CLOCK.search(cell):
        raise ValueError("no time of day")
    try:
        return datetime.fromisoformat(cell)
    except ValueError:
        return _parse_freely(cell, day_first)


def _parse_freely(cell: str, day_first: bool) -> datetime:
    from dateutil import parser

    def zone(name: str | None, offset_s: int | None) -> int | None:
        if name and offset_s is None:
            raise ValueError("names of zones, such as CST, have several meanings")
        return offset_s

    # dateutil reads UTC+2 as two hours behind UTC, and would swap month and day after a year.
    cell = re.sub(r"(?:UTC|GMT) ?(?=[+-]\d)", "", cell)
    day_first &= bool(_DAY_AND_MONTH.search(cell))
    moment = parser.parse(cell, default=datetime.min, dayfirst=day_first, tzinfos=zone)
    if moment.year == datetime.min.year:
        raise ValueError("no date")
    return moment


def refine(table: CsvTable, fixes: FloatArray) -> FloatArray:
    """Give rows that share a whole second their own times. Column 0 of `fixes` is the time."""
    timed = np.isfinite(fixes[:, :3]).all(axis=1)
    fixes = fixes[timed]
    if len(fixes) < 2 or (fixes[:, 0] % 1).any():
        return fixes
    tick_s = 1.0 if (fixes[:, 0] % 60).any() else 60.0
    if "elapsed" in table.columns:
        counted_s = _by_counter(fixes[:, 0], table.numbers("elapsed")[timed] / 1e3, tick_s)
        if counted_s is not None:
            return np.column_stack([counted_s, fixes[:, 1:]])
    if fixes[0, 0] > fixes[-1, 0]:
        fixes = fixes[::-1]
    fixes = fixes[np.argsort(fixes[:, 0], kind="stable")]
    fixes = fixes[np.r_[True, np.diff(fixes[:, :3], axis=0).any(axis=1)]]
    if tick_s > 1 and not np.diff(fixes[:, 0]).all():
        raise InputError(
            f"The times in {table.path} have lost their seconds, as happens when a spreadsheet "
            "saves a file. Use the original export."
        )
    return np.column_stack([_spread(fixes[:, 0]), fixes[:, 1:]])


def _by_counter(stamps_s: FloatArray, elapsed_s: FloatArray, tick_s: float) -> FloatArray | None:
    """Times from a fine counter, set where the stamps tick over. None if the two disagree."""
    order = np.argsort(elapsed_s)
    stamps, elapsed = stamps_s[order], elapsed_s[order]
    ticks = np.flatnonzero(np.diff(stamps) == tick_s)
    if not len(ticks):
        return None
    start_s = np.median(stamps[ticks + 1] - (elapsed[ticks] + elapsed[ticks + 1]) / 2)
    agree = abs(start_s + elapsed - stamps - tick_s / 2) <= tick_s / 2 + _STAMP_SLACK_S
    return start_s + elapsed_s if agree.all() else None


def _spread(stamps_s: FloatArray) -> FloatArray:
    """Rows evenly over their second. One in which the log starts or stops is partly filled."""
    seconds, first, counts = np.unique(stamps_s, return_index=True, return_counts=True)
    follows = np.r_[False, np.diff(seconds) == 1]
    is_full = follows & np.r_[follows[1:], False]
    usual = int(np.median(counts[is_full])) if is_full.any() else counts.max()
    slots = np.where(is_full, counts, np.maximum(counts, usual))
    skipped = np.where(follows, 0, slots - counts)
    slot = np.arange(len(stamps_s)) + np.repeat(skipped - first, counts)
    return stamps_s + slot / np.repeat(slots, counts)
