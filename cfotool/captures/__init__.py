"""A reader for each recording format, behind one interface."""

from __future__ import annotations

from functools import lru_cache
from importlib import import_module
from pathlib import Path

from cfotool.captures.base import Capture, PositionFix, Segment
from cfotool.captures.files import capture_files, capture_identity, capture_name, find_captures
from cfotool.captures.formats import Format, format_of, main_file
from cfotool.captures.memory import memory_capture
from cfotool.captures.source import Recording
from cfotool.captures.storage import unreadable
from cfotool.captures.stored import StoredCapture
from cfotool.settings.capture import CaptureSettings

__all__ = [
    "Capture",
    "PositionFix",
    "Segment",
    "StoredCapture",
    "capture_files",
    "capture_identity",
    "capture_name",
    "find_captures",
    "main_file",
    "memory_capture",
    "open_capture",
]

_UNPACKED_FORMATS = (
    *(Format.SIGMF_ARCHIVE, Format.MATLAB, Format.NUMPY, Format.IQ_TAR),
    *(Format.TEXT, Format.COMPLEX_TEXT),
)
# With --header-bytes, the user says where the plain samples of such a file begin.
_HEADED_FORMATS = (Format.FOREIGN, Format.WAV, Format.NUMPY)


def open_capture(path: Path | str, settings: CaptureSettings | None = None) -> StoredCapture:
    """Open a recording of any format. The settings override its metadata.

    The capture's `path` is its main file: for SigMF, the metadata.
    """
    path, settings = Path(path), settings or CaptureSettings()
    try:
        path = main_file(path)
        kind = format_of(path)
        if kind in _HEADED_FORMATS and settings.header_bytes is not None:
            kind = Format.RAW
        if kind in _UNPACKED_FORMATS:
            version = (capture_identity(path), path.stat().st_mtime_ns)
            recording = _read_once(kind, path, settings, version)
        else:
            recording = _read(kind, path, settings)
    except OSError as error:
        raise unreadable(path, error) from error
    return StoredCapture(path, recording, settings)


def _read(kind: Format, path: Path, settings: CaptureSettings) -> Recording:
    return import_module(f"{__name__}.{kind.value}").read(path, settings)


@lru_cache(maxsize=1)
def _read_once(kind: Format, path: Path, settings: CaptureSettings, version: object) -> Recording:
    """Keep the last scratch file, since a process opens its capture again for each stage."""
    return _read(kind, path, settings)
