"""Several results files as one: a common clock, sample count and list of cells."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

import numpy as np

from cfotool.arrays import IntArray, Rows
from cfotool.dsp.phasors import decibels
from cfotool.errors import InputError
from cfotool.flight.maps.tally import carrier_key
from cfotool.flight.placement import NoPositions, Placement
from cfotool.results.header import Header
from cfotool.results.map_tables import SOURCES, TRACK, source_name
from cfotool.results.radio_tables import BEAMS, CELLS

MAX_WARNINGS = 50  # a season of files may have one each
_SAMPLE_COLUMNS = ("block_start", "block_stop", "sample", "burst_sample")
_TIME_COLUMNS = ("time_s", "first_time_s", "last_time_s")
_Key = tuple[int, bytes, float | None]  # PCI, technology and frequency
_Identity = tuple[bytes, int]  # PLMN and cell identity


@dataclass(frozen=True)
class Part:
    """A results file, and where it lies in the whole."""

    path: Path
    header: Header
    placement: Placement
    start_utc: datetime | None
    fault: NoPositions | None
    n_samples: int
    length_s: float
    shift_db: float  # what a new calibration adds to its levels
    visits: Rows
    cells: Rows
    beams: Rows
    start: int = 0
    time_s: float = 0.0
    new_cells: IntArray | None = None  # the merged number of each of its cells

    def shifted(self, rows: Rows) -> Rows:
        """Rows of any of its tables, as they stand in the merged file."""
        if self.new_cells is None:
            return rows
        rows = rows.copy()
        for name in rows.dtype.names or ():
            if name in _SAMPLE_COLUMNS:
                rows[name] += self.start
            elif name in _TIME_COLUMNS:
                rows[name] += self.time_s
            elif name == "cell":
                rows[name] = self.new_cells[rows[name]]
        return rows


def line_up(parts: Sequence[Part]) -> list[Part]:
    """In order of time; those with no start time follow, back to back."""
    starts = {part.path: part.start_utc for part in parts if part.start_utc}
    dated = sorted((part for part in parts if part.start_utc), key=lambda part: starts[part.path])
    ordered = _with_technologies([*dated, *(part for part in parts if not part.start_utc)])
    lined, start, end_s = [], 0, 0.0
    for part, new_cells in zip(ordered, _number_cells(ordered), strict=True):
        time_s = (
            (part.start_utc - min(starts.values())).total_seconds() if part.start_utc else end_s
        )
        lined.append(replace(part, start=start, time_s=time_s, new_cells=new_cells))
        start, end_s = start + part.n_samples, max(end_s, time_s + part.length_s)
    return lined


def _with_technologies(parts: Sequence[Part]) -> list[Part]:
    """An imported cell that names no technology has that of a cell with its PCI and frequency."""
    keys = {_key(cell) for part in parts for cell in part.cells}
    rats = {(pci, hz): rat for pci, rat, hz in sorted(keys, key=lambda key: key[1])}
    named = [replace(part, cells=part.cells.copy()) for part in parts]
    for cell in (cell for part in named for cell in part.cells):
        pci, rat, hz = _key(cell)
        cell["rat"] = rat or rats[pci, hz]
    return named


def _number_cells(parts: Sequence[Part]) -> list[IntArray]:
    """The merged number of each part's cells, and -1 at the end for rows that have no cell.

    Timing cannot be compared between captures, so a cell is known by its PCI, technology and
    frequency, and by its identity. One whose SIB1 was not read takes the identity of those that
    share the rest, unless they differ.
    """
    identities = _identities(parts)
    numbers: dict[tuple[_Key, _Identity | None], int] = {}
    found = []
    for part in parts:
        own = []
        for cell in part.cells:
            known = identities.get(_key(cell), set())
            identity = next(iter(known)) if len(known) == 1 else _identity(cell)
            own.append(numbers.setdefault((_key(cell), identity), len(numbers)))
        found.append(np.array([*own, -1]))
    return found


def _identities(parts: Sequence[Part]) -> dict[_Key, set[_Identity]]:
    found: dict[_Key, set[_Identity]] = {}
    for cell in (cell for part in parts for cell in part.cells):
        if identity := _identity(cell):
            found.setdefault(_key(cell), set()).add(identity)
    return found


def _key(cell: np.void) -> _Key:
    return int(cell["pci"]), *carrier_key(cell)


def _identity(cell: np.void) -> _Identity | None:
    known = cell["cell_identity"] >= 0
    return (bytes(cell["plmn"]), int(cell["cell_identity"])) if known else None


def merged_header(parts: Sequence[Part]) -> Header:
    """The first file's settings, and the stages that all have been through."""
    first = parts[0]
    for part in parts:
        if part.header.level_units != first.header.level_units:
            raise InputError(
                f"{first.path} has levels in {first.header.level_units} and {part.path} in "
                f"{part.header.level_units}, which cannot share a map. Give the dBm of full scale "
                "with --set estimate.calibration_db=DBM, or map each on its own."
            )
    stages = [s for s in first.header.stages if all(s in p.header.stages for p in parts)]
    if "import" not in stages and any("import" in part.header.stages for part in parts):
        stages.insert(-1, "import")
    return Header(first.header.settings, None, tuple(stages))


def source_rows(parts: Sequence[Part]) -> Rows:
    return SOURCES.rows(
        len(parts),
        name=[source_name(part.path) for part in parts],
        start=[part.start for part in parts],
        time_s=[part.time_s for part in parts],
        start_utc=[part.start_utc.isoformat() if part.start_utc else "" for part in parts],
        sample_rate_hz=[
            part.header.capture.sample_rate_hz if part.header.capture else np.nan for part in parts
        ],
    )


def joined_track(parts: Sequence[Part]) -> Rows:
    """Snapshots of one flight share their fixes, which are kept once."""
    fixes = TRACK.join([part.shifted(part.placement.fixes) for part in parts])
    fixes = fixes[np.argsort(fixes["time_s"], kind="stable")]
    return fixes[np.diff(fixes["time_s"], prepend=-np.inf) > 1e-5]  # POSIX times round to 0.2 us


def merged_summary(parts: Sequence[Part]) -> tuple[Rows, Rows]:
    """/cells and /beams of the whole."""
    every_beam = BEAMS.join([part.shifted(part.beams) for part in parts])
    every_cell = CELLS.join([part.shifted(part.cells) for part in parts])
    beams = BEAMS.join(
        [
            _combined(every_beam[every_beam[["cell", "beam"]] == key])
            for key in np.unique(every_beam[["cell", "beam"]])
        ]
    )
    cells = []
    for number in np.unique(every_cell["cell"]):
        own, own_beams = every_cell[every_cell["cell"] == number], beams[beams["cell"] == number]
        cell = _combined(own[np.lexsort([own["proof"] != b"crc", own["cell_identity"] < 0])])
        for name in ("cfo_hz", "cfo_fine_hz"):
            if len(known := own[np.isfinite(own[name])]):
                cell[name] = np.average(known[name], weights=known["n_ssb"].clip(1))
        cell["found_by"] = min(own["found_by"], key=lambda how: (how != b"detect", how != b"sic"))
        cell["n_beams"] = len(own_beams)
        if len(own_beams):
            best = own_beams[np.argmax(own_beams["rsrp_db"])]
            cell["rsrp_db"], cell["sinr_db"] = best["rsrp_db"], best["sinr_db"]
        cells.append(cell)
    return CELLS.join(cells), beams


def _combined(rows: Rows) -> Rows:
    """The first row, with the counts, times and levels of all."""
    row = rows[:1].copy()
    row["n_ssb"] = rows["n_ssb"].sum()
    row["first_time_s"], row["last_time_s"] = rows["first_time_s"].min(), rows["last_time_s"].max()
    for name in ("rsrp_db", "sinr_db"):
        weights = rows["n_ssb"] * np.isfinite(rows[name])
        row[name] = decibels(
            weights @ np.nan_to_num(10 ** (rows[name] / 10)) / max(weights.sum(), 1)
        )
    return row


def merged_warnings(parts: Sequence[Part]) -> list[str]:
    """Each warning of the earlier stages once, with the files that have it."""
    files: dict[str, list[str]] = {}
    captures = Counter(part.header.capture for part in parts if part.header.capture)
    shared = {key for key, identities in _identities(parts).items() if len(identities) > 1}
    for part in parts:
        if part.header.capture and captures[part.header.capture] > 1:
            message = "Several results of one capture are merged, so it counts more than once."
            files.setdefault(message, []).append(part.path.name)
        for _, message in part.header.warnings:
            files.setdefault(message, []).append(part.path.name)
        if part.new_cells is not None and max(Counter(part.new_cells.tolist()).values()) > 1:
            message = "Cells that share a PCI and a frequency are mapped as one in a merge."
            files.setdefault(message, []).append(part.path.name)
        if any(_key(cell) in shared and not _identity(cell) for cell in part.cells):
            message = "A cell with no SIB1 could be any of several with its PCI, and is kept apart."
            files.setdefault(message, []).append(part.path.name)
    lines = [f"{some_of(names)}: {message}" for message, names in files.items()]
    if len(lines) > MAX_WARNINGS:
        lines[MAX_WARNINGS:] = [
            f"{len(lines) - MAX_WARNINGS} more warnings are in the files merged."
        ]
    return lines


def some_of(names: Sequence[str]) -> str:
    return names[0] + (f" and {len(names) - 1} more" if len(names) > 1 else "")
