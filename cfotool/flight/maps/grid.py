"""The squares and altitude layers into which a flight is sorted."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from cfotool.arrays import FloatArray, IntArray
from cfotool.errors import InputError
from cfotool.flight.geodesy import LocalFrame, metres_per_degree, wrap_deg

MAX_SQUARES = 4_000_000  # 20 km by 20 km at 10 m
MAX_LAYERS = 100
_FILLED = 10  # layers between two flights, at most; a wider gap is two surveys, or a wrong fix
_LAYER_OFFSETS = 20  # placements of the layers' edges that are tried


@dataclass(frozen=True)
class Grid:
    """Rows from north to south, columns from west to east.

    It is regular in latitude and longitude, so GIS tools place it exactly, and its steps are
    `square_m` long at its middle.
    """

    north: float
    west: float
    step_latitude: float
    step_longitude: float
    shape: tuple[int, int]
    square_m: float

    @classmethod
    def covering(
        cls, latitude: FloatArray, longitude: FloatArray, square_m: float, margin_m: float
    ) -> Grid:
        middle = LocalFrame.around(latitude, longitude)
        east_m, north_m = metres_per_degree(middle.latitude)
        height_m = np.ptp(latitude) * north_m
        width_m = np.ptp(wrap_deg(longitude - middle.longitude)) * east_m
        margin = math.ceil(margin_m / square_m)
        rows, columns = (round(m / square_m) + 1 + 2 * margin for m in (height_m, width_m))
        if rows * columns > MAX_SQUARES:
            raise InputError(
                f"The flight spans {width_m:,.0f} m by {height_m:,.0f} m, which with its margin "
                f"makes {rows * columns:,} squares of {square_m:g} m; the limit is {MAX_SQUARES:,}."
                " Raise --grid, lower map.reach_m, or map each area on its own."
            )
        step_latitude, step_longitude = square_m / north_m, square_m / east_m
        north = middle.latitude + rows / 2 * step_latitude
        west = middle.longitude - columns / 2 * step_longitude
        return cls(north, west, step_latitude, step_longitude, (rows, columns), square_m)

    def locate(self, latitude: ArrayLike, longitude: ArrayLike) -> tuple[FloatArray, FloatArray]:
        """Fractional row and column, counted from the north-west corner."""
        half = self.shape[1] / 2
        from_middle = wrap_deg(np.asarray(longitude) - self.west - half * self.step_longitude)
        row = (self.north - np.asarray(latitude)) / self.step_latitude
        return row, half + from_middle / self.step_longitude

    def squares(self, latitude: FloatArray, longitude: FloatArray) -> IntArray:
        """Index of each point's square, counted row by row."""
        row, column = self.locate(latitude, longitude)
        return np.ravel_multi_index((row.astype(int), column.astype(int)), self.shape, mode="clip")

    def coordinates(self, row: ArrayLike, column: ArrayLike) -> tuple[FloatArray, FloatArray]:
        """Latitude and longitude; the inverse of `locate`."""
        latitude = self.north - np.asarray(row) * self.step_latitude
        return latitude, wrap_deg(self.west + np.asarray(column) * self.step_longitude)

    def metres(self, latitude: ArrayLike, longitude: ArrayLike) -> FloatArray:
        """East and north of the south-west corner, shape (..., 2)."""
        row, column = self.locate(latitude, longitude)
        return np.stack([column, self.shape[0] - row], axis=-1) * self.square_m

    def centres_m(self, squares: IntArray) -> FloatArray:
        """The middles of squares, as `metres` gives them."""
        row, column = np.unravel_index(squares, self.shape)
        return np.stack([column + 0.5, self.shape[0] - row - 0.5], axis=-1) * self.square_m


def sort_into_layers(altitude_m: FloatArray, thickness_m: float) -> tuple[FloatArray, IntArray]:
    """The middle of each layer that was flown or lies between two such, and each point's layer.

    The boundaries are placed between the altitudes flown, so that a level flight is not split by
    its own wobble. Points with no altitude make a layer of their own, at NaN.
    """
    known = altitude_m[np.isfinite(altitude_m)] / thickness_m
    offsets = np.arange(_LAYER_OFFSETS) / _LAYER_OFFSETS
    clearance = [np.sqrt(abs((known - offset) % 1 - 0.5)).sum() for offset in offsets]
    offset = offsets[np.argmax(clearance)]
    step = np.round(altitude_m / thickness_m - offset)
    flown = np.unique(step)
    between = [np.arange(low, high) for low, high in pairwise(flown) if high - low <= _FILLED + 1]
    steps = np.unique(np.concatenate([flown, *between]))
    if len(steps) > MAX_LAYERS:
        raise InputError(
            f"The flight spans {len(steps)} layers of {thickness_m:g} m; the limit is {MAX_LAYERS}."
            " Raise --layer."
        )
    return ((steps + offset) * thickness_m).round(3), np.searchsorted(steps, step)
