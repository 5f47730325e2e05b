"""The blind estimators behind one call, and what each asks of the waveform."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

import numpy as np

from cfotool.arrays import ComplexArray, FloatArray
from cfotool.errors import InputError
from cfotool.estimators import subspace
from cfotool.estimators.null_carrier import null_carrier
from cfotool.estimators.prefix import prefix_cfo
from cfotool.ofdm.features import posterior_mean
from cfotool.ofdm.model import model_for
from cfotool.ofdm.waveform import Waveform

# From blocks (blocks, symbols, samples with the prefix) to offsets between 0 and 1 subcarrier.
Estimator = Callable[[ComplexArray], FloatArray]

SUBSPACE_METHODS = {"esprit": subspace.esprit, "pm-music": subspace.pm_music, "rrqr": subspace.rrqr}
METHODS = ("cp", "fnn", "null-carrier", *SUBSPACE_METHODS, "posterior")

MAX_SUBSPACE_FFT = 512  # the work grows with its cube, and here nears a second a block
BATCH_SAMPLES = 2**15  # enough to hide the cost of a call, and still in the cache


def estimator(
    method: str, waveform: Waveform, symbols: int, model: Path | None = None
) -> Estimator:
    """Raises InputError where the method cannot measure blocks of `symbols` such symbols."""
    if method == "cp":
        return lambda blocks: np.array([prefix_cfo(b, waveform.fft_size)[0] for b in blocks]) % 1
    require_nulls(method, waveform)
    if method == "fnn":
        return model_for(model, waveform, symbols).estimate
    if method == "posterior":
        return lambda blocks: posterior_mean(blocks, waveform)
    if method in SUBSPACE_METHODS:
        _require_subspace(method, waveform, symbols)
    on_bodies = SUBSPACE_METHODS.get(method, null_carrier)
    return lambda blocks: on_bodies(blocks[..., waveform.prefix_samples :], waveform.used)


def blocks_per_batch(waveform: Waveform, symbols: int) -> int:
    # Not by fewer than 10 symbols: the estimators' own arrays do not shrink with the block.
    return max(BATCH_SAMPLES // (max(symbols, 10) * waveform.symbol_samples), 1)


def require_nulls(method: str, waveform: Waveform) -> None:
    if waveform.used.all():
        raise InputError(
            f"The {method} method needs unused carriers, and ofdm.used_carriers names all"
            f" {waveform.fft_size}. Use --method cp."
        )


def _require_subspace(method: str, waveform: Waveform, symbols: int) -> None:
    n_used = len(waveform.carriers)
    if waveform.fft_size > MAX_SUBSPACE_FFT:
        raise InputError(
            f"The {method} method is too slow for an FFT size over {MAX_SUBSPACE_FFT}, and"
            f" ofdm.fft_size is {waveform.fft_size}. Use --method null-carrier or cp."
        )
    if symbols < (fewest := subspace.fewest_symbols(waveform.used)):
        raise InputError(
            f"The {method} method needs {fewest} symbols or more to span {n_used} carriers of"
            f" {waveform.fft_size}. Raise ofdm.symbols_per_block, which is {symbols}."
        )
