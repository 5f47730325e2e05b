"""Which way a drone faced, and where it took off."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from cfotool.arrays import FloatArray
from cfotool.flight.geodesy import LocalFrame, wrap_deg

_COURSE_S = 1.0  # either side; a phone renews its fix only once a second
_LEAST_SPEED_MPS = 0.5  # a satellite fix at rest wanders more slowly than this
_REST_S, _REST_M = 2.0, 1.0  # a log that begins on the ground moves less than this at first
_CLIMB_M = 5.0  # more than a fix's altitude wanders on the ground


def course_deg(at: Callable[[FloatArray], FloatArray], time_s: FloatArray) -> FloatArray:
    """The direction of travel, clockwise from north; NaN at rest and where it is not known.

    `at` gives latitude, longitude and altitude at any times, or NaN.
    """
    here = at(time_s)
    east_m, north_m, span_s = np.zeros((3, len(time_s)))
    for side in (-1, 1):
        step = side * (at(time_s + side * _COURSE_S) - here)
        known = np.isfinite(step[:, 0])
        # On a sphere, which is good to a fifth of a degree.
        north_m += np.nan_to_num(step[:, 0]) * 111e3
        east_m += np.nan_to_num(wrap_deg(step[:, 1]) * np.cos(np.radians(here[:, 0]))) * 111e3
        span_s += known * _COURSE_S
    moving = np.hypot(east_m, north_m) > _LEAST_SPEED_MPS * span_s
    return np.where(moving, np.degrees(np.arctan2(east_m, north_m)) % 360, np.nan)


def yaw_at(
    fix_times_s: FloatArray, yaw_deg: FloatArray, time_s: FloatArray, max_gap_s: float
) -> FloatArray:
    """A log's yaw at other times, turned the short way; NaN far from any that is known."""
    known = np.isfinite(yaw_deg)
    if not known.any():
        return np.full(len(time_s), np.nan)
    known_s = fix_times_s[known]
    found = np.interp(time_s, known_s, np.unwrap(yaw_deg[known], period=360)) % 360
    nearest = np.interp(time_s, known_s, np.arange(len(known_s))).round().astype(int)
    return np.where(abs(known_s[nearest] - time_s) <= max_gap_s / 2, found, np.nan)


def takeoff_altitude_m(time_s: FloatArray, positions: FloatArray) -> float | None:
    """The first altitude of a track that begins at rest and later climbs, else None."""
    known = np.isfinite(positions).all(axis=1)
    time_s, positions = time_s[known], positions[known]
    if not len(time_s):
        return None
    first = positions[: np.searchsorted(time_s, time_s[0] + _REST_S) + 1]
    moved_m = np.linalg.norm(LocalFrame(*first[0]).to_enu(*first.T), axis=1).max()
    ground_m = float(np.median(first[:, 2]))
    climbs = positions[:, 2].max() > ground_m + _CLIMB_M
    return round(ground_m, 2) if moved_m < _REST_M and climbs else None
