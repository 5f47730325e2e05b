"""Seeded Monte Carlo experiments, and the form in which they report.

An experiment is the module of its name, with a function
`run(trials: int | None, seed: int, progress: Progress) -> Outcome`. It writes no file and prints
nothing, and the same seed gives the same outcome. `trials` is None for its own default.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib import import_module
from itertools import compress
from typing import TYPE_CHECKING, Any, Literal

from cfotool.progress import Progress

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

EXPERIMENTS: dict[str, str] = {
    "lte": "Range and error of the four LTE CFO methods, from one subframe.",
    "lte-sic": "An LTE cell under a synchronised neighbour, against its level and load.",
    "nr-sinr": "Detection and CFO error of a cell under a neighbour, with and without sic.",
    "nr-bound": "CFO error beside the Cramer-Rao bound, for one SSB and for a block.",
    "fine-cfo": "The fine CFO beside its Cramer-Rao bound, and its wrong multiples against SNR.",
    "nr-block": "CFO error against block length and speed.",
    "nr-false-alarms": "False cells in noise, tones and traffic, and beside one clean cell.",
    "doppler": "Oscillator and Doppler told apart by distributed radio units, and the rate gained.",
    "locate": "Errors of the sites that locate finds, against their ellipses, over random flights.",
    "log-clock": "How well --clock-offset auto finds a log's offset, by the shape of the flight.",
    "blind-cfo": "The neural blind estimator against its subspace rivals, for any OFDM signal.",
    "blind-recordings": "Blind CFO from 41 symbols at 0 dB, with unknown timing, by --max-cfo.",
    "blind-training": "Loss curves of the printed network, on new data and on one repeated block.",
}


@dataclass(frozen=True)
class Sheet:
    """A table, shown on the terminal and written as `name`.csv."""

    name: str
    title: str
    columns: Mapping[str, ArrayLike]  # equally long, by headers that carry their units

    @classmethod
    def of_rows(cls, name: str, title: str, rows: Sequence[Mapping[str, Any]]) -> Sheet:
        return cls(name, title, {header: [row[header] for row in rows] for header in rows[0]})

    def where(self, **values: object) -> dict[str, list[Any]]:
        """The columns of those rows that have the given values."""
        columns: Mapping[str, Any] = self.columns
        tested = zip(*(columns[header] for header in values), strict=True)
        kept = [row == tuple(values.values()) for row in tested]
        return {header: list(compress(column, kept)) for header, column in columns.items()}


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
