"""CSV columns whose header or cells may carry a unit: offset_khz, offset (kHz) or 3 kHz."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

import numpy as np

from cfotool.arrays import FloatArray
from cfotool.errors import InputError
from cfotool.text import CsvTable

HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
_WITH_UNIT = re.compile(r"(.*\d)\s*([^\d\s.,]+)\.?")


def with_units(names: Sequence[str], units: Mapping[str, float]) -> tuple[str, ...]:
    """Aliases for `read_table`."""
    suffixes = [unit for unit in units if unit.isalpha()]  # a sign is dropped in matching
    return tuple(f"{name} {unit}".strip() for name in names for unit in (*suffixes, ""))


def stated_unit(table: CsvTable, key: str, units: Mapping[str, float]) -> str:
    """Empty where the header gives none."""
    column = table.columns[key]
    if column.unit and column.unit not in units:
        raise InputError(
            f"{table.path}: the unit of {column.header!r} is not known. Use {', '.join(units)}."
        )
    suffix = column.alias.rpartition(" ")[2]
    return column.unit or (suffix if suffix in units else "")


def quantity(table: CsvTable, key: str, units: Mapping[str, float]) -> FloatArray:
    """The column in the unit whose factor is 1, which a bare header also means."""
    return scaled(table, key, units, stated_unit(table, key, units))


def scaled(table: CsvTable, key: str, units: Mapping[str, float], usual: str) -> FloatArray:
    """The same, where a cell is in the `usual` unit unless it names its own, as "310 m" does."""
    figures, named = [], []
    for cell in table.columns[key].cells:
        found = _WITH_UNIT.fullmatch(cell)
        unit = found[2].casefold() if found else ""
        figures.append(found[1] if found and unit in units else cell)
        named.append(unit if unit in units else "")
    if not usual and len(others := set(named) - {""}) == 1:  # typed once, and meant for all
        (usual,) = others
    factors = [units.get(unit or usual, 1.0) for unit in named]
    return table.numbers(key, figures) * factors


def complete(table: CsvTable, key: str, values: FloatArray) -> FloatArray:
    """The column's values, provided that no row lacks one."""
    if (missing := np.isnan(values)).any():
        raise table.fault(key, int(missing.argmax()), "is no value. Give one, or remove the row")
    return values
