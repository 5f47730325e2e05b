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
from cfotool.flight.columns import quantity, scaled, with_units
from cfotool.flight.logs.clock import read_times
from cfotool.flight.logs.coordinates import HEMISPHERE_HEADERS, read_coordinates
from cfotool.flight.logs.subsecond import refine
from cfotool.flight.track import ELLIPSOID, GROUND, SEA_LEVEL, TAKE_OFF, UNSTATED, Track
from cfotool.settings.flight import TrackSettings
from cfotool.text import CsvTable, NoHeader, plain_name, read_table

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
    **HEMISPHERE_HEADERS,
}
_DEGREES_PER_UNIT = {
    **dict.fromkeys(("deg", "degree", "degrees", "°", "360"), 1.0),
    **dict.fromkeys(("rad", "radians"), math.degrees(1)),
    "cdeg": 0.01,
}
_YAW_NAMES = ("yaw", "compass heading", "osd yaw", "aircraft yaw", "drone yaw", "heading", "hdg")
TRACK_HEADERS = {
    "time": (
        *("datetime utc", "timestamp utc", "time utc", "utc", "utc time", "time utc usec"),
        *("datetime", "timestamp", "time", "unix time", "epoch", "gps time", "time s"),
        *(
            "gpst",
            "time gps",
            "gps timestamp",
            "gps datetime",
            "gnss time",
            "gps time s",
            "gps seconds",
        ),
        *(
            "tow",
            "gps tow",
            "itow",
            "time of week",
            "seconds of week",
            "gps ms",
            "gms",
            "t",
            "date",
        ),
    ),
    **POSITION_HEADERS,
    "date": ("date utc", "utc date", "date"),
    "week": ("gps week", "gnss week", "gwk", "week"),
    "elapsed": ("time millisecond",),
    "litchi": ("isflying",),
    "yaw": with_units(_YAW_NAMES, _DEGREES_PER_UNIT),
    "height": tuple(name for name, (above, _) in _ALTITUDE_HEADERS.items() if above == TAKE_OFF),
}


def has_coordinates(text: str) -> bool:
    """Whether the start of a file names a latitude column."""
    words = {plain_name(word) for word in re.split(r"[,;|\s(\[]", text)}
    return any(plain_name(name) in words for name in TRACK_HEADERS["latitude"])


def read_csv(path: Path, settings: TrackSettings) -> Track:
    names = [name.strip() for name in settings.columns.split(",")] if settings.columns else []
    try:
        table = read_table(path, TRACK_HEADERS, ("time", "latitude", "longitude"), names=names)
    except NoHeader as error:
        raise NoHeader(f"{error} Or give --set track.columns=time,lat,lon,alt.") from error
    if not table.lines:
        raise InputError(f"{path} has a header but no rows. Check that it is the right file.")
    utc_s, warnings = read_times(table, settings.date_order)
    positions, reference = read_positions(table)
    height_m = _optional(table, "height", lambda: _altitudes(table, "height")[0])
    fixes = refine(table, np.column_stack([utc_s, positions, read_yaw(table), height_m]))
    return Track.of(path, "CSV", fixes, reference, warnings)


def read_yaw(table: CsvTable) -> FloatArray:
    """Degrees clockwise from north; NaN where the table has none."""
    return _optional(table, "yaw", lambda: quantity(table, "yaw", _DEGREES_PER_UNIT))


def _optional(table: CsvTable, key: str, read: Callable[[], FloatArray]) -> FloatArray:
    """A column that a track can do without: NaN if it is absent or cannot be read."""
    if key in table.columns:
        with suppress(InputError):
            return read()
    return np.full(len(table.lines), np.nan)


def read_positions(table: CsvTable) -> tuple[FloatArray, str]:
    """Latitude, longitude and altitude in metres, shape (rows, 3); and the altitude's reference."""
    altitude_m, reference = _altitudes(table)
    latitude, longitude = read_coordinates(table)
    return np.column_stack([latitude, longitude, altitude_m]), reference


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
    altitude_m = scaled(table, key, _METRES_PER_UNIT, unit)
    if (absurd := abs(altitude_m) > _HIGHEST_M).any():
        problem = "is no altitude. Check its decimal mark, and the unit in its header"
        raise table.fault(key, int(absurd.argmax()), problem)
    return altitude_m, reference
