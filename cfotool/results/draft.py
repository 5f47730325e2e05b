"""The file under HDF5 while it is written, which remembers what HDF5 and h5py would lose."""

from __future__ import annotations

import io
import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from traceback import walk_stack
from types import FrameType
from typing import Any

from cfotool.results.atomic import atomic_path, writing


class Draft(io.FileIO):
    """Keeps a failed write from HDF5, which cannot close a file after one and may crash."""

    def __init__(self, path: Path, target: Path) -> None:
        super().__init__(path, "r+")
        self._target = target
        self._failure: BaseException | None = None

    def write(self, data: Any) -> int:
        rest = whole = memoryview(data).cast("B")
        try:
            while rest and not self._failure:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self._failure = error.with_traceback(None)
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self._failure = error.with_traceback(None)
            return 0

    def interrupt(self, number: int, frame: FrameType | None) -> None:
        """Ctrl-C. Inside h5py, an exception would be dropped or tear the file, so it waits."""
        self._failure = KeyboardInterrupt()
        callers = (caller.f_globals.get("__name__", "") for caller, _ in walk_stack(frame))
        if not any(name.startswith(("h5py", "weakref", __name__)) for name in callers):
            raise KeyboardInterrupt

    def check(self) -> None:
        """Raise what has gone wrong so far."""
        if self._failure:
            with writing(self._target):
                raise self._failure


@contextmanager
def open_draft(target: Path) -> Iterator[Draft]:
    """A file that replaces `target` only if every write to it went through."""
    with atomic_path(target) as path, Draft(path, target) as draft, ExitStack() as handlers:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                if signal.getsignal(number) is signal.default_int_handler:
                    handlers.callback(signal.signal, number, signal.signal(number, draft.interrupt))
        try:
            yield draft
        finally:
            draft.check()  # also in place of whatever h5py has made of the failure
