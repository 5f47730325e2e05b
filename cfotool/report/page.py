"""The HTML report: one file that holds its data, style and script, and loads nothing."""

from __future__ import annotations

import base64
import json
import math
import zlib
from dataclasses import asdict
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any

import numpy as np

from cfotool import __version__
from cfotool.arrays import BoolArray, FloatArray, IntArray, Rows
from cfotool.flight.maps.store import Maps, Status
from cfotool.report.legend import IDENTITY_COLOURS, STATUS_COLOURS, quantities
from cfotool.report.outputs import SIGNATURE, replacing
from cfotool.report.overlay import located_sites, track_lines
from cfotool.report.statistics import SINR_EDGES_DB, gather
from cfotool.results.map_tables import SOURCES
from cfotool.results.radio_tables import CELLS
from cfotool.results.store import Results

MOST_VALUES = 4_000_000  # squares times maps; about 15 MB of page. Past it, squares are skipped
_MISSING = -32768
_RAMP_COLOURS = 64
_SCRIPTS = ("data.js", "map.js", "charts.js", "main.js")


def write_report(results: Results, target: Path) -> None:
    assets = files(__package__) / "assets"
    # With "<" escaped, no name in the data can end its script element.
    data = json.dumps(_plain(_page_data(results)), separators=(",", ":")).replace("<", "\\u003c")
    page = Template((assets / "page.html").read_text("utf-8")).substitute(
        signature=SIGNATURE,
        style=(assets / "page.css").read_text("utf-8"),
        script="\n".join((assets / name).read_text("utf-8") for name in _SCRIPTS),
        data=data,
    )
    with replacing(target) as draft:
        draft.write_text(page, "utf-8")


def _page_data(results: Results) -> dict[str, Any]:
    maps, header = Maps.of(results), results.header
    return {
        "title": results.path.name,
        "version": __version__,
        "facts": _facts(results, maps),
        "cancelled": "sic" in header.stages,
        "warnings": [message for _, message in header.warnings],
        "levelUnits": header.level_units,
        "quantities": {
            name: asdict(each) | {"ramp": each.ramp(_RAMP_COLOURS) if each.colormap else None}
            for name, each in quantities(maps).items()
        },
        "statuses": [{"label": each.label, "colour": STATUS_COLOURS.get(each)} for each in Status],
        "colours": IDENTITY_COLOURS,
        "sinrLowDb": SINR_EDGES_DB[0],
        "interfererMarginDb": header.settings.map.interferer_margin_db,
        "cells": _cells(results),
        **_grids(maps),
        **_overlay(results, maps),
    }


def _facts(results: Results, maps: Maps) -> list[str]:
    capture, facts = results.header.capture, []
    if capture:
        facts += [capture.path.name, f"{capture.sample_rate_hz / 1e6:g} MS/s"]
        if capture.start_utc:
            facts.append(f"{capture.start_utc:%Y-%m-%d %H:%M:%S} UTC")
    else:
        facts.append(f"{results.count(SOURCES)} captures")
    facts.append(results.header.settings.detect.rat.upper())
    return [*facts, f"{maps.grid.square_m:g} m squares", maps.describe_altitude().rstrip(".")]


def _cells(results: Results) -> list[dict[str, Any]]:
    statistics = gather(results)
    return [
        _record(cell)
        | {
            "cfo": statistics[cell["cell"]].cfo().round(3),
            "beams": {beam: asdict(own) for beam, own in statistics[cell["cell"]].beams.items()},
        }
        for cell in results.read(CELLS)
    ]


def _grids(maps: Maps) -> dict[str, Any]:
    """Each layer lists its squares in reach once, and each of its maps has a value for each."""
    layers = range(len(maps.altitudes_m))
    in_reach = sum(np.count_nonzero(maps.group["any_status"][layer]) for layer in layers)
    values = in_reach * (len(maps.index) // len(layers) + 2)
    stride = math.ceil(math.sqrt(values / MOST_VALUES))
    packed = []
    for layer, flown in zip(layers, maps.squares_flown(), strict=True):
        overview = maps.overview(layer)
        mask, squares = _shown(overview, stride)
        packed.append(
            {
                "name": maps.layer_name(layer),
                "flown": flown,
                "mask": _pack(mask),
                "overview": _pack_grids(overview, squares),
                "maps": [
                    _record(maps.index[row]) | {"grids": _pack_grids(maps.signal(row), squares)}
                    for row in np.flatnonzero(maps.index["layer"] == layer).tolist()
                ],
            }
        )
    return {"grid": asdict(maps.grid) | {"stride": stride}, "layers": packed}


def _shown(overview: dict[str, FloatArray], stride: int) -> tuple[BoolArray, IntArray]:
    """Which pixels of `stride` squares a side are drawn, and the square that stands for each."""
    shape = overview["blocks"].shape
    squares = np.flatnonzero(overview["any_status"])
    squares = squares[np.argsort(overview["blocks"].ravel()[squares] == 0, kind="stable")]
    row, column = np.unravel_index(squares, shape)  # the flown ones first
    rows, columns = (math.ceil(size / stride) for size in shape)
    pixels, first = np.unique(row // stride * columns + column // stride, return_index=True)
    return np.isin(np.arange(rows * columns), pixels), squares[first]


def _pack_grids(grids: dict[str, FloatArray], squares: IntArray) -> dict[str, str]:
    """Levels are in tenths of a decibel."""
    packed = {}
    for name, grid in grids.items():
        values = grid.ravel()[squares]
        if name.endswith("_db"):
            values = np.nan_to_num(np.round(10 * values), nan=_MISSING)
        packed[name] = _pack(values)
    return packed


def _pack(values: FloatArray) -> str:
    """Differences of 16-bit integers, deflated, in base 64. Smooth maps shrink several times."""
    whole = values.astype(float).clip(_MISSING, -_MISSING - 1).astype("<i2")
    steps = np.diff(whole, prepend=np.int16(0)).astype("<i2")
    return base64.b64encode(zlib.compress(steps.tobytes(), 4)).decode()


def _overlay(results: Results, maps: Maps) -> dict[str, Any]:
    def metres(positions: FloatArray | None) -> FloatArray | None:
        return None if positions is None else maps.grid.metres(*positions.T).round(1)

    sites = [
        asdict(site)
        | {name: metres(getattr(site, name)) for name in ("position", "ellipse", "other")}
        for site in located_sites(results)
    ]
    return {"track": [metres(line) for line in track_lines(results)], "sites": sites}


def _record(row: Rows) -> dict[str, Any]:
    return dict(zip(row.dtype.names or (), row.tolist(), strict=True))


def _plain(value: Any) -> Any:
    """As JSON holds it, with null for NaN."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return None if isinstance(value, float) and not math.isfinite(value) else value
