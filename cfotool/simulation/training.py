"""Make a data set for one OFDM waveform, and train the blind estimator's network on it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from cfotool.arrays import ComplexArray, FloatArray
from cfotool.errors import InputError
from cfotool.ofdm.features import feature_count, features
from cfotool.ofdm.methods import blocks_per_batch, require_nulls
from cfotool.ofdm.model import Layer, Model, forward
from cfotool.ofdm.waveform import Waveform
from cfotool.progress import Progress
from cfotool.simulation import ofdm

# The paper's recipe.
HIDDEN_LAYERS = (256, 128, 64, 32)
LEARNING_RATE = 3e-4
BATCH = 32
MAX_EPOCHS = 50
PATIENCE = 5
TRAINING_SHARE = 0.75

SNR_RANGE_DB = (-5.0, 25.0)  # the paper's 0 to 20 dB, with a margin
TIMING_ERROR_SAMPLES = 3
# At a fixed learning rate the weights never settle, so an epoch's are the mean of this many looks.
LOOKS = 16
FEWEST_EXAMPLES = 100  # two batches to train on, and some to validate
MAX_VALUES = 2**28  # 1 GB of inputs
MAX_FEATURES = 2**17  # 128 MB in the first layer


@dataclass(frozen=True)
class Training:
    model: Model  # of the epoch with the least validation error
    training_mse: tuple[float, ...]  # by epoch, in subcarriers squared
    validation_mse: tuple[float, ...]

    @property
    def epochs(self) -> range:
        return range(1, len(self.training_mse) + 1)


def train(
    waveform: Waveform,
    symbols: int,
    inputs: str,
    examples: int,
    seed: int,
    progress: Progress = lambda done, total: None,
    same_symbols: bool = False,
) -> Training:
    """With `same_symbols`, every example carries the same data, which the network can learn."""
    require_nulls("fnn", waveform)
    network = _new_network(seed)
    rng = np.random.default_rng(seed)
    shown, offsets = _data_set(rng, waveform, symbols, inputs, examples, progress, same_symbols)
    split = round(TRAINING_SHARE * examples)
    training_mse: list[float] = []
    validation_mse: list[float] = []
    for epoch in range(MAX_EPOCHS):
        layers = _epoch(network, rng, shown[:split], offsets[:split])
        squares = (forward(layers, shown) - offsets) ** 2
        training_mse.append(float(squares[:split].mean()))
        validation_mse.append(float(squares[split:].mean()))
        progress(epoch + 2, MAX_EPOCHS + 1)
        epochs_since_best = epoch - np.argmin(validation_mse)
        if epochs_since_best == 0:
            model = Model(waveform, symbols, inputs, layers)
        elif epochs_since_best == PATIENCE:
            break
    return Training(model, tuple(training_mse), tuple(validation_mse))


def unseen_mse(
    model: Model, snr_db: float, trials: int, seed: int, same_symbols: bool = False
) -> float:
    """The error in the paper's conditions, on blocks that no training has drawn."""
    rng = np.random.default_rng([seed, 1])
    batch = blocks_per_batch(model.waveform, model.symbols)
    errors = []
    for first in range(0, trials, batch):
        count = min(batch, trials - first)
        blocks, offsets = ofdm.paper_blocks(
            rng, model.waveform, model.symbols, count, snr_db, same_symbols
        )
        errors.append(model.estimate(blocks) - offsets)
    return float(np.mean(np.concatenate(errors) ** 2))


def _new_network(seed: int) -> Any:
    try:
        from sklearn.neural_network import MLPRegressor
    except ImportError as error:
        raise InputError(
            'Training needs scikit-learn. Run `pip install ".[train]"` in the checkout,'
            " or `pip install scikit-learn`."
        ) from error
    return MLPRegressor(
        hidden_layer_sizes=HIDDEN_LAYERS,
        learning_rate_init=LEARNING_RATE,
        batch_size=BATCH,
        alpha=0,
        shuffle=False,
        random_state=seed,
    )


def _epoch(
    network: Any, rng: np.random.Generator, shown: FloatArray, offsets: FloatArray
) -> tuple[Layer, ...]:
    order = rng.permutation(len(shown))
    batches = order[: len(order) // BATCH * BATCH].reshape(-1, BATCH)
    parts = np.array_split(batches, min(LOOKS, len(batches)))
    means = [0.0] * 2 * (len(HIDDEN_LAYERS) + 1)
    for part in parts:
        network.partial_fit(shown[part.ravel()], offsets[part.ravel()])
        look = [*network.coefs_, *network.intercepts_]
        means = [mean + values / len(parts) for mean, values in zip(means, look, strict=True)]
    arrays = [np.asarray(mean, np.float32) for mean in means]
    return tuple(zip(arrays[: len(arrays) // 2], arrays[len(arrays) // 2 :], strict=True))


def _data_set(
    rng: np.random.Generator,
    waveform: Waveform,
    symbols: int,
    inputs: str,
    examples: int,
    progress: Progress,
    same_symbols: bool,
) -> tuple[FloatArray, FloatArray]:
    width = feature_count(inputs, waveform, symbols)
    if width > MAX_FEATURES or examples * width > MAX_VALUES:
        raise InputError(
            f"{examples} examples of {width} inputs are past the limits of {MAX_FEATURES} inputs"
            " and 1 GB in all. Lower --examples or ofdm.symbols_per_block."
        )
    shown, offsets = np.empty((examples, width), np.float32), np.empty(examples, np.float32)
    batch = blocks_per_batch(waveform, symbols)
    for index, first in enumerate(range(0, examples, batch)):
        count = min(batch, examples - first)
        snr_db = rng.uniform(*SNR_RANGE_DB, count)
        blocks, offsets[first : first + count] = (
            _varied_blocks(rng, waveform, symbols, count, snr_db)
            if inputs == "evidence" and index % 2
            else ofdm.paper_blocks(rng, waveform, symbols, count, snr_db, same_symbols)
        )
        shown[first : first + count] = features(inputs, blocks, waveform, symbols)
        progress(first / examples, MAX_EPOCHS + 1)
    return shown, offsets


def _varied_blocks(
    rng: np.random.Generator, waveform: Waveform, symbols: int, count: int, snr_db: FloatArray
) -> tuple[ComplexArray, FloatArray]:
    """What recordings bring: any constellation and delay spread, rough timing, shorter blocks."""
    offsets = rng.random(count)
    lengths = rng.integers(1, ofdm.longest_channel(waveform), count, endpoint=True)
    # The receiver opens its window anywhere clear of echoes, and in noise misses by a little.
    late = rng.integers(lengths - 1 - waveform.prefix_samples, TIMING_ERROR_SAMPLES, endpoint=True)
    taps = ofdm.rayleigh_taps(rng, waveform, lengths)
    constellation = rng.choice(list(ofdm.CONSTELLATIONS))
    if rng.random() < 0.5:
        symbols = int(rng.integers(1, symbols, endpoint=True))
    blocks = ofdm.received_blocks(
        rng, waveform, symbols, offsets, snr_db, taps, constellation, late
    )
    return blocks, offsets
