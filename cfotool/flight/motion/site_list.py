"""The CSV that says where each cell's antenna stands."""

from __future__ import annotations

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
_LOWEST_CARRIER_HZ = 1e8  # a smaller number is in other units, or a channel number
_ALIASES = {
    "pci": ("pci", "physical cell id", "phys cell id", "physical cell identity", "n cell id"),
    **POSITION_HEADERS,
    "frequency": with_units(("ssb frequency", "frequency", "freq"), HERTZ),
}


@dataclass(frozen=True)
class SiteList:
    """A row for each cell. A PCI may stand in several, since networks reuse them."""

    path: Path
    pci: IntArray
    positions: FloatArray  # (cells, 3): latitude, longitude, altitude_m or NaN
    frequency_hz: FloatArray  # NaN where any
    altitude_reference: str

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
    table = read_table(path, _ALIASES, ("pci", "latitude", "longitude"), LIMIT_BYTES)
    if not table.lines:
        raise InputError(f"{path} has a header but no sites. Add a row for each cell.")
    pci = table.numbers("pci")
    if (wrong := ~np.isin(pci, np.arange(MAX_PCI + 1))).any():
        raise table.fault("pci", int(wrong.argmax()), f"is not a whole number from 0 to {MAX_PCI}")
    positions, reference = read_positions(table)
    complete(table, "latitude", positions[:, 0])
    complete(table, "longitude", positions[:, 1])
    return SiteList(path, pci.astype(int), positions, _frequencies(table), reference)


def _frequencies(table: CsvTable) -> FloatArray:
    if "frequency" not in table.columns:
        return np.full(len(table.lines), np.nan)
    frequency_hz = quantity(table, "frequency", HERTZ)
    if (wrong := frequency_hz < _LOWEST_CARRIER_HZ).any():
        problem = "is no carrier frequency. Put its unit in the header, as in frequency(MHz)"
        raise table.fault("frequency", int(wrong.argmax()), problem)
    return frequency_hz
