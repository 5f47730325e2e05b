"""The page's maps: grids, the track and the sites."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import asdict

import numpy as np

from cfotool.arrays import BoolArray, FloatArray, IntArray
from cfotool.flight.maps.store import BEST_BEAM, SIGNAL_GRIDS, Maps, Status
from cfotool.report.legend import LEAST_SPAN_DB, STATUS_COLOURS, TAIL_PERCENT, quantities
from cfotool.report.overlay import located_sites, track_lines
from cfotool.report.packing import Data, pack, record
from cfotool.results.store import Results

MOST_VALUES = 2_500_000  # squares times maps; about 12 MB of page. Past it, squares are skipped
_VALUES_AT_ONCE = 1 << 20
_MEASURED = ("rsrp_db", "rsrq_db", "sinr_db")
_SHOWN = {"status", "any_status", *quantities("")}

Grids = dict[str, np.ndarray]


def map_data(results: Results) -> Data:
    """Each layer lists its squares in reach once, and each of its maps has a value for each."""
    maps, header = Maps.of(results), results.header
    layers = range(len(maps.altitudes_m))
    flown = maps.squares_flown()
    stride = max(math.ceil(math.sqrt(_expected_values(maps, flown) / MOST_VALUES)), 1)
    return {
        "grid": asdict(maps.grid) | {"stride": stride},
        "layers": [_layer(maps, layer, stride) | {"flown": flown[layer]} for layer in layers],
        "quantities": {name: asdict(q) for name, q in quantities(header.level_units).items()},
        "scale": {"tailPercent": TAIL_PERCENT, "leastSpan": LEAST_SPAN_DB},
        "statuses": [{"label": each.label, "colour": STATUS_COLOURS.get(each)} for each in Status],
        "interfererMarginDb": header.settings.map.interferer_margin_db,
        "altitudeNote": maps.describe_altitude(),
        "headingNote": maps.describe_heading(),
        **_overlay(results, maps),
    }


def _expected_values(maps: Maps, flown: IntArray) -> float:
    """Squares with a level, over all maps. A cell that is seldom heard takes little room."""
    in_reach = np.array([np.count_nonzero(status) for status in maps.group["any_status"]])
    beam = np.unique(maps.index[["cell", "beam"]], return_inverse=True)[1]
    shares = np.bincount(beam, maps.index["squares_heard"])[beam] / max(flown.sum(), 1)
    return float(2 * in_reach.sum() + in_reach[maps.index["layer"]] @ np.minimum(3 * shares, 1))


def _layer(maps: Maps, layer: int, stride: int) -> Data:
    overview = maps.overview(layer)
    mask, squares = _shown(overview, stride)
    packed, best = [], _BestMeasured(len(squares))
    rows = np.flatnonzero(maps.index["layer"] == layer)
    for row, grids in zip(rows, _signal_grids(maps, rows, squares), strict=True):
        entry = record(maps.index[row])
        if "measured_rsrp_db" not in grids:  # release 1.0 kept the plain means in the map itself
            is_measured = grids["status"] == Status.MEASURED
            for name in _MEASURED:
                grids[f"measured_{name}"] = np.where(is_measured, grids.get(name, np.nan), np.nan)
        if entry["beam"] == BEST_BEAM:
            best.add(entry["cell"], grids)
        packed.append(entry | {"grids": _pack_grids(grids)})
    grids = {name: grid.ravel()[squares] for name, grid in overview.items()} | best.grids
    return {
        "name": maps.layer_name(layer),
        "mask": pack(mask),
        "overview": _pack_grids(grids),
        "maps": packed,
    }


def _signal_grids(maps: Maps, rows: IntArray, squares: IntArray) -> Iterator[Grids]:
    """Some squares of each map. Many maps are read at once, which is twice as quick."""
    names = [column.name for column in SIGNAL_GRIDS if _is_shown(column.name)]
    datasets = {name: maps.group[name] for name in names if name in maps.group}
    count = max(_VALUES_AT_ONCE // math.prod(maps.grid.shape), 1)
    for first in range(0, len(rows), count):
        some = rows[first : first + count]
        read = {
            name: dataset[some[0] : some[-1] + 1].reshape(-1, math.prod(maps.grid.shape))[
                :, squares
            ]
            for name, dataset in datasets.items()
        }
        yield from ({name: each[row] for name, each in read.items()} for row in some - some[0])


def _is_shown(grid: str) -> bool:
    return grid.removeprefix("measured_") in _SHOWN


class _BestMeasured:
    """The overview as it was measured: the strongest cell in each flown square, and its figures."""

    def __init__(self, count: int) -> None:
        names = ("cell", *_MEASURED)
        self.grids: Grids = {f"measured_best_{name}": np.full(count, np.nan) for name in names}

    def add(self, cell: int, own: Mapping[str, np.ndarray]) -> None:
        best_db = np.nan_to_num(self.grids["measured_best_rsrp_db"], nan=-np.inf)
        stronger = own["measured_rsrp_db"] > best_db
        self.grids["measured_best_cell"][stronger] = cell
        for name in ("rsrp_db", "rsrq_db"):
            self.grids[f"measured_best_{name}"][stronger] = own[f"measured_{name}"][stronger]
        sinr_db = self.grids["measured_best_sinr_db"]
        np.fmax(sinr_db, own["measured_sinr_db"], out=sinr_db)


def _shown(overview: Mapping[str, np.ndarray], stride: int) -> tuple[BoolArray, IntArray]:
    """Which pixels of `stride` squares a side are drawn, and the square that stands for each."""
    shape = overview["blocks"].shape
    squares = np.flatnonzero(overview["any_status"])
    squares = squares[np.argsort(overview["blocks"].ravel()[squares] == 0, kind="stable")]
    row, column = np.unravel_index(squares, shape)  # the flown ones first
    rows, columns = (math.ceil(size / stride) for size in shape)
    pixels, first = np.unique(row // stride * columns + column // stride, return_index=True)
    return np.isin(np.arange(rows * columns), pixels), squares[first]


def _pack_grids(grids: Grids) -> dict[str, str]:
    """Those that the page shows and that hold anything. Levels are in tenths of a decibel."""
    return {
        name: pack(np.round(10 * values) if name.endswith("_db") else values)
        for name, values in grids.items()
        if _is_shown(name) and np.isfinite(values).any()
    }


def _overlay(results: Results, maps: Maps) -> Data:
    def metres(positions: FloatArray | None) -> FloatArray | None:
        return None if positions is None else maps.grid.metres(*positions.T[:2]).round(1)

    sites = [
        asdict(site)
        | {name: metres(getattr(site, name)) for name in ("position", "ellipse", "other")}
        for site in located_sites(results)
    ]
    return {"track": [metres(line) for line in track_lines(results)], "sites": sites}
