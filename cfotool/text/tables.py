"""Tables with any usual delimiter, and their titles, comments and units."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

import numpy as np

from cfotool.arrays import FloatArray
from cfotool.errors import InputError
from cfotool.text.cells import (
    MISSING,
    NUMBER,
    decimal_mark_of,
    has_doubtful_comma,
    parse_number,
    plain_marks,
    plain_name,
)
from cfotool.text.files import read_text

TABLE_LIMIT_BYTES = 256 * 2**20  # ten hours of a 50-column flight log at 10 Hz take 130 MB
TITLE_LINES = 100  # how far down a header is looked for
LOG_ROWS = 30  # a table with more was written by a machine, not typed
DELIMITERS = ",;\t| "
COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?])")  # but not a spreadsheet's #VALUE!
_VALUE = re.compile(r"(?:[NSEW] ?)?[-+\u2212]?[.,]?\d")  # how a number, a date or an angle begins
_UNIT = re.compile(r"(.*?)[(\[]([^()\[\]]*)[)\]]\s*")


class NoHeader(InputError):
    """No row names the required columns."""


@dataclass(frozen=True)
class CsvColumn:
    header: str  # as written
    alias: str  # the one that matched
    unit: str  # what the header has in brackets, or a row of units under it, in lower case
    cells: list[str]  # trimmed
    next_cells: list[str] = field(default_factory=list)  # of the column to its right


@dataclass(frozen=True)
class CsvTable:
    """The wanted columns that the file has, under the caller's keys."""

    path: Path
    columns: dict[str, CsvColumn]
    lines: list[int]  # of each row in the file, from 1
    decimal_mark: str  # empty where the marks are mixed, or nothing shows what 1,234 means

    def numbers(self, key: str, figures: list[str] | None = None) -> FloatArray:
        """A column, or the `figures` cut from its cells, as numbers; NaN for empty cells."""
        cells = self.columns[key].cells if figures is None else figures
        decimal_mark = self.decimal_mark
        # A logger's times may have points where a spreadsheet's own columns have commas.
        own = plain_marks(cells)
        if own == {","} or (own == {"."} and not has_doubtful_comma(cells)):
            (decimal_mark,) = own
        values = np.empty(len(cells))
        for row, cell in enumerate(cells):
            try:
                values[row] = parse_number(cell, decimal_mark)
            except ValueError as error:
                raise self.fault(key, row, f"{error}. Write it like 1234.5") from error
        return values

    def fault(self, key: str, row: int, problem: str) -> InputError:
        """An error that names a cell's line, column and value, followed by `problem`."""
        column = self.columns[key]
        place = f"{self.path}, line {self.lines[row]}"
        return InputError(f"{place}: {column.header} {column.cells[row][:60]!r} {problem}.")


def read_table(
    path: Path,
    aliases: Mapping[str, Sequence[str]],
    required: Sequence[str],
    limit_bytes: int = TABLE_LIMIT_BYTES,
    names: Sequence[str] = (),
) -> CsvTable:
    """Read the columns that `aliases` names: for each key, its headers, the preferred first.

    Headers are compared by `plain_name`, with and without their unit in brackets. The header row
    is the first that has every required key; titles, comments and empty rows are passed over.
    `names` stand in for the header of a file that has none.
    """
    text = read_text(path, limit_bytes)
    if names:
        delimiter, header_line, header = _lend_header(path, text, list(names), aliases, required)
    else:
        delimiter, header_line, header = _find_header(path, text, aliases, required)
    places = _match(header, aliases)
    cells: dict[int, list[str]] = {at + n: [] for at, _ in places.values() for n in (0, 1)}
    units: list[str] = []
    lines: list[int] = []
    width, unended_line, shortest = _width(header), text.count("\n") + 1, len(header)
    for line, row in _rows(path, text, delimiter):
        if line <= header_line or not any(row) or row == header or COMMENT.match(row[0]):
            continue
        if row == units or (not lines and _is_units(row)):
            units = units or row
            continue
        if line == unended_line and len(lines) > LOG_ROWS and len(row) < shortest:
            break  # the logger stopped in mid-row, perhaps in mid-number
        shortest = min(shortest, len(row))
        # Surplus text is a remark with a delimiter in it; a surplus number shifts the columns.
        if not names and any(NUMBER.fullmatch(cell) for cell in row[width:]):
            raise InputError(
                f"{path}, line {line} has {_width(row)} values under {width} headers. "
                f"Name every column, and put quotes round values that contain {delimiter!r}."
            )
        lines.append(line)
        for index, own in cells.items():
            own.append(row[index] if index < len(row) else "")
    columns = {}
    for key, (index, alias) in places.items():
        name = header[index]
        if header.count(name) > 1:
            raise InputError(f"{path} has two columns named {name!r}. Remove or rename one.")
        below = units[index].strip("()[] ").casefold() if index < len(units) else ""
        unit = _split_unit(name)[1] or ("" if below in MISSING else below)
        columns[key] = CsvColumn(name, alias, unit, cells[index], cells[index + 1])
    decimal_mark = decimal_mark_of([column.cells for column in columns.values()], delimiter)
    return CsvTable(path, columns, lines, decimal_mark)


def read_header(
    path: Path, aliases: Mapping[str, Sequence[str]], required: Sequence[str]
) -> list[str]:
    """Every name in the header row that `read_table` would use."""
    return _find_header(path, read_text(path, TABLE_LIMIT_BYTES), aliases, required)[2]


def _is_units(row: list[str]) -> bool:
    """Words such as deg, [m] or ISO 8601, and no value."""
    return any(cell.casefold() not in MISSING for cell in row) and not any(map(_VALUE.match, row))


def _width(row: list[str]) -> int:
    return max(index for index, cell in enumerate(row) if cell) + 1


def _rows(path: Path, text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    lines = (line.strip(" \n") + "\n" for line in io.StringIO(text))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            yield reader.line_num, [cell.strip() for cell in row]
    except csv.Error as error:
        raise InputError(
            f"{path}, line {reader.line_num} is not CSV: {error}. Look for an unclosed quote."
        ) from error


def _split_unit(header: str) -> tuple[str, str]:
    found = _UNIT.fullmatch(header)
    return (found[1], found[2].strip().casefold()) if found else (header, "")


def _match(header: list[str], aliases: Mapping[str, Sequence[str]]) -> dict[str, tuple[int, str]]:
    """For each key found, its column and the alias that named it."""
    index_of: dict[str, int] = {}
    for names in (header, [_split_unit(name)[0] for name in header]):
        for index, name in enumerate(names):
            index_of.setdefault(plain_name(name), index)
    places: dict[str, tuple[int, str]] = {}
    for key, choices in aliases.items():
        for alias in choices:
            if plain_name(alias) in index_of:
                places.setdefault(key, (index_of[plain_name(alias)], alias))
    return places


def _find_header(
    path: Path, text: str, aliases: Mapping[str, Sequence[str]], required: Sequence[str]
) -> tuple[str, int, list[str]]:
    """The delimiter, and the header's line and cells."""
    top, lacking = _top(path, text), list(required)
    for delimiter in DELIMITERS:
        rows = [(line, row) for line, row in _rows(path, top, delimiter) if any(row)]
        for (line, row), (_, below) in pairwise([*rows, (0, [])]):
            if delimiter == " " and row[0] in ("#", "%") and len(below) < len(row):
                row = row[1:]  # a comment mark, as numpy writes one, and not a column
            found = _match(row, aliases)
            absent = [key for key in required if key not in found]
            if found and not absent:
                return delimiter, line, row
            lacking = min(lacking, absent, key=len)
    wanted = "; ".join(f"{key} ({', '.join(aliases[key][:4])})" for key in lacking or aliases)
    raise NoHeader(f"{path} has no column for {wanted}. Name the columns in a header row.")


def _lend_header(
    path: Path,
    text: str,
    names: list[str],
    aliases: Mapping[str, Sequence[str]],
    required: Sequence[str],
) -> tuple[str, int, list[str]]:
    """As `_find_header`, with the line before the first row of values as the header's."""
    places = _match(names, aliases)
    if absent := [key for key in required if key not in places]:
        raise InputError(f"The columns named for {path}, {','.join(names)}, lack {absent[0]}.")
    # The comma comes late, as it may be a decimal mark.
    for delimiter in sorted(DELIMITERS, key=", ".find):
        for line, row in _rows(path, _top(path, text), delimiter):
            if len(row) >= len(names) and sum(map(bool, map(_VALUE.match, row))) >= len(required):
                return delimiter, line - 1, names
    raise InputError(f"{path} has no row of {len(names)} values. Check the columns' names.")


def _top(path: Path, text: str) -> str:
    if not text.strip():
        raise InputError(f"{path} is empty. Check that it is the right file.")
    return "\n".join(text[: csv.field_size_limit() // 2].split("\n")[:TITLE_LINES])
