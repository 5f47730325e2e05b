"""How well `--clock-offset auto` finds the offset of a log's clock, over random flights."""

from __future__ import annotations

from typing import Any

import numpy as np

from cfotool.arrays import FloatArray
from cfotool.experiments import Outcome, Progress, Sheet
from cfotool.experiments.flights import ASSUMPTIONS, SHAPES, Flight
from cfotool.flight.motion.log_clock import SEARCHED_S, Log, offset_by_cfo
from cfotool.settings.flight import TrackSettings

TRIALS = 30


def run(trials: int | None, seed: int, progress: Progress) -> Outcome:
    trials, rows = trials or TRIALS, []
    for done, shape in enumerate(SHAPES, 1):
        found = [
            _error(np.random.default_rng([seed, done, trial]), shape, fine=trial % 2 == 0)
            for trial in range(trials)
        ]
        rows.append(_summary(shape, *np.transpose(found)))
        progress(done, len(SHAPES))
    sheet = Sheet.of_rows("log-clock", "Offsets of up to a minute, found from the CFO", rows)
    note = f"Simulated: the measurements of {trials} flights of each shape."
    return Outcome((sheet,), notes=(note, ASSUMPTIONS))


def _error(rng: np.random.Generator, shape: str, fine: bool) -> tuple[float, float]:
    """The error and the standard error, in seconds; NaN where the flight cannot tell."""
    flight = Flight.draw(rng, shape, fine)
    ahead_s = rng.uniform(-SEARCHED_S, SEARCHED_S)
    flight.track["time_s"] += ahead_s
    found = offset_by_cfo(flight.links(), Log.of(flight.track, TrackSettings().max_gap_s))
    return (found.seconds - ahead_s, found.std_s) if found else (np.nan, np.nan)


def _summary(shape: str, error_s: FloatArray, std_s: FloatArray) -> dict[str, Any]:
    told = np.isfinite(error_s)
    size_s, figures = np.abs(error_s[told]), (np.nan,) * 3
    if told.any():
        figures = (np.median(size_s), size_s.max(), 100 * np.mean(size_s < 2 * std_s[told]))
    names = ("median_error_s", "worst_error_s", "within_2_std_percent")
    counts = {"flights": len(error_s), "found": int(told.sum())}
    return {"flight": shape, **counts, **dict(zip(names, figures, strict=True))}
