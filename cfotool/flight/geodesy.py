"""WGS 84 coordinates to and from metres east, north and up."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from cfotool.arrays import FloatArray

SEMI_MAJOR_M = 6_378_137.0
FLATTENING = 1 / 298.257223563
_ECCENTRICITY_2 = FLATTENING * (2 - FLATTENING)
_ITERATIONS = 5  # each gains two digits of latitude; five leave less than a micrometre


@dataclass(frozen=True)
class LocalFrame:
    """The plane that touches the ellipsoid at a point, with axes east, north and up."""

    latitude: float
    longitude: float
    altitude_m: float = 0.0

    @classmethod
    def around(cls, latitude: FloatArray, longitude: FloatArray) -> LocalFrame:
        """The frame at altitude 0 under the middle of some points, which may span 180 degrees."""
        turns = wrap_deg(longitude - longitude[0])
        middle = wrap_deg(longitude[0] + (turns.min() + turns.max()) / 2)
        return cls(float(latitude.min() + latitude.max()) / 2, float(middle))

    def to_enu(
        self, latitude: ArrayLike, longitude: ArrayLike, altitude_m: ArrayLike = 0.0
    ) -> FloatArray:
        """Metres from the origin, shape (..., 3). A NaN altitude makes all three NaN."""
        return (_to_ecef(latitude, longitude, altitude_m) - self._origin()) @ self._axes().T

    def to_geodetic(self, enu_m: ArrayLike) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Latitude, longitude and altitude of points of shape (..., 3)."""
        x, y, z = np.moveaxis(np.asarray(enu_m) @ self._axes() + self._origin(), -1, 0)
        from_axis = np.hypot(x, y)
        phi = np.arctan2(z, from_axis * (1 - _ECCENTRICITY_2))
        for _ in range(_ITERATIONS):
            phi = np.arctan2(z + _ECCENTRICITY_2 * _normal_m(phi) * np.sin(phi), from_axis)
        altitude_m = from_axis * np.cos(phi) + z * np.sin(phi) - SEMI_MAJOR_M**2 / _normal_m(phi)
        return np.degrees(phi), np.degrees(np.arctan2(y, x)), altitude_m

    def _origin(self) -> FloatArray:
        return _to_ecef(self.latitude, self.longitude, self.altitude_m)

    def _axes(self) -> FloatArray:
        phi, lam = np.radians([self.latitude, self.longitude])
        east = [-np.sin(lam), np.cos(lam), 0.0]
        up = [np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)]
        return np.array([east, np.cross(up, east), up])


def wrap_deg(angle_deg: ArrayLike) -> FloatArray:
    """The same angle between -180 and 180 degrees."""
    angle = np.asarray(angle_deg)
    return angle - 360 * np.round(angle / 360)


def metres_per_degree(latitude: float) -> tuple[float, float]:
    """Length of a degree eastwards and northwards."""
    phi = np.radians(latitude)
    normal_m = _normal_m(phi)
    meridian_m = normal_m**3 * (1 - _ECCENTRICITY_2) / SEMI_MAJOR_M**2
    return float(np.radians(normal_m * np.cos(phi))), float(np.radians(meridian_m))


def _normal_m(latitude_rad: FloatArray) -> FloatArray:
    """Radius of curvature in the prime vertical."""
    return SEMI_MAJOR_M / np.sqrt(1 - _ECCENTRICITY_2 * np.sin(latitude_rad) ** 2)


def _to_ecef(latitude: ArrayLike, longitude: ArrayLike, altitude_m: ArrayLike) -> FloatArray:
    phi, lam, height = np.broadcast_arrays(np.radians(latitude), np.radians(longitude), altitude_m)
    normal_m = _normal_m(phi)
    from_axis = (normal_m + height) * np.cos(phi)
    z = (normal_m * (1 - _ECCENTRICITY_2) + height) * np.sin(phi)
    return np.stack([from_axis * np.cos(lam), from_axis * np.sin(lam), z], axis=-1)
