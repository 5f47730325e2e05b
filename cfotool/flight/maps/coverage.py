"""From the squares that were flown to maps of a whole layer."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import distance_transform_edt

from cfotool.arrays import FloatArray, IntArray, Rows
from cfotool.flight.maps.grid import Grid
from cfotool.flight.maps.kriging import MIN_POINTS, krige
from cfotool.flight.maps.store import BEST_BEAM, Status
from cfotool.flight.maps.tally import Heard, Tally, carrier_hz
from cfotool.settings.flight import MapSettings


@dataclass(frozen=True)
class SignalMap:
    """One beam, or a cell's best, over the squares of a layer that are in reach."""

    status: IntArray
    levels_db: FloatArray  # (squares, 2): RSRP and SINR
    std_db: FloatArray  # the same shape; 0 where measured
    error_db: FloatArray  # (2,) cross-validated

    def grids(self) -> dict[str, FloatArray]:
        """Its values by the names of /maps."""
        names = ("rsrp_db", "sinr_db", "rsrp_std_db", "sinr_std_db")
        values = np.hstack([self.levels_db, self.std_db]).T
        return {"status": self.status, **dict(zip(names, values, strict=True))}


class Layer:
    """Makes the maps of one altitude layer, and from them its overview."""

    def __init__(self, tally: Tally, index: int, settings: MapSettings) -> None:
        self.index = index
        self._tally, self._settings = tally, settings
        self._flown = tally.flown(index)
        self.squares = np.flatnonzero(_nearest(tally.grid, self._flown[0], settings.reach_m) >= 0)
        self._cells: list[tuple[Rows, FloatArray, IntArray]] = []

    def maps(self, cell: Rows, beams: list[int]) -> Iterator[tuple[int, SignalMap]]:
        """Each beam's map, then the cell's. `cell` is a row of /cells."""
        heard = [self._tally.heard(self.index, int(cell["cell"]), beam) for beam in beams]
        listened = self._tally.listened(self.index, float(cell["ssb_frequency_hz"]))
        listened = np.union1d(listened, np.hstack([each.squares for each in heard]))
        nearest = _nearest(self._tally.grid, listened, self._settings.reach_m)[self.squares]
        best_beam = np.full(len(self.squares), -1, np.int8)
        best_db = np.full(len(self.squares), -np.inf)
        for beam, own in zip(beams, heard, strict=True):
            found = self._fill(own, nearest)
            better = found.levels_db[:, 0] > best_db
            best_beam[better], best_db[better] = beam, found.levels_db[better, 0]
            yield beam, found
        if len(beams) > 1:
            found = self._fill(_strongest(heard), nearest)
        self._cells.append((cell, found.levels_db.astype(np.float32), best_beam))
        yield BEST_BEAM, found

    def overview(self) -> dict[str, FloatArray]:
        """Values for `squares` by the names of /maps, once `maps` has been through every cell."""
        count = len(self.squares)
        best = {name: np.full(count, -1) for name in ("best_cell", "best_pci", "best_beam")}
        rsrp_db, sinr_db = np.full((2, count), np.nan)
        frequency_hz = np.zeros(count)
        for cell, levels_db, beam in self._cells:
            better = levels_db[:, 0] > np.nan_to_num(rsrp_db, nan=-np.inf)
            best["best_cell"][better], best["best_pci"][better] = cell["cell"], cell["pci"]
            best["best_beam"][better], rsrp_db[better] = beam[better], levels_db[better, 0]
            frequency_hz[better] = carrier_hz(cell)
            sinr_db = np.fmax(sinr_db, levels_db[:, 1])
        interferers = np.full(count, -1)  # the best cell counts itself
        for cell, levels_db, _ in self._cells:
            strong = levels_db[:, 0] >= rsrp_db - self._settings.interferer_margin_db
            interferers += strong & (frequency_hz == carrier_hz(cell))
        blocks, floor_db = np.zeros(count, int), np.full(count, np.nan)
        flown = np.searchsorted(self.squares, self._flown[0])
        blocks[flown], floor_db[flown] = self._flown[1:]
        nearest = _nearest(self._tally.grid, self._flown[0], self._settings.reach_m)[self.squares]
        status = _status(self.squares, nearest, self.squares[(blocks > 0) & np.isfinite(rsrp_db)])
        status[status == Status.KRIGED] = Status.NOT_FLOWN  # but where some cell could be kriged
        status[(blocks == 0) & np.isfinite(rsrp_db)] = Status.KRIGED
        return best | {
            "best_rsrp_db": rsrp_db,
            "best_sinr_db": sinr_db,
            "interferers": interferers,
            "any_status": status,
            "blocks": blocks,
            "floor_db": floor_db,
        }

    def _fill(self, heard: Heard, nearest: IntArray) -> SignalMap:
        """A square that was not flown is kriged if the nearest flown one heard the signal."""
        status = _status(self.squares, nearest, heard.squares)
        levels_db, std_db = np.full((2, len(self.squares), 2), np.nan)
        measured, wanted = status == Status.MEASURED, status == Status.KRIGED
        levels_db[measured], std_db[measured] = heard.levels_db, 0 * heard.levels_db
        # A method that measures no SINR still gets its RSRP kriged.
        known = np.isfinite(heard.levels_db)
        quantities = known.sum(axis=0) >= MIN_POINTS
        error_db = np.full(2, np.nan)
        if not (wanted.any() and quantities.any()):
            status[wanted] = Status.NOT_FLOWN
            return SignalMap(status, levels_db, std_db, error_db)
        grid, usable = self._tally.grid, known[:, quantities].all(axis=1)
        found = krige(
            grid.centres_m(heard.squares[usable]),
            heard.levels_db[np.ix_(usable, quantities)],
            grid.centres_m(self.squares[wanted]),
            grid.square_m,
        )
        at = np.ix_(wanted, quantities)
        levels_db[at], std_db[at], error_db[quantities] = found.values, found.std, found.error
        return SignalMap(status, levels_db, std_db, error_db)


def _nearest(grid: Grid, squares: IntArray, reach_m: float) -> IntArray:
    """For every square of the grid, the nearest of `squares`; -1 where none is in reach."""
    if not len(squares):
        return np.full(grid.shape[0] * grid.shape[1], -1)
    elsewhere = np.ones(grid.shape, bool)
    elsewhere.flat[squares] = False
    steps, (row, column) = distance_transform_edt(elsewhere, return_indices=True)
    return np.where(
        steps.round() * grid.square_m <= reach_m, row * grid.shape[1] + column, -1
    ).ravel()


def _status(squares: IntArray, nearest: IntArray, heard: IntArray) -> IntArray:
    flown, near_heard = nearest == squares, np.isin(nearest, heard)
    return np.select(
        [nearest < 0, flown & near_heard, flown, near_heard],
        [Status.NOT_FLOWN, Status.MEASURED, Status.NOT_HEARD, Status.KRIGED],
        Status.NOT_HEARD_NEARBY,
    ).astype(np.int8)


def _strongest(beams: list[Heard]) -> Heard:
    """In each square, the levels of the beam with the highest RSRP."""
    squares = np.hstack([beam.squares for beam in beams])
    levels_db = np.vstack([beam.levels_db for beam in beams])
    order = np.argsort(-levels_db[:, 0], kind="stable")
    distinct, first = np.unique(squares[order], return_index=True)
    return Heard(distinct, levels_db[order[first]])
