"""The few figures of a results file that are shown when a command ends."""

from __future__ import annotations

import math
from collections import defaultdict
from typing import Any

import numpy as np

from cfotool.arrays import FloatArray, Rows
from cfotool.results.radio_tables import CELLS, DETECTIONS, MEASUREMENTS
from cfotool.results.store import Results

_SHOWN = ("pci", "ssb_frequency_hz", "n_beams", "n_ssb", "cfo_hz", "rsrp_db", "sinr_db", "rat")
_OF_CELLS = (
    *("cfo_fine_hz", "pattern", "bandwidth_hz", "ports", "proof", "found_by", "gscn", "arfcn"),
    *("plmn", "tac", "cell_identity", "band", "sib1_status", "sib1_note"),
)
_MEDIANS = ("ssb_frequency_hz", "cfo_hz", "rsrp_db")


def signals(results: Results) -> list[dict[str, Any]]:
    """The cells, strongest first, as JSON can hold them. Before clustering, a line for each PCI."""
    cells = results.read(CELLS, _SHOWN + _OF_CELLS) if CELLS in results else _by_pci(results)
    names = cells.dtype.names or ()
    ordered = cells[np.argsort(-cells["rsrp_db"], kind="stable")].tolist()
    return [dict(zip(names, map(_plain, row), strict=True)) for row in ordered]


def is_plain_ofdm(lines: list[dict[str, Any]]) -> bool:
    """Whether `signals` gave the figures of a signal that has no cells."""
    return any(line["pci"] is None for line in lines)


def _by_pci(results: Results) -> Rows:
    """Medians are those of a chunk, and of the chunks' in turn, so that memory stays flat."""
    table = MEASUREMENTS if MEASUREMENTS in results else DETECTIONS
    parts: dict[complex, list[Rows]] = defaultdict(list)
    beams: dict[complex, set[int]] = defaultdict(set)
    for rows in results.chunks(table, ("pci", "beam", "rat", *_MEDIANS)):
        keys = np.nan_to_num(rows["ssb_frequency_hz"]).round() + 1j * rows["pci"]
        keys += 0.5j * (rows["rat"] == b"lte")  # NR may share a frequency and a PCI with LTE
        for key in np.unique(keys):
            own = rows[keys == key]
            parts[key].append(_line(own, len(own)))
            beams[key].update(np.unique(own["beam"]))
    joined = [CELLS.join(own) for own in parts.values()]
    lines = CELLS.join([_line(own, own["n_ssb"].sum()) for own in joined])
    lines["n_beams"] = [len(beams[key]) for key in parts]
    return lines[list(_SHOWN)]


def _line(rows: Rows, count: int) -> Rows:
    medians = {name: _median(rows[name]) for name in _MEDIANS}
    return CELLS.rows(1, pci=rows["pci"][0], rat=rows["rat"][0], n_ssb=count, **medians)


def _median(values: FloatArray) -> float:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if len(known) else math.nan


def _plain(value: Any) -> Any:
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    missing = value == -1 if isinstance(value, int) else not math.isfinite(value)
    return None if missing else value
