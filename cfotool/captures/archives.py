"""The members of tar and zip archives. What is not compressed is read in place.

No member is ever written under its own name.
"""

from __future__ import annotations

import gzip
import lzma
import struct
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import IO

from cfotool.captures.sigmf_meta import METADATA_LIMIT_BYTES
from cfotool.captures.sigmf_pair import (
    META_SUFFIX,
    leaves_folder,
)
from cfotool.captures.source import Extent
from cfotool.captures.storage import BLOCK_BYTES, Scratch, Storage
from cfotool.errors import InputError

MEMBER_LIMIT = 10_000
IN_PLACE_BYTES = 2**26

_DAMAGE = (
    *(tarfile.TarError, zipfile.BadZipFile, gzip.BadGzipFile, lzma.LZMAError, zlib.error),
    *(EOFError, ValueError, NotImplementedError, RuntimeError),  # the last: an encrypted zip
)

Members = dict[PurePosixPath, Extent]


def members_of(path: Path) -> Members:
    try:
        is_zip = Storage(path).read(0, 2) == b"PK"
        return _zip_members(path) if is_zip else _tar_members(path)
    except _DAMAGE as error:
        reason = str(error).partition("\n")[0].rstrip(":")
        raise InputError(f"{path} is not a whole archive ({reason}). Copy it again.") from error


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
    whole, scratch, members = Storage(path), Scratch(path), {}
    with zipfile.ZipFile(path) as archive:
        for number, member in enumerate(archive.infolist()):
            _check_member(path, number, member.filename, member.file_size)
        scratch.check_room(sum(each.file_size for each in archive.infolist() if _is_copied(each)))
        for member in (each for each in archive.infolist() if not each.is_dir()):
            file = archive.open(member)  # which checks its header, and refuses a password
            if _is_copied(member):
                offset = scratch.append(_blocks(file))
                extent = Extent(scratch, offset, scratch.size - offset)
            else:
                file.close()
                lengths = struct.unpack("<26xHH", whole.read(member.header_offset, 30))
                extent = Extent(whole, member.header_offset + 30 + sum(lengths), member.file_size)
            members[PurePosixPath(member.filename)] = extent
    return members


def _is_copied(member: zipfile.ZipInfo) -> bool:
    """Copying checks the CRC, which is worth its time for all but a large, plain member."""
    return member.compress_type != zipfile.ZIP_STORED or member.file_size < IN_PLACE_BYTES
