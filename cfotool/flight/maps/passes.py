"""A flight as passes and legs. A pass is one crossing of a square, and gives one reading."""

from __future__ import annotations

import cmath
from dataclasses import dataclass

import numpy as np

from cfotool.arrays import BoolArray, ComplexArray, FloatArray, IntArray, Rows
from cfotool.flight.maps.covariance import POSE
from cfotool.flight.maps.grid import Grid, sort_into_layers
from cfotool.settings.flight import MapSettings

# A pass ends with its square, and also after any of these.
_PASS_M = 10.0  # on any grid; a third of the usual range of shadowing
_PASS_S = 30.0
_HEADING_SECTORS = 8

_TURN_RAD = np.radians(60)  # off a leg's mean course; a zigzag or a corner turns by more
_LEG_STEP_M = 4.0  # a shorter step may be the wander of a satellite fix, and has no course
_LEG_GAP_S = 120.0
_LEG_CLIMB_M = 15.0
_ONE_HEADING = 0.9  # length of the mean of headings that spread by 25 degrees
_NO_ALTITUDE_M = -1e5  # so far from all others that passes with no altitude inform only each other
_FLIGHT_GAP_S = 600.0  # after a longer pause the drone has landed, and its receiver may be set anew
_FEW_PAIRS = 100_000  # compared faster than scipy's tree is imported


@dataclass(frozen=True)
class Passes:
    """Arrays have a value for each pass, but for `of_visit`."""

    grid: Grid
    altitudes_m: FloatArray  # of the layers
    visits: Rows  # of /visits, in order of block_start, all with a position
    of_visit: IntArray
    poses: Rows
    layer: IntArray
    square: IntArray
    seconds: FloatArray
    legs: IntArray

    @classmethod
    def of(cls, visits: Rows, settings: MapSettings) -> Passes:
        visits = visits[np.isfinite(visits["latitude"])]
        latitude, longitude = visits["latitude"], visits["longitude"]
        grid = Grid.covering(latitude, longitude, settings.grid_m, settings.reach_m)
        altitudes_m, layer = sort_into_layers(visits["altitude_m"], settings.layer_m)
        square = grid.squares(latitude, longitude)
        each = poses_at(grid.metres(latitude, longitude), visits["altitude_m"])
        each["time_s"] = visits["time_s"]
        each["flight"] = _flights(visits)
        each["heading"] = heading_vectors(visits["heading_deg"])
        first, index = _sort_into_passes(each, layer, square)
        counts, poses = np.bincount(index), np.zeros(len(first), POSE)
        poses["flight"] = each["flight"][first]
        for name in ("place_m", "up_m", "time_s", "heading"):
            np.add.at(poses[name], index, each[name])
            poses[name] /= counts
        # An even spread of times has a standard deviation of its length over the root of 12.
        spread_s2 = np.bincount(index, (each["time_s"] - poses["time_s"][index]) ** 2) / counts
        seconds = np.sqrt(12 * spread_s2).clip(1)
        legs = _legs(poses)
        return cls(
            grid, altitudes_m, visits, index, poses, layer[first], square[first], seconds, legs
        )

    def __len__(self) -> int:
        return len(self.poses)

    def of_rows(self, rows: Rows) -> tuple[IntArray, BoolArray]:
        """The pass of each row's block, and whether it has one."""
        starts = self.visits["block_start"]
        visit = np.searchsorted(starts, rows["block_start"]).clip(max=len(starts) - 1)
        return self.of_visit[visit], starts[visit] == rows["block_start"]

    def listening(self, frequency_hz: float) -> IntArray:
        """The blocks of each pass that had this frequency in their band; NaN is one of its own."""
        low_hz, high_hz = self.visits["low_hz"], self.visits["high_hz"]
        inside = (low_hz <= frequency_hz) & (frequency_hz <= high_hz)
        tuned = np.isnan(low_hz) if np.isnan(frequency_hz) else inside
        return np.bincount(self.of_visit[tuned], minlength=len(self))


def poses_at(east_north_m: FloatArray, altitude_m: FloatArray) -> Rows:
    """Poses with no time or heading, from places of shape (points, 2)."""
    poses = np.zeros(len(east_north_m), POSE)
    poses["place_m"] = east_north_m @ [1, 1j]
    poses["up_m"] = np.nan_to_num(altitude_m, nan=_NO_ALTITUDE_M)
    return poses


def heading_vectors(heading_deg: FloatArray) -> ComplexArray:
    """As a pose holds them."""
    return np.nan_to_num(1j * np.exp(-1j * np.radians(heading_deg)))


def keeps_heading(poses: Rows) -> bool:
    """Whether the drone faced one way throughout, so that the airframe's effect cannot be seen."""
    return bool(abs(poses["heading"].sum()) > _ONE_HEADING * abs(poses["heading"]).sum())


def nearest(poses: Rows, targets: Rows) -> tuple[FloatArray, IntArray]:
    """For each target, the distance in metres to the nearest of `poses`, and its index."""
    known_m, wanted_m = (
        np.column_stack([each["place_m"].real, each["place_m"].imag, each["up_m"]])
        for each in (poses, targets)
    )
    if len(poses) * len(targets) <= _FEW_PAIRS:
        distance_m = np.linalg.norm(wanted_m[:, None] - known_m, axis=-1)
        return distance_m.min(axis=1), distance_m.argmin(axis=1)
    from scipy.spatial import KDTree

    distance_m, index = KDTree(known_m).query(wanted_m)
    return distance_m, index


def _flights(visits: Rows) -> IntArray:
    """A number for each visit's flight: one source's blocks, up to a long pause."""
    order = np.lexsort([visits["time_s"], visits["source"]])
    begins = (np.diff(visits["source"][order]) != 0) | (
        np.diff(visits["time_s"][order]) > _FLIGHT_GAP_S
    )
    flights = np.empty(len(visits), int)
    flights[order] = np.cumsum(np.r_[False, begins])
    return flights


def _sort_into_passes(poses: Rows, layer: IntArray, square: IntArray) -> tuple[IntArray, IntArray]:
    """The first visit of each pass, and the pass of each visit."""
    sector = np.round(np.angle(poses["heading"]) / (2 * np.pi) * _HEADING_SECTORS)
    keys = np.array(
        [
            poses["time_s"] // _PASS_S,
            np.where(poses["heading"] == 0, -1, sector % _HEADING_SECTORS),
            poses["place_m"].real // _PASS_M,
            poses["place_m"].imag // _PASS_M,
            np.round((poses["up_m"] - np.median(poses["up_m"])) / _PASS_M),
            poses["flight"],
            layer,
            square,
        ]
    )
    order = np.lexsort(keys)
    begins = np.r_[True, np.diff(keys[:, order]).any(axis=0)]
    index = np.empty(len(poses), int)
    index[order] = np.cumsum(begins) - 1
    return order[begins], index


def _legs(poses: Rows) -> IntArray:
    """The number of each pass's leg: a stretch of one course and height, flown without a break."""
    legs, leg = np.zeros(len(poses), int), 0
    order = np.lexsort([poses["time_s"], poses["flight"]])
    new_flight = np.diff(poses["flight"][order], prepend=-1) > 0
    rows = poses[["place_m", "up_m", "time_s"]][order].tolist()
    start_m, start_up_m, last_s = rows[0]
    last_m = start_m
    for index, is_new, (place_m, up_m, time_s) in zip(order, new_flight, rows, strict=True):
        step_m, so_far_m = place_m - last_m, last_m - start_m
        moved = abs(step_m) >= _LEG_STEP_M
        turned = moved and so_far_m != 0 and abs(cmath.phase(step_m / so_far_m)) > _TURN_RAD
        broken = is_new or time_s - last_s > _LEG_GAP_S
        if turned or broken or abs(up_m - start_up_m) > _LEG_CLIMB_M:
            leg, start_m, last_m, start_up_m = leg + 1, place_m, place_m, up_m
        elif moved:
            last_m = place_m
        legs[index], last_s = leg, time_s
    return legs
