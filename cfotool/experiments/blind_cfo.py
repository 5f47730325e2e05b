"""Qasaymeh's comparison of blind CFO estimators, with every method on the same blocks."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from functools import partial

import numpy as np

from cfotool.arrays import ComplexArray, FloatArray
from cfotool.experiments import Curve, Outcome, Panel, Plot, Progress, Sheet
from cfotool.ofdm.methods import METHODS, SUBSPACE_METHODS, Estimator, blocks_per_batch, estimator
from cfotool.ofdm.waveform import Waveform
from cfotool.simulation.draws import generator
from cfotool.simulation.ofdm import paper_blocks

WAVEFORM = Waveform(fft_size=64, prefix_samples=11, carriers=tuple(range(40)))
SYMBOLS = (1, 5, 10)
SNRS_DB = (0, 5, 10, 15, 20)
SNAPSHOTS_PER_CARRIER = (1.0, 1.5, 2.0, 3.0, 4.5)
DEFAULT_TRIALS = 1000
PAPER_SYMBOLS, PAPER_NETWORK = 10, Curve("", (0, 20), (2.25e-3, 1.74e-3), "points")


def run(trials: int | None, seed: int, progress: Progress) -> Outcome:
    trials = trials or DEFAULT_TRIALS
    points = list(itertools.product(SYMBOLS, SNRS_DB))
    mse = np.empty((len(points), len(METHODS)))
    for index, (symbols, snr_db) in enumerate(points):
        estimators = [estimator(method, WAVEFORM, symbols) for method in METHODS]
        mse[index] = _mse(estimators, seed, symbols, snr_db, trials)
        progress(index + 1, len(points) + 1)
    columns = dict(zip(("symbols", "snr_db", *METHODS), np.c_[points, mse].T, strict=True))
    panels = tuple(
        _panel(symbols, part)
        for symbols, part in zip(SYMBOLS, np.split(mse, len(SYMBOLS)), strict=True)
    )
    return Outcome(
        (
            Sheet("blind-cfo", "MSE of the blind CFO estimators, in subcarriers squared", columns),
            _snapshot_sheet(seed, trials),
        ),
        (Plot("blind-cfo", "Blind CFO estimators", panels),),
        (
            f"{WAVEFORM}; QPSK; {trials} trials a point, each with new data, a new channel of 10"
            " taps and an offset from 0 to 1 subcarrier. Errors are not wrapped.",
            "SNR is signal over noise power in a sample. Only cp, fnn and posterior see the"
            " prefixes.",
        ),
    )


def _snapshot_sheet(seed: int, trials: int) -> Sheet:
    def estimate(method: str, per_carrier: float, blocks: ComplexArray) -> FloatArray:
        bodies = blocks[..., WAVEFORM.prefix_samples :]
        return SUBSPACE_METHODS[method](bodies, WAVEFORM.used, per_carrier)

    columns = {"snapshots_per_carrier": np.array(SNAPSHOTS_PER_CARRIER)}
    for method in SUBSPACE_METHODS:
        estimators = [partial(estimate, method, count) for count in SNAPSHOTS_PER_CARRIER]
        columns[method] = _mse(estimators, seed, PAPER_SYMBOLS, SNRS_DB[-1], trials)
    title = f"MSE by snapshots for each used carrier, with K = {PAPER_SYMBOLS} at {SNRS_DB[-1]} dB"
    return Sheet("blind-cfo-snapshots", title, columns)


def _mse(
    estimators: Sequence[Estimator], seed: int, symbols: int, snr_db: int, trials: int
) -> FloatArray:
    rng = generator(seed, symbols, snr_db)
    batch, total = blocks_per_batch(WAVEFORM, symbols), np.zeros(len(estimators))
    for first in range(0, trials, batch):
        blocks, offsets = paper_blocks(rng, WAVEFORM, symbols, min(batch, trials - first), snr_db)
        total += [np.sum((estimate(blocks) - offsets) ** 2) for estimate in estimators]
    return total / trials


def _panel(symbols: int, mse: FloatArray) -> Panel:
    has_legend = symbols == SYMBOLS[0]  # where there is room
    labels = METHODS if has_legend else [""] * len(METHODS)
    curves = [Curve(label, SNRS_DB, mse[:, index]) for index, label in enumerate(labels)]
    if has_legend:
        curves.append(Curve(f"the paper's network, K = {PAPER_SYMBOLS}", (), (), "points"))
    if symbols == PAPER_SYMBOLS:
        curves.append(PAPER_NETWORK)
    return Panel(
        "SNR (dB)",
        "MSE (subcarriers²)",
        tuple(curves),
        title=f"K = {symbols}",
        log_y=True,
        y_limits=(3e-7, 1),
    )
