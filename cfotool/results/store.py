"""Reading a results file."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path

import h5py
import numpy as np

from cfotool.arrays import Rows
from cfotool.errors import InputError
from cfotool.results.header import FORMAT_VERSION, CaptureRecord, Header
from cfotool.results.radio_tables import name_rat
from cfotool.results.table import Table
from cfotool.settings.loader import from_stored

PROGRAM = "cfotool"
CHUNK_ROWS = 65536

HDF5_DAMAGE = (OSError, KeyError, RuntimeError, TypeError, ValueError)  # h5py raises all of these


def is_results(path: Path) -> bool:
    """Whether cfotool wrote this file, in any version of the format."""
    try:
        with _open(path) as file:
            return str(file.attrs.get("program")) == PROGRAM
    except HDF5_DAMAGE:
        return False


def _open(path: Path) -> h5py.File:
    """As h5py opens it by default, since one process cannot have a file open in two ways."""
    try:
        return h5py.File(path, "r")
    except OSError:
        # A results file is replaced, never changed, so it needs no lock. Shared storage has none.
        return h5py.File(path, "r", locking=False)


def open_results(path: str | os.PathLike[str]) -> Results:
    """Open a results file for reading. Use it in a `with` statement."""
    path = Path(path)
    if not path.exists():
        raise InputError(f"{path} does not exist. `cfotool run CAPTURE -o {path}` makes it.")
    if path.is_file() and not os.access(path, os.R_OK):
        raise InputError(f"Cannot read {path}: permission denied. Check its owner and its mode.")
    if not path.is_file() or not is_results(path):
        raise InputError(
            f"{path} is not a cfotool results file, or is damaged."
            " If it is a capture, start with `cfotool detect` or `cfotool run`."
        )
    return Results(path)


class Results:
    """An open results file. Its tables are read as numpy structured arrays."""

    def __init__(self, path: Path, file: h5py.File | None = None) -> None:
        self.path = path
        self.file = _open(path) if file is None else file
        try:
            with self.reading():
                self.header = _read_header(self.file, path)
        except InputError:
            self.close()
            raise

    def __enter__(self) -> Results:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def close(self) -> None:
        self.file.close()

    def __contains__(self, table: Table | str) -> bool:
        with self.reading():
            return _name(table) in self.file

    def require(self, stage: str) -> None:
        """Refuse a file that `stage` has not been through, naming the command to run next."""
        if stage in self.header.stages:
            return
        if "import" in self.header.stages:
            if stage == "map":
                raise InputError(f"{self.path} has no maps. Run `cfotool map {self.path}` first.")
            raise InputError(
                f"{self.path} holds imported levels, with no samples or CFO."
                " Use map, predict, export or report on it."
            )
        needed = ("cluster-ssb", "estimate", stage) if stage != "cluster-ssb" else (stage,)
        missing = next(name for name in needed if name not in self.header.stages)
        raise InputError(
            f"{self.path} has not been through {missing}."
            f" Run `cfotool {missing} {self.path}` first."
        )

    def require_tables(self, *tables: Table) -> None:
        for table in tables:
            if table not in self:
                raise self._damaged(f"/{table.name} is missing")

    def count(self, table: Table | str) -> int:
        """Rows in a table; 0 where it is absent."""
        with self.reading():
            group = self._group(table)
            return next((len(group[name]) for name in group), 0)

    def read(
        self,
        table: Table | str,
        columns: Sequence[str] | None = None,
        start: int = 0,
        stop: int | None = None,
    ) -> Rows:
        """Rows `start` to `stop` of a table, with all its columns or the given ones."""
        span = range(self.count(table))[start:stop]
        with self.reading():
            group = self._group(table)
            rows = self._blank(table, columns, len(span))
            for name in rows.dtype.names or ():
                if span and name in group:
                    rows[name] = group[name][span.start : span.stop]
        if "rat" not in group:  # written when a file held one technology
            name_rat(rows, self.header.settings.detect.rat)
        return rows

    def chunks(
        self, table: Table | str, columns: Sequence[str] | None = None, size: int = CHUNK_ROWS
    ) -> Iterator[Rows]:
        """A table of any length, `size` rows at a time."""
        for start in range(0, self.count(table), size):
            yield self.read(table, columns, start, start + size)

    def _group(self, table: Table | str) -> h5py.Group:
        # Not `get`, which takes a damaged table for an absent one.
        return self.file[_name(table)] if table in self else {}

    def _blank(self, table: Table | str, columns: Sequence[str] | None, count: int) -> Rows:
        if isinstance(table, Table):
            if columns is not None:
                declared = {column.name: column for column in table.columns}
                table = Table(table.name, "", tuple(declared[name] for name in columns))
            return table.rows(count)
        if table not in self:
            raise InputError(f"{self.path} has no table {table}, only {', '.join(self.file)}.")
        group = self.file[table]
        if unknown := [name for name in columns or () if name not in group]:
            raise InputError(f"/{table} has no column {unknown[0]}, only {', '.join(group)}.")
        layout = [(name, group[name].dtype, group[name].shape[1:]) for name in columns or group]
        return np.zeros(count, layout)

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Turn what h5py raises for a damaged file into a message."""
        try:
            yield
        except HDF5_DAMAGE as error:
            raise self._damaged(error) from error

    def _damaged(self, cause: object) -> InputError:
        return InputError(f"{self.path} is damaged ({cause}). Make it again with `cfotool run`.")


def _name(table: Table | str) -> str:
    return table if isinstance(table, str) else table.name


def _read_header(file: h5py.File, path: Path) -> Header:
    attributes = file.attrs
    if attributes["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{path} has results format {attributes['format_version']}, and this cfotool reads"
            f" up to {FORMAT_VERSION}. Upgrade cfotool."
        )
    notes = (file["warnings"][name].asstr()[:] for name in ("stage", "message"))
    return Header(
        settings=from_stored(json.loads(attributes["settings"]), path),
        capture=_read_capture(attributes, path) if "capture_path" in attributes else None,
        stages=tuple(attributes["stages"].split()),
        warnings=tuple(zip(*notes, strict=True)),
        stamps=json.loads(attributes["file_stamps"]),
        version=attributes["version"],
    )


def _path(text: str) -> Path:
    """A name's bytes that are not UTF-8 are stored as escapes."""
    return Path(re.sub(r"\\u(dc[89a-f][0-9a-f])", lambda found: chr(int(found[1], 16)), text))


def _read_capture(attributes: h5py.AttributeManager, path: Path) -> CaptureRecord:
    relative = _path(attributes["capture_relative_path"])
    beside = Path(os.path.normpath(path.resolve().parent / relative))
    start = attributes["start_utc"]
    return CaptureRecord(
        path=beside if beside.exists() else _path(attributes["capture_path"]),
        fingerprint=attributes["capture_fingerprint"],
        stamp=attributes["capture_stamp"],
        sample_rate_hz=float(attributes["sample_rate_hz"]),
        n_samples=int(attributes["n_samples"]),
        n_channels=int(attributes["n_channels"]),
        start_utc=datetime.fromisoformat(start) if start else None,
    )
