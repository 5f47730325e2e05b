"""The finished chunks of a long run, kept beside its output until that is whole."""

from __future__ import annotations

import hashlib
import shutil
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Generic
from zipfile import BadZipFile

import numpy as np

from cfotool.results.atomic import writing
from cfotool.runtime.workers import Result

Arrays = Mapping[str, Any]


class Checkpoints(Generic[Result]):
    """Those of one piece of work. `work` must spell out everything that its results depend on.

    A result is kept as named arrays, and not pickled, so that loading one cannot run code.
    """

    def __init__(
        self,
        target: Path,
        work: str,
        pack: Callable[[Result], Arrays],
        unpack: Callable[[Arrays], Result],
    ) -> None:
        self._target, self._pack, self._unpack = target, pack, unpack
        self._folder = target.with_name(f".{target.name[:200]}.resume")
        self._key = hashlib.sha256(work.encode(errors="replace")).hexdigest()[:16]

    def saved(self) -> set[int]:
        return {int(path.stem.partition("-")[2]) for path in self._folder.glob(f"{self._key}-*")}

    def save(self, index: int, result: Result) -> None:
        with writing(self._target):
            self._folder.mkdir(exist_ok=True)
            np.savez(self._path(index), **self._pack(result))

    def load(self, index: int) -> Result | None:
        """None where the file is gone or torn, which its checksums reveal."""
        try:
            with self._path(index).open("rb") as file, np.load(file) as arrays:
                return self._unpack(arrays)
        except (OSError, ValueError, KeyError, EOFError, BadZipFile):
            return None

    def clear(self) -> None:
        """Remove them all, and any that earlier work on the same output left."""
        shutil.rmtree(self._folder, ignore_errors=True)

    def _path(self, index: int) -> Path:
        return self._folder / f"{self._key}-{index}.npz"
