"""CFO error against block length and speed: noise falls with the length, and drift grows.

Passing a site at distance d, the Doppler shift drifts by r = v^2 / (wavelength d) a second. One
CFO for a block of length T is then off by r T / sqrt(12) at the block's SSBs, on top of the noise.
"""

from __future__ import annotations

from itertools import product

import numpy as np
from scipy.constants import speed_of_light

from cfotool.arrays import FloatArray, Rows
from cfotool.experiments import Curve, Outcome, Panel, Plot, Progress, Sheet
from cfotool.experiments.nr_trials import (
    BEAMS,
    PERIOD_S,
    cfo_bound_hz,
    random_cell,
    random_radio,
)
from cfotool.experiments.trials import Trial, rms
from cfotool.simulation.draws import generator
from cfotool.simulation.radio import Radio
from cfotool.simulation.route import Flight

DEFAULT_TRIALS = 10
BLOCKS_S = (0.02, 0.04, 0.1, 0.2, 0.5, 1.0)
SPEEDS_MPS = (5.0, 15.0, 30.0)
SNRS_DB = (0.0, 15.0)
DISTANCE_M = 100.0
DURATION_S = max(BLOCKS_S)


def run(trials: int | None, seed: int, progress: Progress) -> Outcome:
    trials = trials or DEFAULT_TRIALS
    points = list(product(SNRS_DB, SPEEDS_MPS))
    rows, rules = [], []
    for index, (snr_db, speed_mps) in enumerate(points):
        errors_hz: dict[float, list[float]] = {block_s: [] for block_s in BLOCKS_S}
        for number in range(trials):
            trial = _fly_past(generator(seed, index, number), snr_db, speed_mps)
            for block_s, own in errors_hz.items():
                own += list(_errors_hz(trial, trial.measure(cancel=False, block_s=block_s)))
            progress(index * trials + number + 1, len(points) * trials)
        measured = {block_s: rms(own) for block_s, own in errors_hz.items()}
        point = {"snr_db": snr_db, "speed_mps": speed_mps}
        rows += [
            point | {"block_s": length, "rmse_hz": hz, "rule_hz": _expected_hz(length, **point)}
            for length, hz in measured.items()
        ]
        rules.append(
            point
            | {
                "drift_hz_per_s": _drift_hz_per_s(speed_mps),
                "best_block_s": min(measured, key=measured.__getitem__),
                "rule_block_s": _best_block_s(snr_db, speed_mps),
            }
        )
    sheets = (
        Sheet.of_rows("nr-block", "CFO error against block length and speed", rows),
        Sheet.of_rows("nr-block-rule", "The best of those lengths, beside the rule's", rules),
    )
    note = (
        f"{trials} passes a point, {DISTANCE_M:.0f} m from a cell with {BEAMS} beams. The error is"
        " that of the block's CFO at each of its SSBs. The rule adds the Cramer-Rao bound and the"
        " drift, v^2 / (wavelength x distance) x block / sqrt(12), in power."
    )
    return Outcome(sheets, (_plot(sheets[0]),), (note,))


def _fly_past(rng: np.random.Generator, snr_db: float, speed_mps: float) -> Trial:
    half_m = speed_mps * DURATION_S / 2
    flight = Flight(((-half_m, 0, 0), (half_m, 0, 0)), speed_mps, path_loss_exponent=0)
    cell = random_cell(rng, snr_db, site_m=(0, DISTANCE_M, 0), doppler_hz=0.0)
    return Trial(rng, duration_s=DURATION_S, receiver=random_radio(rng), flight=flight, nr=(cell,))


def _errors_hz(trial: Trial, rows: Rows) -> FloatArray:
    """At each SSB of each row."""
    pci = trial.truth["pci"][0]
    rows = rows[rows["pci"] == pci]
    row, ssb = np.nonzero(np.arange(rows["n_ssb"].max(initial=0)) < rows["n_ssb"][:, None])
    time_s = rows["time_s"][row] + (ssb - (rows["n_ssb"][row] - 1) / 2) * PERIOD_S
    return rows["cfo_hz"][row] - trial.true_cfo_hz(pci, time_s)


def _drift_hz_per_s(speed_mps: float) -> float:
    return speed_mps**2 * Radio().center_frequency_hz / speed_of_light / DISTANCE_M


def _expected_hz(block_s: FloatArray | float, snr_db: float, speed_mps: float) -> FloatArray:
    noise_hz = cfo_bound_hz(snr_db, BEAMS * block_s / PERIOD_S)
    return np.hypot(noise_hz, _drift_hz_per_s(speed_mps) * block_s / np.sqrt(12))


def _best_block_s(snr_db: float, speed_mps: float) -> float:
    """Where a / T + (r T)^2 / 12 is least, a being the variance from one second of SSBs."""
    variance = cfo_bound_hz(snr_db, BEAMS / PERIOD_S) ** 2
    return float(np.cbrt(6 * variance / _drift_hz_per_s(speed_mps) ** 2))


def _plot(sheet: Sheet) -> Plot:
    lengths_s = np.geomspace(min(BLOCKS_S), max(BLOCKS_S))
    panels = []
    for snr_db in SNRS_DB:
        curves = []
        for place, speed_mps in enumerate(SPEEDS_MPS):
            measured_hz = sheet.where(snr_db=snr_db, speed_mps=speed_mps)["rmse_hz"]
            rule_hz = _expected_hz(lengths_s, snr_db, speed_mps)
            curves += [
                Curve(f"{speed_mps:.0f} m/s", BLOCKS_S, measured_hz, "points", place),
                Curve("", lengths_s, rule_hz, "theory", place),
            ]
        title = f"SNR {snr_db:.0f} dB; dashed: the rule"
        axes = ("Block length (s)", "CFO RMSE (Hz)")
        panels.append(Panel(*axes, tuple(curves), title, log_x=True, log_y=True))
    return Plot(sheet.name, f"{sheet.title}, {DISTANCE_M:.0f} m from a site", tuple(panels))
