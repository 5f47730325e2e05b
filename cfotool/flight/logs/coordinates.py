"""Latitudes and longitudes in a table: signed or with a hemisphere, in degrees or with minutes."""

from __future__ import annotations

import re
import unicodedata

import numpy as np

from cfotool.arrays import FloatArray
from cfotool.text import MISSING, CsvTable

HEMISPHERE_HEADERS = {
    f"{key} hemisphere": (
        *either,
        *(
            f"{name} {word}"
            for name in names
            for word in ("hemisphere", "hem", "dir", "direction", "ref", *either)
        ),
    )
    for key, names, either in (
        ("latitude", ("lat", "latitude", "gps latitude"), ("n/s indicator", "north/south")),
        (
            "longitude",
            ("lon", "lng", "longitude", "gps longitude"),
            ("e/w", "e/w indicator", "east/west"),
        ),
    )
}
HEMISPHERE_HEADERS["latitude hemisphere"] += ("n/s", "lat n/s")

_SIGNS = {
    "latitude": {"n": 1.0, "north": 1.0, "s": -1.0, "south": -1.0},
    "longitude": {"e": 1.0, "east": 1.0, "w": -1.0, "west": -1.0},
}
_LIMITS_DEG = {"latitude": 90, "longitude": 360}
_WORDS = r"(north|south|east|west|[nsew])"
_PLAIN = re.compile(r"[-+\d.,]*")
_MARKED = re.compile(rf"{_WORDS}? ?(.*?) ?(?<![a-z]){_WORDS}?", re.DOTALL)
_SEPARATORS = re.compile(r"(?:degrees|deg|[\s:°o'\"\u2032\u2019\u201d\ufffd])+")
_PACKED = re.compile(r"\d{2,3}[0-5]\d[.,]\d+")  # NMEA's degrees and minutes, as in 4231.8291


def read_coordinates(table: CsvTable) -> tuple[FloatArray, FloatArray]:
    """Latitudes and longitudes in signed degrees, NaN where a cell is empty."""
    return _signed_degrees(table, "latitude"), _signed_degrees(table, "longitude")


def _signed_degrees(table: CsvTable, key: str) -> FloatArray:
    column = table.columns[key]
    words, figures = _split_cells(table, key)
    signs = _signs(table, key, words)
    degrees, minutes, seconds = (table.numbers(key, cells) for cells in figures)
    minutes, seconds = np.nan_to_num(minutes), np.nan_to_num(seconds)
    packed = [bool(_PACKED.fullmatch(cell)) for cell in figures[0] if cell.strip("0.,")]
    if signs.any() and packed and all(packed):
        degrees, minutes = np.divmod(degrees, 100)
    if (wrong := (np.fmax(minutes, seconds) >= 60) | (np.fmin(minutes, seconds) < 0)).any():
        raise table.fault(key, int(wrong.argmax()), "has minutes or seconds out of range")
    values = np.copysign(abs(degrees) + minutes / 60 + seconds / 3600, degrees)
    if column.unit.startswith("rad"):
        values = np.degrees(values)
    if (outside := abs(values) > _LIMITS_DEG[key]).any():
        raise table.fault(key, int(outside.argmax()), "is out of range. Give it in degrees")
    if (torn := (values < 0) & (signs > 0)).any():
        problem = "is negative, but marked north or east. Give a sign or a hemisphere, not both"
        raise table.fault(key, int(torn.argmax()), problem)
    return np.where(signs < 0, -abs(values), values) * _header_sign(table, key, signs)


def _split_cells(table: CsvTable, key: str) -> tuple[list[str], list[list[str]]]:
    """Each cell's hemisphere, and its degrees, minutes and seconds."""
    rows: list[tuple[str, ...]] = []
    for row, cell in enumerate(table.columns[key].cells):
        if _PLAIN.fullmatch(cell) or cell.casefold() in MISSING:
            rows.append(("", cell, "", ""))
            continue
        found = _MARKED.fullmatch(unicodedata.normalize("NFKC", cell).casefold())
        parts = _SEPARATORS.sub(" ", found[2]).split() if found else []
        is_whole = all(part.lstrip("+-\u2212").isdecimal() for part in parts[:-1])
        # A last "o" may be Ost or Oeste.
        if not (found and 0 < len(parts) <= 3 and is_whole) or cell.casefold().endswith("o"):
            raise table.fault(key, row, "is not an angle. Write it like -33.9, or 33°54'0\"S")
        rows.append((found[1] or found[3] or "", *(*parts, "", "")[:3]))
    words, *figures = ([row[index] for row in rows] for index in range(4))
    return words, figures


def _signs(table: CsvTable, key: str, own: list[str]) -> FloatArray:
    """1, -1 or 0 for none, from the cell itself or from a column of hemispheres."""
    known, named = _SIGNS[key], table.columns.get(f"{key} hemisphere")
    beside = [cell.casefold() for cell in table.columns[key].next_cells]
    if not any(cell in known for cell in beside):
        beside = [cell.casefold() for cell in named.cells] if named else [""] * len(own)
    if not any(cell.isalpha() and cell not in MISSING for cell in beside):
        beside = [""] * len(own)  # "ns" may also count satellites
    words = [first or second for first, second in zip(own, beside, strict=True)]
    for row, word in enumerate(words):
        if word not in known and word not in MISSING:
            letters = " or ".join(letter.upper() for letter in known if len(letter) == 1)
            raise table.fault(key, row, f"has the hemisphere {word.upper()!r}, not {letters}")
    return np.array([known.get(word, 0.0) for word in words])


def _header_sign(table: CsvTable, key: str, signs: FloatArray) -> FloatArray:
    """-1 for the unmarked rows of a column such as "Longitude (deg W)"."""
    named = {_SIGNS[key].get(word) for word in re.findall("[a-z]+", table.columns[key].unit)}
    return np.where((signs == 0) & (named - {None} == {-1.0}), -1.0, 1.0)
