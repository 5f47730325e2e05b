"""From the model of each beam to its map in every layer, and from those to the overview."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.ndimage import distance_transform_edt

from cfotool.arrays import BoolArray, FloatArray, IntArray
from cfotool.flight.maps.field import MIN_READINGS, Field
from cfotool.flight.maps.passes import Passes, poses_at
from cfotool.flight.maps.store import BEST_BEAM, Grids, Status
from cfotool.flight.maps.tally import QUANTITIES, Tally, carrier_key
from cfotool.settings.flight import MapSettings

_OF_BEST_CELL = ("rsrp_db", "rsrp_std_db", "rsrq_db", "path_loss_db")


@dataclass(frozen=True)
class SignalMap:
    """One beam, or a cell's best, over the voxels in reach."""

    beam: int
    grids: Grids
    figures: dict[str, float]  # of cross-validation, by the columns of /map_index


class Coverage:
    """Makes the maps of one cell after another. A voxel is one square of one layer."""

    def __init__(self, tally: Tally, settings: MapSettings, in_dbm: bool) -> None:
        self._tally, self._settings, self._in_dbm = tally, settings, in_dbm
        passes, grid = tally.passes, tally.passes.grid
        size = grid.shape[0] * grid.shape[1]
        flown = passes.layer * size + passes.square
        self._voxels, self._nearest_flown = _nearest_flown(passes, flown, settings.reach_m)
        self._flown, self._voxel_of_pass = flown, np.searchsorted(self._voxels, flown)
        layer, self._squares = np.divmod(self._voxels, size)
        self._poses = poses_at(grid.centres_m(self._squares), passes.altitudes_m[layer])
        bounds = np.searchsorted(layer, np.arange(len(passes.altitudes_m) + 1))
        self._layers = [slice(start, stop) for start, stop in pairwise(bounds)]
        self._best = self._blank_overview()
        self._rsrp_db: dict[int, FloatArray] = {}

    def __len__(self) -> int:
        return len(self._voxels)

    def by_layer(self, grids: Grids) -> Iterator[tuple[IntArray, Grids]]:
        """Each layer's squares, and their values."""
        for own in self._layers:
            yield self._squares[own], {name: values[own] for name, values in grids.items()}

    def maps(self, cell: int, fields: Mapping[int, Field]) -> Iterator[SignalMap]:
        """Each beam's map, then the cell's, which has the strongest beam in each voxel."""
        nearest = self._nearest_listened(self._tally.listened_in(cell))
        best: Grids = {}
        figures, best_beam = {}, np.full(len(self), -1)
        for beam, field in fields.items():
            grids, figures[beam] = self._beam_grids(cell, beam, field, nearest), field.figures()
            yield SignalMap(beam, grids, figures[beam])
            best = best or {name: values.copy() for name, values in grids.items()}
            better = _exceeds(grids["rsrp_db"], np.where(best_beam < 0, np.nan, best["rsrp_db"]))
            louder = _exceeds(grids["measured_rsrp_db"], best["measured_rsrp_db"])
            for name, values in grids.items():
                np.copyto(best[name], values, where=louder if "measured" in name else better)
            best_beam[better] = beam
        best["status"][np.isfinite(best["measured_rsrp_db"])] = Status.MEASURED
        self._add_to_overview(cell, best, best_beam)
        yield SignalMap(BEST_BEAM, best, _cell_figures(figures, best_beam))

    def overview(self) -> Grids:
        """Of all the cells that `maps` has been through."""
        best, cells = self._best, self._tally.cells
        interferers = np.full(len(self), -1)  # the best cell counts itself
        for cell, rsrp_db in self._rsrp_db.items():
            shared = np.array([carrier_key(each) == carrier_key(cells[cell]) for each in cells])
            strong = rsrp_db >= best["best_rsrp_db"] - self._settings.interferer_margin_db
            interferers += strong & shared[best["best_cell"]]
        of_pass = self._voxel_of_pass
        blocks = np.bincount(of_pass[self._tally.passes.of_visit], minlength=len(self))
        heard = self._voxels[np.isfinite(best["best_measured_rsrp_db"])]
        status = _status(self._voxels, self._nearest_flown, heard)
        status[status == Status.KRIGED] = Status.NOT_FLOWN  # but where some cell could be kriged
        status[(blocks == 0) & np.isfinite(best["best_rsrp_db"])] = Status.KRIGED
        return best | {
            "interferers": interferers,
            "any_status": status,
            "blocks": blocks,
            "floor_db": self._tally.mean_floors_db(of_pass, len(self)),
        }

    def _beam_grids(self, cell: int, beam: int, field: Field, nearest: IntArray) -> Grids:
        heard, means_db = self._tally.plain_means(cell, beam, self._voxel_of_pass)
        status = _status(self._voxels, nearest, self._voxels[heard])
        if len(field.heard) < MIN_READINGS:
            status[status == Status.KRIGED] = Status.NOT_FLOWN
        wanted = (status == Status.MEASURED) | (status == Status.KRIGED)
        reach_m = self._settings.reach_m + self._settings.layer_m + self._settings.grid_m
        levels_db, std_db, measured_db = np.full((3, len(self), len(QUANTITIES)), np.nan, "f4")
        levels_db[wanted], std_db[wanted] = field.at(self._poses[wanted], True, reach_m)
        measured_db[heard] = means_db
        sent_dbm = self._tally.cells[cell]["ssb_power_dbm"] if self._in_dbm else np.nan
        grids: Grids = {"status": status, "path_loss_db": sent_dbm - levels_db[:, 0]}
        for column, name in enumerate(QUANTITIES):
            grids[name], grids[f"measured_{name}"] = levels_db[:, column], measured_db[:, column]
            grids[name.replace("_db", "_std_db")] = std_db[:, column]
        return grids

    def _nearest_listened(self, passes: IntArray) -> IntArray:
        """As `_nearest_flown`, for a cell that only some passes could have heard."""
        if len(passes) == len(self._flown):
            return self._nearest_flown
        voxels, found = _nearest_flown(
            self._tally.passes, self._flown[passes], self._settings.reach_m
        )
        nearest = np.full((2, len(self)), -1)
        nearest[:, np.searchsorted(self._voxels, voxels)] = found
        return nearest

    def _blank_overview(self) -> Grids:
        levels = (*_OF_BEST_CELL, "sinr_db", "measured_rsrp_db")
        best: Grids = {f"best_{name}": np.full(len(self), np.nan, "f4") for name in levels}
        return best | {f"best_{name}": np.full(len(self), -1) for name in ("cell", "pci", "beam")}

    def _add_to_overview(self, cell: int, grids: Grids, beam: IntArray) -> None:
        best, self._rsrp_db[cell] = self._best, grids["rsrp_db"].copy()
        better = _exceeds(grids["rsrp_db"], best["best_rsrp_db"])
        best["best_cell"][better], best["best_beam"][better] = cell, beam[better]
        best["best_pci"][better] = self._tally.cells[cell]["pci"]
        for name in _OF_BEST_CELL:
            best[f"best_{name}"][better] = grids[name][better]
        for name in ("sinr_db", "measured_rsrp_db"):
            best[f"best_{name}"] = np.fmax(best[f"best_{name}"], grids[name])


def _exceeds(levels_db: FloatArray, best_db: FloatArray) -> BoolArray:
    return levels_db > np.nan_to_num(best_db, nan=-np.inf)


def _cell_figures(beams: dict[int, dict[str, float]], best_beam: IntArray) -> dict[str, float]:
    """The beams' figures, each weighted by the voxels in which that beam is the strongest."""
    found = {"legs": max(own["legs"] for own in beams.values())}
    weights = np.array([np.count_nonzero(best_beam == beam) for beam in beams])
    for name in {name for own in beams.values() for name in own} - {"legs"}:
        values = np.array([own.get(name, np.nan) for own in beams.values()])
        if (known := np.isfinite(values) & (weights > 0)).any():
            found[name] = np.sqrt(np.average(values[known] ** 2, weights=weights[known]))
    return found


def _nearest_flown(passes: Passes, flown: IntArray, reach_m: float) -> tuple[IntArray, IntArray]:
    """The voxels in reach of the `flown` ones, and the flown ones that speak for each: (2, voxels).

    That is the nearest in its own layer, twice, or else the nearest below and the nearest above.
    """
    grid, size = passes.grid, passes.grid.shape[0] * passes.grid.shape[1]
    own: dict[int, tuple[IntArray, IntArray]] = {}  # by layer: squares in reach, and their nearest
    for layer in np.unique(flown // size).tolist():
        elsewhere = np.ones(grid.shape, bool)
        elsewhere.flat[flown[flown // size == layer] % size] = False
        steps, (row, column) = distance_transform_edt(elsewhere, return_indices=True)
        squares = np.flatnonzero(steps.round() * grid.square_m <= reach_m)
        own[layer] = squares, layer * size + (row * grid.shape[1] + column).ravel()[squares]
    area = np.unique(np.concatenate([squares for squares, _ in own.values()]))
    level = np.full((len(passes.altitudes_m), len(area)), -1)
    for layer, (squares, nearest) in own.items():
        level[layer, np.searchsorted(area, squares)] = nearest
    sides = np.array([level, level])
    stacked = np.count_nonzero(np.isfinite(passes.altitudes_m))  # an unknown altitude comes last
    for side in (sides[0, :stacked], sides[1, :stacked][::-1]):
        for before, after in pairwise(side):
            np.copyto(after, before, where=after < 0)
    layers, index = np.nonzero((sides >= 0).all(axis=0))
    return layers * size + area[index], sides[:, layers, index]


def _status(voxels: IntArray, nearest: IntArray, heard: IntArray) -> IntArray:
    """A voxel that was not flown is kriged if a flown one that speaks for it heard the signal."""
    flown, near_heard = nearest[0] == voxels, np.isin(nearest, heard).any(axis=0)
    return np.select(
        [nearest[0] < 0, flown & near_heard, flown, near_heard],
        [Status.NOT_FLOWN, Status.MEASURED, Status.NOT_HEARD, Status.KRIGED],
        Status.NOT_HEARD_NEARBY,
    ).astype(np.int8)
