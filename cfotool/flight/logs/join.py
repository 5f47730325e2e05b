"""Several logs as one track: a flight for each battery, or one flight from two loggers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cfotool.arrays import BoolArray, FloatArray
from cfotool.errors import InputError
from cfotool.flight.geodesy import LocalFrame
from cfotool.flight.track import TAKE_OFF, UNSTATED, Track, interpolate

COVERED_GAP_S = 5.0  # a longer gap in one log is filled from the others
SAME_PLACE_M = 30.0  # two receivers on one drone agree to this, even with a second between them
SAME_TAKEOFF_M = 10.0  # a satellite receiver's altitude wanders this much between flights


def join(tracks: Sequence[Track]) -> Track:
    """Where logs overlap in time the earlier in the list counts, so that fixes never alternate."""
    track = tracks[0]
    for other in tracks[1:]:
        known = interpolate(track.utc_s, track.positions, other.utc_s, COVERED_GAP_S)
        is_new = np.isnan(known[:, 0])
        doubts = _disagreement(track, other, known, ~is_new)
        track = replace(track, warnings=(*track.warnings, *doubts))
        if is_new.any():
            track = _extended(*_on_one_reference(track, other), is_new)
    return track


def _disagreement(track: Track, other: Track, known: FloatArray, both: BoolArray) -> list[str]:
    if not both.any():
        return []
    frame = LocalFrame(*known[both][0, :2])
    apart = frame.to_enu(*known[both, :2].T) - frame.to_enu(*other.positions[both, :2].T)
    if (apart_m := np.median(np.linalg.norm(apart, axis=1))) <= SAME_PLACE_M:
        return []
    return [
        f"{other.path} covers the same time as {track.name}, but lies {apart_m:.0f} m away. "
        f"There, {track.name} is used. Give only the logs of the drone that recorded."
    ]


def _on_one_reference(track: Track, other: Track) -> tuple[Track, Track]:
    if track.altitude_reference == other.altitude_reference or not _has_altitudes(other):
        return track, other
    if not _has_altitudes(track):
        return replace(track, altitude_reference=other.altitude_reference), other
    references = track.altitude_reference, other.altitude_reference
    if TAKE_OFF in references and None not in (track.takeoff_altitude_m, other.takeoff_altitude_m):
        return _above_takeoff(track), _above_takeoff(other)
    problem = (
        f"The altitudes of {track.name} are above {references[0]}, and those of {other.path} "
        f"above {references[1]}."
    )
    if UNSTATED not in references:
        raise InputError(f"{problem} Give logs of one kind.")
    warnings = (*track.warnings, f"{problem} They are taken to be the same.")
    return replace(track, altitude_reference=UNSTATED, warnings=warnings), other


def _has_altitudes(track: Track) -> bool:
    return bool(np.isfinite(track.positions[:, 2]).any())


def _above_takeoff(track: Track) -> Track:
    positions = track.positions - np.array([0, 0, track.takeoff_altitude_m])
    return replace(track, positions=positions, altitude_reference=TAKE_OFF, takeoff_altitude_m=0.0)


def _extended(track: Track, other: Track, is_new: BoolArray) -> Track:
    utc_s = np.concatenate([track.utc_s, other.utc_s[is_new]])
    order = np.argsort(utc_s)
    yaw_deg = np.concatenate([_yaw_deg(track), _yaw_deg(other)[is_new]])[order]
    first_m, second_m = track.takeoff_altitude_m, other.takeoff_altitude_m
    agree = (
        first_m is not None and second_m is not None and abs(first_m - second_m) < SAME_TAKEOFF_M
    )
    return replace(
        track,
        format=track.format if other.format in track.format else f"{track.format}, {other.format}",
        utc_s=utc_s[order],
        positions=np.concatenate([track.positions, other.positions[is_new]])[order],
        warnings=(*track.warnings, *other.warnings),
        yaw_deg=yaw_deg if np.isfinite(yaw_deg).any() else None,
        takeoff_altitude_m=first_m if agree else None,
        joined=(*track.joined, other.path),
    )


def _yaw_deg(track: Track) -> FloatArray:
    return np.full(len(track.utc_s), np.nan) if track.yaw_deg is None else track.yaw_deg
