"""SigMF archives."""

from __future__ import annotations

from pathlib import Path, PurePosixPath

from cfotool.captures.archives import Members, members_of
from cfotool.captures.sigmf_meta import Metadata, parse_metadata
from cfotool.captures.sigmf_pair import (
    DATA_SUFFIX,
    META_SUFFIX,
    assemble,
    dataset_name,
)
from cfotool.captures.source import Extent, Recording
from cfotool.captures.storage import Storage
from cfotool.errors import InputError
from cfotool.settings.capture import CaptureSettings
from cfotool.text import decode


def read(path: Path, settings: CaptureSettings) -> Recording:
    metadata, data = unpack(path, settings)
    return assemble("SigMF archive", metadata, data, settings)


def unpack(path: Path, settings: CaptureSettings) -> tuple[Metadata, Extent]:
    """The chosen recording's metadata and samples."""
    members = members_of(path)
    name = _choose(path, members, settings.dataset)
    meta, label = members[name], f"{path} ({name})"
    metadata = parse_metadata(decode(meta.read(0, meta.size), label), label)
    # Archiving renames the data, and may leave core:dataset as it was.
    for data in (name.parent / (dataset_name(metadata) or ""), name.with_suffix(DATA_SUFFIX)):
        if data in members:
            return metadata, members[data]
    raise InputError(f"{path} holds {name} but not its samples. Archive both files.")


def _choose(path: Path, members: Members, wanted: str | None) -> PurePosixPath:
    names = [n for n in members if n.suffix == META_SUFFIX and not n.name.startswith("._")]
    if not names:
        kind = "zip" if Storage(path).read(0, 2) == b"PK" else "tar"
        raise InputError(
            f"{path} is a {kind} archive that holds no {META_SUFFIX} file. "
            "Unpack it and name the recording."
        )
    chosen = [n for n in names if wanted in (None, n.stem, n.name, str(n), str(n.with_suffix("")))]
    if len(chosen) != 1:
        listed = ", ".join(repr(str(name.with_suffix(""))) for name in names[:10])
        raise InputError(
            f"{path} holds the recording(s) {listed}. Choose one with --set capture.dataset=NAME."
        )
    return chosen[0]
