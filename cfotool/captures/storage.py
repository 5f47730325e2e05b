"""Bytes at any offset of a file, and scratch files for what can only be read in order."""

from __future__ import annotations

import os
import shutil
import tempfile
import threading
import weakref
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from cfotool.errors import InputError

UNPACKED_LIMIT_BYTES = 256 * 2**30  # half an hour of ci16 at 30.72 MS/s is 206 GiB
BLOCK_BYTES = 2**20


def require_regular(path: Path) -> None:
    """A pipe or a device cannot be read twice, and opening one may wait for ever."""
    if os.path.exists(path) and not path.is_file():  # noqa: PTH110 - pathlib's may raise
        raise InputError(f"{path} is not a regular file. Save the recording to one first.")


class Storage:
    """An open file that threads and forked workers may read at once.

    It is not mapped: mapped pages count as resident memory, and a pulled drive would be a crash.
    """

    def __init__(self, path: Path, file: IO[bytes] | None = None) -> None:
        if file is None:
            require_regular(path)
        self.path = path
        self._file = file or path.open("rb", buffering=0)
        self._lock = threading.Lock()
        weakref.finalize(self, self._file.close)

    @property
    def size(self) -> int:
        return os.fstat(self._file.fileno()).st_size

    def read(self, offset: int, count: int) -> bytes:
        """Up to `count` bytes."""
        buffer = np.empty(max(min(count, self.size - offset), 0), np.uint8)
        self.fill(buffer, offset)
        return buffer.tobytes()

    def blocks(self, offset: int, count: int) -> Iterator[bytes]:
        for at in range(offset, offset + count, BLOCK_BYTES):
            yield self.read(at, min(BLOCK_BYTES, offset + count - at))

    def fill(self, array: NDArray[Any], offset: int) -> None:
        """Read into a whole contiguous array."""
        rest = array.reshape(-1).view(np.uint8).data
        while rest:
            try:
                done = self._read_into(rest, offset)
            except OSError as error:
                raise unreadable(self.path, error) from error
            if not done:
                raise InputError(f"{self.path} ends early: it was cut short. Copy it again.")
            rest, offset = rest[done:], offset + done

    def _read_into(self, buffer: memoryview, offset: int) -> int:
        if hasattr(os, "preadv"):
            return os.preadv(self._file.fileno(), [buffer], offset)
        with self._lock:  # Windows, which does not fork
            self._file.seek(offset)
            data = self._file.read(len(buffer))
        buffer[: len(data)] = data
        return len(data)


class Scratch(Storage):
    """What `path` unpacks to, in a nameless temporary file that goes when the process does."""

    def __init__(self, path: Path) -> None:
        super().__init__(path, tempfile.TemporaryFile(buffering=0))  # noqa: SIM115

    def check_room(self, count: int) -> None:
        if self.size + count > UNPACKED_LIMIT_BYTES:
            raise InputError(
                f"{self.path} unpacks to more than {UNPACKED_LIMIT_BYTES // 2**30} GiB, the "
                "limit. Unpack it yourself, or save it uncompressed."
            )
        if count > shutil.disk_usage(tempfile.gettempdir()).free:
            raise self._full()

    def append(self, blocks: Iterable[bytes]) -> int:
        """Add to the end, and return the offset of the first byte added."""
        offset = self.size
        for block in blocks:
            self.check_room(len(block))
            try:
                written = self._file.write(block)
            except OSError as error:
                raise self._full() from error
            if written < len(block):
                raise self._full()
        return offset

    def _full(self) -> InputError:
        return InputError(
            f"{self.path} must be unpacked, and {tempfile.gettempdir()} has no room for it. "
            "Set TMPDIR to a folder on a larger disk."
        )


def unreadable(path: Path, error: OSError) -> InputError:
    return InputError(
        f"{error.filename or path} cannot be read: {error.strerror or error}. "
        "Check the path and the drive."
    )
