"""Cells reported that are not there: in signals with no SSB, and beside one clean cell."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from cfotool.experiments import Outcome, Progress, Sheet
from cfotool.experiments.nr_trials import NOISE_DB, random_cell, random_radio
from cfotool.experiments.trials import Trial
from cfotool.simulation.draws import generator
from cfotool.simulation.radio import Spur

DEFAULT_TRIALS = 20
EMPTY_S, CELL_S = 3.0, 0.2  # length of a scene with no SSB, and of one with a cell
WIDE_RATE_HZ = 15.36e6  # holds five GSCNs
TONES = 6
TONE_DB = (10.0, 60.0)  # over the noise in a subcarrier
NEAR_DC_HZ = 20e3


def _noise(rng: np.random.Generator) -> dict[str, Any]:
    return {"receiver": random_radio(rng, sample_rate_hz=WIDE_RATE_HZ)}


def _tones(rng: np.random.Generator) -> dict[str, Any]:
    offsets_hz = rng.uniform(-1, 1, TONES) * np.resize([NEAR_DC_HZ, WIDE_RATE_HZ / 2], TONES)
    spurs = tuple(Spur(hz, NOISE_DB + rng.uniform(*TONE_DB)) for hz in offsets_hz)
    return {"receiver": random_radio(rng, sample_rate_hz=WIDE_RATE_HZ, spurs=spurs)}


def _traffic(rng: np.random.Generator) -> dict[str, Any]:
    load = float(rng.choice([0.1, 0.5, 1.0]))
    return _tones(rng) | {"nr": (random_cell(rng, 30, beams=(), traffic=load, echo_db=-6),)}


def _clean_cell(rng: np.random.Generator) -> dict[str, Any]:
    cell = random_cell(rng, 40, echo_db=-10 if rng.random() < 0.5 else None)
    return {"receiver": random_radio(rng, noise_db=None), "nr": (cell,)}


def _distorted_cell(rng: np.random.Generator) -> dict[str, Any]:
    cell = random_cell(rng, 40, echo_db=-10, distortion_db=-25, pss_boost_db=3.0)
    return {"receiver": random_radio(rng, noise_db=None), "nr": (cell,)}


_SCENES: dict[str, tuple[Callable[[np.random.Generator], dict[str, Any]], float]] = {
    "noise": (_noise, EMPTY_S),
    "noise and tones": (_tones, EMPTY_S),
    "noise, tones and loaded OFDM": (_traffic, EMPTY_S),
    "one noise-free cell": (_clean_cell, CELL_S),
    "one noise-free, distorted cell": (_distorted_cell, CELL_S),
}


def run(trials: int | None, seed: int, progress: Progress) -> Outcome:
    trials = trials or DEFAULT_TRIALS
    rows = []
    for index, (name, (scene, duration_s)) in enumerate(_SCENES.items()):
        counts = np.zeros(4, int)
        for number in range(trials):
            rng = generator(seed, index, number)
            trial = Trial(rng, duration_s=duration_s, **scene(rng))
            sent, heard = np.unique(trial.truth["pci"]), np.unique(trial.measure()["pci"])
            strays = np.count_nonzero(~np.isin(trial.detections["pci"], sent))
            found = np.count_nonzero(np.isin(heard, sent))
            counts += len(sent), found, len(heard) - found, strays
            progress(index * trials + number + 1, len(_SCENES) * trials)
        headers = ("cells_sent", "cells_found", "false_cells", "false_detections")
        length = {"scene": name, "length_s": trials * duration_s}
        rows.append(length | dict(zip(headers, counts, strict=True)))
    note = (
        f"Each row is {trials} scenes, run on default settings. False cells are"
        " counted after `sic`; false detections are SSBs of `detect`, before they are clustered."
    )
    return Outcome((Sheet.of_rows("nr-false-alarms", "False NR cells", rows),), notes=(note,))
