"""The simulated flight: straight legs between waypoints, with rounded turns."""

from __future__ import annotations

from dataclasses import MISSING, dataclass
from functools import cached_property

import numpy as np

from cfotool.arrays import FloatArray
from cfotool.flight.geodesy import LocalFrame
from cfotool.settings.field import setting

Point = tuple[float, float, float]  # metres east, north and up from the flight's origin
MAX_REACH_M = 100e3


@dataclass(frozen=True)
class Flight:
    waypoints_m: tuple[Point, ...] = setting(
        MISSING, "East, north and up of each waypoint.", minimum=-MAX_REACH_M, maximum=MAX_REACH_M
    )
    speed_mps: float = setting(10.0, "Speed on the legs.", minimum=0.1, maximum=300)
    turn_s: float = setting(2.0, "Time that a turn takes.", minimum=0.01, maximum=600)
    latitude: float = setting(46.0, "Of the origin.", minimum=-89, maximum=89)
    longitude: float = setting(8.0, "Of the origin.", minimum=-180, maximum=180)
    altitude_m: float = setting(0.0, "Of the origin.", minimum=-500, maximum=10e3)
    geolocation: bool = setting(True, "Put positions in the SigMF metadata, as well as the track.")
    path_loss_exponent: float = setting(2.2, "2 is free space.", minimum=0, maximum=6)
    shadowing_db: float = setting(0.0, "Standard deviation of shadowing.", minimum=0, maximum=20)
    shadowing_m: float = setting(80.0, "Distance over which shadowing changes.", minimum=1)

    def __post_init__(self) -> None:
        if len(self.waypoints_m) < 2 or not np.diff(self.waypoints_m, axis=0).any(axis=1).all():
            raise ValueError(
                "flight.waypoints_m needs two waypoints or more, each apart from the one before,"
                " such as [[0, 0, 60], [200, 0, 60]]."
            )

    @property
    def frame(self) -> LocalFrame:
        return LocalFrame(self.latitude, self.longitude, self.altitude_m)

    @cached_property
    def _legs(self) -> tuple[FloatArray, FloatArray]:
        """When each leg ends, and its velocity."""
        steps_m = np.diff(self.waypoints_m, axis=0)
        lengths_s = np.linalg.norm(steps_m, axis=1) / self.speed_mps
        return np.cumsum(lengths_s), steps_m / lengths_s[:, None]

    @property
    def duration_s(self) -> float:
        return float(self._legs[0][-1])

    def position_m(self, time_s: FloatArray) -> FloatArray:
        """Shape (..., 3). The first and last legs go on before and after the flight."""
        ends_s, velocities = self._legs
        time_s = np.asarray(time_s)[..., None]
        # The velocity changes evenly during a turn, which is centred on its waypoint.
        since_s = time_s - ends_s[:-1] + self.turn_s / 2
        turning_s = np.clip(since_s, 0, self.turn_s)
        ramps_s = turning_s**2 / (2 * self.turn_s) + np.maximum(since_s - self.turn_s, 0)
        return self.waypoints_m[0] + time_s * velocities[0] + ramps_s @ np.diff(velocities, axis=0)
