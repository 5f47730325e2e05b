"""Flight logs: a reader for each format, chosen by the file's content."""

from __future__ import annotations

import codecs
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

from cfotool.captures.timeline import parse_time_ns
from cfotool.errors import InputError
from cfotool.flight.logs import dji, nmea, rtklib
from cfotool.flight.logs.ardupilot import read_dataflash, read_tlog
from cfotool.flight.logs.gpx import read_gpx
from cfotool.flight.logs.join import join
from cfotool.flight.logs.kml import read_kml
from cfotool.flight.logs.px4 import read_ulog
from cfotool.flight.logs.spreadsheet import has_coordinates, read_csv
from cfotool.flight.track import Track
from cfotool.results.header import stamp
from cfotool.settings.flight import TrackSettings
from cfotool.text import encoding_of

_HEAD_BYTES = 16_384  # holds a CSV's title and header
_BY_SUFFIX = {".tlog": "tlog", ".kmz": "kml", ".pos": "pos"}  # these may have no signature
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt")


def track_format(path: Path) -> str | None:
    """The kind of flight log that a file is, or None for any other file."""
    try:
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
    except OSError:
        return None
    if head.startswith(b"ULog\x01\x12\x35"):
        return "ulog"
    if head.startswith((b"\xa3\x95\x80", b"FMT,")):
        return "dataflash"
    if path.suffix.lower() in _BY_SUFFIX:
        return _BY_SUFFIX[path.suffix.lower()]
    encoding, mark_bytes = encoding_of(head)
    text = codecs.decode(head[mark_bytes:], encoding, "replace").lstrip()
    if text.startswith("<"):
        return "gpx" if "<gpx" in text else "kml" if re.search(r"<(\w+:)?kml\b", text) else None
    if rtklib.HEADER.search(text):
        return "pos"
    if dji.CUE.search(text) and re.search(r"latitude|GPS ?\(|RTK ?\(", text):
        return "srt"
    if nmea.SENTENCE.search(text):
        return "nmea"
    is_table = not text.startswith("{") and "\0" not in text.rstrip("\0")
    return "csv" if is_table and has_coordinates(text) else None


def is_log(path: Path, settings: TrackSettings) -> bool:
    """Whether a file is a flight log, counting a table whose columns the settings name."""
    return bool(track_format(path) or (settings.columns and path.suffix.lower() in _TABLE_SUFFIXES))


def log_files(paths: Sequence[Path], settings: TrackSettings | None = None) -> list[Path]:
    """The files that are named, and the flight logs in and below the folders that are."""
    files: list[Path] = []
    for path in paths:
        if path.is_dir():
            files += _logs_in(path, settings or TrackSettings())
        elif path.is_file():
            files.append(path)
        else:
            raise InputError(f"The track {path} is not a file or a folder. Check the path.")
    return list({file.resolve(): file for file in files}.values())


def _logs_in(folder: Path, settings: TrackSettings) -> list[Path]:
    visible = (
        path
        for path in sorted(folder.rglob("*"))
        if not any(part.startswith(".") for part in path.relative_to(folder).parts)
    )
    if logs := [path for path in visible if path.is_file() and is_log(path, settings)]:
        return logs
    raise InputError(f"The folder {folder} holds no flight log. Name the log itself to see why.")


def read_track(path: Path, settings: TrackSettings) -> Track:
    """Read a log of any format, or a folder of logs. Its times stay on its own clock."""
    return read_tracks([path], settings)


def read_tracks(paths: Sequence[Path], settings: TrackSettings) -> Track:
    """Read one or more logs, or folders of them, as one track."""
    files = tuple(log_files(paths, settings))
    return _read_all(files, frozenset(paths), settings, stamp(files))


@lru_cache(maxsize=1)
def _read_all(
    files: tuple[Path, ...], named: frozenset[Path], settings: TrackSettings, version: str
) -> Track:
    """The last is kept, since the many snapshots of a flight share their logs."""
    tracks, skipped = [], []
    for file in files:
        try:
            tracks.append(_read(file, settings))
        except InputError as error:
            if file in named:
                raise
            skipped.append(str(error))  # a card also holds the logs of tests on the bench
    if not tracks:
        raise InputError(f"None of the {len(files)} log(s) can be used. {skipped[0]}")
    track = join(tracks)
    if skipped:
        warning = f"{len(skipped)} of {len(files)} logs were left out. The first: {skipped[0]}"
        track = replace(track, warnings=(*track.warnings, warning))
    return track


def _read(path: Path, settings: TrackSettings) -> Track:
    kind = track_format(path) or "csv"
    if kind == "csv":
        return read_csv(path, settings)
    if kind == "nmea":
        start_ns = parse_time_ns(settings.capture_start_utc or "")
        return nmea.read_nmea(path, start_ns / 1e9 if start_ns else None)
    readers = {
        **{"ulog": read_ulog, "dataflash": read_dataflash, "tlog": read_tlog, "gpx": read_gpx},
        **{"kml": read_kml, "srt": dji.read_srt, "pos": rtklib.read_pos},
    }
    return readers[kind](path)
