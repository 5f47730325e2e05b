"""NMEA 0183 sentences from any satellite system, even among a logger's stamps or binary data."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import reduce
from operator import xor
from pathlib import Path

import numpy as np

from cfotool.arrays import FloatArray
from cfotool.errors import InputError
from cfotool.flight.logs.gnss import DAY_S, FEWEST_SATELLITES, FIX_3D, flat_fix_warnings
from cfotool.flight.track import SEA_LEVEL, Track
from cfotool.text import TABLE_LIMIT_BYTES, encoding_of, read_bytes

SENTENCE = re.compile(
    r"\$((?!P)[A-Z]{2}(?:GGA|GNS|RMC|GLL|ZDA|GSA|HDT),[ -#%-)+-~]*)(?:\*([0-9A-Fa-f]{2}))?"
)
_NO_FIX = ("", "0", "6", "7")  # GGA's quality: none, dead reckoning, and typed in


@dataclass
class _Epoch:
    """What the sentences that share one time of day say."""

    of_day_s: float
    midnight_s: float = math.nan
    latitude: float = math.nan
    longitude: float = math.nan
    altitude_m: float = math.nan
    yaw_deg: float = math.nan
    is_void: bool = False
    is_flat: bool = False

    def take(self, kind: str, fields: list[str]) -> None:
        if kind in ("GGA", "GNS"):
            self._place(fields[1:5])
            is_void = fields[5] in _NO_FIX if kind == "GGA" else not fields[5].strip("NEM")
            self.is_void |= is_void
            self.is_flat |= 0 < int(fields[6] or 0) < FEWEST_SATELLITES
            self.altitude_m = float(fields[8] or math.nan)
        elif kind == "RMC":
            self.midnight_s = datetime.strptime(fields[8] + "Z", "%d%m%y%z").timestamp()
            self.is_void |= fields[1] != "A"
            self._place(fields[2:6])
        elif kind == "GLL":
            self._place(fields[:4])
            self.is_void |= fields[5] != "A"
        elif kind == "ZDA":
            day, month, year = map(int, fields[1:4])
            self.midnight_s = datetime(year, month, day, tzinfo=UTC).timestamp()
        elif kind == "GSA":
            self.is_flat |= 1 < int(fields[1]) < FIX_3D
        elif kind == "HDT":
            self.yaw_deg = float(fields[0])

    def _place(self, fields: list[str]) -> None:
        north, east = {"N": 1, "S": -1}[fields[1]], {"E": 1, "W": -1}[fields[3]]
        self.latitude, self.longitude = north * _degrees(fields[0]), east * _degrees(fields[2])


def read_nmea(path: Path, near_s: float | None) -> Track:
    """`near_s` is a POSIX time within 12 hours of the log, for one that has no date."""
    data = read_bytes(path, TABLE_LIMIT_BYTES)
    encoding = encoding_of(data)[0]
    sentences = SENTENCE.findall(
        data.decode("latin-1" if encoding == "utf-8" else encoding, "replace")
    )
    sound = list(_sound(sentences))
    epochs = _epochs(sound)
    fixes = np.array(
        [
            (each.of_day_s, each.latitude, each.longitude, each.altitude_m, each.yaw_deg)
            for each in epochs
        ]
    ).reshape(-1, 5)
    placed = np.isfinite(fixes[:, 1]) & np.array([not each.is_void for each in epochs], bool)
    flat = placed & np.array([each.is_flat for each in epochs], bool)
    if placed.any():
        fixes[:, 0] = _dated(
            path, fixes[:, 0], np.array([each.midnight_s for each in epochs]), near_s
        )
    warnings = flat_fix_warnings(path, int(flat.sum()))
    if damaged := len(sentences) - len(sound):
        warnings += (f"{damaged} sentence(s) of {path} fail their checksum and were dropped.",)
    return Track.of(path, "NMEA", fixes[placed & ~flat], SEA_LEVEL, warnings)


def _sound(sentences: list[tuple[str, str]]) -> Iterator[str]:
    """Where sentences have checksums, one without was cut short."""
    are_checked = any(checksum for _, checksum in sentences)
    for body, checksum in sentences:
        if not are_checked or (checksum and reduce(xor, body.encode()) == int(checksum, 16)):
            yield body


def _epochs(sentences: list[str]) -> list[_Epoch]:
    epochs: list[_Epoch] = []
    for sentence in sentences:
        name, *fields = sentence.split(",")
        with suppress(ValueError, LookupError):  # fields are empty until there is a fix
            if name[2:] not in ("GSA", "HDT"):  # these belong to the time before them
                clock = fields[4 if name[2:] == "GLL" else 0]
                of_day_s = 3600 * int(clock[:2]) + 60 * int(clock[2:4]) + float(clock[4:])
                if not epochs or epochs[-1].of_day_s != of_day_s:
                    epochs.append(_Epoch(of_day_s))
            epochs[-1].take(name[2:], fields)
    return epochs


def _dated(
    path: Path, of_day_s: FloatArray, midnight_s: FloatArray, near_s: float | None
) -> FloatArray:
    """Each time of day on the date that puts it nearest the last dated sentence."""
    if len(dated := np.flatnonzero(np.isfinite(midnight_s))):
        latest = dated[(np.searchsorted(dated, np.arange(len(of_day_s)), "right") - 1).clip(0)]
        known_s = midnight_s[latest] + of_day_s[latest]
    elif near_s is not None:
        known_s = np.full(len(of_day_s), near_s)
    else:
        raise InputError(
            f"{path} has no RMC or ZDA sentence, so its date is unknown. Give --start-utc, the "
            "time of the capture's first sample, and its date is used."
        )
    return of_day_s + DAY_S * np.rint((known_s - of_day_s) / DAY_S)


def _degrees(field: str) -> float:
    """From degrees and minutes written as one number, such as 4231.8291."""
    degrees, minutes = divmod(float(field), 100)
    return degrees + minutes / 60
