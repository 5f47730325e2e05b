"""The /maps group of a results file: what it holds, and how it is written and read."""

from __future__ import annotations

import zlib
from dataclasses import asdict, dataclass, fields
from enum import IntEnum
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from cfotool.arrays import FloatArray, IntArray, Rows
from cfotool.errors import InputError
from cfotool.flight.maps.grid import Grid
from cfotool.results.map_tables import BEST_BEAM as BEST_BEAM
from cfotool.results.map_tables import MAP_INDEX
from cfotool.results.store import Results
from cfotool.results.table import Column

GROUP = "maps"
DESCRIPTION = "Grids of shape (map or layer, row, column); north is row 0. See /map_index"
Grids = dict[str, NDArray[Any]]  # values of squares, by the names of /maps
_NOTICEABLE_DB = 0.1  # what errors are shown to
_CHUNK_SQUARES = 256  # a side; chunks with nothing in reach take no room


class Status(IntEnum):
    NOT_FLOWN = 0
    MEASURED = 1
    KRIGED = 2
    NOT_HEARD = 3
    NOT_HEARD_NEARBY = 4  # not flown, and not heard in the nearest square that was

    @property
    def label(self) -> str:
        return self.name.lower().replace("_", " ")


_CODES = ", ".join(f"{status.value} {status.label}" for status in Status)
_MODELLED = "averaged over headings"
_PLAIN = "the plain mean, in linear power, of the rows in the square"
_SPREAD = "Standard deviation of a new reading, at any heading, about"
SIGNAL_GRIDS = (
    Column("status", "u1", "", _CODES),
    Column("rsrp_db", "f4", "dBFS", f"RSRP, {_MODELLED}"),
    Column("rsrp_std_db", "f4", "dB", f"{_SPREAD} rsrp_db"),
    Column("sinr_db", "f4", "dB", f"SINR, {_MODELLED}"),
    Column("sinr_std_db", "f4", "dB", f"{_SPREAD} sinr_db"),
    Column("rsrq_db", "f4", "dB", f"RSRQ, {_MODELLED}"),
    Column("rsrq_std_db", "f4", "dB", f"{_SPREAD} rsrq_db"),
    Column("path_loss_db", "f4", "dB", "The cell's ssb_power_dbm less rsrp_db, if that is in dBm"),
    Column("measured_rsrp_db", "f4", "dBFS", f"RSRP: {_PLAIN}"),
    Column("measured_sinr_db", "f4", "dB", f"SINR: {_PLAIN}"),
    Column("measured_rsrq_db", "f4", "dB", f"RSRQ: {_PLAIN}"),
)
OVERVIEW_GRIDS = (
    Column("any_status", "u1", "", f"For any cell at all: {_CODES}"),
    Column("best_cell", "i4", "", "Row of /cells with the highest RSRP"),
    Column("best_pci", "i2", "", "Its physical cell identity"),
    Column("best_beam", "i1", "", "Its beam with the highest RSRP"),
    Column("best_rsrp_db", "f4", "dBFS", "Its RSRP"),
    Column("best_sinr_db", "f4", "dB", "The highest SINR of any cell"),
    Column("interferers", "i2", "", "Other cells on its frequency within interferer_margin_db"),
    Column("blocks", "u4", "", "Blocks recorded in the square"),
    Column("floor_db", "f4", "dBFS", "Mean RSRP under which a beam would not have been heard"),
    Column("best_rsrp_std_db", "f4", "dB", f"{_SPREAD} best_rsrp_db"),
    Column("best_rsrq_db", "f4", "dB", "Its RSRQ"),
    Column("best_path_loss_db", "f4", "dB", "Its path loss"),
    Column("best_measured_rsrp_db", "f4", "dBFS", "The highest measured_rsrp_db of any cell"),
)


def _blank(column: Column) -> float:
    return {"u": 0, "i": -1}.get(np.dtype(column.dtype).kind, np.nan)


class MapWriter:
    def __init__(
        self, group: h5py.Group, grid: Grid, altitudes_m: FloatArray, maps: int, level_units: str
    ) -> None:
        self._group, self._grid = group, grid
        group.attrs.update(asdict(grid))
        latitude, longitude = grid.coordinates(*(np.arange(size) + 0.5 for size in grid.shape))
        for name, values, units, description in (
            (
                "altitude_m",
                altitudes_m,
                "m",
                "Middle of each layer; NaN where there is no altitude",
            ),
            ("latitude", latitude, "deg", "Middle of each row, WGS 84"),
            ("longitude", longitude, "deg", "Middle of each column, WGS 84"),
        ):
            group.create_dataset(name, data=values).attrs.update(
                units=units, description=description
            )
        chunks = (1, *(min(size, _CHUNK_SQUARES) for size in grid.shape))
        for columns, count in ((SIGNAL_GRIDS, maps), (OVERVIEW_GRIDS, len(altitudes_m))):
            packing = {"chunks": chunks, "compression": 1, "shuffle": True} if count else {}
            for column in columns:
                dataset = group.create_dataset(
                    column.name,
                    (count, *grid.shape),
                    column.dtype,
                    fillvalue=_blank(column),
                    **packing,
                )
                units = level_units if column.units == "dBFS" else column.units
                dataset.attrs.update(units=units, description=column.description)
        self._chunk = np.array(chunks[1:])
        self._datasets = {name: (each.id, each.fillvalue) for name, each in group.items()}

    def write(self, index: int, squares: IntArray, grids: Grids) -> None:
        """One map or one layer's overview: values for `squares`, by the grids' names."""
        chunk, within = np.divmod(np.unravel_index(squares, self._grid.shape), self._chunk[:, None])
        number = np.ravel_multi_index(tuple(chunk), self._grid.shape)
        for own in (np.flatnonzero(number == each) for each in np.unique(number)):
            corner, at = (index, *(chunk[:, own[0]] * self._chunk).tolist()), tuple(within[:, own])
            for name, values in grids.items():
                if np.isfinite(values[own]).any():
                    dataset, blank = self._datasets[name]
                    piece = np.full(self._chunk, blank)
                    piece[at] = values[own]
                    # HDF5's shuffle and deflate filters. Through h5py they take twice as long.
                    shuffled = piece.view(np.uint8).reshape(-1, piece.itemsize).T.tobytes()
                    dataset.write_direct_chunk(corner, zlib.compress(shuffled, 1))


@dataclass(frozen=True)
class Maps:
    """The maps of an open results file."""

    group: h5py.Group
    grid: Grid
    altitudes_m: FloatArray
    altitude_reference: str
    index: Rows
    heading_source: str  # "yaw", "course", "yaw or course", or empty

    @classmethod
    def of(cls, results: Results) -> Maps:
        if GROUP not in results:
            raise InputError(
                f"{results.path} has no maps. Run `cfotool map {results.path}` first, "
                "with --track if the capture has no positions."
            )
        group = results.file[GROUP]
        stored = {field.name: group.attrs[field.name].tolist() for field in fields(Grid)}
        grid = Grid(shape=tuple(stored.pop("shape")), **stored)
        reference, heading = group.attrs["altitude_reference"], group.attrs.get("heading", "")
        return cls(group, grid, group["altitude_m"][:], reference, results.read(MAP_INDEX), heading)

    def signal(self, row: int) -> Grids:
        """The grids of one row of the index, by name. An older file has fewer."""
        return self._grids(SIGNAL_GRIDS, row)

    def overview(self, layer: int) -> Grids:
        return self._grids(OVERVIEW_GRIDS, layer)

    def _grids(self, columns: tuple[Column, ...], index: int) -> Grids:
        stored = (column.name for column in columns if column.name in self.group)
        return {name: self.group[name][index] for name in stored}

    def squares_flown(self) -> IntArray:
        """In each layer."""
        return np.array([np.count_nonzero(blocks) for blocks in self.group["blocks"]])

    def describe_altitude(self) -> str:
        if np.isnan(self.altitudes_m).all():
            return "The positions have no altitude, so there is one layer."
        if "takeoff_altitude_m" in (attributes := self.group.attrs):
            takeoff = f"{attributes['takeoff_altitude_m']:g} m above {attributes['takeoff_above']}"
            return f"Heights are above the take-off point, which is {takeoff}."
        return f"Altitudes are above {self.altitude_reference}."

    def describe_heading(self) -> str:
        """How much the drone's heading mattered, over all cells; empty if it cannot be told."""
        cells = self.index[self.index["beam"] == BEST_BEAM]
        cells = cells[np.isfinite(cells["heading_std_db"]) & (cells["squares_heard"] > 0)]
        if not len(cells):
            return ""
        swing_db, blind_db, known_db = (
            np.sqrt(np.average(cells[name] ** 2, weights=cells["squares_heard"]))
            for name in ("heading_std_db", "rsrp_error_db", "rsrp_error_with_heading_db")
        )
        if blind_db - known_db < _NOTICEABLE_DB:
            return (
                f"The heading ({self.heading_source}) made no clear difference. On withheld legs "
                f"the maps of RSRP are {blind_db:.1f} dB off."
            )
        return (
            f"RSRP swings by {swing_db:.1f} dB RMS with the heading ({self.heading_source}), and "
            f"the maps show its average. On withheld legs they are {blind_db:.1f} dB off, or "
            f"{known_db:.1f} dB given the heading."
        )

    def layer_name(self, layer: int) -> str:
        altitude_m = self.altitudes_m[layer]
        return "unknown altitude" if np.isnan(altitude_m) else f"{altitude_m:g} m"
