"""Qasaymeh's network as printed, trained with new data in every example and with the same data."""

from __future__ import annotations

import itertools
from importlib.util import find_spec

from cfotool.experiments import Curve, Outcome, Panel, Plot, Progress, Sheet
from cfotool.experiments.blind_cfo import SYMBOLS, WAVEFORM
from cfotool.simulation.training import FEWEST_EXAMPLES, Training, train, unseen_mse

NAME = "blind-training"
DEFAULT_EXAMPLES = 20_000  # as in the paper
SNRS_DB = (0, 20)
TEST_SHARE = 0.25  # as many unseen blocks at each SNR as there are validation examples
DATA = {"new": False, "same": True}  # whether every example carries the same symbols
MSE_LABEL = "MSE (subcarriers²)"


def run(trials: int | None, seed: int, progress: Progress) -> Outcome:
    """`trials` is the number of examples for each network."""
    if not find_spec("sklearn"):
        return Outcome((), notes=(f'{NAME} was left out: it needs `pip install ".[train]"`.',))
    examples = max(trials or DEFAULT_EXAMPLES, FEWEST_EXAMPLES)
    tests = round(TEST_SHARE * examples)
    cases = list(itertools.product(SYMBOLS, DATA))
    trainings, rows = {}, []
    for symbols, data in cases:
        training = train(WAVEFORM, symbols, "samples", examples, seed, same_symbols=DATA[data])
        errors = {
            f"mse_{snr_db}_db": unseen_mse(training.model, snr_db, tests, seed, DATA[data])
            for snr_db in SNRS_DB
        }
        errors["mse_20_db_on_new_data"] = unseen_mse(training.model, 20, tests, seed)
        trainings[symbols, data] = training
        rows.append({"symbols": symbols, "data": data, "epochs": len(training.epochs), **errors})
        progress(len(rows), len(cases))
    panels = tuple(_panel(symbols, {d: trainings[symbols, d] for d in DATA}) for symbols in SYMBOLS)
    return Outcome(
        (Sheet.of_rows(NAME, "MSE of the printed network, in subcarriers squared", rows),),
        (Plot(NAME, "Loss of the printed network", panels),),
        (
            f"{examples} examples for each network, and {tests} unseen blocks for each figure. Each"
            " has a new channel, offset and noise. Always guessing 0.5 scores 0.083.",
            "Where the data are the same, every block carries one set of QPSK symbols.",
        ),
    )


def loss_curves(training: Training, name: str) -> Outcome:
    """What `cfotool train` writes beside a model."""
    title = f"Loss of the network on {training.model.inputs}"
    columns = {"training_mse": training.training_mse, "validation_mse": training.validation_mse}
    curves = tuple(
        Curve(key.removesuffix("_mse"), training.epochs, mse) for key, mse in columns.items()
    )
    return Outcome(
        (Sheet(name, title, {"epoch": training.epochs, **columns}),),
        (Plot(name, title, (Panel("Epoch", MSE_LABEL, curves),)),),
    )


def _panel(symbols: int, trainings: dict[str, Training]) -> Panel:
    curves = []
    for colour, (data, training) in enumerate(trainings.items()):
        epochs = training.epochs
        curves += [
            Curve(f"{data} data, validation", epochs, training.validation_mse, colour=colour),
            Curve(f"{data} data, training", epochs, training.training_mse, "theory", colour),
        ]
    return Panel("Epoch", MSE_LABEL, tuple(curves), title=f"K = {symbols}", log_y=True)
