"""CSV tracks: plain ones, and the exports of Airdata and Litchi."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np

from cfotool.arrays import FloatArray
from cfotool.errors import InputError
from cfotool.flight.columns import quantity, with_units
from cfotool.flight.logs.clock import read_times, refine
from cfotool.flight.track import ELLIPSOID, GROUND, SEA_LEVEL, TAKE_OFF, UNSTATED, Track
from cfotool.text import CsvTable, plain_name, read_table

_HIGHEST_M = 50e3  # above any balloon
_METRES_PER_UNIT = {
    **dict.fromkeys(("m", "meter", "meters", "metre", "metres"), 1.0),
    **dict.fromkeys(("ft", "feet", "foot"), 0.3048),
    **{"km": 1e3, "cm": 1e-2, "mm": 1e-3},
}
_ALTITUDES = {  # the preferred first
    SEA_LEVEL: ("altitude above sea level", "altitude msl", "alt msl", "altitude amsl", "alt amsl"),
    ELLIPSOID: ("altitude ellipsoid", "alt ellipsoid", "ellipsoidal height", "hae"),
    UNSTATED: ("altitude", "alt", "gps altitude", "gps alt", "elevation", "ele", "height"),
    TAKE_OFF: ("height above takeoff", "relative altitude", "relative alt", "rel alt", "ascent"),
    GROUND: ("altitude agl", "alt agl", "height agl", "agl"),
}
_NAMED_IN_BRACKETS = {"msl": SEA_LEVEL, "amsl": SEA_LEVEL, "hae": ELLIPSOID, "agl": GROUND}
_ALTITUDE_HEADERS = {
    f"{name} {unit}".strip(): (reference, unit)
    for reference, names in _ALTITUDES.items()
    for name in names
    for unit in ("", *_METRES_PER_UNIT)
}
POSITION_HEADERS = {
    "latitude": ("latitude", "lat", "latitude deg", "lat deg", "gps latitude", "gps lat"),
    "longitude": (
        *("longitude", "lon", "lng", "long", "longitude deg", "lon deg"),
        *("gps longitude", "gps lon", "gps lng"),
    ),
    "altitude": tuple(_ALTITUDE_HEADERS),
}
_DEGREES_PER_UNIT = {
    **dict.fromkeys(("deg", "degree", "degrees", "°", "360"), 1.0),
    **dict.fromkeys(("rad", "radians"), math.degrees(1)),
    "cdeg": 0.01,
}
_YAW_NAMES = ("yaw", "compass heading", "osd yaw", "aircraft yaw", "drone yaw", "heading", "hdg")
_HEADERS = {
    "time": (
        *("datetime utc", "timestamp utc", "time utc", "utc", "utc time", "time utc usec"),
        *("datetime", "timestamp", "time", "unix time", "epoch", "gps time", "time s", "t", "date"),
    ),
    **POSITION_HEADERS,
    "date": ("date utc", "utc date", "date"),
    "elapsed": ("time millisecond",),
    "litchi": ("isflying",),
    "yaw": with_units(_YAW_NAMES, _DEGREES_PER_UNIT),
    "height": tuple(name for name, (above, _) in _ALTITUDE_HEADERS.items() if above == TAKE_OFF),
}


def has_coordinates(text: str) -> bool:
    """Whether the start of a file names a latitude column."""
    words = {plain_name(word) for word in re.split(r"[,;|\s(\[]", text)}
    return any(plain_name(name) in words for name in _HEADERS["latitude"])


def read_csv(path: Path, date_order: str | None) -> Track:
    table = read_table(path, _HEADERS, required=("time", "latitude", "longitude"))
    if not table.lines:
        raise InputError(f"{path} has a header but no rows. Check that it is the right file.")
    utc_s, warnings = read_times(table, date_order)
    positions, reference = read_positions(table)
    yaw_deg = _optional(table, "yaw", lambda: quantity(table, "yaw", _DEGREES_PER_UNIT))
    height_m = _optional(table, "height", lambda: _altitudes(table, "height")[0])
    fixes = refine(table, np.column_stack([utc_s, positions, yaw_deg, height_m]))
    return Track.of(path, "CSV", fixes, reference, warnings)


def _optional(table: CsvTable, key: str, read: Callable[[], FloatArray]) -> FloatArray:
    """A column that a track can do without: NaN if it is absent or cannot be read."""
    if key in table.columns:
        with suppress(InputError):
            return read()
    return np.full(len(table.lines), np.nan)


def read_positions(table: CsvTable) -> tuple[FloatArray, str]:
    """Latitude, longitude and altitude in metres, shape (rows, 3); and the altitude's reference."""
    altitude_m, reference = _altitudes(table)
    latitude, longitude = _degrees(table, "latitude", 90), _degrees(table, "longitude", 360)
    return np.column_stack([latitude, longitude, altitude_m]), reference


def _degrees(table: CsvTable, key: str, limit: float) -> FloatArray:
    if table.columns[key].unit.startswith("rad"):
        return np.degrees(table.numbers(key))
    values = table.numbers(key)
    if (outside := abs(values) > limit).any():
        raise table.fault(key, int(outside.argmax()), "is out of range. Give it in degrees")
    return values


def _altitudes(table: CsvTable, key: str = "altitude") -> tuple[FloatArray, str]:
    """Metres, and what they are counted from."""
    if key not in table.columns:
        return np.full(len(table.lines), np.nan), UNSTATED
    column = table.columns[key]
    reference, unit = _ALTITUDE_HEADERS[column.alias]
    if "litchi" in table.columns and reference == UNSTATED:
        reference = TAKE_OFF
    for word in re.findall(r"\w+", column.unit):
        if word in _METRES_PER_UNIT:
            unit = word
        elif word in _NAMED_IN_BRACKETS:
            reference = _NAMED_IN_BRACKETS[word]
        else:
            raise InputError(
                f"{table.path}: the unit of {column.header!r} is not known. "
                "Name the column altitude(m) or altitude(feet)."
            )
    altitude_m = table.numbers(key) * _METRES_PER_UNIT[unit or "m"]
    if (absurd := abs(altitude_m) > _HIGHEST_M).any():
        problem = "is no altitude. Check its decimal mark, and the unit in its header"
        raise table.fault(key, int(absurd.argmax()), problem)
    return altitude_m, reference
