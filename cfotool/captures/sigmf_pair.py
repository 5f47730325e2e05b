"""A SigMF recording: a metadata file and the samples that it describes.

The spans are read here, not by the sigmf package, which is slow to import and to open a file.
"""

from __future__ import annotations

import hashlib
from pathlib import Path, PureWindowsPath

from cfotool.captures.coding import parse_format
from cfotool.captures.sigmf_meta import METADATA_LIMIT_BYTES, Metadata, parse_metadata
from cfotool.captures.source import (
    CHANNEL_LIMIT,
    Extent,
    Interleaved,
    Recording,
    Source,
    consecutive,
)
from cfotool.captures.storage import Storage, require_regular
from cfotool.captures.stray_text import without_trailing_text
from cfotool.errors import InputError
from cfotool.settings.capture import CaptureSettings
from cfotool.text import read_text

META_SUFFIX = ".sigmf-meta"
DATA_SUFFIX = ".sigmf-data"


def read(path: Path, settings: CaptureSettings) -> Recording:
    metadata = read_metadata(path)
    data = data_file(path, metadata)
    if not data.is_file():
        if metadata.only_annotates:
            raise InputError(f"{path} holds annotations and no samples. Name the recording itself.")
        raise InputError(f"{path} describes {data}, which is missing. Put it beside the metadata.")
    storage = Storage(data)
    return assemble("SigMF", metadata, Extent(storage, 0, storage.size), settings)


def read_metadata(path: Path) -> Metadata:
    require_regular(path)
    return parse_metadata(read_text(path, METADATA_LIMIT_BYTES), str(path))


def leaves_folder(name: str) -> bool:
    """Whether a name from a file could lead out of its folder, on any system."""
    parsed = PureWindowsPath(name)  # knows both slashes, and drives
    return bool(parsed.anchor) or ".." in parsed.parts or "\0" in name


def dataset_name(metadata: Metadata) -> str | None:
    name = metadata.header.text("core:dataset")
    if name and (leaves_folder(name) or not name.isprintable()):
        raise metadata.header.fault("core:dataset", "a file in the metadata's own folder")
    return name


def data_file(path: Path, metadata: Metadata) -> Path:
    if (name := dataset_name(metadata)) is None:
        return path.with_suffix(DATA_SUFFIX)
    data = path.parent / name
    if data.exists() and not data.resolve().is_relative_to(path.parent.resolve()):
        raise metadata.header.fault("core:dataset", "a file in this folder, not a link out of it")
    return data


def assemble(
    container: str, metadata: Metadata, data: Extent, settings: CaptureSettings
) -> Recording:
    header = metadata.header
    name = settings.format or header.text("core:datatype")
    if name is None:
        raise InputError(f"{header.file} has no core:datatype. Give --format, for example ci16.")
    coding = parse_format(name, header.file)
    n_channels = header.count("core:num_channels")
    if n_channels is not None and not 1 <= n_channels <= CHANNEL_LIMIT:
        raise header.fault("core:num_channels", f"from 1 to {CHANNEL_LIMIT}")
    n_channels = settings.antennas or n_channels or 1
    sample_bytes = 2 * n_channels * coding.dtype.itemsize
    warnings = _verify(metadata, data) if settings.verify_checksum else []
    if not header.count("core:trailing_bytes"):
        data = without_trailing_text(data, coding, n_channels, warnings)
    runs = _runs(metadata, data, sample_bytes, settings.header_bytes)
    source: Source
    if settings.antenna_layout == "consecutive" and n_channels > 1:
        filled = [run for run in runs if run[1]]
        if len(filled) != 1:
            raise InputError(
                f"{header.file} is not one run of samples, so its antennas cannot lie one after "
                "the other. Leave out --antenna-layout."
            )
        source = consecutive(Extent(data.storage, *filled[0]), coding, n_channels)
    else:
        source = Interleaved(data.storage, coding, runs, n_channels)
        warnings += source.warnings
    rate_hz = settings.sample_rate_hz or header.number("core:sample_rate")
    return Recording(container, source, rate_hz, metadata.marks(), warnings)


def _runs(
    metadata: Metadata, data: Extent, sample_bytes: int, first_header_bytes: int | None
) -> list[tuple[int, int]]:
    """The stretches of samples between the segments' headers, as (offset, length)."""
    sizes = [capture.count("core:header_bytes") or 0 for capture in metadata.captures]
    headers = sorted(zip(metadata.starts(), sizes, strict=True))
    if first_header_bytes is not None:
        headers[:1] = [(0, first_header_bytes)]
    end = data.size - (metadata.header.count("core:trailing_bytes") or 0)
    runs, at, sample = [], 0, 0
    for start, header_bytes in headers:
        if header_bytes:
            runs.append((at, (start - sample) * sample_bytes))
            at, sample = at + runs[-1][1] + header_bytes, start
    runs.append((at, end - at))
    return [(data.offset + at, min(length, end - at)) for at, length in runs if at < end]


def _verify(metadata: Metadata, data: Extent) -> list[str]:
    if (stated := metadata.header.text("core:sha512")) is None:
        return ["The metadata has no core:sha512, so the data was not verified."]
    digest = hashlib.sha512()
    for block in data.storage.blocks(data.offset, data.size):
        digest.update(block)
    if digest.hexdigest() != stated.lower():
        raise InputError(
            f"{metadata.header.file}: the data does not match its core:sha512 checksum. Copy it "
            "again, or set capture.verify_checksum=false to use it as it is."
        )
    return []
