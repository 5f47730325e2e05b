"""Flight logs: a reader for each format, chosen by the file's content."""

from __future__ import annotations

import codecs
from functools import lru_cache
from pathlib import Path

from cfotool.errors import InputError
from cfotool.flight.logs.autopilot import read_dataflash, read_tlog, read_ulog
from cfotool.flight.logs.gpx import read_gpx
from cfotool.flight.logs.spreadsheet import has_coordinates, read_csv
from cfotool.flight.track import Track
from cfotool.results.header import stamp
from cfotool.settings.flight import TrackSettings
from cfotool.text import encoding_of

_HEAD_BYTES = 16_384  # holds a CSV's title and header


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
    if path.suffix.lower() == ".tlog":  # it has no signature
        return "tlog"
    encoding, mark_bytes = encoding_of(head)
    text = codecs.decode(head[mark_bytes:], encoding, "replace").lstrip()
    if text.startswith("<"):
        return "gpx" if "<gpx" in text else None
    is_table = not text.startswith("{") and "\0" not in text.rstrip("\0")
    return "csv" if is_table and has_coordinates(text) else None


def read_track(path: Path, settings: TrackSettings) -> Track:
    """Read a log of any format. Its times stay on its own clock."""
    if not path.is_file():
        raise InputError(f"The track {path} is not a file. Check the path.")
    return _read(path, settings, stamp([path]))


@lru_cache(maxsize=1)
def _read(path: Path, settings: TrackSettings, version: str) -> Track:
    """The last is kept, since the many snapshots of a flight share one log."""
    readers = {"ulog": read_ulog, "dataflash": read_dataflash, "tlog": read_tlog, "gpx": read_gpx}
    if reader := readers.get(track_format(path) or "csv"):
        return reader(path)
    return read_csv(path, settings.date_order)
