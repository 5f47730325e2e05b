"""Fit one cell's CFO and channels to the samples of its SSBs.

Arrays lead with (beams, bursts, antennas). Nothing here changes the residual.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cfotool.arrays import ComplexArray, FloatArray
from cfotool.dsp.paths import wiener_filter
from cfotool.dsp.phasors import phasor
from cfotool.dsp.spans import Spans
from cfotool.dsp.weights import position_weights
from cfotool.estimators.joint_ml import mean_offset, offset_along, unsteadiness
from cfotool.kernels import kernel
from cfotool.nr.carrier import Carrier
from cfotool.nr.demodulate import DemodulatedGrid
from cfotool.nr.modem import AFTER_PSS, ALL_SYMBOLS, demodulate_ssbs, modulate_ssbs
from cfotool.nr.replica import Replica
from cfotool.nr.standard.layout import SSB

WHOLE_SSB_GAIN = 1.15  # in information: 274/256 from the prefixes, 7% from within symbols
_SYMBOL_TIMES = np.arange(SSB.count) - (SSB.count - 1) / 2
_WINDOW_TIMES = np.tile(  # from the middle of each FFT window; zero outside them
    np.pad(SSB.subcarriers + 0.5, (SSB.prefix - SSB.advance, SSB.advance)), SSB.count
)

_fit_channels = kernel("least_squares")


class Cfo(NamedTuple):
    hz: float
    std_hz: float
    symbol_phase_rad: float | None  # measured, where the frequency does not give it
    rotation: ComplexArray  # what both do to an SSB's samples


class Channels(NamedTuple):
    """Each SSB's channel, by least squares in the replica's subspace."""

    coefficients: ComplexArray
    noise: FloatArray  # power of an element that they do not explain
    precision: FloatArray  # the inverse of that, over the number of the beam's SSBs


@dataclass(frozen=True)
class Fit:
    replica: Replica
    cfo: Cfo
    channels: Channels
    filtered: ComplexArray  # the coefficients that `signal` is made of
    filter_gains: FloatArray  # (beams, rank)
    signal: ComplexArray  # the cell's samples, rebuilt
    sample_weights: FloatArray | None  # (beams, samples)
    products: ComplexArray  # the own signal plus the weighted residual, times what was sent
    products_cfo_hz: float  # that was removed from them
    undecoded: ComplexArray | None  # the symbols after the PSS, if the PBCH is not known

    @cached_property
    def grid(self) -> DemodulatedGrid:
        replica = self.replica
        return DemodulatedGrid(
            replica.pci, replica.occasions, replica.sent, self.products, self.undecoded
        )

    @property
    def responses(self) -> ComplexArray:
        """The channel on each of the 256 subcarriers."""
        return self.replica.subspace.on_subcarriers(self.channels.coefficients)

    def misfit(self, change: FloatArray) -> float:
        """The power of a change in the signal over the noise, from its energy in each SSB."""
        total = float(np.vdot(change, self.channels.precision))
        return total / (len(change) * SSB.length * SSB.fft_size)


def fit_ssbs(
    carrier: Carrier,
    replica: Replica,
    left: Spans,
    last: Fit | None,
    keep_cfo: bool = False,
    weighted: bool = True,
) -> Fit:
    """Fit `left`, the residual at the cell's SSBs, from which `last` was subtracted."""
    before = last.cfo if last else _cfo(carrier, replica.cfo_hz, np.nan, replica.symbol_phase_rad)
    weights = position_weights(left, SSB.length) if weighted else None
    own, rotation = last.signal if last else None, before.rotation
    products = demodulate_ssbs(left, rotation, ALL_SYMBOLS, weights, own, replica.sent)
    undecoded = (
        None if replica.knows_pbch else demodulate_ssbs(left, rotation, AFTER_PSS, weights, own)
    )
    channels, increment_rad, std_rad = _least_squares(replica, products, keep_cfo)
    filtered, gains = _filtered(replica, channels)
    if keep_cfo:
        cfo = before
    elif before.symbol_phase_rad is None:
        change_hz, std_hz = map(carrier.hz_of_increment, (increment_rad, std_rad))
        cfo = _cfo(carrier, before.hz + change_hz, std_hz, None)
    else:
        samples = left.rows(SSB.length) * (1 if weights is None else weights[:, None, None])
        samples += 0 if own is None else own
        cfo = _cfo_within_symbols(
            carrier, replica, before, increment_rad, samples, filtered, channels
        )
    signal = modulate_ssbs(replica.sent, replica.subspace.factors, filtered, cfo.rotation)
    return Fit(
        replica, cfo, channels, filtered, gains, signal, weights, products, before.hz, undecoded
    )


def at_cfo(carrier: Carrier, fit: Fit, hz: float) -> Fit:
    """The same fit, from which the next one starts at another CFO."""
    return replace(fit, cfo=_cfo(carrier, hz, np.nan, fit.cfo.symbol_phase_rad))


def offset_within_symbols_hz(carrier: Carrier, fit: Fit, left: Spans) -> tuple[float, float]:
    """What the phase within symbols would add to the CFO, and its standard error."""
    return _mean_hz(carrier, _offsets(fit, left, _WINDOW_TIMES))


def final_cfo_hz(carrier: Carrier, fit: Fit, left: Spans) -> tuple[float, float]:
    """The CFO and its standard error, from every sample of what all cells leave."""
    offsets = _offsets(fit, left, fit.replica.subspace.times)
    cfo_hz, std_hz = fit.cfo.hz, fit.cfo.std_hz
    if fit.cfo.symbol_phase_rad is None:
        cfo_hz, std_hz = cfo_hz + _mean_hz(carrier, offsets)[0], std_hz / WHOLE_SSB_GAIN**0.5
    return cfo_hz, math.hypot(std_hz, unsteadiness(*offsets) * carrier.rate_hz)


def _cfo(carrier: Carrier, hz: float, std_hz: float, symbol_phase_rad: float | None) -> Cfo:
    return Cfo(hz, std_hz, symbol_phase_rad, carrier.rotation(hz, symbol_phase_rad))


def _least_squares(
    replica: Replica, products: ComplexArray, keep_cfo: bool
) -> tuple[Channels, float, float]:
    """The channels, and the phase increment between symbols with its standard error."""
    subspace, lead = replica.subspace, products.shape[:3]
    channels = Channels(
        np.empty((*lead, len(subspace.basis)), np.complex64),
        np.empty(lead, np.float32),
        np.empty(lead, np.float32),
    )
    increment = None if keep_cfo else np.empty(2)
    _fit_channels(products, subspace.factors, subspace.count, replica.pss_gain, channels, increment)
    increment_rad, std_rad = (0.0, np.nan) if increment is None else increment.tolist()
    return channels, increment_rad, std_rad


def _filtered(replica: Replica, channels: Channels) -> tuple[ComplexArray, FloatArray]:
    """The channels to subtract: with less noise than least squares leaves."""
    coefficients = channels.coefficients
    beams, rank = len(coefficients), coefficients.shape[-1]
    filtered, gains = wiener_filter(
        coefficients.reshape(beams, -1, rank), channels.precision.reshape(beams, -1), replica.paths
    )
    return filtered.reshape(coefficients.shape), gains


def _cfo_within_symbols(
    carrier: Carrier,
    replica: Replica,
    cfo: Cfo,
    increment_rad: float,
    samples: ComplexArray,
    filtered: ComplexArray,
    channels: Channels,
) -> Cfo:
    """Where the symbol phase is unknown, it takes what the CFO leaves of the increment."""
    assert cfo.symbol_phase_rad is not None
    steps = phasor(increment_rad / (2 * np.pi) * _SYMBOL_TIMES).repeat(SSB.symbol_length)
    rotated = cfo.rotation * steps
    signal = modulate_ssbs(replica.sent, replica.subspace.factors, filtered, rotated)
    error, weights = Spans.of(samples - signal), _inverse_noise(replica, channels)
    within_hz, std_hz = _mean_hz(carrier, offset_along(signal, error, None, weights, _WINDOW_TIMES))
    limit_hz = carrier.point.scs_hz / 2
    within_hz = min(max(within_hz, -limit_hz), limit_hz)
    extra_rad = (carrier.hz_of_increment(increment_rad) - within_hz) / carrier.hz_of_increment(1.0)
    phase_rad = (cfo.symbol_phase_rad + extra_rad + np.pi) % (2 * np.pi) - np.pi
    rotation = carrier.rotation(cfo.hz + within_hz, phase_rad)
    rotation *= np.sign(np.vdot(rotation, rotated))  # the channels keep their phase
    return Cfo(cfo.hz + within_hz, std_hz, phase_rad, rotation)


def _offsets(fit: Fit, left: Spans, times: FloatArray) -> tuple[FloatArray, FloatArray]:
    weights = _inverse_noise(fit.replica, fit.channels)
    return offset_along(fit.signal, left, fit.sample_weights, weights, times)


def _inverse_noise(replica: Replica, channels: Channels) -> FloatArray:
    """Of one sample in each SSB."""
    return np.divide(replica.occasions.valid[..., None], channels.noise * SSB.fft_size, order="C")


def _mean_hz(carrier: Carrier, offsets: tuple[FloatArray, FloatArray]) -> tuple[float, float]:
    offset, std = mean_offset(*offsets)
    return offset * carrier.rate_hz, std * carrier.rate_hz
