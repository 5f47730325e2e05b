"""An LTE cell under a stronger, synchronised one, against the stronger one's load."""

from __future__ import annotations

from itertools import product
from typing import Any

import numpy as np

from cfotool.experiments import Curve, Outcome, Panel, Plot, Progress, Sheet
from cfotool.experiments.trials import BLOCK_S, Trial, rms
from cfotool.lte.standard.layout import PORT_COUNTS, RATE_HZ
from cfotool.settings import Settings
from cfotool.settings.radio import DetectSettings
from cfotool.simulation.draws import generator
from cfotool.simulation.lte import LteCell
from cfotool.simulation.radio import Radio

TRIALS = 20
LOADS = (0.1, 0.3, 1.0)
UNDER_DB = (5.0, 10.0, 15.0, 20.0, 25.0, 30.0)
NOISE_DB = -80.0  # in 30 kHz, so 3 dB less in a subcarrier
WEAK_RSRP_DB = -73.0
ECHO_DB = -10.0
DELAY_S = 3e-6  # what TS 36.133 7.4 allows between synchronised cells
DOPPLER_HZ = 100.0


def run(trials: int | None, seed: int, progress: Progress) -> Outcome:
    trials = trials or TRIALS
    points, rows = list(product(LOADS, UNDER_DB)), []
    for index, (load, under_db) in enumerate(points):
        scores = np.array(
            [_score(generator(seed, index, k), load, under_db) for k in range(trials)]
        )
        found = scores[np.isfinite(scores[:, 0])]
        rows.append(
            {
                "load": load,
                "under_db": under_db,
                "found": len(found) / trials,
                "cfo_rmse_hz": rms(found[:, 0]),
                "rsrp_rmse_db": rms(found[:, 1]),
                "false_cells": int(scores[:, 2].sum()),
            }
        )
        progress(index + 1, len(points))
    sheet = Sheet.of_rows("lte-sic", "An LTE cell under a synchronised neighbour", rows)
    curves = [
        Curve(f"{load:.0%} load", UNDER_DB, sheet.where(load=load)["found"]) for load in LOADS
    ]
    panel = Panel("Level under the neighbour (dB)", "Share found, with the MIB", tuple(curves))
    note = (
        f"{trials} trials a point, each {1e3 * BLOCK_S:.0f} ms at 1.92 MS/s. PCIs, ports and duplex"
        f" are random, and echoes lie at {ECHO_DB:.0f} dB. The weak cell's SNR is 10 dB. The load"
        " is the share of the neighbour's resource blocks that carry data."
    )
    return Outcome((sheet,), (Plot(sheet.name, sheet.title, (panel,)),), (note,))


def _score(rng: np.random.Generator, load: float, under_db: float) -> tuple[float, float, int]:
    """The weak cell's CFO and RSRP errors (NaN if it is missed), and the number of false cells."""
    pcis = rng.choice(504, 2, replace=False).tolist()
    tdd_config = 2 if rng.integers(2) else None

    def cell(pci: int, **fields: Any) -> LteCell:
        return LteCell(
            pci=pci,
            ports=int(rng.choice(PORT_COUNTS)),
            tdd_config=tdd_config,
            sfn=int(rng.integers(1024)),
            delay_s=rng.uniform(0, DELAY_S),
            doppler_hz=rng.uniform(-DOPPLER_HZ, DOPPLER_HZ),
            echo_db=ECHO_DB,
            **fields,
        )

    weak = cell(pcis[0], rsrp_db=WEAK_RSRP_DB, traffic=0.5)
    strong = cell(pcis[1], rsrp_db=WEAK_RSRP_DB + under_db, traffic=load)
    radio = Radio(RATE_HZ, 1815e6, noise_db=NOISE_DB, clock_error_ppm=rng.uniform(-10, 10))
    settings = Settings(detect=DetectSettings(rat="lte"))
    trial = Trial(rng, settings, duration_s=BLOCK_S, receiver=radio, lte=(weak, strong))
    rows = trial.measure()
    false = len(np.setdiff1d(rows["pci"], pcis))
    if not len(own := rows[rows["pci"] == weak.pci]):
        return np.nan, np.nan, false
    levels_db = trial.truth["rsrp_db"][trial.truth["pci"] == weak.pci]
    true_db = 10 * np.log10(np.mean(10 ** (levels_db / 10)))
    error_hz = own["cfo_hz"] - trial.true_cfo_hz(weak.pci, own["time_s"])
    return error_hz[0], own["rsrp_db"][0] - true_db, false
