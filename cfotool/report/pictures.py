"""PNG maps: an overview of each layer, and a sheet for each cell or beam."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize, to_rgba_array
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from cfotool.arrays import FloatArray, Rows
from cfotool.flight.maps.store import BEST_BEAM, Maps, Status
from cfotool.progress import Progress
from cfotool.report.legend import (
    IDENTITY_COLOURS,
    OTHER_CELLS,
    STATUS_COLOURS,
    Quantity,
    blend,
    cell_colours,
    quantities,
)
from cfotool.report.outputs import SIGNATURE, replacing
from cfotool.report.overlay import Site, located_sites, track_lines
from cfotool.report.sheet import Sheet, panel_shape
from cfotool.results.radio_tables import CELLS
from cfotool.results.store import Results

MINOR_LAYER = 0.1  # of the most flown layer's squares: the climb to it, not a survey
FARTHEST_SITE = 3.0  # in widths of the map; a site further off would shrink it to a dot
MOST_CELLS = 32  # with sheets, in a layer; a drive-test tool lists hundreds that it barely heard
_DPI, _SHADES = 110, 64
_BEAMS_IN_A_ROW = 4
_INK = "#1c2530"
# Edged and backed with white, to stand out of the darkest colours.
_SITE_MARK: dict[str, Any] = {"marker": "^", "ls": "", "color": _INK, "mec": "w", "mew": 0.6}
_OTHER_MARK: dict[str, Any] = _SITE_MARK | {"color": "w", "mec": _INK}
_SITE_LABEL: dict[str, Any] = {"size": 7, "bbox": {"fc": "w", "alpha": 0.8, "lw": 0, "pad": 0.6}}


def write_pictures(results: Results, folder: Path, progress: Progress) -> None:
    """Write the pictures that `map.pictures` asks for."""
    sheets = _Painter(results).plan(results.header.settings.map.pictures)
    for done, (name, paint) in enumerate(sheets.items(), 1):
        with replacing(folder / name) as draft:
            signed, quick = {"Software": SIGNATURE}, {"compress_level": 3}
            paint().savefig(draft, format="png", dpi=_DPI, metadata=signed, pil_kwargs=quick)
        progress(done, len(sheets))


class _Painter:
    def __init__(self, results: Results) -> None:
        self._maps = Maps.of(results)
        self._quantities = quantities(results.header.level_units)
        self._cells = results.read(CELLS)
        self._colours = cell_colours(results, self._cells["rsrp_db"])
        self._grid = self._maps.grid
        self._size_m = np.array(self._grid.shape[::-1]) * self._grid.square_m
        gap = np.full((1, 3), np.nan)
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
        surveyed = np.flatnonzero(flown >= MINOR_LAYER * flown.max())
        between = (flown == 0) & (np.cumsum(flown >= MINOR_LAYER * flown.max()) % len(surveyed) > 0)
        for layer in np.union1d(surveyed, np.flatnonzero(between)).tolist():
            altitude_m = self._maps.altitudes_m[layer]
            ending = ".png" if np.isnan(altitude_m) else f"-{altitude_m:g}m.png"
            sheets[f"overview{ending}"] = partial(self._overview, layer)
            if detail == "overview" or flown[layer] <= 1:
                continue
            heard = (index["layer"] == layer) & (index["squares_heard"] > 0)
            cells = index[heard & (index["beam"] == BEST_BEAM)]
            most_heard = cells["cell"][np.argsort(-cells["squares_heard"])[:MOST_CELLS]]
            for row in np.flatnonzero(heard & np.isin(index["cell"], most_heard)).tolist():
                name, beam = self._cell_name(index[row]["cell"]), index[row]["beam"]
                stem = name.lower().replace(",", "").replace(" ", "-")
                if beam == BEST_BEAM:
                    sheets[stem + ending] = partial(self._signal, row)
                elif detail == "beams":
                    sheets[f"{stem}-beam-{beam}{ending}"] = partial(self._signal, row)
        return sheets

    def _overview(self, layer: int) -> Figure:
        grids, box_m = self._maps.overview(layer), self._view(self._sites)
        levels = ("best_rsrp_db", "best_rsrq_db", "best_sinr_db")
        names = [name for name in levels if name in grids and np.isfinite(grids[name]).any()]
        names += ["best_cell", *["best_beam"] * int(grids["best_beam"].max() > 0), "interferers"]
        across = 2 if len(names) == 4 else 3
        sheet = Sheet(across, [(across, panel_shape(box_m), True)] * math.ceil(len(names) / across))
        self._label(sheet.figure, "Overview", layer)
        for place, name in enumerate(names):
            axes = sheet.axes(*divmod(place, across))
            self._panel(axes, name, grids[name], grids["any_status"])
            self._overlay(axes, self._sites, box_m)
        return sheet.figure

    def _signal(self, row: int) -> Figure:
        """RSRP, SINR and uncertainty; under those of a cell, the RSRP of each of its beams."""
        index, own = self._maps.index, self._maps.index[row]
        siblings = (index["layer"] == own["layer"]) & (index["cell"] == own["cell"])
        beams = np.flatnonzero(siblings & (index["beam"] != BEST_BEAM))
        beams = beams if own["beam"] == BEST_BEAM and len(beams) > 1 else beams[:0]
        sites = [site for site in self._sites if site.cell == own["cell"]]
        box_m, small = self._view(sites), (_BEAMS_IN_A_ROW, panel_shape(self._view([])), False)
        sheet = Sheet(
            3, [(3, panel_shape(box_m), True), *[small] * math.ceil(len(beams) / small[0])]
        )
        which = "best beam" if own["beam"] == BEST_BEAM else f"beam {own['beam']}"
        title = f"{self._cell_name(own['cell'])}, {which}"
        self._label(sheet.figure, title, own["layer"], _error_text(own))
        grids = self._maps.signal(row)
        # The beams share the scale of the cell's RSRP, so it reaches down to them.
        levels_db = np.array([self._maps.group["rsrp_db"][each] for each in (row, *beams)])
        scale = self._quantities["rsrp_db"].fitted(levels_db)
        scale = replace(scale, high=self._quantities["rsrp_db"].fitted(levels_db[0]).high)
        names = ("rsrp_db", "sinr_db", "rsrp_std_db")
        for column, name in enumerate(name for name in names if np.isfinite(grids[name]).any()):
            axes = sheet.axes(0, column)
            self._panel(axes, name, grids[name], grids["status"], scale if not column else None)
            self._overlay(axes, sites, box_m)
        for place, beam in enumerate(beams, _BEAMS_IN_A_ROW):
            axes = sheet.axes(*divmod(place, _BEAMS_IN_A_ROW))
            status, rsrp_db = (self._maps.group[name][beam] for name in ("status", "rsrp_db"))
            self._paint(axes, "rsrp_db", scale, rsrp_db, status)
            axes.set_axis_off()
            axes.set_title(f"RSRP of beam {index['beam'][beam]}", fontsize=9, y=1)
        return sheet.figure

    def _label(self, figure: Figure, title: str, layer: int, remark: str = "") -> None:
        rows, columns = self._grid.shape
        latitude, longitude = self._grid.coordinates(rows / 2, columns / 2)
        top = 1 - 0.12 / figure.get_figheight()
        figure.suptitle(f"{title}, at {self._maps.layer_name(layer)}", y=top, fontweight="bold")
        keys = [
            *(Patch(color=colour, label=each.label) for each, colour in STATUS_COLOURS.items()),
            Patch(facecolor="white", edgecolor="0.6", label="not flown"),
            Line2D([], [], color=_INK, linewidth=0.5, label="track"),
        ]
        if self._sites:
            keys.append(Line2D([], [], label="estimated site", **_SITE_MARK))
        caption = (
            f"Metres east and north of {latitude:.5f}, {longitude:.5f}, in squares of "
            f"{self._grid.square_m:g} m. {self._maps.describe_altitude()} {remark}"
        )
        style = {"frameon": False, "fontsize": 8, "title_fontsize": 8}
        figure.legend(handles=keys, title=caption, loc="lower center", ncols=len(keys), **style)

    def _panel(
        self,
        axes: Axes,
        name: str,
        values: np.ndarray,
        status: np.ndarray,
        scale: Quantity | None = None,
    ) -> None:
        quantity = scale or self._quantities[name].fitted(values)
        self._paint(axes, name, quantity, values, status)
        units = f" ({quantity.units})" if quantity.units else ""
        axes.set_title(quantity.title + units, fontsize=10, y=1)
        axes.tick_params(labelsize=8)
        axes.locator_params(nbins=6, steps=[1, 2, 5])
        if quantity.ramp:
            ramp = LinearSegmentedColormap.from_list(name, quantity.ramp)
            shades = ScalarMappable(Normalize(quantity.low, quantity.high), ramp)
            bar = axes.inset_axes((1.02, 0, 0.035, 1))
            axes.figure.colorbar(shades, bar, ticks=MaxNLocator(8, integer=True, steps=[1, 2, 5]))
            bar.tick_params(labelsize=8)
        elif keys := self._keys(name, np.unique(values[values >= 0]).tolist()):
            style: dict[str, Any] = {"fontsize": 7, "frameon": False, "handlelength": 1}
            axes.legend(handles=keys, loc="upper left", bbox_to_anchor=(1, 1), **style)

    def _keys(self, name: str, numbers: list[int]) -> list[Patch]:
        if name != "best_cell":
            colours = IDENTITY_COLOURS
            return [Patch(color=colours[beam % len(colours)], label=str(beam)) for beam in numbers]
        named = [cell for cell in numbers if self._colours[cell] != OTHER_CELLS]
        named.sort(key=lambda cell: self._cells["pci"][cell])
        keys = [Patch(color=self._colours[cell], label=self._cell_name(cell)) for cell in named]
        return keys + [Patch(color=OTHER_CELLS, label="others")] * (len(named) < len(numbers))

    def _paint(
        self, axes: Axes, name: str, quantity: Quantity, values: np.ndarray, status: np.ndarray
    ) -> None:
        known = values >= 0 if values.dtype.kind == "i" else np.isfinite(values)
        if quantity.ramp:
            colours = to_rgba_array(blend(quantity.ramp, _SHADES) / 255)
            shade = quantity.shades(values[known], _SHADES)
        else:
            colours = to_rgba_array(
                (name == "best_cell" and self._colours) or list(IDENTITY_COLOURS)
            )
            shade = values[known] % len(colours)
        palette = np.vstack([to_rgba_array([STATUS_COLOURS.get(s, "w") for s in Status]), colours])
        entry = status.astype(int)
        entry[known] = len(Status) + shade
        east_m, north_m = self._size_m / 2
        image = (255 * palette).astype(np.uint8)[entry]
        axes.imshow(image, extent=(-east_m, east_m, -north_m, north_m), interpolation="nearest")

    def _overlay(self, axes: Axes, sites: list[Site], box_m: FloatArray) -> None:
        axes.plot(*self._track_m.T, color=_INK, linewidth=0.5, alpha=0.7)
        places_m = [self._metres(site.position) for site in sites]
        for k, (site, at_m) in enumerate(zip(sites, places_m, strict=True)):
            axes.plot(*self._metres(site.ellipse).T, color=_INK, linewidth=0.8)
            axes.plot(*at_m, **_SITE_MARK)
            # The labels of one mast's sectors go under one another.
            line = sum(math.dist(at_m, other) < np.ptp(box_m) / 40 for other in places_m[:k])
            label, offset = str(site.pci), (5, -8 * line)
            axes.annotate(label, tuple(at_m), offset, textcoords="offset points", **_SITE_LABEL)
            if site.other is not None:
                axes.plot(*self._metres(site.other), **_OTHER_MARK)
        axes.set(xlim=box_m[:, 0], ylim=box_m[:, 1])

    def _view(self, sites: list[Site]) -> FloatArray:
        """The south-west and north-east corners of a view of the map and the sites."""
        places = [at for site in sites for at in (site.position, site.other) if at is not None]
        points_m = [-self._size_m / 2, self._size_m / 2, *(1.25 * self._metres(p) for p in places)]
        return np.array([np.min(points_m, axis=0), np.max(points_m, axis=0)])

    def _metres(self, positions: FloatArray) -> FloatArray:
        """From the middle of the map."""
        return self._grid.metres(*positions.T[:2]) - self._size_m / 2

    def _cell_name(self, cell: int) -> str:
        pci = self._cells["pci"][cell]
        is_shared = np.count_nonzero(self._cells["pci"] == pci) > 1
        return f"PCI {pci}, cell {cell}" if is_shared else f"PCI {pci}"


def _error_text(row: Rows) -> str:
    if np.isnan(row["rsrp_error_db"]):
        return "Too little was measured to estimate the other squares."
    return f"Its RSRP has a cross-validated error of {row['rsrp_error_db']:.1f} dB RMS."
