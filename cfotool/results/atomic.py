"""Files that appear whole or not at all."""

from __future__ import annotations

import glob
import os
import platform
import shutil
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from cfotool.errors import InputError

_NAME_CHARACTERS = 48  # of the target's name, so that a draft's name stays under 255 bytes


@contextmanager
def atomic_path(target: Path) -> Iterator[Path]:
    """An empty file beside `target` that replaces it if the block ends without an error."""
    target = Path(os.path.realpath(target))  # through a link, so that the link stays one
    if target.exists() and not target.is_file():
        raise InputError(f"{target} is not an ordinary file. Name a file as the output.")
    with scratch_path(target) as draft:
        with writing(target):
            draft.touch(exist_ok=False)
        yield draft
        with writing(target):
            with draft.open("rb+") as file:
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)


@contextmanager
def scratch_path(target: Path) -> Iterator[Path]:
    """A free, hidden name beside `target`. A file of that name is gone when the block ends."""
    with writing(target):
        target.parent.mkdir(parents=True, exist_ok=True)
        remove_abandoned(target)
    draft = target.with_name(f"{_prefix(target)}{os.getpid()}.{os.urandom(4).hex()}.part")
    try:
        yield draft
    finally:
        with suppress(OSError):
            draft.unlink()


def write_text(target: Path, text: str) -> None:
    """Write UTF-8 text atomically, with its newlines as they are."""
    with atomic_path(target) as draft, writing(target):
        draft.write_bytes(text.encode(errors="backslashreplace"))


@contextmanager
def writing(target: Path) -> Iterator[None]:
    """Report a failure of the disk as bad input that names `target`."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot write {target}: {error.strerror or error}. What it held is unchanged."
            " Make room, or choose another place with -o."
        ) from error


def remove_abandoned(target: Path) -> None:
    """Delete the drafts of `target` that killed processes of this machine left."""
    if os.name != "posix":  # elsewhere, signal 0 is not a harmless question
        return
    prefix = _prefix(target)
    for draft in target.parent.glob(f"{glob.escape(prefix)}*.part"):
        try:
            os.kill(int(draft.name.removeprefix(prefix).split(".")[0]), 0)
        except ProcessLookupError:
            with suppress(OSError):
                draft.unlink()
        except (PermissionError, ValueError):  # another user's, or not a draft
            pass


def _prefix(target: Path) -> str:
    machine = zlib.crc32(platform.node().encode())
    return f".{target.name.lstrip('.')[:_NAME_CHARACTERS]}.{machine:08x}."
