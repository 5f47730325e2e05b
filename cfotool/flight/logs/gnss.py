"""What all satellite receivers share: GPS time, and the kinds of fix."""

from __future__ import annotations

from datetime import UTC, datetime
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from cfotool.arrays import FloatArray

FIX_3D = 3  # the same code in PX4, ArduPilot, MAVLink, NMEA and u-blox logs
FEWEST_SATELLITES = 4  # for a 3D fix
GPS_EPOCH_S = datetime(1980, 1, 6, tzinfo=UTC).timestamp()
DAY_S = 86_400
WEEK_S = 7 * DAY_S

# GPS time led UTC by 13 s from 1999, and by one more from each of these months (IERS Bulletin C).
_LEAP_MONTHS = ((2006, 1), (2009, 1), (2012, 7), (2015, 7), (2017, 1))
_LEAPS_BEFORE = 13
_LEAPS_S = [
    datetime(*month, 1, tzinfo=UTC).timestamp() + done for done, month in enumerate(_LEAP_MONTHS)
]


def gps_to_utc_s(gps_s: ArrayLike) -> FloatArray:
    """POSIX time from seconds of GPS time since its epoch in 1980."""
    ahead_s = GPS_EPOCH_S + np.asarray(gps_s, float) - _LEAPS_BEFORE
    return ahead_s - np.searchsorted(_LEAPS_S, ahead_s)


def flat_fix_warnings(path: Path, count: int) -> tuple[str, ...]:
    """A 2D fix assumes an altitude, and is far off sideways where that is wrong."""
    return (f"{count} position(s) in {path} had only a 2D fix, and were dropped.",) if count else ()
