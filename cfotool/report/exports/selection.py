"""Which rows or which map an export holds."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cfotool.arrays import BoolArray, Rows
from cfotool.errors import InputError
from cfotool.flight.maps.store import BEST_BEAM, GROUP, Maps, Status
from cfotool.report.exports.context import RowContext, as_rows
from cfotool.results.map_tables import PLACE
from cfotool.results.radio_tables import CELLS
from cfotool.results.store import Results

_LEADING = ("time_s", *PLACE, "cell", "pci", "beam", "ssb_frequency_hz")
_CHUNK_ROWS = 4096  # as Python values, rows take ten times the room


@dataclass(frozen=True)
class Selection:
    """What is unset is not narrowed."""

    table: str | None = None
    pci: int | None = None
    cell: int | None = None
    beam: int | None = None
    altitude_m: float | None = None
    on_ground: bool = False  # for KML, which otherwise stands at its altitude

    @property
    def _wanted(self) -> dict[str, int]:
        named = {"pci": self.pci, "cell": self.cell, "beam": self.beam}
        return {name: value for name, value in named.items() if value is not None}

    def check(self, results: Results) -> None:
        """Refuse a cell that was not heard."""
        cells = results.read(CELLS)
        if CELLS in results and self._names_a_cell and not self.matches(cells).any():
            known = ", ".join(f"{cell['pci']} (cell {cell['cell']})" for cell in cells) or "none"
            raise InputError(f"{results.path} has no such cell. Its PCIs are: {known}.")

    @property
    def _names_a_cell(self) -> bool:
        return self.pci is not None or self.cell is not None

    def matches(self, rows: Rows) -> BoolArray:
        keep = np.ones(len(rows), bool)
        for name in self._wanted.keys() & set(rows.dtype.names or ()):
            keep &= rows[name] == self._wanted[name]
        return keep

    def chunks(self, results: Results, table: str) -> Iterator[Rows]:
        """The chosen rows of a table, or squares of the maps; at least one chunk, maybe empty."""
        if table == GROUP:
            maps = Maps.of(results)
            for layer in self.layers(results, maps):
                yield self.squares(results, maps, layer)
            return
        blank = results.read(table, stop=0)
        if lacking := [name for name in self._wanted if name not in (blank.dtype.names or ())]:
            raise InputError(f"/{table} has no column {lacking[0]}. Leave out --{lacking[0]}.")
        if self.altitude_m is not None:
            raise InputError(f"--altitude chooses a layer of the maps, not rows of /{table}.")
        names = blank.dtype.names or ()
        columns = list(dict.fromkeys([*(name for name in _LEADING if name in names), *names]))
        context = RowContext(results, table)
        yield context.extended(blank[columns])
        for rows in results.chunks(table, columns, _CHUNK_ROWS):
            yield context.extended(rows[self.matches(rows)])

    def layers(self, results: Results, maps: Maps) -> list[int]:
        """All of them, or the one that holds the chosen altitude."""
        if self.altitude_m is None:
            return list(range(len(maps.altitudes_m)))
        inside = abs(maps.altitudes_m - self.altitude_m) <= results.header.settings.map.layer_m / 2
        if not inside.any():
            names = ", ".join(map(maps.layer_name, range(len(maps.altitudes_m))))
            raise InputError(f"No layer holds {self.altitude_m:g} m. They are at {names}.")
        return [int(inside.argmax())]

    def grids(self, maps: Maps, layer: int) -> dict[str, np.ndarray]:
        """The chosen cell's or beam's, else the overview."""
        if not self._wanted:
            return maps.overview(layer)
        if not self._names_a_cell:
            raise InputError("A beam belongs to a cell. Give --pci with --beam.")
        beam = BEST_BEAM if self.beam is None else self.beam
        index = maps.index
        rows = np.flatnonzero(self.matches(index) & (index["layer"] == layer))
        rows = rows[index["beam"][rows] == beam]
        if not len(rows):
            raise InputError(
                "That cell or beam was not heard at any known position: it has no map."
            )
        if len(rows) > 1:
            numbers = ", ".join(map(str, index["cell"][rows]))
            raise InputError(f"Cells {numbers} share PCI {self.pci}. Choose one with --cell.")
        return maps.signal(rows[0])

    def squares(self, results: Results, maps: Maps, layer: int) -> Rows:
        """A row for each square in reach, with the position of its middle."""
        grids = self.grids(maps, layer)
        status = grids.pop("status" if self._wanted else "any_status")
        row, column = np.nonzero(status)
        latitude, longitude = maps.grid.coordinates(row + 0.5, column + 0.5)
        labels = np.array([each.label for each in Status], "S")
        altitude_m = np.full(len(row), maps.altitudes_m[layer])
        columns = {"latitude": latitude, "longitude": longitude, "altitude_m": altitude_m}
        columns |= {"status": labels[status[row, column]]}
        columns |= {name: grid[row, column] for name, grid in grids.items()}
        return RowContext(results, GROUP).extended(as_rows(columns))

    def title(self) -> str:
        words = [f"{name.replace('pci', 'PCI')} {value}" for name, value in self._wanted.items()]
        return ", ".join(words) or "all cells"
