"""Fit one cell's CFO and channels to the samples of its SSBs.

Arrays lead with (beams, bursts, antennas). Nothing here changes the residual.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from cfotool.arrays import ComplexArray, FloatArray
from cfotool.dsp.paths import wiener_filter
from cfotool.dsp.phasors import energy, phasor
from cfotool.dsp.weights import position_weights
from cfotool.estimators.joint_ml import mean_offset, offset_along, phase_increment, unsteadiness
from cfotool.nr.carrier import Carrier
from cfotool.nr.demodulate import DemodulatedGrid
from cfotool.nr.replica import Replica
from cfotool.nr.standard import grid
from cfotool.nr.standard.layout import SSB

ROUNDING = 1e-6  # share of the signal's energy that single precision cannot account for
LEAST_CONFIDENCE = 0.05  # before the CFO is known a beam can look empty, so none is left out
WHOLE_SSB_GAIN = 1.15  # in information: 274/256 from the prefixes, 7% from within symbols
_SYMBOL_TIMES = np.arange(SSB.count) - (SSB.count - 1) / 2
_WINDOW_TIMES = (  # from the middle of each FFT window; zero outside them
    np.tile(np.pad(SSB.subcarriers + 0.5, (SSB.prefix - SSB.advance, SSB.advance)), SSB.count)
).astype(float)


@dataclass(frozen=True)
class Cfo:
    hz: float
    std_hz: float
    symbol_phase_rad: float | None  # measured, where the frequency does not give it
    rotation: ComplexArray  # what both do to an SSB's samples


@dataclass(frozen=True)
class Channels:
    """Each SSB's channel, by least squares in the replica's subspace."""

    coefficients: ComplexArray
    noise: FloatArray  # power of an element that they do not explain
    precision: FloatArray  # the inverse of that, over the number of the beam's SSBs


@dataclass(frozen=True)
class Fit:
    replica: Replica
    cfo: Cfo
    channels: Channels
    grid: DemodulatedGrid  # of the cell's own signal plus the weighted residual
    filtered: ComplexArray  # the coefficients that `signal` is made of
    filter_gains: FloatArray  # (beams, rank)
    signal: ComplexArray  # the cell's samples, rebuilt
    sample_weights: ComplexArray | None
    products: ComplexArray  # like the grid's, with the PSS
    products_cfo_hz: float  # that was removed from them

    @property
    def responses(self) -> ComplexArray:
        """The channel on each of the 256 subcarriers."""
        return self.replica.subspace.on_subcarriers(self.channels.coefficients)

    def unbiased(self, kept_shares: FloatArray) -> Channels:
        """The channels, with what other cells' fits took from each beam's error put back."""
        kept = kept_shares.astype(np.float32)[:, None, None]
        error = (self.channels.coefficients - self.filtered) / kept[..., None]
        noise, precision = self.channels.noise / kept**2, self.channels.precision * kept**2
        return Channels(self.filtered + error, noise, precision)

    def weighted(self, left: ComplexArray) -> ComplexArray:
        """What all cells leave of the SSBs' samples, weighted as in this fit."""
        return left if self.sample_weights is None else left * self.sample_weights

    def misfit(self, change: ComplexArray) -> float:
        """The power of a change in the signal, over the noise."""
        total = float(np.vdot(energy(change), self.channels.precision))
        return total / (len(change) * SSB.length * SSB.fft_size)


def fit_ssbs(
    carrier: Carrier,
    replica: Replica,
    left: ComplexArray,
    last: Fit | None,
    keep_cfo: bool = False,
    weighted: bool = True,
) -> Fit:
    """Fit `left`, a copy of the residual at the cell's SSBs, from which `last` was subtracted."""
    cfo = last.cfo if last else _cfo(carrier, replica.cfo_hz, np.nan, replica.symbol_phase_rad)
    samples, weights = left, last.sample_weights if last else None
    if weighted:
        samples *= (weights := position_weights(samples))
    if last:
        samples += last.signal
    needs_samples = not keep_cfo and cfo.symbol_phase_rad is not None
    products = SSB.demodulate(samples, cfo.rotation, overwrite=not needs_samples)
    products_cfo_hz = cfo.hz
    undecoded = None if replica.knows_pbch else products[..., 1:, :].copy()
    products *= replica.matched
    channels, increment_rad, std_rad = _least_squares(replica, products, keep_cfo)
    filtered, gains = _filtered(replica, channels)
    responses = replica.subspace.on_subcarriers(filtered)[..., None, :]
    if needs_samples:
        cfo = _cfo_within_symbols(
            carrier, replica, cfo, increment_rad, samples, responses, channels
        )
    elif not keep_cfo:
        change_hz, std_hz = map(carrier.hz_of_increment, (increment_rad, std_rad))
        cfo = _cfo(carrier, cfo.hz + change_hz, std_hz, None)
    signal = SSB.modulate(replica.sent, responses, cfo.rotation)
    after_pss = replica.sent[..., 1:, :], products[..., 1:, :]
    seen = DemodulatedGrid(
        replica.pci, replica.occasions, *after_pss, replica.knows_pbch, undecoded
    )
    return Fit(
        replica, cfo, channels, seen, filtered, gains, signal, weights, products, products_cfo_hz
    )


def at_cfo(carrier: Carrier, fit: Fit, hz: float) -> Fit:
    """The same fit, from which the next one starts at another CFO."""
    return replace(fit, cfo=_cfo(carrier, hz, np.nan, fit.cfo.symbol_phase_rad))


def offset_within_symbols_hz(
    carrier: Carrier, fit: Fit, error: ComplexArray
) -> tuple[float, float]:
    """What the phase within symbols would add to the CFO, and its standard error."""
    return _mean_hz(carrier, _offsets(fit.replica, fit.channels, fit.signal, error, _WINDOW_TIMES))


def final_cfo_hz(carrier: Carrier, fit: Fit, error: ComplexArray) -> tuple[float, float]:
    """The CFO and its standard error, from every sample of the fit's weighted error."""
    offsets = _offsets(fit.replica, fit.channels, fit.signal, error, fit.replica.subspace.times)
    cfo_hz, std_hz = fit.cfo.hz, fit.cfo.std_hz
    if fit.cfo.symbol_phase_rad is None:
        cfo_hz, std_hz = cfo_hz + _mean_hz(carrier, offsets)[0], std_hz / WHOLE_SSB_GAIN**0.5
    return cfo_hz, float(np.hypot(std_hz, unsteadiness(*offsets) * carrier.rate_hz))


def _cfo(carrier: Carrier, hz: float, std_hz: float, symbol_phase_rad: float | None) -> Cfo:
    return Cfo(hz, std_hz, symbol_phase_rad, carrier.rotation(hz, symbol_phase_rad))


def _least_squares(
    replica: Replica, products: ComplexArray, keep_cfo: bool
) -> tuple[Channels, float, float]:
    """The channels, and the phase increment between symbols with its standard error."""
    subspace, lead = replica.subspace, products.shape[:3]
    rank = len(subspace.basis)
    merged = keep_cfo and replica.pss_gain == 1  # then the symbols need not be told apart
    spectra = products.sum(axis=-2) if merged else products
    parts = (spectra.reshape(-1, SSB.fft_size) @ subspace.projector).reshape(*lead, -1, rank)
    if replica.pss_gain != 1:
        parts[..., grid.PSS_SYMBOL, :] *= replica.pss_gain
    total = energy(products.reshape(*lead, -1))
    valid = (total > 0).astype(np.float32)
    shares = valid / np.maximum(valid.sum(axis=(1, 2), keepdims=True), 1)

    def channels_of(coefficients: ComplexArray) -> Channels:
        left = np.maximum(total - energy(coefficients), ROUNDING * total)
        noise = left / (subspace.count - rank) + np.float32(1e-30)
        return Channels(coefficients, noise, shares / noise)

    channels = channels_of(parts.sum(axis=-2))
    if keep_cfo:
        return channels, 0.0, np.nan
    snr = energy(channels.coefficients) * shares / channels.noise
    excess = np.maximum(snr.sum(axis=(1, 2), keepdims=True) - rank, 0)
    confidence = valid * np.maximum(excess / (excess + rank), LEAST_CONFIDENCE)
    increment_rad, curvature = phase_increment(parts, confidence / channels.noise)
    # Near the noise, its products with itself add to the variance.
    spread = float(np.sum(confidence**2 * (excess + rank / 2)))
    signal = float(np.sum(confidence * excess)) * curvature
    aligned = phasor(-increment_rad / (2 * np.pi) * _SYMBOL_TIMES) @ parts
    return channels_of(aligned), increment_rad, (spread / signal) ** 0.5 if signal else np.inf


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
    responses: ComplexArray,
    channels: Channels,
) -> Cfo:
    """Where the symbol phase is unknown, it takes what the CFO leaves of the increment."""
    assert cfo.symbol_phase_rad is not None
    steps = phasor(increment_rad / (2 * np.pi) * _SYMBOL_TIMES).repeat(SSB.symbol_length)
    rotated = cfo.rotation * steps
    signal = SSB.modulate(replica.sent, responses, rotated)
    within_hz, std_hz = _mean_hz(
        carrier, _offsets(replica, channels, signal, samples - signal, _WINDOW_TIMES)
    )
    limit_hz = carrier.point.scs_hz / 2
    within_hz = min(max(within_hz, -limit_hz), limit_hz)
    extra_rad = (carrier.hz_of_increment(increment_rad) - within_hz) / carrier.hz_of_increment(1.0)
    phase_rad = (cfo.symbol_phase_rad + extra_rad + np.pi) % (2 * np.pi) - np.pi
    rotation = carrier.rotation(cfo.hz + within_hz, phase_rad)
    rotation *= np.sign(np.vdot(rotation, rotated))  # the channels keep their phase
    return Cfo(cfo.hz + within_hz, std_hz, phase_rad, rotation)


def _offsets(
    replica: Replica,
    channels: Channels,
    signal: ComplexArray,
    error: ComplexArray,
    times: FloatArray,
) -> tuple[FloatArray, FloatArray]:
    weights = replica.occasions.valid[..., None] / (channels.noise * SSB.fft_size)
    return offset_along(signal, error, weights, times)


def _mean_hz(carrier: Carrier, offsets: tuple[FloatArray, FloatArray]) -> tuple[float, float]:
    offset, std = mean_offset(*offsets)
    return offset * carrier.rate_hz, std * carrier.rate_hz
