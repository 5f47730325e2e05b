"""The finished stretches of a long run, kept beside its output until that is whole."""

from __future__ import annotations

import hashlib
import json
import shutil
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from cfotool.receiver.interface import Findings
from cfotool.results.atomic import writing


class Checkpoints:
    """Those of one piece of work. `work` must spell out everything that its results depend on."""

    def __init__(self, target: Path, work: str) -> None:
        self._target = target
        self._folder = target.with_name(f".{target.name[:200]}.resume")
        self._key = hashlib.sha256(work.encode(errors="replace")).hexdigest()[:16]

    def saved(self) -> set[int]:
        return {int(path.stem.partition("-")[2]) for path in self._folder.glob(f"{self._key}-*")}

    def save(self, index: int, found: dict[str, Findings]) -> None:
        arrays: dict[str, Any] = {
            f"{stage}.{name}": rows
            for stage, findings in found.items()
            for name, rows in findings.tables.items()
        }
        outline = {stage: (list(each.tables), each.warnings) for stage, each in found.items()}
        with writing(self._target):
            self._folder.mkdir(exist_ok=True)
            np.savez(self._path(index), outline=json.dumps(outline), **arrays)

    def load(self, index: int) -> dict[str, Findings] | None:
        """None where the file is gone or torn, which its checksums reveal."""
        try:
            with self._path(index).open("rb") as file, np.load(file) as arrays:
                return {
                    stage: Findings({name: arrays[f"{stage}.{name}"] for name in names}, (*notes,))
                    for stage, (names, notes) in json.loads(str(arrays["outline"])).items()
                }
        except (OSError, ValueError, KeyError, EOFError, BadZipFile):
            return None

    def clear(self) -> None:
        """Remove them all, and any that earlier work on the same output left."""
        shutil.rmtree(self._folder, ignore_errors=True)

    def _path(self, index: int) -> Path:
        return self._folder / f"{self._key}-{index}.npz"
