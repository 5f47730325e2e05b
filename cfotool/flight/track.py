"""A flight's positions over time."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cfotool.arrays import FloatArray
from cfotool.errors import InputError
from cfotool.flight.geodesy import LocalFrame, wrap_deg

SEA_LEVEL = "mean sea level"
ELLIPSOID = "the WGS 84 ellipsoid"
TAKE_OFF = "the take-off point"
GROUND = "the ground"
UNSTATED = "an unstated reference"

# A receiver that has no time yet counts from 1970 or 1980.
EARLIEST_UTC_S = datetime(1995, 1, 1, tzinfo=UTC).timestamp()
LATEST_UTC_S = datetime(2200, 1, 1, tzinfo=UTC).timestamp()


@dataclass(frozen=True)
class Track:
    """At least one fix, in order of time, no two at once."""

    path: Path
    format: str
    utc_s: FloatArray  # POSIX time
    positions: FloatArray  # (fixes, 3): latitude, longitude, altitude_m or NaN
    altitude_reference: str  # completes "altitude above ..."
    warnings: tuple[str, ...] = ()

    @classmethod
    def of(
        cls,
        path: Path,
        format: str,
        fixes: ArrayLike,
        altitude_reference: str,
        warnings: tuple[str, ...] = (),
    ) -> Track:
        """From rows of POSIX time, latitude, longitude and altitude, less those with no fix."""
        rows = np.asarray(fixes, float).reshape(-1, 4)
        utc_s, latitude, longitude, _ = rows.T
        timed = (utc_s > EARLIEST_UTC_S) & (utc_s < LATEST_UTC_S)
        placed = (abs(latitude) <= 90) & (abs(longitude) <= 360) & rows[:, 1:3].any(axis=1)
        rows = rows[timed & placed]
        if not len(rows):
            raise InputError(
                f"{path} holds no position with a UTC time. "
                "Use a log that was written while the receiver had a satellite fix."
            )
        utc_s, first = np.unique(rows[:, 0], return_index=True)
        positions = rows[first, 1:]
        positions[:, 1] = wrap_deg(positions[:, 1])
        positions[np.isinf(positions)] = np.nan
        return cls(path, format, utc_s, positions, altitude_reference, warnings)

    def describe(self) -> dict[str, Any]:
        """What `cfotool info` shows, as plain values."""
        latitude, longitude, altitude_m = self.positions.T
        steps_m = np.diff(
            LocalFrame.around(latitude, longitude).to_enu(latitude, longitude), axis=0
        )
        known_m = altitude_m[np.isfinite(altitude_m)]
        return {
            "format": self.format,
            "fixes": len(self.utc_s),
            "start_utc": utc_text(self.utc_s[0]),
            "end_utc": utc_text(self.utc_s[-1]),
            "duration_s": round(float(np.ptp(self.utc_s)), 3),
            "longest_gap_s": round(float(np.diff(self.utc_s).max(initial=0)), 3),
            "latitude": float(latitude[0]),
            "longitude": float(longitude[0]),
            "length_m": round(float(np.linalg.norm(steps_m, axis=1).sum()), 1),
            "min_altitude_m": round(float(known_m.min()), 2) if len(known_m) else None,
            "max_altitude_m": round(float(known_m.max()), 2) if len(known_m) else None,
            "altitude_reference": self.altitude_reference,
            "warnings": list(self.warnings),
        }


def utc_text(utc_s: float) -> str:
    """ISO 8601, to the millisecond."""
    return datetime.fromtimestamp(round(utc_s, 3), UTC).isoformat(timespec="milliseconds")


def interpolate(
    fix_times_s: FloatArray, positions: FloatArray, times_s: FloatArray, max_gap_s: float
) -> FloatArray:
    """Positions at `times_s`, shape (times, 3); NaN outside the fixes and in their long gaps."""
    last = len(fix_times_s) - 1
    before = (np.searchsorted(fix_times_s, times_s, "right") - 1).clip(0, last)
    after = np.searchsorted(fix_times_s, times_s, "left").clip(0, last)
    gap_s = fix_times_s[after] - fix_times_s[before]
    step = positions[after] - positions[before]
    step[:, 1] = wrap_deg(step[:, 1])
    share = (times_s - fix_times_s[before]) / np.where(gap_s > 0, gap_s, np.inf)
    found = positions[before] + share[:, None] * step
    found[:, 1] = wrap_deg(found[:, 1])
    inside = (times_s >= fix_times_s[0]) & (times_s <= fix_times_s[-1])
    found[~inside | (gap_s > max_gap_s)] = np.nan
    return found
