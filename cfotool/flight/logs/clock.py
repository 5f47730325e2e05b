"""The time column of a CSV track: dates as people write them, counts, and GPS time."""

from __future__ import annotations

import math
import re
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from cfotool.arrays import BoolArray, FloatArray
from cfotool.flight.logs.gnss import DAY_S, GPS_EPOCH_S, WEEK_S, gps_to_utc_s
from cfotool.flight.track import EARLIEST_UTC_S, LATEST_UTC_S
from cfotool.text import MISSING, CsvTable, parse_number

_EXAMPLE = "Write it like 2026-05-04T09:30:00.2Z"
_DAY_AND_MONTH = re.compile(r"(?<![\d:./-])(\d{1,2})([./-]) ?(\d{1,2})\2 ?(?:\d{4}|\d\d)\b")
_CLOCK = re.compile(r"\d:\d\d|T\d{4}")
_ZONE = re.compile(r"(?:utc|gmt) ?(?:([+-]) ?(\d\d?):?(\d\d)?)?")
_FUTURE_SLACK_S = 366 * DAY_S  # this computer's clock may be behind
_SPREADSHEET_EPOCH_S = datetime(1899, 12, 30, tzinfo=UTC).timestamp()


def read_times(table: CsvTable, date_order: str | None) -> tuple[FloatArray, tuple[str, ...]]:
    """POSIX time of each row (NaN where it is empty), and warnings."""
    column = table.columns["time"]
    cells, label = column.cells, f"{column.header} {column.unit}".casefold()
    date = table.columns.get("date", column)
    if date.header != column.header and not any(re.search(r"\d{4}-|/", cell) for cell in cells):
        cells = [time and f"{day} {time}" for day, time in zip(date.cells, cells, strict=True)]
    is_gps = bool(re.search("gps|gnss", label)) and not re.search("utc|gmt|unix|local", label)
    if _is_number(next((cell for cell in cells if cell.casefold() not in MISSING), ""), table):
        if "week" in table.columns and _is_within_week(table):
            return _from_weeks(table), ()
        return _from_gps_numbers(table) if is_gps else (_from_numbers(table), ())
    utc_s, zoneless = _from_dates(table, cells, date_order)
    if is_gps:
        utc_s[zoneless] = gps_to_utc_s(utc_s[zoneless] - GPS_EPOCH_S)
        return utc_s, (_gps_warning(table, is_converted=bool(zoneless.any())),)
    if zone := _ZONE.search(label):
        ahead_s = 3600 * int(zone[2] or 0) + 60 * int(zone[3] or 0)
        return utc_s - zoneless * (-ahead_s if zone[1] == "-" else ahead_s), ()
    return utc_s, (local_time_warning(table.path),) if zoneless.any() else ()


def local_time_warning(path: Path) -> str:
    return (
        f"The times in {path} have no zone and are taken as UTC. If they are local times, give "
        "the zone's offset in seconds, such as --clock-offset 7200 for UTC+2; --clock-offset auto "
        "finds only errors of up to a minute."
    )


def _gps_warning(table: CsvTable, is_converted: bool) -> str:
    name = f"{table.columns['time'].header!r} in {table.path}"
    reading = (
        f"{name} is taken as GPS time, which is 18 s ahead of UTC. If it is UTC already"
        if is_converted
        else f"{name} is written like UTC and taken as such. If it is GPS time, 18 s ahead"
    )
    return f"{reading}, give --clock-offset auto, or {-18 if is_converted else 18}."


def _from_dates(
    table: CsvTable, cells: list[str], date_order: str | None
) -> tuple[FloatArray, BoolArray]:
    """POSIX time, and which rows name no zone and are taken as UTC."""
    day_first = _is_day_first(table, cells, date_order)
    utc_s, zoneless = np.full(len(cells), np.nan), np.zeros(len(cells), bool)
    for row, cell in enumerate(cells):
        if cell.casefold() not in MISSING:
            try:
                moment = _parse(cell, day_first)
            except (ValueError, OverflowError) as error:
                raise table.fault("time", row, f"is not a date and time. {_EXAMPLE}") from error
            zoneless[row] = moment.tzinfo is None
            utc_s[row] = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    return utc_s, zoneless


def _is_within_week(table: CsvTable) -> bool:
    """Whether the times are small enough to be milliseconds of a week."""
    return not (table.numbers("time") > 1e3 * WEEK_S).any()


def _from_weeks(table: CsvTable) -> FloatArray:
    """From the GPS week, and the seconds or milliseconds since it began."""
    column, into_week = table.columns["time"], table.numbers("time")
    in_ms = re.search(r"ms\b|itow|milli", f"{column.header} {column.unit}".casefold())
    per_second = 1e3 if in_ms or (into_week > WEEK_S).any() else 1
    return gps_to_utc_s(table.numbers("week") * WEEK_S + into_week / per_second)


def _from_gps_numbers(table: CsvTable) -> tuple[FloatArray, tuple[str, ...]]:
    """A count from 1980, unless that lies in the future: phones call POSIX time GPS time too."""
    if _is_within_week(table):
        raise table.fault("time", 0, "may be GPS time of week, which needs a column gps_week")
    as_posix_s = _from_numbers(table)
    as_gps_s = gps_to_utc_s(as_posix_s)
    is_gps = bool(np.nanmedian(as_gps_s) < datetime.now(UTC).timestamp() + _FUTURE_SLACK_S)
    return as_gps_s if is_gps else as_posix_s, (_gps_warning(table, is_gps),)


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
    in_days = _SPREADSHEET_EPOCH_S + values * DAY_S
    if EARLIEST_UTC_S < _SPREADSHEET_EPOCH_S + typical * DAY_S < LATEST_UTC_S and np.ptp(known) < 1:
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
