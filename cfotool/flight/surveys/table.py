"""A survey's table as measurements and a track."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from cfotool.arrays import FloatArray, Rows
from cfotool.errors import InputError
from cfotool.flight.logs.spreadsheet import TRACK_HEADERS
from cfotool.flight.surveys.columns import QUANTITIES, Slot, find_slots, words_of
from cfotool.flight.surveys.levels import read_slot
from cfotool.flight.table_fixes import TableFixes, number_places, read_fixes
from cfotool.flight.track import TAKE_OFF
from cfotool.results.map_tables import PLACE, TRACK
from cfotool.results.radio_tables import MEASUREMENTS
from cfotool.text import CsvTable, plain_name, read_header, read_table

_OF_FIXES = ("time", "date", *PLACE[:2], "altitude", "yaw")
_REQUIRED = ("latitude", "longitude")
_UNITS = "level units"  # a column of cfotool's own exports


@dataclass(frozen=True)
class Hints:
    """What the user says of a table."""

    columns: Mapping[str, str] = field(default_factory=dict)  # a header for each key
    altitude_m: float | None = None  # of the whole flight, above its take-off point
    pci: int | None = None
    units: str | None = None
    date_order: str | None = None


@dataclass(frozen=True)
class Survey:
    measurements: Rows  # in order of time, with no cell numbers or positions yet
    fixes: Rows  # of /track
    start_utc: datetime | None  # of time_s = 0
    altitude_reference: str
    level_units: str
    warnings: tuple[str, ...]


def read_survey(path: Path, hints: Hints) -> Survey:
    table, slots, unused = _read_columns(path, hints)
    found, units = read_fixes(table, hints.date_order), _level_units(table, slots, hints.units)
    warnings = list(found.warnings)
    if unused:
        warnings.append(f"No PCI column goes with {', '.join(map(repr, unused))}: left out.")
    if (time_s := found.time_s) is None:
        time_s = _row_times_s(found.positions)
        warnings.append(
            f"{path} has no times, so its positions are taken as flown in order, a second apart. "
            "If it has a time column, name it with --column time=HEADER."
        )
    if hints.altitude_m is not None:
        found.positions[:, 2] = hints.altitude_m
        found = replace(found, altitude_reference=TAKE_OFF)
    start_s = float(np.nanmin(time_s))
    time_s = (time_s - start_s).round(6)
    rows = MEASUREMENTS.join([read_slot(table, slot, time_s, units, warnings) for slot in slots])
    fixes = _track(time_s, found)
    if not (len(rows) and len(fixes)):
        raise InputError(
            f"{path} has no row with a usable {'position' if len(rows) else 'RSRP and PCI'} and "
            f"a time. {warnings[-1] if warnings else 'Check that it is the right file.'}"
        )
    _complete_carriers(rows)
    start_utc = datetime.fromtimestamp(start_s, UTC) if found.dated else None
    rows = rows[np.lexsort([rows["beam"], rows["pci"], rows["time_s"]])]
    return Survey(rows, fixes, start_utc, found.altitude_reference, units, tuple(warnings))


def _read_columns(path: Path, hints: Hints) -> tuple[CsvTable, list[Slot], list[str]]:
    """The table, with the slots' columns under their headers; its slots; unused RSRP columns."""
    if unknown := hints.columns.keys() - {*_OF_FIXES, *QUANTITIES}:
        keys = ", ".join((*_OF_FIXES, *QUANTITIES))
        raise InputError(f"--column knows no {min(unknown)!r}. Its keys are {keys}.")
    named = {key: (header,) for key, header in hints.columns.items() if key in _OF_FIXES}
    aliases = {**TRACK_HEADERS, _UNITS: (_UNITS,), **named}
    if hints.altitude_m is not None:
        del aliases["altitude"]
    try:
        headers = read_header(path, aliases, _REQUIRED)
    except InputError as error:
        advice = " Or name one with --column, as in --column latitude=HEADER."
        raise InputError(f"{error}{advice * ('no column' in str(error))}") from error
    for key, pattern in hints.columns.items():
        expression = re.escape(pattern).replace(r"\*", ".*")
        if not any(re.fullmatch(expression, header, re.IGNORECASE) for header in headers):
            shown = ", ".join(repr(header[:40]) for header in headers[:30])
            raise InputError(f"{path} has no column {pattern!r} for {key}. It has {shown}.")
    slots, unused = find_slots(path, headers, hints.columns, hints.pci)
    wanted = {header: (header,) for slot in slots for header in slot.headers.values()}
    table = read_table(path, {**aliases, **wanted}, _REQUIRED)
    for header in wanted:
        if table.columns[header].header != header:
            other = table.columns[header].header
            raise InputError(f"{path} has both {other!r} and {header!r}. Rename one.")
    if "time" in table.columns:  # a tool's closing remarks stand in the first column
        content = zip(*(table.columns[key].cells for key in (*_REQUIRED, *wanted)), strict=True)
        times = zip(table.columns["time"].cells, map(any, content), strict=True)
        table.columns["time"].cells[:] = [cell if has_data else "" for cell, has_data in times]
    for key in named.keys() & table.columns.keys():  # read as the plain name would be
        in_feet = key == "altitude" and plain_name(named[key][0]).endswith(("ft", "feet"))
        table.columns[key] = replace(table.columns[key], alias=key + " ft" * in_feet)
    return table, slots, unused


def _level_units(table: CsvTable, slots: list[Slot], given: str | None) -> str:
    """What the table states, or else the user; dBm, as instruments report, if neither does."""
    texts = [slot.headers["rsrp"] for slot in slots]
    texts += set(table.columns[_UNITS].cells) if _UNITS in table.columns else ()
    words = {word for text in (*texts, given or "") for word in words_of(text)}
    if {"dbm", "dbfs"} <= words:
        raise InputError(
            f"The levels of {table.path} are said to be both in dBm and in dBFS. "
            "Import each kind on its own, and give --units only where the table states none."
        )
    return "dBFS" if "dbfs" in words else "dBm"


def _row_times_s(positions: FloatArray) -> FloatArray:
    placed = np.isfinite(positions[:, 0])
    time_s = np.full(len(positions), np.nan)
    time_s[placed] = number_places(np.nan_to_num(positions[placed]))
    return time_s


def _track(time_s: FloatArray, found: TableFixes) -> Rows:
    """A fix for each time that has a position."""
    rows = np.flatnonzero(np.isfinite(time_s) & np.isfinite(found.positions[:, 0]))
    fix_s, first = np.unique(time_s[rows], return_index=True)
    places = dict(zip(PLACE, found.positions[rows[first]].T, strict=True))
    fixes = TRACK.rows(len(fix_s), time_s=fix_s, yaw_deg=found.yaw_deg[rows[first]], **places)
    # A tool may write the altitude less often than the position.
    known = np.isfinite(time_s) & np.isfinite(found.positions[:, 2])
    if known.any():
        known_s, first = np.unique(time_s[known], return_index=True)
        fixes["altitude_m"] = np.interp(fix_s, known_s, found.positions[known, 2][first])
    return fixes


def _complete_carriers(rows: Rows) -> None:
    """Where a PCI is only ever seen with one technology and frequency, all its rows get them."""
    for pci in np.unique(rows["pci"]).tolist():
        own = rows["pci"] == pci
        rats = np.unique(rows["rat"][own & (rows["rat"] != b"")])
        if len(rats) == 1:
            rows["rat"][own] = rats[0]
        known_hz = np.unique(rows["ssb_frequency_hz"][own & (rows["ssb_frequency_hz"] > 0)])
        if len(rats) <= 1 and len(known_hz) == 1:
            rows["ssb_frequency_hz"][own] = known_hz[0]
