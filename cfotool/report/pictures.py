"""PNG maps: an overview of each layer, and a sheet for each cell or beam."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from cfotool.arrays import FloatArray, IntArray, Rows
from cfotool.flight.maps import BEST_BEAM, Maps
from cfotool.report.legend import STATUS_COLOURS, identity_colours, quantities
from cfotool.report.outputs import SIGNATURE, is_signed, replacing
from cfotool.report.overlay import Site, located_sites, track_lines
from cfotool.results.radio_tables import CELLS
from cfotool.results.store import Results

MINOR_LAYER = 0.1  # of the most flown layer's squares: the climb to it, not a survey
FARTHEST_SITE = 3.0  # in widths of the map; a site further off would shrink it to a dot
_PANEL_INCHES, _DPI = 4.6, 110
_BEAMS_IN_A_ROW = 4
_INK = "#1c2530"


def write_pictures(
    results: Results, folder: Path, progress: Callable[[float, float], None] | None = None
) -> None:
    """Write the pictures that `map.pictures` asks for, and remove those of an earlier run."""
    sheets = _Painter(results).plan(results.header.settings.map.pictures)
    for done, (name, paint) in enumerate(sheets.items(), 1):
        with replacing(folder / name) as draft:
            paint().savefig(draft, format="png", dpi=_DPI, metadata={"Software": SIGNATURE})
        if progress:
            progress(done, len(sheets))
    for path in folder.glob("*.png"):
        if path.name not in sheets and is_signed(path):
            path.unlink()


class _Painter:
    def __init__(self, results: Results) -> None:
        self._maps = Maps.of(results)
        self._quantities = quantities(self._maps)
        self._cells = results.read(CELLS)
        self._grid = self._maps.grid
        self._size_m = np.array(self._grid.shape[::-1]) * self._grid.square_m
        gap = np.full((1, 2), np.nan)
        lines = [piece for line in track_lines(results) for piece in (line, gap)]
        self._track_m = self._metres(np.vstack([gap, *lines]))
        reach_m = FARTHEST_SITE * self._size_m.max()
        self._sites = [
            site
            for site in located_sites(results)
            if np.linalg.norm(self._metres(site.position)) < reach_m
        ]

    def plan(self, detail: str) -> dict[str, Callable[[], Figure]]:
        """What paints each picture, by its file's name."""
        sheets: dict[str, Callable[[], Figure]] = {}
        flown, index = self._maps.squares_flown(), self._maps.index
        for layer in np.flatnonzero(flown >= MINOR_LAYER * flown.max()) if detail != "none" else ():
            altitude_m = self._maps.altitudes_m[layer]
            ending = ".png" if np.isnan(altitude_m) else f"-{altitude_m:g}m.png"
            sheets[f"overview{ending}"] = partial(self._overview, layer)
            if detail == "overview" or flown[layer] == 1:
                continue
            for row in np.flatnonzero((index["layer"] == layer) & (index["squares_heard"] > 0)):
                name, beam = self._cell_name(index[row]["cell"]), index[row]["beam"]
                stem = name.lower().replace(",", "").replace(" ", "-")
                if beam == BEST_BEAM:
                    sheets[stem + ending] = partial(self._signal, row)
                elif detail == "beams":
                    sheets[f"{stem}-beam-{beam}{ending}"] = partial(self._signal, row)
        return sheets

    def _overview(self, layer: int) -> Figure:
        grids = self._maps.overview(layer)
        box_m = self._view(self._sites)
        figure = self._figure("Overview", layer, 2, 2 * _height(box_m))
        names = ("best_cell", "best_beam", "best_sinr_db", "interferers")
        for axes, name in zip(figure.subplots(2, 2).flat, names, strict=True):
            self._panel(axes, name, grids[name], grids["any_status"])
            self._overlay(axes, self._sites, box_m)
        return figure

    def _signal(self, row: int) -> Figure:
        """RSRP, SINR and uncertainty; under those of a cell, the RSRP of each of its beams."""
        index, own = self._maps.index, self._maps.index[row]
        siblings = (index["layer"] == own["layer"]) & (index["cell"] == own["cell"])
        beams = np.flatnonzero(siblings & (index["beam"] != BEST_BEAM) & (own["beam"] == BEST_BEAM))
        beam_rows = math.ceil(len(beams) / _BEAMS_IN_A_ROW) if len(beams) > 1 else 0
        sites = [site for site in self._sites if site.cell == own["cell"]]
        box_m, flown_m = self._view(sites), self._view([])
        heights = [_height(box_m), *[0.9 * _height(flown_m)] * beam_rows]
        which = "best beam" if own["beam"] == BEST_BEAM else f"beam {own['beam']}"
        title = f"{self._cell_name(own['cell'])}, {which}"
        figure = self._figure(title, own["layer"], 3, sum(heights), _error_text(own))
        rows = figure.subfigures(len(heights), height_ratios=heights, squeeze=False)[:, 0]
        grids = self._maps.signal(row)
        names = ("rsrp_db", "sinr_db", "rsrp_std_db")
        for axes, name in zip(rows[0].subplots(1, 3), names, strict=True):
            self._panel(axes, name, grids[name], grids["status"])
            self._overlay(axes, sites, box_m)
        small = [axes for each in rows[1:] for axes in each.subplots(1, _BEAMS_IN_A_ROW)]
        for axes in small:
            axes.set_axis_off()
        for axes, beam in zip(small, beams, strict=False):
            status, rsrp_db = (self._maps.group[name][beam] for name in ("status", "rsrp_db"))
            self._paint(axes, "rsrp_db", rsrp_db, status)
            axes.set_title(f"RSRP of beam {index['beam'][beam]}", fontsize=9)
        return figure

    def _figure(self, title: str, layer: int, across: int, down: float, remark: str = "") -> Figure:
        figure = Figure((across * _PANEL_INCHES, down * _PANEL_INCHES + 0.9), layout="constrained")
        rows, columns = self._grid.shape
        latitude, longitude = self._grid.coordinates(rows / 2, columns / 2)
        altitude = self._maps.layer_name(layer)
        if np.isfinite(self._maps.altitudes_m[layer]):
            altitude += f" above {self._maps.altitude_reference}"
        figure.suptitle(f"{title}, at {altitude}", fontweight="bold", parse_math=False)
        keys = [Patch(color=colour, label=each.label) for each, colour in STATUS_COLOURS.items()]
        keys.append(Patch(facecolor="white", edgecolor="0.6", label="not flown"))
        where = f"Metres east and north of {latitude:.5f}, {longitude:.5f}."
        figure.legend(
            handles=keys,
            title=f"{where} Squares of {self._grid.square_m:g} m. {remark}",
            **{"loc": "outside lower center", "ncols": 3, "frameon": False},
            **{"fontsize": 8, "title_fontsize": 8},
        )
        return figure

    def _panel(self, axes: Axes, name: str, values: FloatArray, status: IntArray) -> None:
        quantity = self._quantities[name]
        self._paint(axes, name, values, status)
        units = f" ({quantity.units})" if quantity.units else ""
        axes.set_title(quantity.title + units, fontsize=10)
        axes.tick_params(labelsize=8)
        if quantity.colormap:
            bar_axes = axes.inset_axes((1.02, 0, 0.035, 1))
            axes.figure.colorbar(axes.images[-1], bar_axes, ticks=MaxNLocator(6, integer=True))
            bar_axes.tick_params(labelsize=8)
        elif numbers := np.unique(values[values >= 0]).tolist():
            label = self._cell_name if name == "best_cell" else str
            colours = identity_colours()
            keys = [Patch(color=colours[n % len(colours)], label=label(n)) for n in numbers]
            place = {"loc": "upper left", "bbox_to_anchor": (1, 1), "ncols": len(keys) // 13 + 1}
            axes.legend(handles=keys, fontsize=7, frameon=False, handlelength=1, **place)

    def _paint(self, axes: Axes, name: str, values: FloatArray, status: IntArray) -> None:
        width_m, height_m = self._size_m / 2
        show = partial(
            axes.imshow, extent=(-width_m, width_m, -height_m, height_m), interpolation="nearest"
        )
        silent = np.ma.masked_less(status, min(STATUS_COLOURS))
        greys = ListedColormap(list(STATUS_COLOURS.values()))
        show(silent, greys, vmin=min(STATUS_COLOURS), vmax=max(STATUS_COLOURS))
        quantity = self._quantities[name]
        known = np.ma.masked_less(values, 0) if values.dtype.kind == "i" else values
        if quantity.colormap:
            show(known, quantity.colormap, vmin=quantity.low, vmax=quantity.high)
        else:
            colours = identity_colours()
            show(known % len(colours), ListedColormap(colours), vmin=-0.5, vmax=len(colours) - 0.5)

    def _overlay(self, axes: Axes, sites: list[Site], box_m: FloatArray) -> None:
        axes.plot(*self._track_m.T, color=_INK, linewidth=0.5, alpha=0.7)
        for site in sites:
            at_m = self._metres(site.position)
            axes.plot(*self._metres(site.ellipse).T, color=_INK, linewidth=0.8)
            axes.plot(*at_m, "^", color=_INK, markersize=5)
            axes.annotate(str(site.pci), at_m, (4, 3), textcoords="offset points", fontsize=7)
            if site.other is not None:
                axes.plot(
                    *self._metres(site.other), "^", color=_INK, markersize=5, fillstyle="none"
                )
        axes.set(xlim=box_m[:, 0], ylim=box_m[:, 1])

    def _view(self, sites: list[Site]) -> FloatArray:
        """The south-west and north-east corners of a view of the map and the sites."""
        places = [at for site in sites for at in (site.position, site.other) if at is not None]
        points_m = [-self._size_m / 2, self._size_m / 2, *(1.15 * self._metres(p) for p in places)]
        return np.array([np.min(points_m, axis=0), np.max(points_m, axis=0)])

    def _metres(self, positions: FloatArray) -> FloatArray:
        """From the middle of the map."""
        return self._grid.metres(*positions.T) - self._size_m / 2

    def _cell_name(self, cell: int) -> str:
        pci = self._cells["pci"][cell]
        is_shared = np.count_nonzero(self._cells["pci"] == pci) > 1
        return f"PCI {pci}, cell {cell}" if is_shared else f"PCI {pci}"


def _height(box_m: FloatArray) -> float:
    """Of a panel with its labels, in panel widths."""
    width_m, height_m = np.ptp(box_m, axis=0)
    return 0.12 + 0.75 * float(np.clip(height_m / width_m, 0.35, 1.5))


def _error_text(row: Rows) -> str:
    if np.isnan(row["rsrp_error_db"]):
        return "Not kriged."
    return f"Kriged RSRP has a cross-validated error of {row['rsrp_error_db']:.1f} dB RMS."
