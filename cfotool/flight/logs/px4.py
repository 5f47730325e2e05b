"""PX4's ULog."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from cfotool.arrays import FloatArray
from cfotool.flight.logs.gnss import FIX_3D
from cfotool.flight.logs.parsing import parsing
from cfotool.flight.track import SEA_LEVEL, Track

Topic = dict[str, Any]  # an array for each field

# The receiver that the autopilot chose comes before the raw ones.
_GNSS_TOPICS = ("vehicle_gnss", "vehicle_gps_position", "sensor_gnss", "sensor_gps")
_OTHER_TOPICS = ("vehicle_attitude", "vehicle_global_position", "home_position")
_POSITION_FIELDS = (  # names and units per degree or metre, the newest first
    {"latitude": 1.0, "longitude": 1.0, "altitude_msl": 1.0},
    {"latitude_deg": 1.0, "longitude_deg": 1.0, "altitude_msl_m": 1.0},
    {"lat": 1e7, "lon": 1e7, "alt": 1e3},
)
_STALE_US = 1e6  # an attitude or a height further than this from a fix says nothing of it


def read_ulog(path: Path) -> Track:
    from pyulog import ULog

    with parsing(path, "a ULog"), path.open("rb") as file:
        log = ULog(file, [*_GNSS_TOPICS, *_OTHER_TOPICS], disable_str_exceptions=True)
        logged = sorted(log.data_list, key=lambda each: each.multi_id)
        others = {each.name: each.data for each in reversed(logged)}
        receivers = (each.data for name in _GNSS_TOPICS for each in logged if each.name == name)
        fixes = next(filter(len, (_fixes(each, others) for each in receivers)), np.empty(0))
    damage = (f"{path} is damaged in places, which were skipped.",) if log.file_corruption else ()
    return Track.of(path, "PX4 ULog", fixes, SEA_LEVEL, damage)


def _fixes(receiver: Topic, others: dict[str, Topic]) -> FloatArray:
    # vehicle_gnss nests a whole sensor_gnss message.
    gnss = receiver | {name.removeprefix("receiver."): value for name, value in receiver.items()}
    fields = next((each for each in _POSITION_FIELDS if each.keys() <= gnss.keys()), None)
    if fields is None:
        raise ValueError("its position has fields that cfotool does not know")
    position = [gnss[name] / per_unit for name, per_unit in fields.items()]
    boot_us = receiver["timestamp"]
    extras = _yaw_deg(others, boot_us), _height_m(others, boot_us)
    fixes = np.column_stack([gnss["time_utc_usec"] / 1e6, *position, *extras])
    return fixes[(gnss["fix_type"] >= FIX_3D) & (gnss["time_utc_usec"] > 0)]


def _yaw_deg(topics: dict[str, Topic], boot_us: FloatArray) -> FloatArray:
    """From the quaternion that turns the body's axes into north, east and down."""
    attitude = topics.get("vehicle_attitude", {})
    if "q[0]" not in attitude:
        return np.full(len(boot_us), np.nan)
    w, x, y, z = (_nearest(attitude, f"q[{index}]", boot_us) for index in range(4))
    return np.degrees(np.arctan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z)))


def _height_m(topics: dict[str, Topic], boot_us: FloatArray) -> FloatArray:
    """Above home, which PX4 sets where it arms."""
    if not {"vehicle_global_position", "home_position"} <= topics.keys():
        return np.full(len(boot_us), np.nan)
    altitude_m = _nearest(topics["vehicle_global_position"], "alt", boot_us)
    return altitude_m - topics["home_position"]["alt"][0]


def _nearest(topic: Topic, field: str, boot_us: FloatArray) -> FloatArray:
    logged_us = topic["timestamp"].astype(float)
    index = np.searchsorted((logged_us[1:] + logged_us[:-1]) / 2, boot_us)
    return np.where(abs(logged_us[index] - boot_us) <= _STALE_US, topic[field][index], np.nan)
