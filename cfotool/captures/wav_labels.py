"""The centre frequency and the start time of an IQ WAV file, from its auxi chunk or its name."""

from __future__ import annotations

import re
import struct
from datetime import UTC, datetime
from pathlib import Path

from cfotool.settings.capture import CaptureSettings
from cfotool.text import encoding_of

LOWEST_NAMED_HZ = 200e6  # a lower figure in a name is a bandwidth or a rate, not a cell's carrier
NAME_ROUNDING_HZ = 1e3

_HERTZ = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}
_FREQUENCY = re.compile(r"(?<![\d.,])(\d+(?:[.,]\d+)?)[ _]?([kmg]?)hz", re.IGNORECASE)
_PROGRAMS = re.compile(r"baseband_|SDRSharp_|HDSDR_|SDRuno_|SDRconnect_", re.IGNORECASE)
_TIMES = {  # a Z after the time means UTC
    r"\d{8}_\d{6}": "%Y%m%d_%H%M%S",  # SDR#, HDSDR, SDRuno, SDRconnect
    r"\d{8}T\d{6}": "%Y%m%dT%H%M%S",
    r"\d\d-\d\d-\d\d_\d\d-\d\d-\d{4}": "%H-%M-%S_%d-%m-%Y",  # SDR++
    r"\d{4}-\d\d-\d\d_\d\d-\d\d-\d\d": "%Y-%m-%d_%H-%M-%S",  # SatDump
    r"\d{4}-\d\d-\d\dT\d\d_\d\d_\d\d": "%Y-%m-%dT%H_%M_%S",  # SDRangel
}


def read_labels(
    path: Path, auxi: bytes, settings: CaptureSettings, warnings: list[str]
) -> tuple[float | None, int | None]:
    """The frequency in hertz and the time in nanoseconds since 1970. The header comes first."""
    stated_hz, start = _from_header(auxi)
    start = start or _time_in_name(path.stem, warnings)
    time_ns = round(start.timestamp() * 1e3) * 10**6 if start else None
    if settings.center_frequency_hz is not None:
        return None, time_ns
    return _frequency_hz(stated_hz, path.stem, warnings), time_ns


def _from_header(auxi: bytes) -> tuple[float | None, datetime | None]:
    """SpectraVue's record, which most programs copy, or SDR Console's XML."""
    text = auxi.decode(encoding_of(auxi)[0], "replace")
    if "<?xml" in text or "<SDR-XML" in text:
        hz, utc_s = (
            re.search(rf'\b{name}="(\d{{1,11}})(?:\.\d*)?"', text)
            for name in ("RadioCenterFreq", "UTCSeconds")
        )
        start = datetime.fromtimestamp(int(utc_s[1]), UTC) if utc_s else None
        return float(hz[1]) if hz else None, start
    if len(auxi) < 36:
        return None, None
    # Windows' SYSTEMTIME for the start, another for the stop, and then the frequency.
    year, month, _, day, hour, minute, second, ms, stated_hz = struct.unpack_from("<8H16xI", auxi)
    try:
        return stated_hz, datetime(year, month, day, hour, minute, second, 1000 * ms, UTC)
    except ValueError:
        return stated_hz, None


def _frequency_hz(stated_hz: float | None, name: str, warnings: list[str]) -> float | None:
    figures = _FREQUENCY.findall(name)
    named = [float(figure.replace(",", ".")) * _HERTZ[unit.lower()] for figure, unit in figures]
    named_hz, is_programs = max(named, default=0.0), _PROGRAMS.match(name)
    if not named_hz or (named_hz < LOWEST_NAMED_HZ and not is_programs):
        return stated_hz or None
    if not stated_hz:
        if not is_programs:
            warnings.append(
                f"The centre frequency, {named_hz / 1e6:.10g} MHz, is taken from the file's name. "
                "If that is not it, give --center-frequency."
            )
        return named_hz
    wraps = round((named_hz - stated_hz) / 2**32)  # the record's 32 bits end at 4.29 GHz
    if abs(stated_hz + wraps * 2**32 - named_hz) <= NAME_ROUNDING_HZ:
        return stated_hz + wraps * 2**32
    warnings.append(
        f"The header states a centre of {stated_hz / 1e6:.10g} MHz, and the name "
        f"{named_hz / 1e6:.10g} MHz. The header's is used; --center-frequency sets another."
    )
    return stated_hz


def _time_in_name(name: str, warnings: list[str]) -> datetime | None:
    for pattern, spelling in _TIMES.items():
        if found := re.search(rf"(?<!\d)({pattern})(?!\d)(Z?)", name):
            try:
                start = datetime.strptime(found[1], spelling).replace(tzinfo=UTC)
            except ValueError:
                continue
            if not found[2]:
                warnings.append(
                    "The start time in the file's name has no zone, and is taken as UTC. If it is "
                    "local time, give the true time with --start-utc."
                )
            return start
    return None
