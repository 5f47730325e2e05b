"""Levels in dBm. A calibration is one number added to every level, so it can change at any time."""

from __future__ import annotations

from typing import Any

import h5py

from cfotool.arrays import Rows
from cfotool.results.header import Header, survives
from cfotool.results.table import Table

_ROWS_AT_ONCE = 1 << 20


def shift_db(before: Header, after: Header) -> float:
    """What to add to the levels of a file, so that they follow the calibration of `after`."""
    old_db, new_db = (each.settings.estimate.calibration_db or 0.0 for each in (before, after))
    return new_db - old_db


def shifted(table: Table, rows: Rows, by_db: float) -> Rows:
    """The rows with `by_db` added to their levels. Ratios, such as SINR, stay."""
    names = rows.dtype.names or ()
    levels = [each.name for each in table.columns if each.units == "dBFS" and each.name in names]
    if not by_db or not levels:
        return rows
    rows = rows.copy()
    for name in levels:
        rows[name] += by_db
    return rows


def takes_calibration(stage: str) -> bool:
    """What precedes estimate stays in dBFS."""
    return stage == "import" or not survives(stage, "estimate")


def recalibrate(group: h5py.Group, before: Header, after: Header) -> None:
    """Bring the levels in a group that was copied from an earlier file to the new calibration."""
    by_db = shift_db(before, after)
    unchanged = not by_db and before.level_units == after.level_units
    if unchanged or not takes_calibration(group.attrs.get("stage", "detect")):
        return

    def visit(name: str, node: h5py.HLObject) -> None:
        is_received = name.endswith("_db")  # and not a transmitter's power, which ends in _dbm
        if is_received and node.attrs.get("units") == before.level_units:
            for part in _stored_parts(node):
                node[part] += by_db
            node.attrs["units"] = after.level_units

    group.visititems(visit)


def _stored_parts(dataset: h5py.Dataset) -> list[Any]:
    """Indices of what the file holds, a little at a time. Most chunks of a map were never made."""
    if not dataset.shape:
        return [()]
    if dataset.chunks is None:
        return [slice(at, at + _ROWS_AT_ONCE) for at in range(0, len(dataset), _ROWS_AT_ONCE)]
    corners: list[tuple[int, ...]] = []
    dataset.id.chunk_iter(lambda chunk: corners.append(chunk.chunk_offset))
    return [
        tuple(slice(at, at + size) for at, size in zip(corner, dataset.chunks, strict=True))
        for corner in corners
    ]
