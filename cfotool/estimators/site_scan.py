"""First guesses of one site, from a grid of places around the flight."""

from __future__ import annotations

import numpy as np

from cfotool.arrays import BoolArray, FloatArray
from cfotool.estimators import smoother
from cfotool.estimators.location import FIRST_EXCESS, Measurements

SCAN_RADII_M = np.geomspace(50, 20e3, 24)
SCAN_BEARINGS = 48
SCAN_SIDE = 14  # points along each side of the flight's own area
SCAN_ROWS = 150
SCAN_LAG_S = 10.0  # long enough for the geometry to change, and too short for the oscillator
STARTS = 3
NEAR_SHARE = 0.8  # of the distance: starts closer than this lead to the same minimum
LIKELY_DISTANCE_M = 1e3


def scan_alone(own: Measurements, time_s: FloatArray, up_m: float) -> list[FloatArray]:
    """Places far apart that best explain how the cell's shift changes, the best first."""
    grid, distance = _grid(own, up_m)
    cost: FloatArray = np.zeros(len(grid))
    shifts = _some(own, ~own.is_range)
    if len(shifts.value) > 3:
        step_s = max(float(np.median(np.diff(time_s[shifts.block]))), smoother.SHORTEST_STEP_S)
        lag = int(np.clip(SCAN_LAG_S / step_s, 1, len(shifts.value) // 4))
        left = shifts.value - shifts.predict(grid[:, None])[0]
        cost = _deviation(left[:, lag:] - left[:, :-lag])
    return _best_places(grid, distance, cost)


def scan_with_clock(
    own: Measurements, time_s: FloatArray, receiver: FloatArray, up_m: float
) -> list[FloatArray]:
    """The same from shifts and ranges, once other cells have given the receiver's share of them.

    `receiver` has that share of a shift and of a range in each block, or NaN.
    """
    grid, distance = _grid(own, up_m)
    cost = np.zeros(len(grid))
    for column, noise in enumerate(FIRST_EXCESS):
        rows = _some(own, (own.is_range == column) & np.isfinite(receiver[own.block, column]))
        if len(rows.value) > 3:
            left = rows.value - receiver[rows.block, column] - rows.predict(grid[:, None])[0]
            if column:  # a transmitter's frequency error makes its ranges creep
                elapsed_s = time_s[rows.block] - time_s[rows.block].mean()
                left -= np.outer(left @ elapsed_s / (elapsed_s @ elapsed_s + 1), elapsed_s)
            cost += _deviation(left) / noise
    return _best_places(grid, distance, cost)


def _some(own: Measurements, wanted: BoolArray) -> Measurements:
    rows = np.flatnonzero(wanted)
    return smoother.select(own, rows[:: len(rows) // SCAN_ROWS + 1])


def _deviation(values: FloatArray) -> FloatArray:
    return np.abs(values - np.median(values, 1, keepdims=True)).mean(1)


def _grid(own: Measurements, up_m: float) -> tuple[FloatArray, FloatArray]:
    """Places over the flown area and on rings around it, and about how far away each is."""
    flown = own.position[:, :2]
    centre = flown.mean(0)
    bearings = np.linspace(0, 2 * np.pi, SCAN_BEARINGS, endpoint=False) + 0.01  # off any axis
    rings = SCAN_RADII_M[:, None, None] * np.c_[np.sin(bearings), np.cos(bearings)] + centre
    area = np.meshgrid(*np.linspace(flown.min(0) - 50, flown.max(0) + 50, SCAN_SIDE).T)
    grid = np.r_[rings.reshape(-1, 2), np.reshape(area, (2, -1)).T]
    return np.c_[grid, np.full(len(grid), up_m)], np.linalg.norm(grid - centre, axis=1) + 100


def _best_places(grid: FloatArray, distance: FloatArray, cost: FloatArray) -> list[FloatArray]:
    cost = cost + 1e-6 * np.abs(np.log(distance / LIKELY_DISTANCE_M))  # where all fit alike
    places = []
    for _ in range(STARTS):
        best = np.argmin(cost)
        places.append(grid[best])
        apart = np.linalg.norm(grid - grid[best], axis=1)
        cost[apart < NEAR_SHARE * np.maximum(distance, distance[best])] = np.inf
    return places
