"""From the model of each beam to its map in every layer, and from those to the overview."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.ndimage import distance_transform_edt

from cfotool.arrays import BoolArray, FloatArray, IntArray
from cfotool.flight.maps.field import MIN_READINGS, UNLISTED_M, Field, Fitter, levels_at
from cfotool.flight.maps.passes import Passes, poses_at
from cfotool.flight.maps.store import BEST_BEAM, Grids, Status
from cfotool.flight.maps.tally import QUANTITIES, Tally, carrier_key
from cfotool.settings.flight import MapSettings

_STEPS_PER_DB = 128  # finer than any map is right; the bits left over would not compress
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
        self._fitter = Fitter(tally)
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

    def maps(self, cell: int) -> Iterator[SignalMap]:
        """Each beam's map, then the cell's, which is that of its strongest beam in each place."""
        nearest = self._nearest_listened(self._tally.listened_in(cell))
        fields = self._fitter.beams(cell)
        best_beam, best_db = np.full(len(self), -1), np.full(len(self), np.nan)
        for beam, grids in zip(fields, self._grids(cell, fields, nearest), strict=True):
            yield SignalMap(beam, grids, fields[beam].figures())
            better = _exceeds(grids["rsrp_db"], best_db)
            best_beam[better], best_db[better] = beam, grids["rsrp_db"][better]
        envelope = self._fitter.envelope(cell, fields)
        if len(fields) > 1:
            (grids,) = self._grids(cell, {BEST_BEAM: envelope}, nearest)
        self._add_to_overview(cell, grids, best_beam)
        yield SignalMap(BEST_BEAM, grids, envelope.figures())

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

    def _grids(self, cell: int, fields: Mapping[int, Field], nearest: IntArray) -> Iterator[Grids]:
        means = [self._tally.plain_means(cell, beam, self._voxel_of_pass) for beam in fields]
        status = np.array(
            [
                self._status(cell, field, heard, nearest)
                for field, (heard, _) in zip(fields.values(), means, strict=True)
            ]
        )
        wanted = (status == Status.MEASURED) | (status == Status.KRIGED)
        reach_m = self._settings.reach_m + self._settings.layer_m + self._settings.grid_m
        found = levels_at(list(fields.values()), self._poses, wanted, True, reach_m)
        sent_dbm = float(self._tally.cells[cell]["ssb_power_dbm"]) if self._in_dbm else np.nan
        for k, (heard, means_db) in enumerate(means):
            levels_db = np.round(found[0][k] * _STEPS_PER_DB) / _STEPS_PER_DB
            std_db = np.ceil(found[1][k] * _STEPS_PER_DB) / _STEPS_PER_DB
            measured_db = np.full_like(levels_db, np.nan)
            measured_db[heard] = means_db
            grids: Grids = {"status": status[k], "path_loss_db": sent_dbm - levels_db[:, 0]}
            for q, name in enumerate(QUANTITIES):
                grids[name], grids[f"measured_{name}"] = levels_db[:, q], measured_db[:, q]
                grids[name.replace("_db", "_std_db")] = std_db[:, q]
            yield grids

    def _status(self, cell: int, field: Field, heard: IntArray, nearest: IntArray) -> IntArray:
        """Of one signal in each voxel. `heard` are the indices of those where it was measured."""
        status = _status(self._voxels, nearest, self._voxels[heard])
        if len(field.heard) < MIN_READINGS:
            status[status == Status.KRIGED] = Status.NOT_FLOWN
        elif not self._tally.has_floors(cell):
            near = field.distance_m(self._tally.passes.poses) <= UNLISTED_M
            status[np.isin(nearest, self._flown[near]).any(axis=0)] = Status.KRIGED
            status[heard] = Status.MEASURED
        return status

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
    for layer, (in_reach, nearest) in own.items():
        level[layer, np.searchsorted(area, in_reach)] = nearest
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
