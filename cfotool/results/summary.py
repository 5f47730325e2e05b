"""The few figures of a results file that are shown when a command ends."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from cfotool.arrays import Rows
from cfotool.results.radio_tables import CELLS, DETECTIONS, MEASUREMENTS
from cfotool.results.store import Results

_SHOWN = ("pci", "ssb_frequency_hz", "n_beams", "n_ssb", "cfo_hz", "rsrp_db", "sinr_db")


def signals(results: Results) -> list[dict[str, Any]]:
    """The cells, strongest first, as JSON can hold them. Before clustering, a line for each PCI."""
    if CELLS in results:
        cells = results.read(CELLS, (*_SHOWN, "proof", "found_by"))
    else:
        cells = _by_pci(results)
    names = cells.dtype.names or ()
    ordered = cells[np.argsort(-cells["rsrp_db"], kind="stable")].tolist()
    return [dict(zip(names, map(_plain, row), strict=True)) for row in ordered]


def _by_pci(results: Results) -> Rows:
    table = MEASUREMENTS if MEASUREMENTS in results else DETECTIONS
    rows = results.read(table, ("pci", "ssb_frequency_hz", "beam", "cfo_hz", "rsrp_db"))
    keys = np.nan_to_num(rows["ssb_frequency_hz"]).round() * 1024 + rows["pci"]
    lines = []
    for key in np.unique(keys):
        own = rows[keys == key]
        medians = {name: np.median(own[name]) for name in ("ssb_frequency_hz", "cfo_hz", "rsrp_db")}
        counts = {"n_beams": len(np.unique(own["beam"])), "n_ssb": len(own)}
        lines.append(CELLS.rows(1, pci=own["pci"][0], **medians, **counts))
    return CELLS.join(lines)[list(_SHOWN)]


def _plain(value: Any) -> Any:
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return None if isinstance(value, float) and not math.isfinite(value) else value
