"""Which format a path holds, and which files belong to it."""

from __future__ import annotations

import re
from enum import Enum
from pathlib import Path

from cfotool.captures import gnuradio, sigmf_pair
from cfotool.captures.sigmf_pair import DATA_SUFFIX, META_SUFFIX
from cfotool.captures.storage import Storage
from cfotool.errors import InputError

SIGMF_ARCHIVE_SUFFIXES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
ARCHIVE_SUFFIXES = (*SIGMF_ARCHIVE_SUFFIXES, ".tar", ".tar.gz", ".tgz", ".tar.xz", ".zip")
HDF5_SUFFIXES = (".h5", ".hdf5", ".hdf", ".he5")
TEXT_SUFFIXES = (".csv", ".tsv", ".txt")
DIGITAL_RF_PROPERTIES = "drf_properties.h5"
HEAD_BYTES = 4096

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_HDF5_SIGNATURE_OFFSETS = (0, 512, 1024, 2048)  # after any user block, such as MATLAB's
_ROWS_OF_NUMBERS = re.compile(rb"([-+.,;\deE \t]+\r?\n){8}")
_COMPRESSED = (b"\x1f\x8b\x08", b"\xfd7zXZ\0", b"BZh", b"\x28\xb5\x2f\xfd")


class Format(Enum):
    """Each value is the module that reads it, imported only when it is needed."""

    SIGMF = "sigmf_pair"
    SIGMF_ARCHIVE = "sigmf_archive"
    HDF5 = "hdf5"
    MATLAB = "matlab"
    TEXT = "iq_text"
    DIGITAL_RF = "digital_rf"
    GNU_RADIO = "gnuradio"
    RAW = "raw"


def main_file(path: Path) -> Path:
    """The one path that stands for a capture, whichever of its files or its stem was named."""
    if path.name == DIGITAL_RF_PROPERTIES:
        return path.parent
    if path.suffix == ".hdr" and path.with_suffix("").is_file():
        return path.with_suffix("")
    if path.suffix == DATA_SUFFIX:
        meta = path.with_suffix(META_SUFFIX)
        return meta if meta.exists() else path
    if not path.exists():
        stem = path.name.removesuffix(".").removesuffix(".sigmf-")  # where completion stops
        named = (path.parent / (stem + suffix) for suffix in (META_SUFFIX, *SIGMF_ARCHIVE_SUFFIXES))
        return next((candidate for candidate in named if candidate.is_file()), path)
    if path.is_file() and path.suffix != META_SUFFIX:
        for meta in (path.with_suffix(META_SUFFIX), path.with_name(path.name + META_SUFFIX)):
            if meta.is_file() and sigmf_data(meta) == path:
                return meta
    return path


def sigmf_data(meta: Path) -> Path:
    """The data file of a metadata file; the usual one if the metadata is damaged."""
    try:
        return sigmf_pair.data_file(meta, sigmf_pair.read_metadata(meta))
    except InputError:
        return meta.with_suffix(DATA_SUFFIX)


def format_of(path: Path) -> Format:
    """By content where the format marks it, else by name. `path` is a `main_file`."""
    if path.is_dir():
        return Format.DIGITAL_RF
    if not path.exists():
        raise InputError(f"{path} does not exist. Check the path.")
    name, head = path.name.lower(), Storage(path).read(0, HEAD_BYTES)
    if not head:
        raise InputError(f"{path} is empty. Check that the recording worked, or copy it again.")
    if name.endswith(META_SUFFIX):
        return Format.SIGMF
    if name.endswith(".sigmf-collection"):
        raise InputError(f"{path} only lists recordings. Name one of them, or their folder.")
    if name.endswith(ARCHIVE_SUFFIXES):
        return Format.SIGMF_ARCHIVE
    if name.endswith((".gz", ".xz", ".bz2", ".zst")) and head.startswith(_COMPRESSED):
        raise InputError(f"{path} is compressed, and is not a SigMF archive. Unpack it first.")
    if is_hdf5(head) or name.endswith(HDF5_SUFFIXES):
        return Format.HDF5
    if head.startswith(b"MATLAB") or name.endswith(".mat"):
        return Format.MATLAB
    detached = gnuradio.detached_header(path)
    if gnuradio.is_header(Storage(detached).read(0, HEAD_BYTES) if detached else head):
        return Format.GNU_RADIO
    if name.endswith(TEXT_SUFFIXES) or _ROWS_OF_NUMBERS.search(head):
        return Format.TEXT
    return Format.RAW


def is_hdf5(head: bytes) -> bool:
    return any(head.startswith(_HDF5_SIGNATURE, offset) for offset in _HDF5_SIGNATURE_OFFSETS)
