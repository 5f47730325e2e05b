"""Text with a sample a row, I then Q. It is parsed once, into a scratch file."""

from __future__ import annotations

import io
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import chain, islice
from pathlib import Path

import numpy as np

from cfotool.arrays import FloatArray
from cfotool.captures.coding import Coding, parse_format, real_valued
from cfotool.captures.source import Interleaved, Recording
from cfotool.captures.storage import Scratch
from cfotool.errors import InputError
from cfotool.settings.capture import CaptureSettings
from cfotool.text import (
    AMBIGUOUS_NUMBER,
    COMMENT,
    TITLE_LINES,
    encoding_of,
    parse_number,
    plain_name,
)

BLOCK_LINES = 2**15
LINE_LIMIT = 4096  # characters
HEAD_LINES = TITLE_LINES + 100

_DELIMITERS = (";", "\t", "|", ",", None)  # the comma late, as it may be a decimal mark
_HEADERS = (
    ("i", "q"),
    ("real", "imag"),
    ("re", "im"),
    ("real", "imaginary"),
    ("inphase", "quadrature"),
)
_TIMES = {"n", "index", "sample", "t", "time"}  # else words with spaces are a title
_NOT_FINITE = ("nan", "-nan", "inf", "-inf", "infinity")
_PADDING = " \t\n\0\x1a\xa0\ufeff\u200b\"'"


@dataclass(frozen=True)
class Dialect:
    delimiter: str | None
    first_line: int  # of samples, from 0
    width: int
    columns: tuple[int, int]  # of I and Q
    decimal_mark: str = "."
    doubt: str | None = None


class ParsedText(Scratch):
    """The numbers of a text file, as float32."""

    _is_whole, _peak = True, 0.0

    def add(self, values: FloatArray) -> None:
        finite = values[np.isfinite(values)]
        self._is_whole &= bool(np.all(finite == np.rint(finite)))
        self._peak = max(self._peak, np.abs(finite).max(initial=0))
        with np.errstate(over="ignore"):
            self.append([values.astype(np.float32).tobytes()])

    def coding(self, settings: CaptureSettings) -> Coding:
        """Whole numbers are a converter's counts, of 16 bits unless --format says otherwise."""
        usual = "ci16" if self._is_whole and self._peak > 1 else "cf32"
        scale = parse_format(settings.format or usual, self.path)
        return Coding(np.dtype(np.float32), scale.full_scale, scale.zero)


def read(path: Path, settings: CaptureSettings) -> Recording:
    lines = _lines(path)
    head = list(islice(lines, HEAD_LINES))
    dialect = _dialect(path, head)
    warnings = [dialect.doubt] if dialect.doubt else []
    lines, number = chain(head[dialect.first_line :], lines), dialect.first_line + 1
    scratch = ParsedText(path)
    while block := list(islice(lines, BLOCK_LINES)):
        if not block[-1].endswith("\n") and _is_cut(block[-1], dialect):
            block.pop()
            warnings.append("The last line is incomplete and is ignored.")
        scratch.add(_parse(path, block, number, dialect))
        number += BLOCK_LINES
    coding = scratch.coding(settings)
    return Recording(
        "I,Q text", Interleaved(scratch, coding, [(0, scratch.size)]), warnings=warnings
    )


def looks_like_samples(path: Path) -> bool:
    """Whether a text file is I and Q, rather than a track, a site list or notes."""
    try:
        return _dialect(path, list(islice(_lines(path), HEAD_LINES))).doubt is None
    except InputError:
        return False


@contextmanager
def open_text(path: Path) -> Iterator[io.TextIOWrapper]:
    with path.open("rb") as file:
        encoding, mark_bytes = encoding_of(file.read(64))
        file.seek(mark_bytes)
        with io.TextIOWrapper(file, encoding, errors="replace") as text:
            yield text


def _lines(path: Path) -> Iterator[str]:
    with open_text(path) as text:
        while line := text.readline(LINE_LIMIT):
            if len(line) == LINE_LIMIT:
                raise InputError(
                    f"{path} has a line of over {LINE_LIMIT} characters. "
                    "Write one sample a line, as I,Q."
                )
            yield line


def _cells(line: str, delimiter: str | None) -> list[str]:
    line = COMMENT.split(line)[0]
    if delimiter == "," and '"' in line:  # quotes may hold a decimal comma
        line = re.sub(r'"\s*([+-]?\d*),(\d+(?:[eE][+-]?\d+)?)\s*"', r"\1.\2", line)
    cells = [cell.strip(_PADDING) for cell in line.split(delimiter)]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _number(cell: str, decimal_mark: str) -> float:
    if not cell:
        raise ValueError("is empty")
    try:
        return float(cell) if decimal_mark == "." else parse_number(cell, decimal_mark)
    except ValueError:
        return parse_number(cell, decimal_mark)


def _is_number(cell: str) -> bool:
    try:
        return not math.isnan(parse_number(cell.replace(",", ".")))
    except ValueError:
        return False


def _is_row(cells: list[str]) -> bool:
    """Whether these are two or more numbers, and nothing else."""
    filled = [cell for cell in cells if cell]
    return len(filled) > 1 and all(_is_number(c) or c.lower() in _NOT_FINITE for c in filled)


def _dialect(path: Path, head: list[str]) -> Dialect:
    dialect = _first_row(path, head)
    rows = [_cells(line, dialect.delimiter) for line in head[dialect.first_line :]]
    rows = [row for row in rows if len(row) > max(dialect.columns)]
    cells = [row[column] for row in rows for column in dialect.columns]
    marked = [cell for cell in cells if "," in cell or "." in cell]
    has_counts = any(cell.lstrip("+-0").isdecimal() for cell in cells)
    if marked and has_counts and all(map(AMBIGUOUS_NUMBER.fullmatch, marked)):
        raise InputError(
            f"{path}: {marked[0]!r} may hold a decimal mark or a thousands separator. "
            "Save it without separators, or with more decimals."
        )
    return replace(dialect, decimal_mark="," if any("," in cell for cell in marked) else ".")


def _first_row(path: Path, head: list[str]) -> Dialect:
    for index, line in enumerate(head[:TITLE_LINES]):
        for delimiter in _DELIMITERS:
            header = _cells(line.lstrip("#% "), delimiter)
            names = [plain_name(re.split(r"[(\[]", cell)[0]) for cell in header]
            for pair in _HEADERS:
                if set(pair) <= set(names) and (
                    delimiter or len(names) == 2 or set(names) & _TIMES
                ):
                    columns = names.index(pair[0]), names.index(pair[1])
                    if dialect := _under(head, Dialect(delimiter, index + 1, len(names), columns)):
                        return dialect
            if _is_row(_cells(line, delimiter)):
                return _unnamed(path, head, index, delimiter)
    if head and _is_number(head[-1].strip(_PADDING + ",;")):
        raise real_valued(path, "one number a line")
    raise InputError(
        f"{path} has no rows of two numbers. Write one sample a line, as I,Q. If it is a flight "
        "log with no header, give --set track.columns=time,lat,lon,alt."
    )


def _under(head: list[str], dialect: Dialect) -> Dialect | None:
    """Pass over units and rules below a header. None if it was only a title that names I and Q."""
    for index in range(dialect.first_line, len(head)):
        cells = _cells(head[index], dialect.delimiter)
        if any(_is_number(cell) or cell.lower() in _NOT_FINITE for cell in cells):
            fits = max(dialect.columns) < len(cells) <= dialect.width + 1
            width = max(len(cells), dialect.width)
            return replace(dialect, first_line=index, width=width) if fits else None
    return None


def _unnamed(path: Path, head: list[str], index: int, delimiter: str | None) -> Dialect:
    """With no header to tell, I and Q are the first two columns, and a third must not vary."""
    first = _cells(head[index], delimiter)
    rows = [row for line in head[index:] if len(row := _cells(line, delimiter)) == len(first)]
    filled = [column for column in range(len(first)) if any(row[column] for row in rows)]
    if len(filled) > 3 or any(len({row[column] for row in rows}) > 1 for column in filled[2:]):
        raise InputError(
            f"{path} has {len(filled)} columns, and nothing tells which are the samples. "
            "If it is a recording, add a header row that names them I and Q. If it is a flight "
            "log, give --set track.columns=time,lat,lon,alt."
        )
    above = _cells(head[index - 1], delimiter) if index else []
    doubt = None
    if len(above) == len(first):
        doubt = f"Line {index}, {head[index - 1].strip()[:60]!r}, is taken for a header of I, Q."
    return Dialect(delimiter, index, len(first), (filled[0], filled[1]), doubt=doubt)


def _is_cut(line: str, dialect: Dialect) -> bool:
    cells = _cells(line, dialect.delimiter)
    return bool(cells) and (len(cells) <= max(dialect.columns) or cells[-1][-1] in "+-eE")


def _parse(path: Path, lines: list[str], first_number: int, dialect: Dialect) -> FloatArray:
    """I and Q, shape (samples, 2). numpy reads tidy lines; the rest are taken one by one."""
    if lines and _cells(lines[0], dialect.delimiter):
        tidy = lines if dialect.decimal_mark == "." else [x.replace(",", ".") for x in lines]
        try:
            values = np.loadtxt(tidy, comments=None, delimiter=dialect.delimiter, ndmin=2)
            if values.shape[1] == dialect.width:
                return values[:, dialect.columns]
        except ValueError:
            pass
    samples = []
    for number, line in enumerate(lines, first_number):
        if not (cells := _cells(line, dialect.delimiter)):
            continue
        try:
            if not max(dialect.columns) < len(cells) <= dialect.width:
                raise ValueError(f"does not have {dialect.width} values like the first row")
            samples.append([_number(cells[i], dialect.decimal_mark) for i in dialect.columns])
        except ValueError as error:
            raise InputError(
                f"{path}, line {number}: {line.strip()[:60]!r} {error}. Write I,Q like 0.25,-0.5."
            ) from error
    return np.array(samples).reshape(-1, 2)
