"""A route as the maps need it: in short steps, at their altitudes, with headings like theirs."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from cfotool.arrays import BoolArray, FloatArray, IntArray, Rows
from cfotool.errors import InputError
from cfotool.flight.heading import course_deg, yaw_at
from cfotool.flight.maps.passes import Passes, heading_vectors, poses_at
from cfotool.flight.routes import Route, steps_m
from cfotool.flight.track import TAKE_OFF, UNSTATED, interpolate

MAX_POINTS = 500_000  # 5,000 km in steps of 10 m
_NOSE_FIRST = 0.9  # mean cosine between yaw and course; a drone that crabs by 25 degrees has less


@dataclass(frozen=True)
class Way:
    """A route's fixes, and points between those that are far apart."""

    point: IntArray  # the route's last fix so far
    is_fix: BoolArray
    distance_m: FloatArray  # along the route
    positions: FloatArray
    heading_deg: FloatArray | None  # None where levels are to be averaged over headings

    @classmethod
    def along(cls, route: Route, step_m: float, visits: Rows) -> Way:
        """`visits` are those of the survey, and show which heading its model knows."""
        gaps_m = np.r_[steps_m(route.positions), 0]
        gaps_s = np.r_[np.diff(route.time_s), 0]
        gaps_m[gaps_s > route.max_gap_s] = 0
        counts = np.ceil(gaps_m / step_m).clip(1).astype(int)
        if counts.sum() > MAX_POINTS:
            raise InputError(
                f"The route has {counts.sum():,} points in steps of {step_m:g} m; the limit is "
                f"{MAX_POINTS:,}. Look for a wrong waypoint, split the route, or raise --step."
            )
        fix = np.arange(len(counts)).repeat(counts)
        share = (np.arange(len(fix)) - (np.cumsum(counts) - counts)[fix]) / counts[fix]
        time_s = route.time_s[fix] + share * gaps_s[fix]
        positions = interpolate(
            np.arange(len(counts), dtype=float), route.positions, fix + share, 1
        )
        distance_m = (np.cumsum(gaps_m) - gaps_m)[fix] + share * gaps_m[fix]
        heading_deg = _headings(route, time_s, visits)
        return cls(route.points[fix], share == 0, distance_m, positions, heading_deg)

    def poses(self, passes: Passes) -> Rows:
        latitude, longitude, altitude_m = self.positions.T
        poses = poses_at(passes.grid.metres(latitude, longitude), altitude_m)
        if self.heading_deg is not None:
            poses["heading"] = heading_vectors(self.heading_deg)
        return poses

    def lengths_m(self) -> FloatArray:
        """The length of route that each point stands for."""
        middles_m = (self.distance_m[1:] + self.distance_m[:-1]) / 2
        return np.diff(np.r_[0, middles_m, self.distance_m[-1]])


def _headings(route: Route, time_s: FloatArray, visits: Rows) -> FloatArray | None:
    """The route's yaw or course, whichever can be compared with the survey's headings."""
    at = partial(interpolate, route.time_s, route.positions, max_gap_s=route.max_gap_s)
    if len(route.time_s) < 2:
        return None
    course, visits = course_deg(at, time_s), visits[np.isfinite(visits["latitude"])]
    if np.mean(visits["has_yaw"] > 0) < 0.5:
        return course if np.isfinite(visits["heading_deg"]).any() else None
    yaw_deg = yaw_at(route.time_s, route.yaw_deg, time_s, route.max_gap_s)
    if np.isfinite(yaw_deg).any():
        return np.where(np.isfinite(yaw_deg), yaw_deg, course)
    return course if _flew_nose_first(visits) else None


def _flew_nose_first(visits: Rows) -> bool:
    visits = visits[np.argsort(visits["time_s"], kind="stable")]
    positions = np.column_stack([visits[name] for name in ("latitude", "longitude", "altitude_m")])
    at = partial(interpolate, visits["time_s"], positions, max_gap_s=np.inf)
    crab_rad = np.radians(course_deg(at, visits["time_s"]) - visits["heading_deg"])
    crab_rad = crab_rad[np.isfinite(crab_rad)]
    return len(crab_rad) > 0 and bool(np.cos(crab_rad).mean() > _NOSE_FIRST)


@dataclass(frozen=True)
class Datum:
    """What a survey's altitudes are counted from."""

    reference: str
    takeoff_m: float | None  # the take-off point's altitude, where known,
    takeoff_above: str  # and what that is counted from


def at_map_altitudes(
    route: Route, layers_m: FloatArray, datum: Datum, given_m: float | None
) -> tuple[Route, list[str]]:
    """The route with its altitudes counted as the layers' are, and warnings."""
    altitude_m, notes = route.positions[:, 2], []
    known, own = np.isfinite(altitude_m), route.altitude_reference
    if np.isnan(layers_m).all():
        altitude_m = altitude_m * np.nan
    elif given_m is not None:
        altitude_m = np.full(len(altitude_m), given_m)
    elif not known.any() and len(layers_m) == 1:
        altitude_m = np.full(len(altitude_m), layers_m[0])
        notes.append(
            f"The route has no altitude, so it is flown in the one layer, at {layers_m[0]:g} m."
        )
    elif not known.any():
        names = ", ".join(f"{each:g} m" for each in layers_m if np.isfinite(each))
        raise InputError(
            f"The route has no altitude. Give one with --altitude; the layers are at {names}."
        )
    else:
        altitude_m = np.interp(route.time_s, route.time_s[known], altitude_m[known])
        if (shift_m := _shift_m(route, datum)) is not None:
            altitude_m = altitude_m + shift_m
        else:
            notes.append(
                f"The route's altitudes are above {own}, and the survey's above {datum.reference}. "
                "They are taken as they stand; --altitude gives one as the maps count it."
            )
    return replace(route, positions=np.column_stack([route.positions[:, :2], altitude_m])), notes


def _shift_m(route: Route, datum: Datum) -> float | None:
    """What brings the route's altitudes to the survey's reference, or None if that is not known."""
    own = route.altitude_reference
    if own == datum.reference:
        return 0.0
    if datum.reference == TAKE_OFF and own == datum.takeoff_above and datum.takeoff_m is not None:
        return -datum.takeoff_m
    if own == TAKE_OFF:
        return datum.takeoff_m
    if datum.reference == TAKE_OFF and route.takeoff_altitude_m is not None:
        return -route.takeoff_altitude_m
    return 0.0 if UNSTATED in (own, datum.reference) else None
