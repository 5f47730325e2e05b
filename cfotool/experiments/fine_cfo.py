"""The fine CFO of one cell in white noise: its error beside the bound, and its wrong multiples."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from cfotool.arrays import FloatArray
from cfotool.experiments import Curve, Outcome, Panel, Plot, Progress, Sheet
from cfotool.experiments.nr_trials import BEAMS, PERIOD_S, random_cell, random_radio
from cfotool.experiments.trials import BLOCK_S, Trial, rms
from cfotool.nr.standard import grid
from cfotool.nr.standard.layout import SSB
from cfotool.simulation.draws import generator
from cfotool.simulation.radio import Radio

DEFAULT_TRIALS = 40
SNRS_DB = (-5.0, 0.0, 5.0, 10.0, 15.0, 20.0, 25.0)
RATE_HZ_PER_S = 100.0  # the fastest change of CFO that is drawn
ROW_SSBS = round(BLOCK_S / PERIOD_S)


@dataclass(frozen=True)
class _Evidence:
    name: str
    beams: int
    length_s: float


_EVIDENCE = (
    _Evidence("1 beam, 0.1 s", 1, BLOCK_S),
    _Evidence("8 beams, 0.1 s", BEAMS, BLOCK_S),
    _Evidence("8 beams, 0.5 s", BEAMS, 5 * BLOCK_S),
)


def fine_bound_hz(snr_db: FloatArray | float, n_ssb: int, period_s: float) -> FloatArray:
    """Cramer-Rao bound on the CFO's standard deviation from one beam's successive SSBs.

    They share one unknown gain and phase. The multiple and the PBCH are known, and the prefixes
    count. The information is 2 (2 pi)^2 times the second moment in time, over the noise density.
    """
    one = np.zeros(1, int)
    elements = np.count_nonzero(grid.ssb_grids(0, BEAMS, one, one, 0))
    energy = elements * SSB.symbol_length / SSB.fft_size * 10 ** (np.asarray(snr_db) / 10)
    return (8 * np.pi**2 * energy * period_s**2 * n_ssb * (n_ssb**2 - 1) / 12) ** -0.5


def run(trials: int | None, seed: int, progress: Progress) -> Outcome:
    trials = trials or DEFAULT_TRIALS
    points = list(product(_EVIDENCE, SNRS_DB))
    rows = []
    for index, (evidence, snr_db) in enumerate(points):
        parts = []
        for number in range(0, trials, round(evidence.length_s / BLOCK_S)):
            parts.append(_trial(generator(seed, index, number), evidence, snr_db))
            progress(index * trials + number, len(points) * trials)
        rows.append({"evidence": evidence.name, **_figures(snr_db, *np.hstack(parts))})
    sheet = Sheet.of_rows("fine-cfo", "Fine CFO of one NR cell in white noise", rows)
    note = (
        f"{trials} blocks a point. A row is {ROW_SSBS} SSBs of one beam, and the CFO changes by up"
        f" to {RATE_HZ_PER_S:g} Hz a second. `given` is the share of the rows with a fine CFO, and"
        " `wrong` the share of those with a wrong multiple. `wrong_by_rounding` is what taking"
        " the multiple nearest to each row's cfo_hz would give."
    )
    return Outcome((sheet,), (_plot(sheet),), (note,))


def _trial(rng: np.random.Generator, evidence: _Evidence, snr_db: float) -> FloatArray:
    """For each whole row, the errors of cfo_hz and cfo_fine_hz, and cfo_fine_std_hz."""
    cell = random_cell(rng, snr_db, beams=tuple(rng.permutation(BEAMS)[: evidence.beams].tolist()))
    drift_ppm_per_s = 1e6 * rng.uniform(-1, 1) * RATE_HZ_PER_S / Radio().center_frequency_hz
    radio = random_radio(rng, clock_drift_ppm_per_s=drift_ppm_per_s)
    trial = Trial(rng, duration_s=evidence.length_s, receiver=radio, nr=(cell,))
    rows = trial.measure()
    rows = rows[(rows["pci"] == cell.pci) & (rows["n_ssb"] == ROW_SSBS)]
    true_hz = trial.true_cfo_hz(cell.pci, rows["time_s"])
    return np.array(
        [rows["cfo_hz"] - true_hz, rows["cfo_fine_hz"] - true_hz, rows["cfo_fine_std_hz"]]
    )


def _figures(
    snr_db: float, coarse_hz: FloatArray, fine_hz: FloatArray, stated_hz: FloatArray
) -> dict[str, Any]:
    given, right = np.isfinite(fine_hz), np.abs(fine_hz) < 0.5 / PERIOD_S
    return {
        "snr_db": snr_db,
        "rows": len(given),
        "given": _share(given.sum(), len(given)),
        "wrong": _share((given & ~right).sum(), given.sum()),
        "wrong_by_rounding": _share((np.abs(coarse_hz) > 0.5 / PERIOD_S).sum(), len(given)),
        "cfo_rmse_hz": rms(coarse_hz),
        "fine_rmse_hz": rms(fine_hz[right]),
        "bound_hz": float(fine_bound_hz(snr_db, ROW_SSBS, PERIOD_S)),
        "fine_std_hz": rms(stated_hz[right]),
    }


def _share(count: int, total: int) -> float:
    return float(count / total) if total else np.nan


def _plot(sheet: Sheet) -> Plot:
    def curves(column: str, label: str = "{}", **style: Any) -> list[Curve]:
        names = (evidence.name for evidence in _EVIDENCE)
        return [
            Curve(
                label.format(name), SNRS_DB, sheet.where(evidence=name)[column], colour=n, **style
            )
            for n, name in enumerate(names)
        ]

    bound = Curve(
        "bound", SNRS_DB, fine_bound_hz(np.array(SNRS_DB), ROW_SSBS, PERIOD_S), "theory", 6
    )
    errors = *curves("fine_rmse_hz"), *curves("fine_std_hz", "", style="points"), bound
    wrong = *curves("wrong"), *curves("wrong_by_rounding", "{}, by rounding", style="points")
    panels = (
        Panel("SNR (dB)", "Hz", errors, "RMS error, and as stated (open marks)", log_y=True),
        Panel("SNR (dB)", "Share", tuple(curves("given")), "Rows with a fine CFO"),
        Panel("SNR (dB)", "Share", wrong, "Wrong multiples"),
    )
    return Plot(sheet.name, sheet.title, panels)
