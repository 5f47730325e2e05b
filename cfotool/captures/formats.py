"""Which format a path holds, and which files belong to it."""

from __future__ import annotations

import re
from enum import Enum
from pathlib import Path

from cfotool.captures import foreign, gnuradio, sigmf_pair
from cfotool.captures.sigmf_pair import DATA_SUFFIX, META_SUFFIX
from cfotool.captures.storage import Storage
from cfotool.errors import InputError
from cfotool.text import encoding_of

SIGMF_ARCHIVE_SUFFIXES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
IQ_TAR_SUFFIX = ".iq.tar"
ARCHIVE_SUFFIXES = (
    *SIGMF_ARCHIVE_SUFFIXES,
    IQ_TAR_SUFFIX,
    ".tar",
    ".tar.gz",
    ".tgz",
    ".tar.xz",
    ".zip",
)
HDF5_SUFFIXES = (".h5", ".hdf5", ".hdf", ".he5")
TEXT_SUFFIXES = (".csv", ".tsv", ".txt")
DIGITAL_RF_PROPERTIES = "drf_properties.h5"
HEAD_BYTES = 4096

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_HDF5_SIGNATURE_OFFSETS = (0, 512, 1024, 2048)  # after any user block, such as MATLAB's
_ROWS_OF_NUMBERS = re.compile(rb"([-+.,;\deE \t]+\r?\n){8}")
_COMPLEX_NUMBER = re.compile(r"\d *[+-] *-?[\d.,]+(?:[eE][+-]?\d+)?\*?[ij][\s,;)\"]")
_WAV = re.compile(rb"(RIFF|RF64|BW64)....WAVE", re.DOTALL)
_NPY = re.compile(rb"\x93NUMPY|PK\x03\x04.{26}[ -~]{1,200}?\.npy", re.DOTALL)  # or a zip of them
_IQ_TAR_MEMBER = re.compile(rb"[^\0]*(\.xml|\.xslt|\dch\.(int|float)\d+)\0")


class Format(Enum):
    """Each value is the module that reads it, imported only when it is needed."""

    SIGMF = "sigmf_pair"
    SIGMF_ARCHIVE = "sigmf_archive"
    HDF5 = "hdf5"
    MATLAB = "matlab"
    TEXT = "iq_text"
    DIGITAL_RF = "digital_rf"
    GNU_RADIO = "gnuradio"
    COMPLEX_TEXT = "complex_text"
    NUMPY = "npy"
    WAV = "wav"
    IQ_TAR = "iq_tar"
    FOREIGN = "foreign"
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
    if _NPY.match(head) and not name.endswith(SIGMF_ARCHIVE_SUFFIXES):
        return Format.NUMPY
    if _WAV.match(head):
        return Format.WAV
    is_tar = head.startswith(b"ustar", 257)
    if name.endswith(IQ_TAR_SUFFIX) or (is_tar and _IQ_TAR_MEMBER.match(head)):
        return Format.IQ_TAR
    if is_tar or head.startswith(b"PK\3\4") or name.endswith(ARCHIVE_SUFFIXES):
        return Format.SIGMF_ARCHIVE
    if foreign.recognise(path, head):
        return Format.FOREIGN
    if is_hdf5(head) or name.endswith(HDF5_SUFFIXES):
        return Format.HDF5
    if head.startswith(b"MATLAB") or name.endswith(".mat"):
        return Format.MATLAB
    detached = gnuradio.detached_header(path)
    if gnuradio.is_header(Storage(detached).read(0, HEAD_BYTES) if detached else head):
        return Format.GNU_RADIO
    if len(_COMPLEX_NUMBER.findall(head.decode(encoding_of(head)[0], "replace"))) > 3:
        return Format.COMPLEX_TEXT
    if name.endswith(TEXT_SUFFIXES) or _ROWS_OF_NUMBERS.search(head):
        return Format.TEXT
    if name.endswith((".npy", ".npz")):  # damaged, which its reader will say
        return Format.NUMPY
    return Format.RAW


def is_hdf5(head: bytes) -> bool:
    return any(head.startswith(_HDF5_SIGNATURE, offset) for offset in _HDF5_SIGNATURE_OFFSETS)
