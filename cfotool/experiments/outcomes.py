"""An experiment's outcome as files: its tables as CSV, and its plots as PNG in one style."""

from __future__ import annotations

import csv
import io
import math
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from cfotool.experiments import Outcome, Panel, Plot, Sheet
from cfotool.results.atomic import atomic_path, write_text, writing

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#999999")
_MARKERS = "os^vDPX*"
_PANELS_IN_A_ROW = 3
_PANEL_INCHES = (4.4, 3.5)
_DOTS_PER_INCH = 100
_SHORT_LOG_SPAN = 200  # within which powers of ten alone are too few to read values from


def write_outcome(outcome: Outcome, folder: Path) -> list[Path]:
    """Returns the files that it wrote."""
    paths = []
    for sheet in outcome.sheets:
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows([sheet.columns, *sheet_rows(sheet, 8)])
        paths.append(folder / f"{sheet.name}.csv")
        write_text(paths[-1], text.getvalue())
    for plot in outcome.plots:
        paths.append(folder / f"{plot.name}.png")
        with atomic_path(paths[-1]) as draft, writing(paths[-1]):
            _figure(plot).savefig(draft, format="png", dpi=_DOTS_PER_INCH)
    return paths


def sheet_rows(sheet: Sheet, digits: int) -> list[list[str]]:
    """The cells as text, with `digits` significant digits. A missing number is empty."""

    def spell(value: Any) -> str:
        if not isinstance(value, float):
            return str(value)
        return "" if math.isnan(value) else f"{float(f'{value:.{digits}g}'):.12g}"

    columns = (np.asarray(column).tolist() for column in sheet.columns.values())
    return [[spell(value) for value in row] for row in zip(*columns, strict=True)]


def _figure(plot: Plot) -> Figure:
    count = len(plot.panels)
    across = 2 if count == 4 else min(count, _PANELS_IN_A_ROW)
    down = math.ceil(count / across)
    width, height = _PANEL_INCHES
    figure = Figure((width * max(across, 1.4), height * down + 0.3), layout="constrained")
    figure.suptitle(f"{plot.title} (simulated)", fontsize=11)
    for place, panel in enumerate(plot.panels, 1):
        _draw(figure.add_subplot(down, across, place), panel)
    return figure


def _draw(axes: Axes, panel: Panel) -> None:
    for place, curve in enumerate(panel.curves):
        shade = (place if curve.colour is None else curve.colour) % len(_COLOURS)
        axes.plot(
            curve.x,
            curve.y,
            label=curve.label,
            color=_COLOURS[shade],
            linestyle={"measured": "-", "theory": "--", "points": ""}[curve.style],
            linewidth=1.3,
            marker="" if curve.style == "theory" else _MARKERS[shade],
            markersize=7 if curve.style == "points" else 4,
            fillstyle="none" if curve.style == "points" else "full",
        )
    axes.set(xlabel=panel.x_label, ylabel=panel.y_label)
    axes.set_title(panel.title, fontsize=10)
    if panel.log_x:
        axes.set_xscale("log")
    if panel.log_y:
        axes.set_yscale("log", nonpositive="mask")
    if panel.y_limits:
        axes.set_ylim(*panel.y_limits)
    for axis in (axes.xaxis, axes.yaxis):
        low, high = axis.get_view_interval()
        if axis.get_scale() == "log" and high / low < _SHORT_LOG_SPAN:
            axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter("")
    axes.grid(alpha=0.3)
    axes.spines[["top", "right"]].set_visible(False)
    if any(curve.label for curve in panel.curves):
        axes.legend(fontsize=8, framealpha=0.8, edgecolor="none")
