"""Captures as files: finding them, naming them, and telling whether one has changed."""

from __future__ import annotations

import hashlib
import math
import os
from contextlib import suppress
from importlib import import_module
from pathlib import Path

from cfotool.captures import formats, gnuradio, raw
from cfotool.captures.formats import DIGITAL_RF_PROPERTIES, Format, format_of, main_file
from cfotool.captures.sigmf_pair import DATA_SUFFIX, META_SUFFIX, read_metadata
from cfotool.captures.storage import Storage, unreadable
from cfotool.errors import InputError
from cfotool.settings.capture import CaptureSettings

RAW_SUFFIXES = (".dat", ".bin", ".iq", ".raw", DATA_SUFFIX)
WHOLE_HASH_BYTES = 4 * 2**20  # a larger file is known by its size and evenly spread excerpts
EXCERPTS, EXCERPT_BYTES = 32, 4096
AUDIO_HZ = 192e3
FEWEST_SAMPLES = 256
HASHED_FILES = 4  # at each end of a folder of many

_CAPTURE_SUFFIXES = (META_SUFFIX, *formats.SIGMF_ARCHIVE_SUFFIXES, ".mat")
_FLIGHT_LOG_HEAD = b"\xa3\x95\x80"  # ArduPilot names its logs .bin too


def capture_name(path: Path) -> str:
    """The capture's name without its suffix, for naming results."""
    path = main_file(path)
    if path.is_dir():
        return path.resolve().name
    for suffix in formats.ARCHIVE_SUFFIXES:
        if path.name.lower().endswith(suffix):
            return path.name[: -len(suffix)]
    return path.stem


def capture_files(path: Path) -> tuple[Path, ...]:
    """Every file that is part of the capture, the main one first."""
    path = main_file(path)
    if path.is_dir():
        from cfotool.captures import digital_rf

        return digital_rf.files(path)
    if path.suffix == META_SUFFIX:
        return path, formats.sigmf_data(path)
    detached = gnuradio.detached_header(path)
    return (path, detached) if detached else (path, *_other_antennas(path))


def capture_identity(path: Path) -> str:
    """A fingerprint of the content, which stays the same when the capture is moved or copied."""
    digest = hashlib.sha256()
    try:
        files = capture_files(path)
        digest.update(repr([file.stat().st_size for file in files]).encode())
        for file in dict.fromkeys(files[:HASHED_FILES] + files[-HASHED_FILES:]):
            storage = Storage(file)
            size = storage.size
            if size <= WHOLE_HASH_BYTES or file.suffix == META_SUFFIX:
                excerpts = storage.blocks(0, size)
            else:
                offsets = ((size - EXCERPT_BYTES) * n // EXCERPTS for n in range(EXCERPTS + 1))
                excerpts = (storage.read(offset, EXCERPT_BYTES) for offset in offsets)
            for excerpt in excerpts:
                digest.update(excerpt)
    except OSError as error:
        raise unreadable(path, error) from error
    return digest.hexdigest()[:32]


def find_captures(folder: Path) -> list[Path]:
    """The main file of each capture in a tree, in order; `[folder]` if it is itself one.

    Damaged captures are listed, so that they get a message. Results, exported annotations, flight
    logs, site lists and hidden files are not.
    """
    return _search(folder, set())


def _search(folder: Path, seen: set[Path]) -> list[Path]:
    if folder.resolve() in seen:  # a link back into the tree
        return []
    seen.add(folder.resolve())
    try:
        entries = sorted(entry for entry in folder.iterdir() if not entry.name.startswith("."))
    except OSError:
        return [] if folder.name in ("lost+found", "System Volume Information") else [folder]
    if folder / DIGITAL_RF_PROPERTIES in entries:
        return [folder]
    entries = [entry for entry in entries if not _only_annotates(entry)]
    described = {formats.sigmf_data(entry) for entry in entries if entry.suffix == META_SUFFIX}
    found = []
    for entry in entries:
        if os.path.isdir(entry):  # noqa: PTH112 - pathlib's raises where permission is lacking
            found += _search(entry, seen)
        elif _is_capture_file(entry):
            found.append(entry)
    described.update(other for path in found for other in _other_antennas(path))
    found = [path for path in found if path not in described]
    if found and all(path.parent == folder and path.is_dir() for path in found):
        from cfotool.captures import digital_rf

        if digital_rf.are_antennas(found):
            return [folder]
    return found


def _other_antennas(path: Path) -> list[Path]:
    others = raw.antenna_files(path)[1:]
    with suppress(InputError, OSError):
        return others if others and format_of(path) is Format.RAW else []
    return []


def _only_annotates(path: Path) -> bool:
    if path.suffix != META_SUFFIX or path.with_suffix(DATA_SUFFIX).exists():
        return False
    try:
        return read_metadata(path).only_annotates
    except InputError:
        return False


def _is_capture_file(path: Path) -> bool:
    name = path.name.lower()
    if name.endswith(_CAPTURE_SUFFIXES) or raw.format_in_name(path):
        return True
    try:
        kind = format_of(path)
        if kind is Format.HDF5:
            from cfotool.results.store import is_results

            return name.endswith(formats.HDF5_SUFFIXES) and not is_results(path)
        if kind is Format.TEXT:
            from cfotool.captures import iq_text

            return iq_text.looks_like_samples(path)
        if kind in (Format.NUMPY, Format.WAV):
            return _may_hold_samples(path, kind)
        if kind in (Format.IQ_TAR, Format.COMPLEX_TEXT):
            return True
        if kind is Format.GNU_RADIO:
            return path.suffix != ".hdr"
        return name.endswith(RAW_SUFFIXES) and Storage(path).read(0, 3) != _FLIGHT_LOG_HEAD
    except (InputError, OSError):
        return name.endswith((*RAW_SUFFIXES, *formats.HDF5_SUFFIXES))


def _may_hold_samples(path: Path, kind: Format) -> bool:
    """A folder's .npz may be a trained model, and its .wav a spoken note."""
    reader = import_module(f"{__package__}.{kind.value}")
    recording = reader.read(path, CaptureSettings())
    return (
        recording.sample_rate_hz or math.inf
    ) > AUDIO_HZ and recording.source.n_samples >= FEWEST_SAMPLES
