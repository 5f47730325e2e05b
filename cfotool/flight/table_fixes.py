"""The times and positions of a table's rows, where they need not make a flight log.

A survey or a planned route may have times with no date, or no times at all.
"""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from cfotool.arrays import FloatArray, IntArray
from cfotool.errors import InputError
from cfotool.flight.geodesy import wrap_deg
from cfotool.flight.logs.clock import read_times
from cfotool.flight.logs.spreadsheet import read_positions, read_yaw
from cfotool.flight.track import EARLIEST_UTC_S
from cfotool.text import MISSING, CsvTable

_DAY_S = 86_400
_TIME_OF_DAY = re.compile(r"(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,:](\d+))?)?\s*(?:([AP])\.?M\.?)?", re.I)
_MINUTES_AND_SECONDS = re.compile(r"(\d{1,2}):(\d\d)[.,](\d+)")  # as a spreadsheet shortens a time
_SECONDS_PER_UNIT = {"ms": 1e-3, "millisecond": 1e-3, "us": 1e-6, "min": 60.0}


@dataclass(frozen=True)
class TableFixes:
    """A value for each row, in the file's order; NaN where the row has none."""

    time_s: FloatArray | None  # None where the table has no times
    dated: bool  # whether `time_s` is POSIX time
    positions: FloatArray  # (rows, 3): latitude, longitude and altitude
    yaw_deg: FloatArray
    altitude_reference: str
    warnings: tuple[str, ...]


def read_fixes(table: CsvTable, date_order: str | None) -> TableFixes:
    if not table.lines:
        raise InputError(f"{table.path} has a header but no rows. Check that it is the right file.")
    positions, reference = read_positions(table)
    has_fix = np.isfinite(positions[:, :2]).all(axis=1) & positions[:, :2].any(axis=1)
    if not has_fix.any():
        raise InputError(f"{table.path} holds no position. Check its latitude and longitude.")
    positions[~has_fix] = np.nan
    positions[:, 1] = wrap_deg(positions[:, 1])
    yaw_deg = read_yaw(table)
    if not np.nan_to_num(yaw_deg).any():  # a logger with no compass writes zeros
        yaw_deg = yaw_deg * np.nan
    cells = table.columns["time"].cells if "time" in table.columns else []
    if not (stated := [cell for cell in cells if cell.casefold() not in MISSING]):
        return TableFixes(None, False, positions, yaw_deg, reference, ())
    time_s, warnings = _undated_times(table, stated[0]), tuple[str, ...]()
    if dated := time_s is None:
        time_s, warnings = read_times(table, date_order)
    assert time_s is not None
    time_s = _spread_over_seconds(table, time_s, positions)
    return TableFixes(time_s, dated, positions, yaw_deg, reference, warnings)


def _undated_times(table: CsvTable, first: str) -> FloatArray | None:
    """Seconds from any start, or None if the times have a date."""
    column = table.columns["time"]
    if _MINUTES_AND_SECONDS.fullmatch(first):
        return _clock_times(table, 3600)
    if _TIME_OF_DAY.fullmatch(first):
        has_date = table.columns.get("date", column).header != column.header
        return None if has_date else _clock_times(table, _DAY_S)
    try:
        values = table.numbers("time")
    except InputError:
        return None
    typical, span = np.nanmedian(values), np.nanmax(values) - np.nanmin(values)
    if typical > EARLIEST_UTC_S or (typical > 1e4 and span < 1):  # POSIX, or a spreadsheet's days
        return None
    if np.nanmin(values) > 0 and np.nanmax(values) < 1:  # a spreadsheet's share of a day
        return (values * _DAY_S).round(3)
    unit = column.unit or re.split(r"[\W_]+", column.header.casefold())[-1]
    return values * _SECONDS_PER_UNIT.get(unit, 1.0)


def _clock_times(table: CsvTable, period_s: int) -> FloatArray:
    """Times of day, or of the hour, which count on when the clock starts over."""
    time_s = np.full(len(table.lines), np.nan)
    for row, cell in enumerate(table.columns["time"].cells):
        if period_s < _DAY_S and (found := _MINUTES_AND_SECONDS.fullmatch(cell)):
            time_s[row] = 60 * int(found[1]) + float(f"{found[2]}.{found[3]}")
        elif period_s == _DAY_S and (found := _TIME_OF_DAY.fullmatch(cell)):
            hour = int(found[1]) % 12 + 12 * (found[5] in "Pp") if found[5] else int(found[1])
            seconds = float(f"{found[3] or 0}.{found[4] or 0}")
            time_s[row] = 3600 * hour + 60 * int(found[2]) + seconds
        elif cell.casefold() not in MISSING:
            raise table.fault("time", row, "is not written like the times before it")
    known = np.isfinite(time_s)
    time_s[known] = np.unwrap(time_s[known], period=period_s)
    return time_s


def _spread_over_seconds(table: CsvTable, time_s: FloatArray, positions: FloatArray) -> FloatArray:
    """Where the clock has whole seconds, the positions that share one are spread evenly over it."""
    rows = np.flatnonzero(np.isfinite(time_s) & np.isfinite(positions[:, 0]))
    if len(rows) < 2 or (time_s[rows] % 1).any():
        return time_s
    if time_s[rows[0]] > time_s[rows[-1]]:
        rows = rows[::-1]
    stamps_s = time_s[rows]
    number = number_places(np.column_stack([stamps_s, positions[rows, :2]]))
    fix_s = np.empty(number.max() + 1)
    fix_s[number] = stamps_s
    order = np.argsort(fix_s, kind="stable")
    _, first, counts = np.unique(fix_s[order], return_index=True, return_counts=True)
    if counts.max() > 1 and not (stamps_s % 60).any():
        raise InputError(
            f"The times in {table.path} have lost their seconds, as happens when a spreadsheet "
            "saves a file. Use the original export."
        )
    fix_s[order] += (np.arange(len(order)) - first.repeat(counts)) / counts.repeat(counts)
    spread_s = time_s.copy()
    spread_s[rows] = fix_s[number]
    return spread_s


def number_places(places: FloatArray) -> IntArray:
    """A number for each distinct row of `places`, from 0 in the order of first appearance."""
    _, first, index = np.unique(places, axis=0, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[index.ravel()]
