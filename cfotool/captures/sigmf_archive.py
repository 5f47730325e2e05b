"""SigMF archives. A plain tar is read in place; a compressed one from a scratch file.

No member is ever written under its own name.
"""

from __future__ import annotations

import gzip
import lzma
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import IO

from cfotool.captures.sigmf_meta import METADATA_LIMIT_BYTES, Metadata, parse_metadata
from cfotool.captures.sigmf_pair import (
    DATA_SUFFIX,
    META_SUFFIX,
    Extent,
    assemble,
    dataset_name,
    leaves_folder,
)
from cfotool.captures.source import Recording
from cfotool.captures.storage import BLOCK_BYTES, Scratch, Storage
from cfotool.errors import InputError
from cfotool.settings.capture import CaptureSettings
from cfotool.text import decode

MEMBER_LIMIT = 10_000

_DAMAGE = (
    *(tarfile.TarError, zipfile.BadZipFile, gzip.BadGzipFile, lzma.LZMAError, zlib.error),
    *(EOFError, ValueError, NotImplementedError, RuntimeError),  # the last: an encrypted zip
)

Members = dict[PurePosixPath, Extent]


def read(path: Path, settings: CaptureSettings) -> Recording:
    metadata, data = unpack(path, settings)
    return assemble("SigMF archive", metadata, data, settings)


def unpack(path: Path, settings: CaptureSettings) -> tuple[Metadata, Extent]:
    """The chosen recording's metadata and samples."""
    try:
        members = (
            _zip_members(path) if Storage(path).read(0, 4) == b"PK\3\4" else _tar_members(path)
        )
    except _DAMAGE as error:
        reason = str(error).partition("\n")[0].rstrip(":")
        raise InputError(f"{path} is not a whole archive ({reason}). Copy it again.") from error
    name = _choose(path, members, settings.dataset)
    meta, label = members[name], f"{path} ({name})"
    metadata = parse_metadata(decode(meta.storage.read(meta.offset, meta.size), label), label)
    # Archiving renames the data, and may leave core:dataset as it was.
    for data in (name.parent / (dataset_name(metadata) or ""), name.with_suffix(DATA_SUFFIX)):
        if data in members:
            return metadata, members[data]
    raise InputError(f"{path} holds {name} but not its samples. Archive both files.")


def _choose(path: Path, members: Members, wanted: str | None) -> PurePosixPath:
    names = [n for n in members if n.suffix == META_SUFFIX and not n.name.startswith("._")]
    if not names:
        raise InputError(f"{path} holds no {META_SUFFIX} file. Unpack it and name the recording.")
    chosen = [n for n in names if wanted in (None, n.stem, n.name, str(n), str(n.with_suffix("")))]
    if len(chosen) != 1:
        listed = ", ".join(repr(str(name.with_suffix(""))) for name in names[:10])
        raise InputError(
            f"{path} holds the recording(s) {listed}. Choose one with --set capture.dataset=NAME."
        )
    return chosen[0]


def _check_member(path: Path, number: int, name: str, size: int) -> None:
    if number >= MEMBER_LIMIT:
        raise InputError(f"{path} has more than {MEMBER_LIMIT} members, the limit. Unpack it.")
    if leaves_folder(name):
        raise InputError(f"{path} has a member outside its folder, {name!r}. Archive it again.")
    if name.endswith(META_SUFFIX) and size > METADATA_LIMIT_BYTES:
        raise InputError(
            f"{path}: {name!r} is larger than {METADATA_LIMIT_BYTES // 2**20} MiB, the limit for "
            "metadata. Remove its annotations."
        )


def _blocks(file: IO[bytes]) -> Iterator[bytes]:
    with file:
        while block := file.read(BLOCK_BYTES):
            yield block


def _tar_members(path: Path) -> Members:
    whole, scratch, members = Storage(path), None, {}
    is_plain = whole.read(257, 5) == b"ustar"
    with tarfile.open(path) as archive:
        for number, member in enumerate(archive):
            _check_member(path, number, member.name, member.size)
            if not member.isfile():  # links are not followed
                continue
            if is_plain and not member.issparse():
                extent = Extent(whole, member.offset_data, member.size)
            elif file := archive.extractfile(member):
                scratch = scratch or Scratch(path)
                scratch.check_room(member.size)
                extent = Extent(scratch, scratch.append(_blocks(file)), member.size)
            members[PurePosixPath(member.name)] = extent
        if not is_plain:
            archive.fileobj.read(BLOCK_BYTES)  # reach the compressor's checksum, past the padding
    return members


def _zip_members(path: Path) -> Members:
    scratch, members = Scratch(path), {}
    with zipfile.ZipFile(path) as archive:
        for number, member in enumerate(archive.infolist()):
            _check_member(path, number, member.filename, member.file_size)
        scratch.check_room(sum(member.file_size for member in archive.infolist()))
        for member in archive.infolist():
            if not member.is_dir():
                offset = scratch.append(_blocks(archive.open(member)))
                members[PurePosixPath(member.filename)] = Extent(
                    scratch, offset, scratch.size - offset
                )
    return members
