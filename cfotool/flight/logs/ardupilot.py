"""ArduPilot's DataFlash logs, and MAVLink telemetry logs. Both use the first satellite receiver."""

from __future__ import annotations

import math
import os
import re
from contextlib import closing
from mmap import ACCESS_READ, mmap
from pathlib import Path
from typing import Any

import numpy as np

from cfotool.arrays import FloatArray
from cfotool.flight.logs.gnss import FIX_3D, WEEK_S, gps_to_utc_s
from cfotool.flight.logs.parsing import parsing
from cfotool.flight.track import EARLIEST_UTC_S, SEA_LEVEL, Track

_HEIGHTS = ("RelHomeAlt", "RelAlt", "RAlt")  # above home; the name has changed with the firmware
_NO_HEADING = 65535  # MAVLink's mark for an unknown one
# A DataFlash FMT record that gives a length of zero, on which pymavlink would never return.
_EMPTY_FORMAT = re.compile(rb"\xa3\x95\x80.\0[A-Z][A-Z0-9\0]{3}[A-Za-z]", re.DOTALL)


def read_dataflash(path: Path) -> Track:
    """The binary log, or its conversion to text."""
    from pymavlink import DFReader

    # Its compiled indexer writes a line to the terminal for each damaged byte.
    os.environ.setdefault("PYMAVLINK_FAST_INDEX", "0")
    fixes, yaw_deg, height_m = [], math.nan, math.nan
    with parsing(path, "a DataFlash log"):
        with path.open("rb") as file, mmap(file.fileno(), 0, access=ACCESS_READ) as content:
            is_text = content[:3] == b"FMT"
            if _EMPTY_FORMAT.search(content):
                raise ValueError("it declares a message with no length")
        reader = DFReader.DFReader_text if is_text else DFReader.DFReader_binary
        with closing(reader(str(path))) as log:
            while message := log.recv_match(type=["GPS", "ATT", "POS"]):
                fields = message.to_dict()
                height_m = next((fields[name] for name in _HEIGHTS if name in fields), height_m)
                if message.get_type() == "ATT":
                    yaw_deg = fields.get("Yaw", math.nan)
                elif message.get_type() == "GPS" and _is_first_receivers_fix(fields):
                    week, ms = ("GWk", "GMS") if "GWk" in fields else ("Week", "TimeMS")
                    utc_s = gps_to_utc_s(fields[week] * WEEK_S + fields[ms] / 1e3)
                    position = fields["Lat"], fields["Lng"], fields["Alt"]
                    fixes.append((utc_s, *position, yaw_deg, height_m))
    return Track.of(path, "ArduPilot DataFlash", np.array(fixes), SEA_LEVEL)


def _is_first_receivers_fix(gps: dict[str, Any]) -> bool:
    return gps["Status"] >= FIX_3D and not gps.get("I")


def read_tlog(path: Path) -> Track:
    """The fused position where the log has it, timed by the vehicle's clock where it has that."""
    by_type = _vehicle_messages(path)
    fused = by_type["GLOBAL_POSITION_INT"]
    raw = [each for each in by_type["GPS_RAW_INT"] if each.fix_type >= FIX_3D]
    if by_type["GPS_RAW_INT"]:  # before the first fix, the fused position is a guess
        fused = [each for each in fused if raw and each._timestamp >= raw[0]._timestamp]
    messages = fused or raw
    fixes = np.array([_tlog_fix(message) for message in messages])
    clocks = [m for m in by_type["SYSTEM_TIME"] if m.time_unix_usec / 1e6 > EARLIEST_UTC_S]
    if not (clocks and messages):
        doubt = f"{path} has no SYSTEM_TIME, so its times are those of the ground station's clock."
        return Track.of(path, "MAVLink tlog", fixes, SEA_LEVEL, (doubt,))
    fixes[:, 0] += np.median([m.time_unix_usec / 1e6 - m._timestamp for m in clocks])
    if fused:
        fixes[:, 0] = _without_link_delay(fixes[:, 0], fused, clocks)
    return Track.of(path, "MAVLink tlog", fixes, SEA_LEVEL)


def _tlog_fix(message: Any) -> tuple[float, ...]:
    position = message.lat / 1e7, message.lon / 1e7, message.alt / 1e3
    heading_cdeg = getattr(message, "hdg", _NO_HEADING)
    yaw_deg = math.nan if heading_cdeg == _NO_HEADING else heading_cdeg / 100
    return message._timestamp, *position, yaw_deg, getattr(message, "relative_alt", math.nan) / 1e3


def _without_link_delay(arrival_s: FloatArray, fused: list[Any], clocks: list[Any]) -> FloatArray:
    """UTC from each message's time since boot. Its arrival tells which boot that was."""
    clock_s, boot_s = np.array([(m.time_unix_usec / 1e6, m.time_boot_ms / 1e3) for m in clocks]).T
    latest = (np.searchsorted(clock_s, arrival_s) - 1).clip(0)
    since_boot_s = np.array([m.time_boot_ms / 1e3 for m in fused])
    either = [(clock_s - boot_s).take(latest + k, mode="clip") + since_boot_s for k in (0, 1)]
    return np.where(abs(either[0] - arrival_s) <= abs(either[1] - arrival_s), *either)


def _vehicle_messages(path: Path) -> dict[str, list[Any]]:
    """Positions and clock readings of the system that sent the most positions."""
    from pymavlink import mavutil

    kinds = ["GLOBAL_POSITION_INT", "GPS_RAW_INT", "SYSTEM_TIME"]
    messages = []
    # Not mavlink_connection, which would take some file names for addresses or programs.
    with parsing(path, "a tlog"), closing(mavutil.mavlogfile(str(path))) as log:
        while message := log.recv_match(type=kinds):
            messages.append(message)
    senders = [m.get_srcSystem() for m in messages if m.get_type() != "SYSTEM_TIME"]
    vehicle = np.bincount(senders).argmax() if senders else None
    own = [m for m in messages if m.get_srcSystem() == vehicle]
    return {kind: [m for m in own if m.get_type() == kind] for kind in kinds}
