"""The three papers' estimators, on arrays that the caller has already cut from a signal."""

from __future__ import annotations

import os
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cfotool.arrays import FloatArray
from cfotool.errors import InputError
from cfotool.estimators import cp_crs, doppler
from cfotool.estimators.prefix import prefix_cfo
from cfotool.lte.standard.layout import SCS_HZ
from cfotool.ofdm.methods import METHODS, blocks_per_batch, estimator
from cfotool.ofdm.waveform import Waveform
from cfotool.settings.loader import Overrides


def blind_cfo(
    symbols: ArrayLike,
    *,
    fft_size: int = 64,
    used_carriers: str = "0..39",
    method: str = "fnn",
    model: str | os.PathLike[str] | None = None,
) -> FloatArray:
    """CFO of OFDM symbols with no known pilots, in subcarriers from 0 to 1 (Qasaymeh).

    `symbols` is (..., symbols, samples), each from the start of its prefix to the end of its body.
    Each block along the first axes gives one CFO. The defaults are the paper's waveform, for which
    the shipped network takes 10 symbols with a prefix of 11. `method` is fnn, posterior (as
    good, for any waveform and with no model), esprit, pm-music, rrqr, null-carrier or cp.
    `model` is a file from `cfotool train`.
    """
    blocks = _symbols(symbols, fft_size)
    if method not in METHODS:
        raise InputError(f"method must be one of {', '.join(METHODS)}, not {method!r}.")
    count, length = blocks.shape[-2:]
    values = {
        "ofdm.fft_size": fft_size,
        "ofdm.prefix_samples": length - fft_size,
        "ofdm.used_carriers": used_carriers,
        "estimate.model": model,
    }
    settings = Overrides(values=values).apply()
    waveform = Waveform.from_settings(settings.ofdm)
    estimate = estimator(method, waveform, count, settings.estimate.model)
    flat, step = blocks.reshape(-1, count, length), blocks_per_batch(waveform, count)
    offsets = np.concatenate([estimate(flat[at : at + step]) for at in range(0, len(flat), step)])
    return np.where(flat.any(axis=(1, 2)), offsets, np.nan).reshape(blocks.shape[:-2])[()]


def cp_crs_cfo(
    symbols: ArrayLike, fft_size: int, crs_first: ArrayLike, crs_second: ArrayLike
) -> tuple[float, float]:
    """CFO of an LTE signal within +-7.5 kHz, and its standard error, in hertz (Hu and others).

    `symbols` is (..., symbols, samples), each from inside its prefix to the end of its body.
    `crs_first` and `crs_second` are the channel at the same reference signals one slot apart:
    the received values divided by those sent. The prefixes give the range, and these the precision.
    """
    first, second = _array(crs_first, "crs_first", "c"), _array(crs_second, "crs_second", "c")
    if first.shape != second.shape:
        raise InputError(f"crs_first has shape {first.shape} and crs_second {second.shape}.")
    cp_hz = prefix_cfo(_symbols(symbols, fft_size), fft_size)[0] * SCS_HZ
    crs_hz, std_hz = cp_crs.crs_cfo_hz(first, second)
    return cp_crs.cp_crs_hz(cp_hz, crs_hz, pss_hz=cp_hz), std_hz


def split_doppler(
    angles_rad: ArrayLike,
    offsets_hz: ArrayLike,
    *,
    uplink: bool = False,
    beam_width_rad: float = 0.0,
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """A device's oscillator offset, largest Doppler shift and direction (Demmer and others).

    The first two are in hertz, and the direction of travel is in radians. Both arguments are
    (..., links): the direction from the device to each transmitter, and the CFO that the device
    measures on that link, or with `uplink` the CFO that the far end measures. All three results
    are NaN where the directions are too close together to tell motion from the oscillator.
    """
    angles, offsets = (
        _array(angles_rad, "angles_rad", "fiu"),
        _array(offsets_hz, "offsets_hz", "fiu"),
    )
    if angles.shape[-1] < 3 or angles.shape != offsets.shape[-angles.ndim :]:
        raise InputError(
            f"angles_rad has shape {angles.shape} and offsets_hz {offsets.shape}."
            " Give an angle for each offset, and three links or more along the last axis."
        )
    angles = np.broadcast_to(angles.astype(float), offsets.shape)
    split = doppler.split_offsets(angles, offsets, beam_width_rad=beam_width_rad, uplink=uplink)
    blank = np.where(doppler.dilution(angles) > doppler.MAX_DILUTION, np.nan, 0.0)
    return split.oscillator_hz + blank, split.max_doppler_hz + blank, split.direction_rad + blank


def _array(values: ArrayLike, name: str, kinds: str) -> NDArray[Any]:
    array = np.atleast_1d(values)
    if array.dtype.kind not in kinds or not array.size or not np.isfinite(array).all():
        kind = "complex" if kinds == "c" else "real"
        raise InputError(f"{name} must be an array of finite {kind} numbers, and not empty.")
    return array


def _symbols(symbols: ArrayLike, fft_size: int) -> NDArray[np.complex64]:
    array = _array(symbols, "symbols", "c")
    if array.ndim < 2 or not 0 < fft_size < array.shape[-1] <= 1.5 * fft_size:
        raise InputError(
            f"symbols has shape {array.shape}. Give a row for each symbol: its prefix, and then"
            f" the {fft_size} samples of its body."
        )
    return array.astype(np.complex64)
