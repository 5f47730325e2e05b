"""The rows of /measurements in one slot of a survey."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from cfotool.arrays import BoolArray, FloatArray, Rows
from cfotool.dsp.phasors import decibels
from cfotool.errors import InputError
from cfotool.flight.columns import HERTZ
from cfotool.flight.surveys.columns import Slot, words_of
from cfotool.results.radio_tables import MEASUREMENTS
from cfotool.text import CsvTable

# Wider than the ranges that TS 38.133 10.1 reports, for a scanner's sake. Outside them lie the
# numbers that tools write for "none": 0, 99, 255, -200, 2147483647.
_PLAUSIBLE = {
    "rsrp": (-170, -10),
    "rsrp dBFS": (-199, 10),
    "rsrp_std": (0, 50),
    "rsrq": (-90, 25),
    "sinr": (-90, 90),
    "pci": (0, 1007),
    "beam": (0, 63),
}
_CARRIERS_HZ = (400e6, 100e9)  # every band; a unit is told from this, if the header has none
_SAME_REPORT_S = 2.0  # a phone reports each quantity at least this often, on rows of its own
_RAT_WORDS = {"nr": b"nr", "5g": b"nr", "5gnr": b"nr", "lte": b"lte", "4g": b"lte"}


def read_slot(
    table: CsvTable, slot: Slot, time_s: FloatArray, units: str, warnings: list[str]
) -> Rows:
    """The table's columns have their headers for keys. Adds to `warnings`."""

    def values(quantity: str) -> FloatArray:
        if quantity not in slot.headers:
            return np.full(len(time_s), np.nan)
        kind = "rsrp dBFS" if quantity == "rsrp" and units == "dBFS" else quantity
        return _plausible(table, slot.headers[quantity], kind, warnings)

    rsrp_db, pci = values("rsrp"), values("pci")
    heard = np.isfinite(rsrp_db)
    if slot.pci is not None:
        pci[:] = slot.pci
    elif np.count_nonzero(np.isfinite(pci[heard])) < heard.sum() / 2:
        pci = _held(pci)  # the tool writes it only when it changes
    kept = heard & np.isfinite(pci) & np.isfinite(time_s)
    if lost := np.count_nonzero(heard & ~kept):
        header = slot.headers["rsrp"]
        warnings.append(f"{lost} values of {header!r} have no PCI or no time, and are left out.")
    rows = MEASUREMENTS.rows(int(kept.sum()), time_s=time_s[kept], pci=pci[kept], n_ssb=1)
    rows["rsrp_db"], rows["rsrp_std_db"] = rsrp_db[kept], values("rsrp_std")[kept]
    rows["beam"] = np.nan_to_num(values("beam")[kept])
    for quantity in ("sinr", "rsrq"):
        rows[f"{quantity}_db"] = _with_loose_reports(values(quantity), heard, time_s)[kept]
    rat = _technologies(table, slot, len(time_s))
    rows["rat"], rows["ssb_frequency_hz"] = rat[kept], _frequencies_hz(table, slot, rat)[kept]
    return rows


def _plausible(table: CsvTable, header: str, kind: str, warnings: list[str]) -> FloatArray:
    """A column, less the values that stand for "none". If most do, it is the wrong column."""
    values, (low, high) = table.numbers(header), _PLAUSIBLE[kind]
    absurd = (values < low) | (values > high) | ((values % 1 > 0) & (kind in ("pci", "beam")))
    if len(np.unique(values[absurd])) > max(2, len(np.unique(values[values <= high])) / 2):
        problem = f"is no {kind.split()[0].upper()}, which lies between {low} and {high}"
        advice = "Convert the column, or name another with --column"
        raise table.fault(header, int(absurd.argmax()), f"{problem}. {advice}")
    if absurd.any() and not (kind in ("pci", "beam") and (values[absurd] == -1).all()):
        first = int(absurd.argmax())
        warnings.append(
            f"{absurd.sum()} values of {header!r} cannot be real and are left out, such as "
            f"{values[first]:g} in line {table.lines[first]}."
        )
    return np.where(absurd, np.nan, values)


def _held(values: FloatArray) -> FloatArray:
    """Each gap filled with the value before it."""
    return values[np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(values))))]


def _with_loose_reports(values_db: FloatArray, heard: BoolArray, time_s: FloatArray) -> FloatArray:
    """Values on rows of their own go to the row with an RSRP that is nearest in time."""
    timed = np.isfinite(time_s)
    loose, rows = np.isfinite(values_db) & ~heard & timed, np.flatnonzero(heard & timed)
    if not (loose.any() and len(rows)):
        return values_db
    rows = rows[np.argsort(time_s[rows], kind="stable")]
    to = rows[np.interp(time_s[loose], time_s[rows], np.arange(len(rows))).round().astype(int)]
    near = abs(time_s[to] - time_s[loose]) <= _SAME_REPORT_S
    power, count = (
        np.bincount(to[near], weights, len(values_db))
        for weights in (10 ** (values_db[loose][near] / 10), None)
    )
    return np.where(np.isnan(values_db), decibels(power / count.clip(1)), values_db)


def _technologies(table: CsvTable, slot: Slot, count: int) -> NDArray[np.bytes_]:
    """Each row's rat, from a column of its own or else from what the headers name."""
    words = {word for header in slot.headers.values() for word in words_of(header)}
    implied = (
        "lte" if "earfcn" in words else "nr" if words & {"nrarfcn", "gscn", "ss", "ssb"} else ""
    )
    rat = np.full(count, slot.rat or implied, "S4")
    if "rat" in slot.headers:
        cells = np.array(table.columns[slot.headers["rat"]].cells)
        for text in np.unique(cells).tolist():
            named = [_RAT_WORDS[word] for word in words_of(text) if word in _RAT_WORDS]
            rat[cells == text] = named[0] if named else rat[cells == text]
    return rat


def _frequencies_hz(table: CsvTable, slot: Slot, rat: NDArray[np.bytes_]) -> FloatArray:
    found_hz = np.full(len(rat), np.nan)
    if header := slot.headers.get("frequency"):
        found_hz = _stated_hz(table, header)
    for kind in ("gscn", "earfcn", "arfcn"):
        if header := slot.headers.get(kind):
            numbers = table.numbers(header)
            for number in np.unique(numbers[(numbers >= 0) & np.isnan(found_hz)]).tolist():
                for technology in np.unique(rat[numbers == number]).tolist():
                    own = (numbers == number) & (rat == technology) & np.isnan(found_hz)
                    found_hz[own] = _channel_hz(kind, int(number), technology)
    return found_hz


def _stated_hz(table: CsvTable, header: str) -> FloatArray:
    values = table.numbers(header)
    values[values <= 0] = np.nan
    units = [word for word in words_of(header) if word in HERTZ] or HERTZ
    for unit in units:
        if not (
            (values * HERTZ[unit] < _CARRIERS_HZ[0]) | (values * HERTZ[unit] > _CARRIERS_HZ[1])
        ).any():
            return values * HERTZ[unit]
    raise InputError(
        f"{table.path}: {header!r} does not hold carrier frequencies in one unit. If these are "
        "channel numbers, say so with --column earfcn=HEADER or --column arfcn=HEADER."
    )


def _channel_hz(kind: str, number: int, rat: bytes) -> float:
    """NaN for a number that no band has."""
    import nrarfcn

    last_earfcn = 70_705  # TS 36.101 5.7.3; the NR-ARFCNs of all downlinks lie above it
    is_lte = kind == "earfcn" or (kind == "arfcn" and (rat == b"lte" or number <= last_earfcn))
    try:
        if is_lte:
            return round(1e6 * float(nrarfcn.get_frequency_by_lte_earfcn(number)))
        convert = nrarfcn.get_frequency_by_gscn if kind == "gscn" else nrarfcn.get_frequency
        return round(1e6 * float(convert(number)))
    except ValueError:
        return np.nan
