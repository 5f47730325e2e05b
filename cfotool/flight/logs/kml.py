"""KML and KMZ: a gx:Track, or placemarks that each have a time and a point."""

from __future__ import annotations

import math
import re
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from cfotool.errors import InputError
from cfotool.flight.logs.clock import local_time_warning
from cfotool.flight.logs.gpx import LIMIT_BYTES
from cfotool.flight.logs.parsing import parsing
from cfotool.flight.track import GROUND, SEA_LEVEL, UNSTATED, Track
from cfotool.text import decode, parse_xml, read_bytes

Point = tuple[str, str, str]  # as written: the time, "longitude latitude altitude", and angles

_REFERENCES = {"absolute": SEA_LEVEL, "relativeToGround": GROUND}


def read_kml(path: Path) -> Track:
    root = parse_xml(decode(_document(path), path), path)
    holders, points = list(root.iterfind(".//{*}Track")), list(_track_points(root, path))
    if not points:
        holders, points = list(root.iterfind(".//{*}Point")), list(_placemarks(root))
    if not points:
        raise InputError(
            f"{path} has no times, as a line that was only drawn has none. Export the flight as a "
            "KML track, GPX or CSV."
        )
    moments = [_moment(path, when) for when, _, _ in points]
    fixes = np.array(
        [
            (moment.replace(tzinfo=moment.tzinfo or UTC).timestamp(), *_place(path, where, angles))
            for moment, (_, where, angles) in zip(moments, points, strict=True)
        ]
    )
    if not np.nan_to_num(fixes[:, 3]).any():  # as a track on the ground is written
        fixes[:, 3] = np.nan
    modes = (each.findtext("{*}altitudeMode") for each in holders)
    mode = next(filter(None, modes), root.findtext(".//{*}MultiTrack/{*}altitudeMode") or "")
    warnings = () if all(moment.tzinfo for moment in moments) else (local_time_warning(path),)
    return Track.of(path, "KML", fixes, _REFERENCES.get(mode.strip(), UNSTATED), warnings)


def _document(path: Path) -> bytes:
    data = read_bytes(path, LIMIT_BYTES)
    if not data.startswith(b"PK"):
        return data
    with parsing(path, "a KMZ archive"), zipfile.ZipFile(path) as archive:
        members = [each for each in archive.infolist() if each.filename.lower().endswith(".kml")]
        if not members or members[0].file_size > LIMIT_BYTES:
            raise ValueError(f"it holds no KML file of up to {LIMIT_BYTES // 2**20} MiB")
        return archive.read(members[0])


def _track_points(root: Element, path: Path) -> Iterator[Point]:
    for track in root.iterfind(".//{*}Track"):
        times, places, angles = (
            [each.text or "" for each in track.iterfind(f"{{*}}{tag}")]
            for tag in ("when", "coord", "angles")
        )
        if len(times) != len(places):
            raise InputError(
                f"{path} has a track of {len(times)} times and {len(places)} positions. "
                "Export it again."
            )
        yield from zip(
            times, places, angles if len(angles) == len(times) else [""] * len(times), strict=True
        )


def _placemarks(root: Element) -> Iterator[Point]:
    for mark in root.iterfind(".//{*}Placemark"):
        when = mark.findtext("{*}TimeStamp/{*}when") or mark.findtext("{*}TimeSpan/{*}begin")
        if when and (where := mark.findtext(".//{*}Point/{*}coordinates")):
            yield when, where, ""


def _moment(path: Path, when: str) -> datetime:
    with suppress(ValueError):
        if ":" in when:
            return datetime.fromisoformat(when.strip())
    raise InputError(f"{path}: {when[:60]!r} is not a time like 2026-05-04T09:30:00Z.")


def _place(path: Path, where: str, angles: str) -> tuple[float, ...]:
    """Latitude, longitude, altitude and yaw. KML allows an empty position."""
    try:
        figures = [float(word) for word in re.findall(r"[^\s,]+", where)]
        if len(figures) > 3:
            raise ValueError
        longitude, latitude, altitude_m = [*figures, *[math.nan] * 3][:3]
        return latitude, longitude, altitude_m, float([*angles.split(), "nan"][0])
    except ValueError:
        raise InputError(
            f"{path}: {where[:60]!r} is not a longitude, a latitude and an altitude. "
            "Export it again, with decimal points."
        ) from None
