"""Files of known kinds that cfotool does not read. Taken for raw samples, they would mislead."""

from __future__ import annotations

import struct
import zlib
from pathlib import Path
from typing import NoReturn

from cfotool.captures.storage import Storage
from cfotool.errors import InputError
from cfotool.settings.capture import CaptureSettings

_CONVERT = "Export its samples as SigMF, raw I and Q, WAV or MATLAB."
_UNPACK = "Unpack it first."
_LOG = "Name the recording, and give the log with --track."
_OTHER = "Name the recording."

_SIGNATURES = {
    (b"TDSm", b"TDSh"): ("a National Instruments TDMS file", _CONVERT),
    (b"BLUEEEEI", b"BLUEIEEE"): ("a Midas BLUE file", _CONVERT),
    (b"{TYPE:",): ("a Rohde & Schwarz .wv waveform", "Export it as .iq.tar."),
    (b"<DataFile",): ("a Tektronix .tiq file", "Export it as .mat."),
    (b"RSASIQHT", b"Tektronix RSA"): ("a Tektronix streaming file", _CONVERT),
    (b"DSFH",): ("an Aaronia RTSA file", _CONVERT),
    (b"ZIQ_", b"ZIQ2"): ("a SatDump ZIQ file", _CONVERT),
    (b"AG10", b"AG01"): ("a Keysight oscilloscope file", _CONVERT),
    (b"\xd4\xc3\xb2\xa1", b"\xa1\xb2\xc3\xd4", b"\x4d\x3c\xb2\xa1", b"\n\r\r\n"): (
        "a pcap file of network packets",
        _CONVERT,
    ),
    (b"fLaC", b"OggS", b"riff.\x91", b"RIFX", b"FORM", b"caff", b".snd"): (
        "an audio file",
        "Convert it to WAV.",
    ),
    (b"\x80\x04\x95", b"\x80\x05\x95", b"\x80\x02cnumpy", b"\x80\x03cnumpy"): (
        "a Python pickle",
        "Save the samples with numpy.save.",
    ),
    (b"PAR1", b"ARROW1"): ("an Arrow or Parquet table", _CONVERT),
    (b"CDF\x01", b"CDF\x02"): ("a NetCDF file", _CONVERT),
    (b"SIMPLE  =",): ("a FITS file", _CONVERT),
    (b"SQLite format 3",): ("an SQLite database", _CONVERT),
    (b"#ROSBAG", b"\x89MCAP"): ("a ROS bag", _CONVERT),
    (b"\x1f\x8b\x08",): ("compressed with gzip", _UNPACK),
    (b"\xfd7zXZ\0",): ("compressed with xz", _UNPACK),
    tuple(b"BZh%d1AY" % level for level in range(1, 10)): ("compressed with bzip2", _UNPACK),
    (b"\x28\xb5\x2f\xfd",): ("compressed with zstd", _UNPACK),
    (b"\x04\x22\x4d\x18",): ("compressed with lz4", _UNPACK),
    (b"7z\xbc\xaf\x27\x1c",): ("a 7z archive", _UNPACK),
    (b"Rar!\x1a\x07",): ("a RAR archive", _UNPACK),
    (b"ULog\x01\x12\x35",): ("a PX4 flight log", _LOG),
    (b"\xa3\x95\x80\x80",): ("an ArduPilot flight log", _LOG),
    (b"version https://git-lfs",): ("a Git LFS pointer", "Fetch the file with git lfs pull."),
    (b"\x89PNG", b"\xff\xd8\xff\xe0", b"\xff\xd8\xff\xe1", b"GIF8"): ("a picture", _OTHER),
    (b"%PDF-",): ("a PDF document", _OTHER),
}
_SUFFIXES = {  # of kinds with no signature
    ".tdms": _SIGNATURES[b"TDSm", b"TDSh"],
    ".sdf": ("a Keysight SDF file", "Export it as .mat."),
    ".iqw": (
        "a Rohde & Schwarz .iqw file, which may hold all of I before all of Q",
        "Export it as .iq.tar.",
    ),
}
_SDRIQ = struct.Struct("<IQQIII")  # rate, frequency, time, bits, nothing, and the CRC of those


def recognise(path: Path, head: bytes) -> tuple[str, str] | None:
    """What the file is, and what to do with it."""
    for signatures, words in _SIGNATURES.items():
        if head.startswith(signatures):
            return words
    if len(head) >= _SDRIQ.size:
        rate_hz, frequency_hz, _, bits, _, crc = _SDRIQ.unpack_from(head)
        if crc == zlib.crc32(head[: _SDRIQ.size - 4]):
            scale = " Its 24 bits then read 48 dB low." if bits == 24 else ""
            return "an SDRangel .sdriq file", (
                f"Give --header-bytes {_SDRIQ.size} --format {'ci16' if bits == 16 else 'ci32'} "
                f"--sample-rate {rate_hz} --center-frequency {frequency_hz}.{scale}"
            )
    if path.suffix.lower() == ".sdriq":
        return "an SDRangel .sdriq file with an old or damaged header", _CONVERT
    return _SUFFIXES.get(path.suffix.lower())


def read(path: Path, settings: CaptureSettings) -> NoReturn:
    kind, advice = recognise(path, Storage(path).read(0, 64)) or ("of another kind", _OTHER)
    raise InputError(f"{path} is {kind}, not plain samples. {advice}")
