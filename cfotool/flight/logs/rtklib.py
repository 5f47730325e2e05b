"""RTKLIB's solution files (.pos), which Emlid Studio writes too. They usually keep GPS time."""

from __future__ import annotations

import math
import re
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from cfotool.errors import InputError
from cfotool.flight.geodesy import SEMI_MAJOR_M, LocalFrame
from cfotool.flight.logs.gnss import GPS_EPOCH_S, WEEK_S, gps_to_utc_s
from cfotool.flight.track import ELLIPSOID, SEA_LEVEL, Track
from cfotool.text import TABLE_LIMIT_BYTES, read_text

HEADER = re.compile(
    r"^%\s+(GPST|UTC|JST)[\s,;]+(latitude\([^)]*\)|x-ecef|e-baseline)", re.MULTILINE
)
JST_S = 9 * 3600


def read_pos(path: Path) -> Track:
    text = read_text(path, TABLE_LIMIT_BYTES)
    if not (header := HEADER.search(text)):
        raise InputError(
            f"{path} has no RTKLIB header, so its time system is unknown. Write the solution with "
            "its header."
        )
    system, form = header.groups()
    if form == "e-baseline":
        raise InputError(
            f"{path} holds a baseline, not positions. Write the solution as Lat/Lon/Height."
        )
    rows = []
    for number, line in enumerate(text.split("\n"), 1):
        if line.strip() and not line.startswith("%"):
            try:
                rows.append(_row(re.split(r"[\s,;]+", line.strip()), "'" in form))
            except (ValueError, OverflowError) as error:
                if not text.endswith("\n" + line):  # else the solver was stopped in mid-row
                    raise InputError(
                        f"{path}, line {number}: {line[:60]!r} is not a time and a position."
                    ) from error
    fixes = np.array(rows).reshape(-1, 4)
    if system == "GPST":
        fixes[:, 0] = gps_to_utc_s(fixes[:, 0] - GPS_EPOCH_S)
    elif system == "JST":
        fixes[:, 0] -= JST_S
    if form == "x-ecef":  # at 0 N 0 E, east is y, north is z and up is x
        enu_m = fixes[:, [2, 3, 1]] - [0, 0, SEMI_MAJOR_M]
        fixes[:, 1:] = np.column_stack(LocalFrame(0.0, 0.0).to_geodetic(enu_m))
    is_geodetic = form != "x-ecef" and "/geodetic" in text[: header.start()]
    return Track.of(path, "RTKLIB solution", fixes, SEA_LEVEL if is_geodetic else ELLIPSOID)


def _row(words: list[str], has_minutes: bool) -> tuple[float, ...]:
    """The time as POSIX would count it, and three coordinates; NaN if there was no solution."""
    day, clock, *rest = words
    if "/" in day:
        hours, minutes, seconds = map(float, clock.split(":"))
        midnight_s = datetime.strptime(day, "%Y/%m/%d").replace(tzinfo=UTC).timestamp()
        time_s = midnight_s + 3600 * hours + 60 * minutes + seconds
    else:
        time_s = GPS_EPOCH_S + int(day) * WEEK_S + float(clock)
    figures = [float(word) for word in rest[: 8 if has_minutes else 4]]
    if has_minutes:
        figures[:6] = _degrees(*figures[:3]), _degrees(*figures[3:6])
    first, second, third, quality = figures
    return time_s if quality else math.nan, first, second, third


def _degrees(*parts: float) -> float:
    degrees, minutes, seconds = parts
    return math.copysign(abs(degrees) + minutes / 60 + seconds / 3600, degrees)  # -0 has a sign
