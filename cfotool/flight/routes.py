"""A route to predict along: any flight log, or waypoints with no times."""

from __future__ import annotations

import json
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from cfotool.arrays import FloatArray, IntArray
from cfotool.errors import InputError
from cfotool.flight.geodesy import LocalFrame
from cfotool.flight.heading import takeoff_altitude_m
from cfotool.flight.logs import read_track, track_format
from cfotool.flight.logs.spreadsheet import TRACK_HEADERS
from cfotool.flight.table_fixes import read_fixes
from cfotool.flight.track import GROUND, SEA_LEVEL, TAKE_OFF, UNSTATED
from cfotool.settings.flight import TrackSettings
from cfotool.text import parse_xml, read_table, read_text

_LIMIT_BYTES = 64 * 2**20
_NOMINAL_MPS = 10.0  # gives waypoints an order in time, and nothing else
_BREAK_STEPS = 10  # a pause of this many usual steps is a break in a log, not a long leg
# MAVLink's MAV_FRAME and MAV_CMD: waypoint, loiters, landing, take-off, and spline waypoint.
_FRAMES = {0: SEA_LEVEL, 5: SEA_LEVEL, 3: TAKE_OFF, 6: TAKE_OFF, 10: GROUND, 11: GROUND}
_NAVIGATION = {16, 17, 18, 19, 21, 22, 31, 82, 84, 85}
_KML_MODES = {"absolute": SEA_LEVEL, "relativeToGround": GROUND}


@dataclass(frozen=True)
class Route:
    """Fixes in the order in which they are flown."""

    points: IntArray  # each one's index in the file, from 0
    time_s: FloatArray
    positions: FloatArray  # (fixes, 3): latitude, longitude, altitude_m or NaN
    yaw_deg: FloatArray
    max_gap_s: float  # nothing is known of the way between fixes further apart
    altitude_reference: str
    takeoff_altitude_m: float | None = None


def read_route(path: Path, settings: TrackSettings) -> Route:
    suffix = path.suffix.lower()
    if suffix in (".plan", ".waypoints"):
        return _mission(path, read_text(path, _LIMIT_BYTES))
    if suffix in (".gpx", ".kml"):
        root = parse_xml(read_text(path, _LIMIT_BYTES), path)
        if all(root.find(tag) is None for tag in (".//{*}trkpt/{*}time", ".//{*}Track/{*}when")):
            return _drawn(path, root)
    elif path.is_file() and track_format(path) in ("csv", None) and not settings.columns:
        return _table(path, settings)
    track = read_track(path, settings)
    yaw_deg = track.utc_s * np.nan if track.yaw_deg is None else track.yaw_deg
    reference, takeoff_m = track.altitude_reference, track.takeoff_altitude_m
    return _timed(track.utc_s, track.positions, yaw_deg, reference, settings, takeoff_m)


def steps_m(positions: FloatArray) -> FloatArray:
    """The distance from each position to the next."""
    latitude, longitude, altitude_m = positions.T
    level_m = LocalFrame.around(latitude, longitude).to_enu(latitude, longitude)
    return np.hypot(
        np.linalg.norm(np.diff(level_m, axis=0), axis=1), np.nan_to_num(np.diff(altitude_m))
    )


def _timed(
    time_s: FloatArray,
    positions: FloatArray,
    yaw_deg: FloatArray,
    reference: str,
    settings: TrackSettings,
    takeoff_m: float | None = None,
) -> Route:
    order = np.argsort(time_s, kind="stable")
    time_s, positions = time_s[order] - time_s.min(), positions[order]
    steps_s = np.diff(np.unique(time_s))
    max_gap_s = max(settings.max_gap_s, _BREAK_STEPS * np.median(steps_s) if len(steps_s) else 0)
    if takeoff_m is None:
        takeoff_m = takeoff_altitude_m(time_s, positions)
    return Route(order, time_s, positions, yaw_deg[order], float(max_gap_s), reference, takeoff_m)


def _planned(
    path: Path, positions: FloatArray, reference: str, yaw_deg: FloatArray | None = None
) -> Route:
    if not len(positions) or not (abs(positions[:, :2]) <= (90, 360)).all():
        raise InputError(f"{path} holds no waypoints in degrees. Check that it is the right file.")
    time_s = np.r_[0, np.cumsum(steps_m(positions))] / _NOMINAL_MPS
    yaw_deg = time_s * np.nan if yaw_deg is None else yaw_deg
    return Route(np.arange(len(time_s)), time_s, positions, yaw_deg, np.inf, reference)


def _table(path: Path, settings: TrackSettings) -> Route:
    table = read_table(path, TRACK_HEADERS, required=("latitude", "longitude"))
    found = read_fixes(table, settings.date_order)
    placed, reference = np.isfinite(found.positions[:, 0]), found.altitude_reference
    positions, yaw_deg = found.positions[placed], found.yaw_deg[placed]
    if found.time_s is None or np.isnan(found.time_s[placed]).any():
        return _planned(path, positions, reference, yaw_deg)
    return _timed(found.time_s[placed], positions, yaw_deg, reference, settings)


def _drawn(path: Path, root: Element) -> Route:
    """GPX: the track, else the route, else the waypoints. KML: the lines, else the points."""
    try:
        for tag in ("trkpt", "rtept", "wpt"):
            if found := root.findall(f".//{{*}}{tag}"):
                rows = [(p.get("lat"), p.get("lon"), p.findtext("{*}ele") or "nan") for p in found]
                return _planned(path, np.array(rows, float), SEA_LEVEL)
        shapes = root.findall(".//{*}LineString") or root.findall(".//{*}Point")
        words = [word for each in shapes for word in each.findtext("{*}coordinates", "").split()]
        places = np.array([[*word.split(","), "nan"][:3] for word in words], float).reshape(-1, 3)
    except ValueError as error:
        raise InputError(f"{path} has a point that is no position ({error}). Mend it.") from error
    modes = {each.findtext("{*}altitudeMode", "").strip() for each in shapes}
    reference = _KML_MODES.get(modes.pop(), UNSTATED) if len(modes) == 1 else UNSTATED
    if reference == UNSTATED:  # drawn on the ground, so its altitudes mean nothing
        places[:, 2] = np.nan
    return _planned(path, places[:, [1, 0, 2]], reference)


def _mission(path: Path, text: str) -> Route:
    """QGroundControl's .plan, or Mission Planner's .waypoints, whose first item is the home."""
    try:
        if text.lstrip().startswith("{"):
            items = [
                (each["frame"], each["command"], *each["params"][4:7])
                for item in json.loads(text)["mission"]["items"]
                for each in (
                    [item] if "command" in item else item["TransectStyleComplexItem"]["Items"]
                )
            ]
        else:
            lines = [line.split() for line in text.strip().splitlines()[2:]]
            items = [(*line[2:4], *line[8:11]) for line in lines if line]
        rows = np.array(items, float).reshape(-1, 5)
    except (ValueError, LookupError, TypeError, RecursionError) as error:
        raise InputError(
            f"{path} is not a mission of waypoints and surveys. Give the route as CSV, GPX or KML."
        ) from error
    rows = rows[np.isin(rows[:, 1], list(_NAVIGATION)) & np.nan_to_num(rows[:, 2:4]).any(axis=1)]
    references = {_FRAMES.get(int(frame), UNSTATED) for frame in np.nan_to_num(rows[:, 0], nan=-1)}
    if len(references) > 1:
        raise InputError(
            f"{path} counts altitudes from {' and from '.join(sorted(references))}. Use one frame."
        )
    return _planned(path, rows[:, 2:], next(iter(references), UNSTATED))
