"""The subtitle files (.srt) that DJI drones write beside a video. Their times are local."""

from __future__ import annotations

import math
import re
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from cfotool.arrays import FloatArray
from cfotool.errors import InputError
from cfotool.flight.logs.clock import local_time_warning
from cfotool.flight.logs.subsecond import by_counter
from cfotool.flight.track import TAKE_OFF, UNSTATED, Track
from cfotool.text import TABLE_LIMIT_BYTES, read_text

CUE = re.compile(r"(\d+):(\d\d):(\d\d[,.]\d+) *-->")
HELD_S = 0.5  # each frame repeats the last fix; one that stands for longer is a hover

_NUMBER = r"([-+]?\d+(?:\.\d+)?)"
_DATE = re.compile(r"(\d{4})[-./](\d\d?)[-./](\d\d?)[ T]+(\d\d?):(\d\d):(\d\d)(?:[,.:](\d{1,3}))?")
_FIELD = re.compile(rf"\b([A-Za-z_]+) ?[:(] ?{_NUMBER}")
_TUPLE = re.compile(rf"\b(?:GPS|RTK) ?\( ?{_NUMBER}, ?{_NUMBER}(?:, ?[-+\d.]+(M?))?")
_HEIGHT = re.compile(rf"(?:\brel_alt ?:|\bBAROMETER ?[:(]|, H) ?{_NUMBER}")


def read_srt(path: Path) -> Track:
    _, *parts = CUE.split(read_text(path, TABLE_LIMIT_BYTES))
    cues = [parts[index : index + 4] for index in range(0, len(parts), 4)]
    rows = np.array([_row(text) for *_, text in cues]).reshape(-1, 6)
    if np.isnan(rows[:, 0]).all():
        raise InputError(
            f"{path} has no dates in its subtitles, so it cannot be aligned with a capture. "
            "Use the flight record, exported as CSV."
        )
    played_s = np.array(
        [3600 * int(h) + 60 * int(m) + float(s.replace(",", ".")) for h, m, s, _ in cues]
    )
    dated = np.isfinite(rows[:, 0])
    rows, played_s = rows[dated], played_s[dated]
    is_coarse = not (rows[:, 0] % 1).any() and not np.diff(rows[:, 0]).all()
    if is_coarse and (counted_s := by_counter(rows[:, 0], played_s, 1.0)) is not None:
        rows[:, 0] = counted_s
    # The other altitude is a barometer's, which can be tens of metres off.
    has_height = np.isfinite(rows[:, 5]).any()
    rows[:, 3] = rows[:, 5 if has_height else 3]
    reference = TAKE_OFF if has_height else UNSTATED
    return Track.of(path, "DJI subtitles", _fresh(rows), reference, (local_time_warning(path),))


def _row(text: str) -> tuple[float, ...]:
    fields = {name.lower(): float(value) for name, value in _FIELD.findall(text)}
    latitude = fields.get("latitude", math.nan)
    longitude = fields.get("longitude", fields.get("longtitude", math.nan))  # DJI's own spelling
    if found := _TUPLE.search(text):
        longitude, latitude = float(found[1]), float(found[2])
        if found[3] or abs(latitude) > 90:  # the Matrice, whose third figure is in metres
            latitude, longitude = longitude, latitude
    altitude_m = fields.get("abs_alt", fields.get("altitude", math.nan))
    height_m = float(found[1]) if (found := _HEIGHT.search(text)) else math.nan
    return (
        _time_s(text),
        latitude,
        longitude,
        altitude_m,
        fields.get("drone_yaw", math.nan),
        height_m,
    )


def _time_s(text: str) -> float:
    if not (found := _DATE.search(text)):
        return math.nan
    year, month, day, hour, minute, second = map(int, found.groups()[:6])
    try:
        whole = datetime(year, month, day, hour, minute, second, tzinfo=UTC)
    except ValueError:
        return math.nan
    return whole.timestamp() + float(f"0.{found[7] or 0}")


def _fresh(rows: FloatArray) -> FloatArray:
    """Without the repeats, which would make a steady flight stop and go."""
    kept = [rows[0]]
    for row in rows[1:-1]:
        if (row[1:3] != kept[-1][1:3]).any() or abs(row[0] - kept[-1][0]) >= HELD_S:
            kept.append(row)
    return np.array([*kept, rows[-1]])
