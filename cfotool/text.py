"""Text files as people save them: any usual encoding, and tables with any usual delimiter."""

from __future__ import annotations

import codecs
import csv
import io
import math
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from cfotool.arrays import FloatArray
from cfotool.errors import InputError

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element

TABLE_LIMIT_BYTES = 256 * 2**20  # ten hours of a 50-column flight log at 10 Hz take 130 MB
TITLE_LINES = 100  # how far down a header is looked for
LOG_ROWS = 30  # a table with more was written by a machine, not typed
DELIMITERS = ",;\t| "
MISSING = frozenset({"", "-", "--", "na", "n/a", "#n/a", "nan", "null", "none"})
COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?])")  # but not a spreadsheet's #VALUE!
AMBIGUOUS_NUMBER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 or 1.234

_BYTE_ORDER_MARKS = (  # UTF-32's begins with UTF-16's, so it comes first
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([., '\u2019])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d*)?")
_FRACTION = re.compile(r"[+-]?\d*([.,])\d+([eE][+-]?\d+)?")
_UNIT = re.compile(r"(.*?)[(\[]([^()\[\]]*)[)\]]\s*")


def encoding_of(head: bytes) -> tuple[str, int]:
    """The encoding that a file's first bytes show, else UTF-8, and the length of its mark."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding, len(mark)
    even, odd = head[0:64:2], head[1:64:2]
    if odd and all(even) and odd.count(0) > len(odd) // 2:
        return "utf-16-le", 0
    if odd and all(odd) and even.count(0) > len(even) // 2:
        return "utf-16-be", 0
    return "utf-8", 0


def decode(data: bytes, name: object) -> str:
    """Text with "\\n" for every line end. What is not Unicode is taken as Windows-1252."""
    encoding, mark_bytes = encoding_of(data)
    try:
        text = data[mark_bytes:].decode(encoding)
    except UnicodeDecodeError:
        fallback = "cp1252" if encoding == "utf-8" else encoding
        text = data[mark_bytes:].decode(fallback, errors="replace")
    text = text.rstrip("\0\x1a")  # a logger's padding, and DOS's end of file
    if "\0" in text:
        raise InputError(f"{name} is not a text file. Check the path, or save it as UTF-8 text.")
    return re.sub("\r\r\n|\r\n?", "\n", text.replace("\ufeff", ""))


def read_text(path: Path, limit_bytes: int) -> str:
    """The decoded file, refused at once if it is larger than the limit."""
    try:
        with path.open("rb") as file:
            too_large = path.stat().st_size > limit_bytes
            data = b"" if too_large else file.read(limit_bytes + 1)  # a pipe states no size
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path.") from error
    if too_large or len(data) > limit_bytes:
        raise InputError(
            f"{path} is larger than {limit_bytes / 2**20:g} MiB, the limit for such a file. "
            "Check that it is the right one."
        )
    return decode(data, path)


def parse_xml(text: str, name: object) -> Element:
    """The root of an XML document that declares no entities, which could expand without limit."""
    from xml.etree import ElementTree

    if "<!ENTITY" in text:
        raise InputError(f"{name} declares XML entities, which it has no use for. Remove them.")
    try:
        # The text is decoded already, so its declared encoding no longer holds.
        return ElementTree.fromstring(re.sub(r"\A\s*<\?xml\s[^>]*>", "", text))
    except ElementTree.ParseError as error:
        raise InputError(f"{name} is not valid XML: {error}. Export it again.") from error


def plain_name(name: str) -> str:
    """A name without case, spaces or punctuation, for comparing."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", name).casefold()))


def parse_number(cell: str, decimal_mark: str = ".") -> float:
    """A finite number as a spreadsheet writes it; NaN if missing. Raises ValueError."""
    if decimal_mark != "." or not _NUMBER.fullmatch(cell):
        cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-").replace("\u2013", "-")
        if cell.casefold() in MISSING:
            return math.nan
        if AMBIGUOUS_NUMBER.fullmatch(cell) and decimal_mark not in (".", cell[-4]):
            raise ValueError("may hold a decimal mark or a thousands separator")
        if (grouped := _GROUPED.fullmatch(cell)) and grouped[1] != decimal_mark:
            cell = cell.replace(grouped[1], "")
        cell = cell.replace(",", ".")
        if not _NUMBER.fullmatch(cell):
            raise ValueError("is not a number")
    if math.isinf(value := float(cell)):
        raise ValueError("is too large")
    return value


@dataclass(frozen=True)
class CsvColumn:
    header: str  # as written
    alias: str  # the one that matched
    unit: str  # what the header has in brackets, in lower case
    cells: list[str]  # trimmed


@dataclass(frozen=True)
class CsvTable:
    """The wanted columns that the file has, under the caller's keys."""

    path: Path
    columns: dict[str, CsvColumn]
    lines: list[int]  # of each row in the file, from 1
    decimal_mark: str  # empty where the marks are mixed, or nothing shows what 1,234 means

    def numbers(self, key: str) -> FloatArray:
        """A column as numbers, with NaN for empty cells."""
        cells, decimal_mark = self.columns[key].cells, self.decimal_mark
        # A logger's times may have points where a spreadsheet's own columns have commas.
        own = _plain_marks(cells)
        if own == {","} or (own == {"."} and not _has_doubtful_comma(cells)):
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
) -> CsvTable:
    """Read the columns that `aliases` names: for each key, its headers, the preferred first.

    Headers are compared by `plain_name`, with and without their unit in brackets. The header row
    is the first that has every required key; titles, comments and empty rows are passed over.
    """
    text = read_text(path, limit_bytes)
    delimiter, header_line, header = _find_header(path, text, aliases, required)
    places = _match(header, aliases)
    cells: dict[str, list[str]] = {key: [] for key in places}
    lines: list[int] = []
    width, unended_line, shortest = _width(header), text.count("\n") + 1, len(header)
    for line, row in _rows(path, text, delimiter):
        if line <= header_line or not any(row) or row == header or COMMENT.match(row[0]):
            continue
        if line == unended_line and len(lines) > LOG_ROWS and len(row) < shortest:
            break  # the logger stopped in mid-row, perhaps in mid-number
        shortest = min(shortest, len(row))
        # Surplus text is a remark with a delimiter in it; a surplus number shifts the columns.
        if any(_NUMBER.fullmatch(cell) for cell in row[width:]):
            raise InputError(
                f"{path}, line {line} has {_width(row)} values under {width} headers. "
                f"Name every column, and put quotes round values that contain {delimiter!r}."
            )
        lines.append(line)
        for key, (index, _) in places.items():
            cells[key].append(row[index] if index < len(row) else "")
    columns = {}
    for key, (index, alias) in places.items():
        name = header[index]
        if header.count(name) > 1:
            raise InputError(f"{path} has two columns named {name!r}. Remove or rename one.")
        columns[key] = CsvColumn(name, alias, _split_unit(name)[1], cells[key])
    return CsvTable(path, columns, lines, _decimal_mark(list(cells.values()), delimiter))


def read_header(
    path: Path, aliases: Mapping[str, Sequence[str]], required: Sequence[str]
) -> list[str]:
    """Every name in the header row that `read_table` would use."""
    return _find_header(path, read_text(path, TABLE_LIMIT_BYTES), aliases, required)[2]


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
    if not text.strip():
        raise InputError(f"{path} is empty. Check that it is the right file.")
    top = "\n".join(text[: csv.field_size_limit() // 2].split("\n")[:TITLE_LINES])
    lacking = list(required)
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
    raise InputError(f"{path} has no column for {wanted}. Name the columns in a header row.")


def _plain_marks(cells: Sequence[str]) -> set[str]:
    """The decimal marks of the values that can be read in one way only."""
    return {
        mark
        for mark in ".,"
        if any(
            mark in cell and _FRACTION.fullmatch(cell) and not AMBIGUOUS_NUMBER.fullmatch(cell)
            for cell in cells
        )
    }


def _has_doubtful_comma(cells: Sequence[str]) -> bool:
    return any("," in cell and AMBIGUOUS_NUMBER.fullmatch(cell) for cell in cells)


def _decimal_mark(columns: list[list[str]], delimiter: str) -> str:
    """The one mark that the table shows."""
    if marks := set().union(*map(_plain_marks, columns)):
        return marks.pop() if len(marks) == 1 else ""
    if not any(map(_has_doubtful_comma, columns)):
        return "."
    return "," if delimiter == ";" else ""  # semicolons are used where commas are taken
