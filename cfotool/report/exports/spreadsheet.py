"""Any table, or the squares of the maps, as CSV."""

from __future__ import annotations

import csv
from itertools import chain
from pathlib import Path
from typing import Any

from cfotool.report.exports.features import plain_columns
from cfotool.report.exports.selection import Selection
from cfotool.report.outputs import HEAD_BYTES, replacing
from cfotool.results.radio_tables import MEASUREMENTS
from cfotool.results.store import Results

_FORMULA_STARTS = ("=", "+", "-", "@")
_LEAST_SHARE = 0.4  # of the columns; release 1.0 wrote more than this of each table's


def write(results: Results, selection: Selection, target: Path) -> str:
    table = selection.table or MEASUREMENTS.name
    if table == MEASUREMENTS.name and MEASUREMENTS not in results:
        results.require("estimate")
    chunks = map(plain_columns, selection.chunks(results, table))
    first, count = next(chunks), 0
    with (
        replacing(target, _signature(target, list(first))) as draft,
        draft.open("w", encoding="utf-8", newline="") as file,
    ):
        writer = csv.writer(file)
        writer.writerow(first)
        for columns in chain([first], chunks):
            rows = list(zip(*map(_as_text, columns.values()), strict=True))
            writer.writerows(rows)
            count += len(rows)
    return f"{count:,} rows of /{table}"


def _signature(target: Path, names: list[str]) -> str:
    """CSV has no place for one, so an earlier export is known by its header.

    That of an earlier release, or of an older results file, lacks some of today's columns.
    """
    if target.is_file():
        with target.open(encoding="utf-8", errors="replace", newline="") as file:
            line = file.readline(HEAD_BYTES)
        found = line.removesuffix("\r\n").split(",")
        is_most = len(found) >= _LEAST_SHARE * len(names)
        if line.endswith("\r\n") and is_most and set(found) <= set(names):
            return line
    return ",".join(names) + "\r\n"


def _as_text(values: list[Any]) -> list[Any]:
    """An apostrophe keeps a spreadsheet from running text as a formula."""
    if not values or not isinstance(values[0], str):
        return values
    return [f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text for text in values]
