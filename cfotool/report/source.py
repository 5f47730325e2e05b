"""The capture from which a results file was made."""

from __future__ import annotations

from dataclasses import replace

from cfotool.captures import Capture, Segment, StoredCapture, capture_identity, open_capture
from cfotool.errors import InputError
from cfotool.results.store import Results


def original_capture(results: Results) -> StoredCapture:
    """Raises InputError where it is gone or has changed, since its samples would mislead."""
    if (record := results.header.capture) is None:
        raise InputError(
            f"{results.path} has no capture of its own. If it merges other files, use those."
        )
    if not record.path.exists():
        raise InputError(f"The capture is no longer at {record.path}. Put it back there.")
    settings = replace(results.header.settings.capture, verify_checksum=False)
    capture = open_capture(record.path, settings)
    if capture_identity(record.path) != record.fingerprint:
        raise InputError(f"{record.path} has changed since {results.path} was made. Run it again.")
    return capture


def segment_at(capture: Capture, sample: float) -> Segment:
    return next((each for each in capture.segments if sample < each.stop), capture.segments[-1])
