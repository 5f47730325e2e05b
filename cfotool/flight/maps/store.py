"""The /maps group of a results file: what it holds, and how it is written and read."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from enum import IntEnum

import h5py
import numpy as np

from cfotool.arrays import FloatArray, IntArray, Rows
from cfotool.errors import InputError
from cfotool.flight.maps.grid import Grid
from cfotool.results.map_tables import MAP_INDEX
from cfotool.results.store import Results
from cfotool.results.table import Column

GROUP = "maps"
DESCRIPTION = "Grids of shape (map or layer, row, column); north is row 0. See /map_index"
BEST_BEAM = -1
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
SIGNAL_GRIDS = (
    Column("status", "u1", "", _CODES),
    Column("rsrp_db", "f4", "dBFS", "RSRP: the mean in linear power where heard, or kriged"),
    Column("rsrp_std_db", "f4", "dB", "Standard error of kriged RSRP; 0 where measured"),
    Column("sinr_db", "f4", "dB", "SINR: the mean in linear power where heard, or kriged"),
    Column("sinr_std_db", "f4", "dB", "Standard error of kriged SINR; 0 where measured"),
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
        self._datasets = {name: (dataset, dataset.fillvalue) for name, dataset in group.items()}

    def write(self, index: int, squares: IntArray, grids: Mapping[str, FloatArray]) -> None:
        """One map or one layer's overview: values for `squares`, by the grids' names."""
        row, column = np.unravel_index(squares, self._grid.shape)
        for own, box in _by_chunk(row, column):
            at = row[own] - box[0].start, column[own] - box[1].start
            for name, values in grids.items():
                dataset, blank = self._datasets[name]
                piece = np.full([side.stop - side.start for side in box], blank)
                piece[at] = values[own]
                dataset[(index, *box)] = piece


def _by_chunk(row: IntArray, column: IntArray) -> list[tuple[IntArray, tuple[slice, ...]]]:
    """The squares of each chunk of the file, and the box around them."""
    chunk = row // _CHUNK_SQUARES * (column.max() + 1) + column // _CHUNK_SQUARES
    order = np.argsort(chunk, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(chunk[order])) + 1)
    return [
        (own, tuple(slice(side[own].min(), side[own].max() + 1) for side in (row, column)))
        for own in groups
    ]


@dataclass(frozen=True)
class Maps:
    """The maps of an open results file."""

    group: h5py.Group
    grid: Grid
    altitudes_m: FloatArray
    altitude_reference: str
    index: Rows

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
        reference = group.attrs["altitude_reference"]
        return cls(group, grid, group["altitude_m"][:], reference, results.read(MAP_INDEX))

    def signal(self, row: int) -> dict[str, FloatArray]:
        """The grids of one row of the index, by name."""
        return {column.name: self.group[column.name][row] for column in SIGNAL_GRIDS}

    def overview(self, layer: int) -> dict[str, FloatArray]:
        return {column.name: self.group[column.name][layer] for column in OVERVIEW_GRIDS}

    def squares_flown(self) -> IntArray:
        """In each layer."""
        return np.array([np.count_nonzero(blocks) for blocks in self.group["blocks"]])

    def describe_altitude(self) -> str:
        if np.isnan(self.altitudes_m).all():
            return "The positions have no altitude, so there is one layer."
        return f"Altitudes are above {self.altitude_reference}."

    def layer_name(self, layer: int) -> str:
        altitude_m = self.altitudes_m[layer]
        return "unknown altitude" if np.isnan(altitude_m) else f"{altitude_m:g} m"
