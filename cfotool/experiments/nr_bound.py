"""CFO error of one cell in white noise, beside the Cramer-Rao bound and the stated error."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product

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
from cfotool.receiver.burst_timing import HALF_FRAME_S
from cfotool.simulation.draws import generator

DEFAULT_TRIALS = 100
SNRS_DB = (-5.0, 0.0, 5.0, 10.0, 15.0, 20.0)


@dataclass(frozen=True)
class _Evidence:
    name: str
    length_s: float
    per_scene: int  # blocks are estimated apart, so several may share the cost of one search
    beams: int
    n_ssb: int


_EVIDENCE = (
    _Evidence("one SSB", HALF_FRAME_S, 1, 1, 1),
    _Evidence("block", BLOCK_S, 10, BEAMS, BEAMS * round(BLOCK_S / PERIOD_S)),
)


def run(trials: int | None, seed: int, progress: Progress) -> Outcome:
    trials = trials or DEFAULT_TRIALS
    points = list(product(_EVIDENCE, SNRS_DB))
    rows = []
    for index, (evidence, snr_db) in enumerate(points):
        errors_hz, stated_hz = [], []
        for number in range(0, trials, evidence.per_scene):
            count = min(evidence.per_scene, trials - number)
            rng = generator(seed, index, number)
            beams = tuple(rng.permutation(BEAMS)[: evidence.beams].tolist())
            cell = random_cell(rng, snr_db, beams=beams)
            trial = Trial(
                rng, duration_s=count * evidence.length_s, receiver=random_radio(rng), nr=(cell,)
            )
            heard = block_rows(trial.measure(), cell.pci)
            errors_hz += list(heard["cfo_hz"] - trial.true_cfo_hz(cell.pci, heard["time_s"]))
            stated_hz += list(heard["cfo_std_hz"])
            progress(index * trials + number + count, len(points) * trials)
        bound_hz = float(cfo_bound_hz(snr_db, evidence.n_ssb))
        rows.append(
            {
                "evidence": evidence.name,
                "snr_db": snr_db,
                "found": len(errors_hz) / trials,
                "bias_hz": np.mean(errors_hz) if errors_hz else np.nan,
                "rmse_hz": rms(errors_hz),
                "bound_hz": bound_hz,
                "cfo_std_hz": rms(stated_hz),
                "rmse_over_bound": rms(errors_hz) / bound_hz,
                "std_over_rmse": rms(stated_hz) / rms(errors_hz),
            }
        )
    sheet = Sheet.of_rows("nr-bound", "CFO error of one NR cell in white noise", rows)
    note = (
        f"{trials} trials a point, which fix each RMSE to {100 / np.sqrt(2 * trials):.0f}%. A block"
        f" is {_EVIDENCE[1].n_ssb} SSBs. SNR is that of one subcarrier. No hints are given."
    )
    return Outcome((sheet,), (_plot(sheet),), (note,))


def _plot(sheet: Sheet) -> Plot:
    errors, ratios = [], []
    for place, evidence in enumerate(_EVIDENCE):
        own, name = sheet.where(evidence=evidence.name), evidence.name
        errors += [
            Curve(f"{name}: RMSE", SNRS_DB, own["rmse_hz"], colour=place),
            Curve(f"{name}: bound", SNRS_DB, own["bound_hz"], "theory", place),
            Curve(f"{name}: cfo_std_hz", SNRS_DB, own["cfo_std_hz"], "points", place),
        ]
        ratios += [
            Curve(f"{name}: RMSE / bound", SNRS_DB, own["rmse_over_bound"], colour=place),
            Curve(f"{name}: cfo_std_hz / RMSE", SNRS_DB, own["std_over_rmse"], "points", place),
        ]
    panels = (
        Panel("SNR (dB)", "CFO error (Hz)", tuple(errors), log_y=True, y_limits=(1, 1500)),
        Panel("SNR (dB)", "Ratio", tuple(ratios), y_limits=(0.5, 1.5)),
    )
    return Plot(sheet.name, sheet.title, panels)
