"""What a block says of its offset: the network's inputs, and their posterior mean.

Offsets are in subcarriers, from 0 to 1.
"""

from __future__ import annotations

import numpy as np
from scipy import fft

from cfotool.arrays import ComplexArray, FloatArray
from cfotool.dsp.phasors import phasor, power
from cfotool.estimators.null_carrier import null_energy
from cfotool.ofdm.waveform import Waveform

INPUTS = ("evidence", "spectrum", "samples")  # released models depend on every detail of each
OVERSAMPLING = 4
# The symbols are demodulated at this many offsets; the nearest leaves interference 22 dB down.
DEMODULATIONS = 12
TINY = 1e-6  # beside a block's unit power; keeps silence from dividing by zero
# Taken as noise however clean the block, so that no SNR is past those that training has seen.
LEAKAGE = 0.01
# A log-likelihood this far under its peak is shown as one half.
SOFTENING = 4.0
# The three log-likelihoods share their noise, so their sum overstates. Fitted at 0 dB.
JOINT_WEIGHT = 0.7
# A grid's step adds its square over 12 to the MSE: 1e-6 here, and 9e-6 on the network's grid.
POSTERIOR_POINTS = 24 * DEMODULATIONS


def features(inputs: str, blocks: ComplexArray, waveform: Waveform, symbols: int) -> FloatArray:
    """Real inputs, shape (blocks, features), from blocks of shape (blocks, symbols, samples).

    `symbols` is the longest block that the network is trained for. Levels do not matter.
    """
    blocks = _unit_power(blocks)
    bodies = blocks[..., waveform.prefix_samples :]
    if inputs == "samples":
        values = np.concatenate([bodies.real, bodies.imag], axis=-1)
    elif inputs == "spectrum":
        spectra = fft.fft(bodies, OVERSAMPLING * waveform.fft_size) / np.sqrt(waveform.fft_size)
        values = np.log10(power(spectra).mean(axis=1) + TINY)
    else:
        values = _evidence(blocks, waveform, symbols)
    return values.reshape(len(blocks), -1).astype(np.float32)


def posterior_mean(blocks: ComplexArray, waveform: Waveform) -> FloatArray:
    """The mean offset under the joint probability that the network is shown, shape (blocks,)."""
    grid = _grid(max(_grid_points(blocks.shape[1]), POSTERIOR_POINTS))
    weights = np.exp(-JOINT_WEIGHT * _deficits(_unit_power(blocks), waveform, grid)[:, -1])
    return weights @ grid / weights.sum(axis=1)


def feature_count(inputs: str, waveform: Waveform, symbols: int) -> int:
    if inputs == "samples":
        return 2 * waveform.fft_size * symbols
    if inputs == "spectrum":
        return OVERSAMPLING * waveform.fft_size
    return 4 * _grid_points(symbols)


def _grid_points(symbols: int) -> int:
    # The peak in the data's curve narrows with the block's length; this puts two points on it.
    return DEMODULATIONS * max(4, round(0.8 * symbols))


def _unit_power(blocks: ComplexArray) -> ComplexArray:
    level = power(blocks).mean(axis=(1, 2), keepdims=True)
    return (blocks / np.sqrt(np.where(level > 0, level, 1))).astype(np.complex64)


def _grid(points: int) -> FloatArray:
    return (np.arange(points) + 0.5) / points


def _evidence(blocks: ComplexArray, waveform: Waveform, symbols: int) -> FloatArray:
    deficit = _deficits(blocks, waveform, _grid(_grid_points(symbols)))
    shown = 1 / (1 + deficit / SOFTENING)
    # The three together are shown as a cumulative probability, whose mean is linear in the offset.
    joint = np.cumsum(np.exp(-JOINT_WEIGHT * deficit[:, -1]), axis=1)
    shown[:, -1] = joint / joint[:, -1:]
    return shown - 0.5


def _deficits(blocks: ComplexArray, waveform: Waveform, grid: FloatArray) -> FloatArray:
    """How well each offset of a grid fits the nulls, the prefixes, the data, and all three.

    Each is a log-likelihood's distance under its peak. The shape is (blocks, 4, grid).
    """
    bodies = blocks[..., waveform.prefix_samples :]
    energy = null_energy(bodies, waveform.used, grid) + LEAKAGE
    noise = energy.min(axis=1, keepdims=True)
    n_nulls = blocks.shape[1] * (waveform.fft_size - len(waveform.carriers))
    # Halved, since leakage from the used carriers is not independent of the noise on them.
    nulls = -0.5 * n_nulls * np.log(energy / noise)
    prefixes = _prefix_evidence(blocks, waveform, grid)
    data = qpsk_evidence(bodies / np.sqrt(noise[..., None], dtype=np.float32), waveform, grid)
    curves = np.stack([nulls, prefixes, data, nulls + prefixes + data], axis=1)
    return curves.max(axis=-1, keepdims=True) - curves


def _prefix_evidence(blocks: ComplexArray, waveform: Waveform, grid: FloatArray) -> FloatArray:
    """Log-likelihood from the prefixes' correlation, gathered over the delays that show it."""
    size, prefix = waveform.fft_size, waveform.prefix_samples
    samples = blocks.reshape(len(blocks), -1)
    products = np.zeros_like(samples)
    products[:, :-size] = samples[:, size:] * samples[:, :-size].conj()
    folded = products.reshape(blocks.shape)[..., : 2 * prefix].sum(axis=1)
    running = np.cumsum(np.pad(folded, ((0, 0), (1, 0))), axis=1)
    by_delay = running[:, prefix:] - running[:, :-prefix]
    weights = power(by_delay) + TINY
    correlation = np.sum(weights * by_delay, axis=1) / weights.sum(axis=1)
    return np.real(correlation[:, None] * phasor(-grid))


def qpsk_evidence(bodies: ComplexArray, waveform: Waveform, grid: FloatArray) -> FloatArray:
    """Log-likelihood that every carrier's fourth power turns as the offset says. Unit noise.

    The fourth power strips QPSK, and in part any square QAM. What is left turns by
    4 * offset * (N + G) / N cycles a symbol, which also tells an offset of 0 from one of 1.
    The length of `grid` is a multiple of `DEMODULATIONS`.
    """
    size = waveform.fft_size
    pieces = grid.reshape(DEMODULATIONS, -1, 1)
    mixers = phasor(-pieces.mean(axis=1, keepdims=True) * np.arange(size) / size)
    carriers = fft.fft(bodies[:, None] * mixers, norm="ortho")
    carriers = carriers[..., waveform.used]
    levels = power(carriers) + TINY
    snr = np.maximum(levels.mean(axis=2, keepdims=True) - 1, TINY)
    # Close to I4(x) / I0(x) at x = 2 sqrt(snr * levels): the trust in a fourfold phase.
    trust = np.exp(-4 / np.sqrt(snr * levels))
    doubled = carriers * carriers / levels
    turns = 4 * waveform.symbol_samples / size * pieces * np.arange(bodies.shape[1])
    sums = phasor(-turns) @ (doubled * doubled * trust)
    # Close to log I0(2 |sum|), which averages over each carrier's unknown phase.
    fit = 2 * np.sqrt(power(sums) + 1) - 2
    evidence = fit.sum(axis=-1) - np.sum(trust**2, axis=(2, 3))[..., None]
    return evidence.reshape(len(bodies), -1)
