"""Rows as plain values, and as the shapes that GeoJSON and KML share."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from cfotool.arrays import FloatArray, Rows
from cfotool.errors import InputError
from cfotool.flight.maps.grid import Grid
from cfotool.flight.maps.store import GROUP, Maps
from cfotool.report.exports.context import IDENTITY_NAMES
from cfotool.report.exports.selection import Selection
from cfotool.report.overlay import located_sites, track_lines
from cfotool.results.map_tables import PLACE
from cfotool.results.store import Results

_DECIMALS = 8  # of a degree: a millimetre
_CORNERS = np.array([(-1, -1), (-1, 1), (1, 1), (1, -1), (-1, -1)]) / 2  # anticlockwise


@dataclass(frozen=True)
class Feature:
    geometry: str  # Point, LineString or Polygon
    positions: FloatArray  # (points, 3): latitude, longitude, and altitude or NaN
    properties: dict[str, Any]

    def coordinates(self) -> list[list[float]]:
        """Longitude first, as both formats have it."""
        return self.positions[:, 1::-1].round(_DECIMALS).tolist()


def plain_columns(rows: Rows) -> dict[str, list[Any]]:
    """Numbers, text, and None for what is missing. Complex values take two columns each."""
    columns: dict[str, list[Any]] = {}
    for name in rows.dtype.names or ():
        values = rows[name]
        parts = {name: values}
        if values.ndim > 1:
            parts = {f"{name}_{k}": values[:, k] for k in range(values.shape[1])}
        for label, part in parts.items():
            if part.dtype.kind == "c":
                columns |= {f"{label}_real": _plain(part.real), f"{label}_imag": _plain(part.imag)}
            elif part.dtype.kind == "i" and name in IDENTITY_NAMES:
                columns[label] = np.ma.masked_less(part, 0).tolist()
            else:
                columns[label] = _plain(part)
    return columns


def _plain(values: FloatArray) -> list[Any]:
    if values.dtype.kind in "SO":
        return [text.decode(errors="replace") for text in values.tolist()]
    if values.dtype.kind != "f":
        return values.tolist()
    if values.itemsize < 8:  # through its shortest text, or -71.3 would become -71.30000305
        values = values.astype(str).astype(float)
    return np.ma.masked_invalid(values).tolist()


def feature_groups(results: Results, selection: Selection) -> dict[str, Iterator[Feature]]:
    """By title: a table's rows as points, or else each layer's squares, the track and sites."""
    table = selection.table or GROUP
    if table != GROUP:
        if "latitude" not in (results.read(table, stop=0).dtype.names or ()):
            raise InputError(f"/{table} has no positions. Export it as CSV.")
        if "import" not in results.header.stages:
            results.require("map")
        return {table: _points(selection.chunks(results, table))}
    maps = Maps.of(results)
    groups = {
        maps.layer_name(layer): _squares(maps.grid, selection.squares(results, maps, layer))
        for layer in selection.layers(results, maps)
    }
    lines = (Feature("LineString", line, {"kind": "track"}) for line in track_lines(results))
    return groups | {"track": lines, "sites": _sites(results, selection)}


def _records(rows: Rows) -> Iterator[tuple[FloatArray, dict[str, Any]]]:
    """The position and the values of each row that has one."""
    rows = rows[np.isfinite(rows["latitude"])]
    columns = plain_columns(rows)
    positions = np.column_stack([rows[name] for name in PLACE])
    for position, *values in zip(positions, *columns.values(), strict=True):
        yield position, dict(zip(columns, values, strict=True))


def _points(chunks: Iterator[Rows]) -> Iterator[Feature]:
    for rows in chunks:
        for position, properties in _records(rows):
            yield Feature("Point", position[None], properties)


def _squares(grid: Grid, rows: Rows) -> Iterator[Feature]:
    for middle, properties in _records(rows):
        corners = middle[:2] + _CORNERS * (grid.step_latitude, grid.step_longitude)
        outline = _at(corners.clip((-90, -180), (90, 180)), middle[2])
        yield Feature("Polygon", outline, {"kind": "square", **properties})


def _at(places: FloatArray, altitude_m: float) -> FloatArray:
    """Latitudes and longitudes at one altitude."""
    return np.insert(np.atleast_2d(places), 2, altitude_m, axis=1)


def _sites(results: Results, selection: Selection) -> Iterator[Feature]:
    for site in located_sites(results):
        if selection.pci in (None, site.pci) and selection.cell in (None, site.cell):
            own = {"pci": site.pci, "cell": site.cell, "status": site.status}
            yield Feature("Point", _at(site.position, site.altitude_m), {"kind": "site", **own})
            if site.other is not None:
                yield Feature(
                    "Point", _at(site.other, site.altitude_m), {"kind": "other site", **own}
                )
            if len(site.ellipse):
                yield Feature(
                    "LineString", _at(site.ellipse, np.nan), {"kind": "error ellipse", **own}
                )
