"""Short, weak OFDM recordings, whose timing and whole subcarriers the receiver must find."""

from __future__ import annotations

import itertools

import numpy as np

from cfotool.dsp.phasors import decibels
from cfotool.experiments import Outcome, Progress, Sheet
from cfotool.experiments.blind_cfo import WAVEFORM
from cfotool.experiments.trials import Trial
from cfotool.settings.loader import Overrides
from cfotool.simulation.draws import generator
from cfotool.simulation.ofdm import longest_channel
from cfotool.simulation.ofdm_transmitter import OfdmTransmitter
from cfotool.simulation.radio import Radio

DEFAULT_TRIALS = 400
SYMBOLS = 41
SPACING_HZ = 30e3
RADIO = Radio(SPACING_HZ * WAVEFORM.fft_size)
CONSTELLATIONS = ("qpsk", "16qam")
MAX_CFOS_HZ = (20e3, 30e3, 200e3)  # the default, which is too low here; the true bound; the widest


def run(trials: int | None, seed: int, progress: Progress) -> Outcome:
    trials = trials or DEFAULT_TRIALS
    cases = list(itertools.product(CONSTELLATIONS, MAX_CFOS_HZ))
    rows = []
    for constellation, max_cfo_hz in cases:
        rng = generator(seed)
        errors = np.array([_error(rng, constellation, max_cfo_hz) for _ in range(trials)])
        squares = np.ma.masked_invalid(errors**2)
        rows.append(
            {
                "constellation": constellation,
                "max_cfo_hz": max_cfo_hz,
                "found": squares.count() / trials,
                "wrong_by_subcarriers": np.mean(np.abs(errors) > 0.5),
                "mse": float(np.ma.filled(squares.mean(), np.nan)),
                "median_square": float(np.ma.filled(np.ma.median(squares), np.nan)),
            }
        )
        progress(len(rows), len(cases))
    title = f"Recordings of {SYMBOLS} symbols at 0 dB; errors in subcarriers squared"
    note = f"{trials} recordings a row, each with a new timing, channel and CFO from 0 to 30 kHz."
    return Outcome((Sheet.of_rows("blind-recordings", title, rows),), notes=(note,))


def _error(rng: np.random.Generator, constellation: str, max_cfo_hz: float) -> float:
    """Of the CFO that `detect` finds, in subcarriers. NaN where it finds no signal."""
    transmitter = OfdmTransmitter(
        constellation=constellation,
        rsrp_db=float(decibels(RADIO.noise_power / len(WAVEFORM.carriers))),
        cfo_hz=rng.uniform(0, SPACING_HZ),
        taps=longest_channel(WAVEFORM),
        start_sample=int(rng.integers(WAVEFORM.symbol_samples)),
    )
    settings = Overrides(values={"detect.rat": "ofdm", "detect.max_cfo_hz": max_cfo_hz}).apply()
    duration_s = SYMBOLS * WAVEFORM.symbol_samples / RADIO.sample_rate_hz
    trial = Trial(rng, settings, duration_s=duration_s, receiver=RADIO, ofdm=(transmitter,))
    if not len(trial.detections):
        return np.nan
    return float(np.median(trial.detections["cfo_hz"]) - trial.truth["cfo_hz"][0]) / SPACING_HZ
