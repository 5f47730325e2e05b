"""Whether `locate` is right about its own errors, over random flights."""

from __future__ import annotations

from typing import Any

import numpy as np

from cfotool.arrays import FloatArray, Rows
from cfotool.estimators.doppler import OK
from cfotool.experiments import Outcome, Progress, Sheet
from cfotool.experiments.flights import ASSUMPTIONS, FRAME, Flight
from cfotool.flight.motion.sites import AMBIGUOUS, site_rows
from cfotool.flight.motion.survey import Survey
from cfotool.settings.flight import TrackSettings
from cfotool.settings.motion import LocateSettings

TRIALS = 200
FLOWN = ("L-shape", "loop", "L-shape", "survey pattern", "straight")  # in turn
SITE = np.dtype([("shape", "U16"), ("status", "U24"), ("error_m", "f8"), ("ellipses", "f8")])


def run(trials: int | None, seed: int, progress: Progress) -> Outcome:
    trials, parts = trials or TRIALS, []
    for trial in range(trials):
        shape = FLOWN[trial % len(FLOWN)]
        flight = Flight.draw(np.random.default_rng([seed, trial]), shape, fine=trial % 2 == 0)
        parts.append(located(flight, shape))
        progress(trial + 1, trials)
    sites = np.concatenate(parts)
    rows = [_summary(shape, sites[sites["shape"] == shape]) for shape in dict.fromkeys(FLOWN)]
    sheet = Sheet.of_rows(
        "locate", "Sites called ok, against their 95% ellipses", [*rows, _summary("all", sites)]
    )
    return Outcome(
        (sheet,), notes=(f"Simulated: the measurements of {trials} flights.", ASSUMPTIONS)
    )


def in_ellipses(sites: Rows, error_m: FloatArray) -> FloatArray:
    """Errors east and north, shape (sites, 2), as multiples of the ellipses in /sites."""
    east, north = error_m.T
    along = (north + 1j * east) * np.exp(-1j * np.radians(sites["azimuth_deg"]))
    return np.hypot(along.real / sites["semi_major_m"], along.imag / sites["semi_minor_m"])


def located(flight: Flight, shape: str) -> Rows:
    """Each site's status and error."""
    survey = Survey.of(flight.links(), flight.track, TrackSettings().max_gap_s)
    sites = site_rows(survey, LocateSettings())
    true_m = flight.sites_m[sites["cell"]]
    error_m = (FRAME.to_enu(sites["latitude"], sites["longitude"], true_m[:, 2]) - true_m)[:, :2]
    rows = np.empty(len(sites), SITE)
    rows["shape"], rows["status"] = shape, sites["status"]
    rows["error_m"], rows["ellipses"] = np.hypot(*error_m.T), in_ellipses(sites, error_m)
    return rows


def _summary(shape: str, sites: Rows) -> dict[str, Any]:
    good = sites[sites["status"] == OK]
    figures = (np.nan,) * 3
    if len(good):
        ellipses = good["ellipses"]
        figures = (100 * np.mean(ellipses <= 1), ellipses.max(), np.median(good["error_m"]))
    return {
        "flight": shape,
        "sites": len(sites),
        "ambiguous": int(np.sum(sites["status"] == AMBIGUOUS)),
        "ok": len(good),
        **dict(zip(("inside_percent", "worst_ellipses", "median_error_m"), figures, strict=True)),
    }
