"""The CSV that says where each cell's antenna stands."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cfotool.arrays import FloatArray, IntArray
from cfotool.errors import InputError
from cfotool.flight.columns import HERTZ, complete, quantity, with_units
from cfotool.flight.logs.spreadsheet import POSITION_HEADERS, read_positions
from cfotool.flight.track import GROUND, TAKE_OFF, UNSTATED
from cfotool.text import CsvTable, read_table

LIMIT_BYTES = 32 * 2**20  # a country's network
MAX_PCI = 1007
MAX_IDENTITY = 2**36 - 1  # NR's; LTE's has 28 bits
_OTHER_RADIOS = ("GSM", "UMTS", "CDMA")
_PLMN = re.compile(r"(\d{1,3})(?:\.0)?[-/ ](\d{1,3})(?:\.0)?|(\d{3})(\d{2,3})")
_ROUNDED = re.compile(r"\d[.,]\d{1,5}E\+\d+", re.IGNORECASE)  # as 1.23457E+10
_LOWEST_CARRIER_HZ = 1e8  # a smaller number is in other units, or a channel number
_ALIASES = {
    "pci": ("pci", "physical cell id", "phys cell id", "physical cell identity", "n cell id"),
    "identity": ("cell identity", "nci", "eci", "cell id", "ci", "cid", "cell"),
    "plmn": ("plmn",),
    "mcc": ("mcc",),
    "mnc": ("mnc", "net"),
    "radio": ("radio",),
    **POSITION_HEADERS,
    "frequency": with_units(("ssb frequency", "frequency", "freq"), HERTZ),
}


@dataclass(frozen=True)
class SiteList:
    """A row for each cell. A PCI may stand in several, since networks reuse them."""

    path: Path
    pci: IntArray  # -1 where only the identity is given
    positions: FloatArray  # (cells, 3): latitude, longitude, altitude_m or NaN
    frequency_hz: FloatArray  # NaN where any
    altitude_reference: str
    identity: IntArray  # NCI or ECI, as SIB1 gives it; -1 where not given
    network: IntArray  # a `network_number`; -1 where any

    def rows_for(self, pci: int, identity: int, plmns: str) -> IntArray:
        """The rows that may be a cell's: those with its identity, or else those with its PCI.

        A cell that operators share has several `plmns`, with spaces between them.
        """
        networks = [network_number(plmn) for plmn in plmns.split()]
        operated = (self.network < 0) | np.isin(self.network, networks) | (not networks)
        named = np.flatnonzero((self.identity == identity) & operated) if identity >= 0 else ()
        return np.asarray(named) if len(named) else np.flatnonzero(self.pci == pci)

    def reference_warnings(self, track_reference: str) -> list[str]:
        """What is to be said where the list and the track count altitude from different levels."""
        both = {self.altitude_reference, track_reference}
        if len(both) == 1 or UNSTATED in both or both == {GROUND, TAKE_OFF}:
            return []
        return [
            f"{self.path.name} has altitudes above {self.altitude_reference}, and the track above"
            f" {track_reference}. They are used as they are: convert the list's."
        ]


def read_site_list(path: Path) -> SiteList:
    table = read_table(path, _ALIASES, ("latitude", "longitude"), LIMIT_BYTES)
    if not {"pci", "identity"} & table.columns.keys():
        raise InputError(
            f"{path} has no column for pci or cell_identity. Name one of them in the header row."
        )
    if not table.lines:
        raise InputError(f"{path} has a header but no sites. Add a row for each cell.")
    identity = _identities(table)
    pci = _whole_numbers(table, "pci", MAX_PCI)
    if (nameless := (pci < 0) & (identity < 0)).any():
        key = "pci" if "pci" in table.columns else "identity"
        raise table.fault(key, int(nameless.argmax()), "is no value. Give one, or remove the row")
    if "radio" in table.columns:  # GSM and UMTS number their cells apart from these
        radios = [cell.upper() for cell in table.columns["radio"].cells]
        identity[np.isin(radios, _OTHER_RADIOS)] = -1
    positions, reference = read_positions(table)
    complete(table, "latitude", positions[:, 0])
    complete(table, "longitude", positions[:, 1])
    return SiteList(
        path, pci, positions, _frequencies(table), reference, identity, _networks(table)
    )


def _whole_numbers(table: CsvTable, key: str, most: int) -> IntArray:
    """With -1 for an empty cell, or an absent column."""
    if key not in table.columns:
        return np.full(len(table.lines), -1)
    values = table.numbers(key)
    if (wrong := (values < 0) | (values > most) | (values % 1 > 0)).any():
        raise table.fault(key, int(wrong.argmax()), f"is not a whole number from 0 to {most}")
    return np.nan_to_num(values, nan=-1).astype(np.int64)


def _identities(table: CsvTable) -> IntArray:
    """Beside PCIs, a column such as `cell` may hold names, and is then passed over."""
    try:
        for row, cell in enumerate(
            table.columns["identity"].cells if "identity" in table.columns else ()
        ):
            if _ROUNDED.fullmatch(cell):
                problem = (
                    "was rounded by a spreadsheet. Format the column as text, and fill it again"
                )
                raise table.fault("identity", row, problem)
        return _whole_numbers(table, "identity", MAX_IDENTITY)
    except InputError:
        if "pci" not in table.columns:
            raise
        return np.full(len(table.lines), -1)


def _networks(table: CsvTable) -> IntArray:
    if "plmn" in table.columns:
        return np.array([network_number(cell) for cell in table.columns["plmn"].cells])
    if not {"mcc", "mnc"} <= table.columns.keys():
        return np.full(len(table.lines), -1)
    pairs = zip(table.columns["mcc"].cells, table.columns["mnc"].cells, strict=True)
    return np.array([network_number(f"{mcc}-{mnc}") for mcc, mnc in pairs])


def network_number(plmn: str) -> int:
    """1000 MCC + MNC, since lists drop leading zeros; -1 for anything but a PLMN."""
    found = _PLMN.fullmatch(plmn)
    return 1000 * int(found[1] or found[3]) + int(found[2] or found[4]) if found else -1


def _frequencies(table: CsvTable) -> FloatArray:
    if "frequency" not in table.columns:
        return np.full(len(table.lines), np.nan)
    frequency_hz = quantity(table, "frequency", HERTZ)
    if (wrong := frequency_hz < _LOWEST_CARRIER_HZ).any():
        problem = "is no carrier frequency. Put its unit in the header, as in frequency(MHz)"
        raise table.fault("frequency", int(wrong.argmax()), problem)
    return frequency_hz
