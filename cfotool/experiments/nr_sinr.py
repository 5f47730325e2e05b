"""Detection and CFO error of a cell under a stronger one, with and without cancellation."""

from __future__ import annotations

from itertools import product
from typing import Any

import numpy as np

from cfotool.experiments import Curve, Outcome, Panel, Plot, Progress, Sheet
from cfotool.experiments.nr_trials import (
    BEAMS,
    PERIOD_S,
    cfo_bound_hz,
    random_cell,
    random_radio,
)
from cfotool.experiments.trials import BLOCK_S, Trial, block_rows, rms
from cfotool.nr.standard.sequences import PCIS
from cfotool.simulation.draws import generator

DEFAULT_TRIALS = 12
SINRS_DB = (0.0, -5.0, -10.0, -15.0, -20.0, -30.0, -35.0, -40.0, -45.0, -50.0, -55.0, -60.0)
SNR_DB = 3.0  # of the weak cell; the strong one rises
ECHO_DB = -12.0
DISTORTION_DB = -30.0  # an error vector of 3%, as a base station that sends 256QAM must keep

_PLAIN, _CANCELLED = "no cancellation", "cancellation"
_DISTORTED = "cancellation, distorted neighbour"
_CASES = (_PLAIN, _CANCELLED, _DISTORTED)


def run(trials: int | None, seed: int, progress: Progress) -> Outcome:
    trials = trials or DEFAULT_TRIALS
    scores: dict[tuple[str, float], list[tuple[float, bool, int]]] = {
        point: [] for point in product(_CASES, SINRS_DB)
    }
    work = list(product(SINRS_DB, range(trials)))
    for done, (sinr_db, _) in enumerate(work, 1):
        clean, pci = _trial(generator(seed, done), sinr_db, None)
        scores[_PLAIN, sinr_db].append(_score(clean, pci, cancel=False))
        scores[_CANCELLED, sinr_db].append(_score(clean, pci, cancel=True))
        distorted, pci = _trial(generator(seed, done), sinr_db, DISTORTION_DB)
        scores[_DISTORTED, sinr_db].append(_score(distorted, pci, cancel=True))
        progress(done, len(work))
    rows = [_summary(*point, own) for point, own in scores.items()]
    sheet = Sheet.of_rows("nr-sinr", "An NR cell under a synchronised neighbour", rows)
    note = (
        f"{trials} trials a point, each one block of {1e3 * BLOCK_S:.0f} ms. Both cells send"
        f" {BEAMS} beams, with echoes at {ECHO_DB:.0f} dB, and share a PSS in a third of the"
        f" trials. The weak cell's SNR is {SNR_DB:.0f} dB. The distortion is"
        f" {DISTORTION_DB:.0f} dB."
    )
    return Outcome((sheet,), (_plot(sheet),), (note,))


def _trial(
    rng: np.random.Generator, sinr_db: float, distortion_db: float | None
) -> tuple[Trial, int]:
    weak_pci, strong_pci = rng.choice(PCIS, 2, replace=False).tolist()
    strong_db = 10 * np.log10(10 ** ((SNR_DB - sinr_db) / 10) - 1)
    cells = (
        random_cell(rng, SNR_DB, pci=weak_pci, echo_db=ECHO_DB),
        random_cell(rng, strong_db, pci=strong_pci, echo_db=ECHO_DB, distortion_db=distortion_db),
    )
    return Trial(rng, duration_s=BLOCK_S, receiver=random_radio(rng), nr=cells), weak_pci


def _score(trial: Trial, pci: int, cancel: bool) -> tuple[float, bool, int]:
    """The weak cell's CFO error (NaN if it is missed), whether it has a MIB, and false cells."""
    rows = trial.measure(cancel)
    false = len(np.setdiff1d(rows["pci"], trial.truth["pci"]))
    if not len(heard := block_rows(rows, pci)):
        return np.nan, False, false
    error_hz = heard["cfo_hz"] - trial.true_cfo_hz(pci, heard["time_s"])
    return error_hz[0], heard["sfn"][0] >= 0, false


def _summary(case: str, sinr_db: float, scores: list[tuple[float, bool, int]]) -> dict[str, Any]:
    errors_hz, decoded, false = map(np.array, zip(*scores, strict=True))
    return {
        "receiver": case,
        "sinr_db": sinr_db,
        "found": np.isfinite(errors_hz).mean(),
        "decoded": decoded.mean(),
        "rmse_hz": rms(errors_hz[np.isfinite(errors_hz)]),
        "false_cells": false.sum(),
    }


def _plot(sheet: Sheet) -> Plot:
    def curves(column: str) -> list[Curve]:
        return [Curve(case, SINRS_DB, sheet.where(receiver=case)[column]) for case in _CASES]

    bound_hz = np.full(len(SINRS_DB), cfo_bound_hz(SNR_DB, BEAMS * BLOCK_S / PERIOD_S))
    found = tuple(Curve("", curve.x, curve.y) for curve in curves("found"))  # one legend will do
    errors = (*curves("rmse_hz"), Curve("bound with no neighbour", SINRS_DB, bound_hz, "theory", 7))
    panels = (
        Panel("SINR (dB)", "Detection probability", found),
        Panel("SINR (dB)", "CFO RMSE where found (Hz)", errors, log_y=True),
    )
    return Plot(sheet.name, sheet.title, panels)
