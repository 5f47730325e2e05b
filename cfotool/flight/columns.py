"""CSV columns whose header may carry a unit: offset, offset_khz or offset (kHz)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from cfotool.arrays import FloatArray
from cfotool.errors import InputError
from cfotool.text import CsvTable

HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}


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
    return table.numbers(key) * units.get(stated_unit(table, key, units), 1.0)


def complete(table: CsvTable, key: str, values: FloatArray) -> FloatArray:
    """The column's values, provided that no row lacks one."""
    if (missing := np.isnan(values)).any():
        raise table.fault(key, int(missing.argmax()), "is no value. Give one, or remove the row")
    return values
