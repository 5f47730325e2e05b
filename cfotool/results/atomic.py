"""Files that appear whole or not at all."""

from __future__ import annotations

import errno
import glob
import os
import platform
import shutil
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from cfotool.errors import InputError

_NAME_CHARACTERS = 48  # of the target's name, so that a draft's name stays under 255 bytes
_RENAME_PAUSES_S = (0.05, 0.2, 0.5)
_CAN_ASK_FOR_PROCESSES = os.name == "posix"  # elsewhere, signal 0 is not a harmless question
_ABANDONED_AFTER_S = 60.0  # far longer than a draft lies closed between two steps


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
            _rename(draft, target)


def _rename(draft: Path, target: Path) -> None:
    """Windows refuses while any program has either file open. A virus scanner soon lets go."""
    for pause_s in _RENAME_PAUSES_S:
        with suppress(PermissionError):
            draft.replace(target)
            return
        time.sleep(pause_s)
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
            f" {_remedy(error)}"
        ) from error


def _remedy(error: OSError) -> str:
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return "Make room, or choose another place with -o."
    if isinstance(error, PermissionError):
        return (
            "Check that you may write there and that no other program has the file open,"
            " or choose another place with -o."
        )
    return "Choose another place with -o."


def remove_abandoned(target: Path) -> None:
    """Delete the drafts of `target` that killed processes of this machine left."""
    prefix = _prefix(target)
    for draft in target.parent.glob(f"{glob.escape(prefix)}*.part"):
        with suppress(OSError, ValueError):  # another user's, in use, or not a draft
            if _is_abandoned(draft, int(draft.name.removeprefix(prefix).split(".")[0])):
                draft.unlink()


def _is_abandoned(draft: Path, process_id: int) -> bool:
    if not _CAN_ASK_FOR_PROCESSES:  # Windows also refuses to delete one that is still open
        return time.time() - draft.stat().st_mtime > _ABANDONED_AFTER_S
    try:
        os.kill(process_id, 0)
    except ProcessLookupError:
        return True
    return False


def _prefix(target: Path) -> str:
    machine = zlib.crc32(platform.node().encode())
    return f".{target.name.lstrip('.')[:_NAME_CHARACTERS]}.{machine:08x}."
