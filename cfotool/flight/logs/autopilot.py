"""PX4 ULog, and ArduPilot DataFlash and telemetry logs. All use the first satellite receiver."""

from __future__ import annotations

import io
import os
import re
from collections.abc import Iterator
from contextlib import closing, contextmanager, redirect_stderr, redirect_stdout
from datetime import UTC, datetime
from mmap import ACCESS_READ, mmap
from pathlib import Path
from typing import Any

import numpy as np

from cfotool.arrays import FloatArray
from cfotool.errors import InputError
from cfotool.flight.track import EARLIEST_UTC_S, SEA_LEVEL, Track

FIX_3D = 3  # the same code in all three formats
_GPS_EPOCH_S = datetime(1980, 1, 6, tzinfo=UTC).timestamp()
_WEEK_S = 7 * 86_400
# GPS time led UTC by 13 s from 1999, and by one more from each of these months (IERS Bulletin C).
_LEAP_MONTHS = ((2006, 1), (2009, 1), (2012, 7), (2015, 7), (2017, 1))
_LEAPS_UTC_S = [datetime(*month, 1, tzinfo=UTC).timestamp() for month in _LEAP_MONTHS]
_LEAPS_BEFORE = 13
# A DataFlash FMT record that gives a length of zero, on which pymavlink would never return.
_EMPTY_FORMAT = re.compile(rb"\xa3\x95\x80.\0[A-Z][A-Z0-9\0]{3}[A-Za-z]", re.DOTALL)


@contextmanager
def _parsing(path: Path, kind: str) -> Iterator[None]:
    """The parsers print what they skip, and meet damage with any exception, even a bare one."""
    try:
        with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
            yield
    except Exception as error:
        raise InputError(
            f"{path} cannot be read as {kind}: {error}. Download the log again."
        ) from error


def read_ulog(path: Path) -> Track:
    from pyulog import ULog

    topics = ["vehicle_gps_position", "sensor_gps"]
    with _parsing(path, "a ULog"), path.open("rb") as file:
        log = ULog(file, topics, disable_str_exceptions=True)
        found = sorted(log.data_list, key=lambda each: (topics.index(each.name), each.multi_id))
        fixes = next(filter(len, (_ulog_fixes(each.data) for each in found)), np.empty(0))
    damage = (f"{path} is damaged in places, which were skipped.",) if log.file_corruption else ()
    return Track.of(path, "PX4 ULog", fixes, SEA_LEVEL, damage)


def _ulog_fixes(data: dict[str, Any]) -> FloatArray:
    if "latitude_deg" in data:  # from PX4 1.15 on
        position = data["latitude_deg"], data["longitude_deg"], data["altitude_msl_m"]
    else:
        position = data["lat"] / 1e7, data["lon"] / 1e7, data["alt"] / 1e3
    fixes = np.column_stack([data["time_utc_usec"] / 1e6, *position])
    return fixes[data["fix_type"] >= FIX_3D]


def read_dataflash(path: Path) -> Track:
    """The binary log, or its conversion to text."""
    from pymavlink import DFReader

    # Its compiled indexer writes a line to the terminal for each damaged byte.
    os.environ.setdefault("PYMAVLINK_FAST_INDEX", "0")
    fixes = []
    with _parsing(path, "a DataFlash log"):
        with path.open("rb") as file, mmap(file.fileno(), 0, access=ACCESS_READ) as content:
            is_text = content[:3] == b"FMT"
            if _EMPTY_FORMAT.search(content):
                raise ValueError("it declares a message with no length")
        reader = DFReader.DFReader_text if is_text else DFReader.DFReader_binary
        with closing(reader(str(path))) as log:
            while message := log.recv_match(type="GPS"):
                gps = message.to_dict()
                if gps["Status"] >= FIX_3D and not gps.get("I"):
                    week, ms = ("GWk", "GMS") if "GWk" in gps else ("Week", "TimeMS")
                    utc_s = _gps_to_utc_s(gps[week], gps[ms] / 1e3)
                    fixes.append((utc_s, gps["Lat"], gps["Lng"], gps["Alt"]))
    return Track.of(path, "ArduPilot DataFlash", fixes, SEA_LEVEL)


def _gps_to_utc_s(week: int, second: float) -> float:
    gps_s = _GPS_EPOCH_S + week * _WEEK_S + second - _LEAPS_BEFORE
    return gps_s - sum(gps_s - done > leap for done, leap in enumerate(_LEAPS_UTC_S))


def read_tlog(path: Path) -> Track:
    """The fused position where the log has it, timed by the vehicle's clock where it has that."""
    by_type = _vehicle_messages(path)
    fused = by_type["GLOBAL_POSITION_INT"]
    raw = [each for each in by_type["GPS_RAW_INT"] if each.fix_type >= FIX_3D]
    if by_type["GPS_RAW_INT"]:  # before the first fix, the fused position is a guess
        fused = [each for each in fused if raw and each._timestamp >= raw[0]._timestamp]
    messages = fused or raw
    fixes = np.array([(m._timestamp, m.lat / 1e7, m.lon / 1e7, m.alt / 1e3) for m in messages])
    clocks = [m for m in by_type["SYSTEM_TIME"] if m.time_unix_usec / 1e6 > EARLIEST_UTC_S]
    if not (clocks and messages):
        doubt = f"{path} has no SYSTEM_TIME, so its times are those of the ground station's clock."
        return Track.of(path, "MAVLink tlog", fixes, SEA_LEVEL, (doubt,))
    fixes[:, 0] += np.median([m.time_unix_usec / 1e6 - m._timestamp for m in clocks])
    if fused:
        fixes[:, 0] = _without_link_delay(fixes[:, 0], fused, clocks)
    return Track.of(path, "MAVLink tlog", fixes, SEA_LEVEL)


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
    with _parsing(path, "a tlog"), closing(mavutil.mavlogfile(str(path))) as log:
        while message := log.recv_match(type=kinds):
            messages.append(message)
    senders = [m.get_srcSystem() for m in messages if m.get_type() != "SYSTEM_TIME"]
    vehicle = np.bincount(senders).argmax() if senders else None
    own = [m for m in messages if m.get_srcSystem() == vehicle]
    return {kind: [m for m in own if m.get_type() == kind] for kind in kinds}
