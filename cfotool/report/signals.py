"""The cells of a results file and their rows, whichever stages it has been through."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from cfotool.arrays import Rows
from cfotool.results.radio_tables import CELLS, DETECTIONS, MEASUREMENTS, SIGNAL_COLUMNS
from cfotool.results.store import Results
from cfotool.results.summary import signals
from cfotool.sib1.named_fields import with_named_fields


class Signals:
    """Before clustering, and for plain OFDM, there is no /cells: each PCI stands for a cell."""

    def __init__(self, results: Results) -> None:
        self._results = results
        self._is_clustered = results.count(CELLS) > 0
        # Files of earlier releases lack the MIB's fields and the channel numbers.
        self.cells = with_named_fields(
            results.read(CELLS) if self._is_clustered else _by_pci(results)
        )
        self.is_measured = MEASUREMENTS in results

    def rows(self, columns: Sequence[str]) -> Iterator[Rows]:
        """Columns of /measurements, or as far as /detections has them. No block is cut in two."""
        held: Rows | None = None
        for rows in self._chunks(list(dict.fromkeys(["cell", "block_start", *columns]))):
            rows = rows if held is None else np.concatenate([held, rows])
            earlier = np.flatnonzero(rows["block_start"] != rows["block_start"][-1])
            cut = earlier[-1] + 1 if len(earlier) else len(rows)
            yield rows[:cut]
            held = rows[cut:]
        if held is not None and len(held):
            yield held

    def _chunks(self, columns: list[str]) -> Iterator[Rows]:
        if self.is_measured and self._is_clustered:
            yield from self._results.chunks(MEASUREMENTS, columns)
            return
        for stored in self._results.chunks(MEASUREMENTS if self.is_measured else DETECTIONS):
            names = set(stored.dtype.names or ()) & set(MEASUREMENTS.dtype.names or ())
            rows = MEASUREMENTS.rows(len(stored), **{name: stored[name] for name in names})
            if not self.is_measured:  # a burst set stands in for the block
                rows["block_start"], rows["n_ssb"] = np.nan_to_num(stored["burst_sample"]), 1
            for cell in self.cells:
                rows["cell"][same_signal(rows, cell)] = cell["cell"]
            if (rows["cell"] >= 0).any():
                yield rows[rows["cell"] >= 0]


def same_signal(rows: Rows, cell: Rows) -> np.ndarray:
    """Which rows have the cell's technology, PCI and frequency, for tables that lack `cell`."""
    apart_hz = np.nan_to_num(rows["ssb_frequency_hz"]) - np.nan_to_num(cell["ssb_frequency_hz"])
    same_rat = (rows["rat"] == cell["rat"]) | (cell["rat"] == b"")
    return same_rat & (rows["pci"] == cell["pci"]) & (np.abs(apart_hz) < 1)


def _by_pci(results: Results) -> Rows:
    lines = signals(results)
    cells = CELLS.rows(len(lines), cell=range(len(lines)))
    for cell, line in zip(cells, lines, strict=True):
        for name, value in line.items():
            if value is not None and name in (CELLS.dtype.names or ()):
                cell[name] = value
    described = list(dict.fromkeys(["rat", *SIGNAL_COLUMNS]))
    for rows in results.chunks(MEASUREMENTS if MEASUREMENTS in results else DETECTIONS, described):
        for cell in cells:
            for row in rows[same_signal(rows, cell)][:1]:
                for name in described:
                    cell[name] = row[name]
    return cells
