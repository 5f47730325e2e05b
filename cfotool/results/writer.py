"""Writing a results file: streamed into a draft, which then replaces the target."""

from __future__ import annotations

import json
import os
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np

from cfotool.arrays import Rows
from cfotool.errors import InputError
from cfotool.results.calibration import recalibrate, takes_calibration
from cfotool.results.draft import open_draft
from cfotool.results.header import FORMAT_VERSION, Header, survives
from cfotool.results.identity_columns import write_path_loss
from cfotool.results.store import PROGRAM, Results, is_results
from cfotool.results.table import Column, Table
from cfotool.settings.loader import to_stored

_HELD_BYTES = 1 << 22  # of one table; a smaller table is written once, without chunks
_CHUNK_BYTES = 1 << 17
_TEXT = h5py.string_dtype()
_TEXT_TYPE, _SCALAR = h5py.h5t.py_create(_TEXT, logical=True), h5py.h5s.create(h5py.h5s.SCALAR)
_TIMELESS = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
_TIMELESS.set_obj_track_times(False)  # as h5py has it, so that equal results are equal files


def check_output(target: Path) -> None:
    """Refuse to replace a file that holds anything but cfotool's results."""
    if target.is_dir():
        raise InputError(f"{target} is a folder. Name a file with -o, such as {target / 'r.h5'}.")
    if target.exists() and not (target.is_file() and is_results(target)):
        raise InputError(
            f"{target} exists and is not a cfotool results file, or is damaged, so it is left"
            " alone. Choose another name with -o."
        )


@contextmanager
def write_results(
    target: Path, header: Header, source: Results | None = None, keep_all: bool = False
) -> Iterator[Writer]:
    """Write the output of the last stage in `header`.

    The tables of `source` that the stage neither writes nor makes stale are carried over, with
    their levels in the calibration of `header`. With `keep_all` no stage has run, so all are.
    A source that is the target itself is closed at the end.
    """
    check_output(target)
    with open_draft(target) as draft, h5py.File(draft, "w", rdcc_nbytes=0) as file:
        writer = Writer(file, header, draft.check)
        yield writer
        writer.finish(source, target, keep_all)
        if source and target.exists() and target.samefile(source.path):
            source.close()  # Windows does not rename over an open file


def results_in_memory(header: Header, fill: Callable[[Writer], None]) -> Results:
    """Results that `fill` writes, and that never touch a disk."""
    file = h5py.File(os.urandom(8).hex(), "w", driver="core", backing_store=False)
    writer, name = Writer(file, header, lambda: None), Path("<results>")
    fill(writer)
    writer.finish(None, name, keep_all=False)
    return Results(name, file)


class Writer:
    """Collects a stage's tables and warnings."""

    def __init__(self, file: h5py.File, header: Header, check: Callable[[], None]) -> None:
        self.header = header
        self._file, self._check = file, check  # raises what has gone wrong so far
        self._held: dict[str, tuple[Table, list[Rows]]] = {}
        self._held_bytes = Counter[str]()

    def append(self, table: Table, rows: Rows, stage: str | None = None) -> None:
        """Add rows, which must not change afterwards. With no rows, the table is still made."""
        if table.name not in self._held:
            self.group(table.name, table.description, stage)
            self._held[table.name] = (table, [])
        parts = self._held[table.name][1]
        parts.append(rows)
        self._held_bytes[table.name] += rows.nbytes
        if self._held_bytes[table.name] >= _HELD_BYTES:
            del self._held_bytes[table.name]
            self._flush(table, parts, last=False)
        self._check()

    def group(self, name: str, description: str, stage: str | None = None) -> h5py.Group:
        """A new group at the root, for attributes or for output that is not a table."""
        if name not in self._file:
            group = self._file.create_group(name)
            _label(group.id, description=description, stage=stage or self.header.stages[-1])
        return self._file[name]

    def warn(self, message: str, stage: str | None = None) -> None:
        """Keep a warning in the file, once."""
        if all(message != known for _, known in self.header.warnings):
            note = (stage or self.header.stages[-1], message)
            self.header = replace(self.header, warnings=(*self.header.warnings, note))

    def finish(self, source: Results | None, target: Path, keep_all: bool) -> None:
        for table, parts in self._held.values():
            self._flush(table, parts, last=True)
        _write_header(self._file, self.header, target)
        if source:
            with source.reading():
                self._carry_over(source, keep_all)
        write_path_loss(self._file, self.header.level_units == "dBm")

    def _carry_over(self, source: Results, keep_all: bool) -> None:
        for name in source.file:
            group = source.file[name]
            stage = group.attrs.get("stage")
            stale = stage is not None and not survives(stage, self.header.stages[-1])
            if name not in self._file and (keep_all or not stale):
                self._file.copy(group, name)
                recalibrate(self._file[name], source.header, self.header)

    def _flush(self, table: Table, parts: list[Rows], last: bool) -> None:
        if not parts:
            return
        rows = parts[0] if len(parts) == 1 else table.join(parts)
        parts.clear()
        group = self._file[table.name]
        is_new = not len(group)
        for column in table.columns:
            values = np.ascontiguousarray(rows[column.name])
            if is_new:
                self._create(group, column, values, growing=not last)
            else:
                dataset = group[column.name]
                dataset.resize(len(dataset) + len(values), axis=0)
                dataset[len(dataset) - len(values) :] = values

    def _create(self, group: h5py.Group, column: Column, values: Rows, growing: bool) -> None:
        if growing:
            chunks = (max(_CHUNK_BYTES // values[:1].nbytes, 1), *column.shape)
            layout = {"maxshape": (None, *column.shape), "chunks": chunks}
            dataset = group.create_dataset(column.name, data=values, **layout).id
        else:  # `create_dataset` takes several times as long, and a file has 180 columns
            kind, space = h5py.h5t.py_create(values.dtype), h5py.h5s.create_simple(values.shape)
            dataset = h5py.h5d.create(group.id, column.name.encode(), kind, space, _TIMELESS)
            dataset.write(h5py.h5s.ALL, h5py.h5s.ALL, values)
        calibrated = column.units == "dBFS" and takes_calibration(group.attrs["stage"])
        units = self.header.level_units if calibrated else column.units
        _label(dataset, units=units, description=column.description)


def _label(node: h5py.h5g.GroupID | h5py.h5d.DatasetID, **texts: str) -> None:
    """Add attributes. Through `attrs`, the 300 of a file take longer than a snapshot's samples."""
    for name, text in texts.items():
        h5py.h5a.create(node, name.encode(), _TEXT_TYPE, _SCALAR).write(np.array(text, _TEXT))


def _text(value: object) -> str:
    """File names may hold bytes that are not UTF-8, which HDF5 would refuse."""
    return str(value).encode(errors="backslashreplace").decode().replace("\0", " ")


def _write_header(file: h5py.File, header: Header, target: Path) -> None:
    file.attrs.update(
        program=PROGRAM,
        format_version=FORMAT_VERSION,
        version=header.version,
        stages=" ".join(header.stages),
        settings=json.dumps(to_stored(header.settings)),
        file_stamps=json.dumps(header.stamps),
    )
    if capture := header.capture:
        relative = capture.path
        with suppress(ValueError):  # on another drive
            relative = Path(os.path.relpath(capture.path, target.resolve().parent))
        file.attrs.update(
            capture_path=_text(capture.path),
            capture_relative_path=_text(relative.as_posix()),
            capture_fingerprint=capture.fingerprint,
            capture_stamp=capture.stamp,
            sample_rate_hz=capture.sample_rate_hz,
            n_samples=capture.n_samples,
            n_channels=capture.n_channels,
            start_utc=capture.start_utc.isoformat() if capture.start_utc else "",
        )
    group = file.create_group("warnings")
    group.attrs["description"] = "A row for each thing that the user should know"
    columns = {"stage": "The stage that gave the warning", "message": "The warning"}
    for index, (name, description) in enumerate(columns.items()):
        texts = np.array([_text(note[index]) for note in header.warnings], _TEXT)
        _label(group.create_dataset(name, data=texts).id, units="", description=description)
