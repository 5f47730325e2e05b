"""Any table, or the squares of the maps, as CSV."""

from __future__ import annotations

import csv
from itertools import chain
from pathlib import Path
from typing import Any

from cfotool.report.exports.features import plain_columns
from cfotool.report.exports.selection import Selection
from cfotool.report.outputs import replacing
from cfotool.results.radio_tables import MEASUREMENTS
from cfotool.results.store import Results

_FORMULA_STARTS = ("=", "+", "-", "@")


def write(results: Results, selection: Selection, target: Path) -> str:
    table = selection.table or MEASUREMENTS.name
    if table == MEASUREMENTS.name:
        results.require("estimate")
    chunks = map(plain_columns, selection.chunks(results, table))
    first, count = next(chunks), 0
    # CSV has no place for a signature, so an earlier export is known by its header.
    with (
        replacing(target, signature=",".join(first) + "\r\n") as draft,
        draft.open("w", encoding="utf-8", newline="") as file,
    ):
        writer = csv.writer(file)
        writer.writerow(first)
        for columns in chain([first], chunks):
            rows = list(zip(*map(_as_text, columns.values()), strict=True))
            writer.writerows(rows)
            count += len(rows)
    return f"{count:,} rows of /{table}"


def _as_text(values: list[Any]) -> list[Any]:
    """An apostrophe keeps a spreadsheet from running text as a formula."""
    if not values or not isinstance(values[0], str):
        return values
    return [f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text for text in values]
