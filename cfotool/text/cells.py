"""Names and numbers as people and spreadsheets write them."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Sequence

MISSING = frozenset({"", "-", "--", "na", "n/a", "#n/a", "nan", "null", "none"})
AMBIGUOUS_NUMBER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 or 1.234
NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([., '\u2019])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d*)?")
_FRACTION = re.compile(r"[+-]?\d*([.,])\d+([eE][+-]?\d+)?")


def plain_name(name: str) -> str:
    """A name without case, spaces or punctuation, for comparing."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", name).casefold()))


def parse_number(cell: str, decimal_mark: str = ".") -> float:
    """A finite number as a spreadsheet writes it; NaN if missing. Raises ValueError."""
    if decimal_mark != "." or not NUMBER.fullmatch(cell):
        cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-").replace("\u2013", "-")
        if cell.casefold() in MISSING:
            return math.nan
        if AMBIGUOUS_NUMBER.fullmatch(cell) and decimal_mark not in (".", cell[-4]):
            raise ValueError("may hold a decimal mark or a thousands separator")
        if (grouped := _GROUPED.fullmatch(cell)) and grouped[1] != decimal_mark:
            cell = cell.replace(grouped[1], "")
        cell = cell.replace(",", ".")
        if not NUMBER.fullmatch(cell):
            raise ValueError("is not a number")
    if math.isinf(value := float(cell)):
        raise ValueError("is too large")
    return value


def plain_marks(cells: Sequence[str]) -> set[str]:
    """The decimal marks of the values that can be read in one way only."""
    return {
        mark
        for mark in ".,"
        if any(
            mark in cell and _FRACTION.fullmatch(cell) and not AMBIGUOUS_NUMBER.fullmatch(cell)
            for cell in cells
        )
    }


def has_doubtful_comma(cells: Sequence[str]) -> bool:
    return any("," in cell and AMBIGUOUS_NUMBER.fullmatch(cell) for cell in cells)


def decimal_mark_of(columns: list[list[str]], delimiter: str) -> str:
    """The one mark that the table shows."""
    if marks := set().union(*map(plain_marks, columns)):
        return marks.pop() if len(marks) == 1 else ""
    if not any(map(has_doubtful_comma, columns)):
        return "."
    return "," if delimiter == ";" else ""  # semicolons are used where commas are taken
