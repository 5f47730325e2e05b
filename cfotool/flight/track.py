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
from cfotool.flight.glitches import reachable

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
    yaw_deg: FloatArray | None = None  # of the nose, clockwise from north, 0 to 360 or NaN
    takeoff_altitude_m: float | None = None  # above `altitude_reference`, where the log tells
    joined: tuple[Path, ...] = ()  # the logs after `path`, where several were read

    @property
    def name(self) -> str:
        """The log or logs, for messages."""
        return f"{self.path} (and {len(self.joined)} more)" if self.joined else str(self.path)

    @classmethod
    def of(
        cls,
        path: Path,
        format: str,
        fixes: ArrayLike,
        altitude_reference: str,
        warnings: tuple[str, ...] = (),
    ) -> Track:
        """From a log's rows, less those with no fix or an impossible one.

        A row has POSIX time, latitude, longitude and altitude, and may go on with the yaw in
        degrees and the height above the take-off point.
        """
        given = np.atleast_2d(np.asarray(fixes, float))
        rows = np.full((len(given), 6), np.nan)
        rows[:, : given.shape[1]] = np.where(np.isinf(given), np.nan, given)
        utc_s, latitude, longitude = rows.T[:3]
        timed = (utc_s > EARLIEST_UTC_S) & (utc_s < LATEST_UTC_S)
        placed = (abs(latitude) <= 90) & (abs(longitude) <= 360) & rows[:, 1:3].any(axis=1)
        rows = rows[timed & placed]
        if not len(rows):
            raise InputError(
                f"{path} holds no position with a UTC time. "
                "Use a log that was written while the receiver had a 3D satellite fix."
            )
        utc_s, first = np.unique(rows[:, 0], return_index=True)
        kept = reachable(utc_s, rows[first, 1:4])
        if not kept.all():
            warnings += (
                f"{np.count_nonzero(~kept)} of the {len(kept)} fixes in {path} lie where no drone "
                f"could have reached, and were dropped. The first is at "
                f"{utc_text(utc_s[~kept][0])}.",
            )
        utc_s, first = utc_s[kept], first[kept]
        positions, (yaw_deg, height_m) = rows[first, 1:4], rows[first, 4:].T
        positions[:, 1] = wrap_deg(positions[:, 1])
        takeoff_m = _median(positions[:, 2] - height_m)
        return cls(
            *(path, format, utc_s, positions, altitude_reference, warnings),
            # A logger with no compass fills the column with zeros.
            yaw_deg=yaw_deg % 360 if np.nan_to_num(yaw_deg).any() else None,
            takeoff_altitude_m=0.0 if altitude_reference == TAKE_OFF else takeoff_m,
        )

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
            "takeoff_altitude_m": self.takeoff_altitude_m,
            "has_yaw": self.yaw_deg is not None,
            "warnings": list(self.warnings),
        }


def _median(values: FloatArray) -> float | None:
    known = values[np.isfinite(values)]
    return round(float(np.median(known)), 2) if len(known) else None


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
