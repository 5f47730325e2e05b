"""Seeded Monte Carlo experiments, and the form in which they report.

An experiment is the module of its name, with a function
`run(trials: int | None, seed: int, progress: Progress) -> Outcome`. It writes no file and prints
nothing, and the same seed gives the same outcome. `trials` is None for its own default.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

EXPERIMENTS: dict[str, str] = {
    # name: what it shows
    "doppler": "Oscillator and Doppler told apart by distributed radio units, and the rate gained.",
    "blind-cfo": "The neural blind estimator against its subspace rivals, for any OFDM signal.",
}

Progress = Callable[[float, float], None]  # called with the work done and the whole


@dataclass(frozen=True)
class Sheet:
    """A table, shown on the terminal and written as `name`.csv."""

    name: str
    title: str
    columns: Mapping[str, ArrayLike]  # equally long, by headers that carry their units


@dataclass(frozen=True)
class Curve:
    label: str  # empty for no entry in the legend
    x: ArrayLike
    y: ArrayLike
    # Markers on a line; a dashed line for a bound or a formula; bare markers for single values.
    style: Literal["measured", "theory", "points"] = "measured"
    colour: int | None = None  # place in the palette, to pair curves; unset, the curve's own place


@dataclass(frozen=True)
class Panel:
    x_label: str
    y_label: str
    curves: tuple[Curve, ...]
    title: str = ""
    log_x: bool = False
    log_y: bool = False
    y_limits: tuple[float, float] | None = None


@dataclass(frozen=True)
class Plot:
    """Panels side by side, three to a row, written as `name`.png."""

    name: str
    title: str
    panels: tuple[Panel, ...]


@dataclass(frozen=True)
class Outcome:
    sheets: tuple[Sheet, ...]
    plots: tuple[Plot, ...] = ()
    notes: tuple[str, ...] = ()  # the conditions, and figures that fit no table


def run(name: str, trials: int | None, seed: int, progress: Progress) -> Outcome:
    return import_module(f"{__name__}.{name.replace('-', '_')}").run(trials, seed, progress)
