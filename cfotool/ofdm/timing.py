"""Find where OFDM symbols begin, and whether there are any, from their cyclic prefixes.

A frame is ten symbols or more. Its prefix correlation is pooled with as few neighbours as make
it certain, so that a change of timing is seen at once and a weak signal is still found. A short
packet has no neighbours, and is timed as a whole.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.ndimage import uniform_filter1d

from cfotool.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from cfotool.dsp.phasors import power
from cfotool.ofdm.waveform import Waveform

FRAME_SYMBOLS = 10
POOLS = (1, 3, 9, 27)  # frames
# Noise beside a signal borrows its certainty. So a frame must itself correlate, by a margin that
# noise reaches once in 1000, and by a share of what the pool's loud frames reach.
OWN_DEVIATIONS = 3.1
OWN_SHARE = 0.35
# Two tones can beat in step with the symbols, but their correlation is a wave whose crest has
# at most about 3 times the power of the rest. A prefix gives a peak.
PEAK_CONTRAST = 8.0
FEWEST_SYMBOLS = 3  # that must agree; a pair of clicks one FFT length apart is not a signal
# Neighbouring frames whose offsets differ by more are two transmitters: 4 deviations at the limit
# of detection.
SAME_OFFSET_SUBCARRIERS = 0.15


@dataclass(frozen=True)
class Train:
    """Frames that share their symbol timing and their offset."""

    frames: IntArray
    start: int  # of the first prefix in a frame, at the channel's mean delay
    fraction: float  # the offset in subcarriers, less its whole part, within +-0.5
    score: float  # power of the correlation over its mean in noise


def find_trains(
    samples: ComplexArray, waveform: Waveform, frame_symbols: int, false_alarm_rate: float
) -> list[Train]:
    """The signals in `samples`, shape (antennas, whole frames and two symbols more)."""
    sums = _prefix_sums(_products(samples, waveform), waveform)
    sums -= sums.mean(axis=1, keepdims=True)  # a tone correlates alike at every start
    sums = sums.reshape(-1, frame_symbols, waveform.symbol_samples)
    correlation = sums.sum(axis=1, dtype=np.complex128)
    spread = power(sums).sum(axis=1, dtype=float)
    # In noise the score is exponential, and each frame, timing and pool is a chance for it.
    threshold = np.log(correlation.size * len(POOLS) / false_alarm_rate)
    starts, fractions = np.zeros(len(sums), int), np.zeros(len(sums))
    scores = np.zeros(len(sums))
    for pool in POOLS:
        start, peak, score = _pooled_peaks(correlation, spread, pool, waveform.prefix_samples)
        # Just over the threshold the timing is still rough, so a wider pool is preferred.
        better = (score > threshold) & (scores < 2 * threshold)
        starts[better], scores[better] = start[better], score[better]
        fractions[better] = np.angle(peak[better]) / (2 * np.pi)
    return [
        _train(frames, correlation, spread)
        for frames in _alike(np.flatnonzero(scores), starts, fractions, waveform)
    ]


def time_packet(
    samples: ComplexArray, waveform: Waveform, frame_symbols: int, false_alarm_rate: float
) -> Train | None:
    """One train for all of `samples`, shape (antennas, whole symbols and two more), if it is one.

    `find_trains` takes its noise from the correlation at other starts, which a packet's repeating
    preamble fills. Here the noise is worked out from the samples' sizes and their bandwidth.
    """
    prefix = waveform.prefix_samples
    products = _products(samples, waveform)
    # The root costs 0.4 dB in noise, and keeps a few loud samples from ruling a short sum.
    products /= np.sqrt(np.abs(products) + np.finfo(np.float32).tiny)
    sums = _prefix_sums(products, waveform)
    correlation = sums.sum(axis=0)
    # A tone or a preamble correlates alike at every start.
    correlation -= np.median(correlation.real) + 1j * np.median(correlation.imag)
    start = power(correlation).argmax(axis=0, keepdims=True)
    peak = correlation[start[0]]
    rest = correlation[_away(start, correlation[None], prefix)[0]]
    if not power(peak) > PEAK_CONTRAST * rest.var():
        return None
    noise = power(products).sum() * prefix / waveform.symbol_samples
    score = float(power(peak) / (noise * _samples_per_independent(samples, prefix)))
    if score < np.log(len(correlation) / false_alarm_rate):
        return None
    frames = np.arange(math.ceil(len(sums) / frame_symbols))
    return Train(frames, int(start[0]), float(np.angle(peak) / (2 * np.pi)), score)


def _samples_per_independent(samples: ComplexArray, window: int) -> float:
    """How much the likeness of neighbouring samples adds to the variance of a window's products."""
    spectrum = power(fft.fft(samples.astype(np.complex128))).sum(axis=0)
    by_lag = power(fft.ifft(spectrum)[:window])
    return float(2 * by_lag @ (1 - np.arange(window) / window) / by_lag[0] - 1)


def _products(samples: ComplexArray, waveform: Waveform) -> ComplexArray:
    """Each sample's conjugate times the sample one FFT length later, summed over the antennas."""
    # At unit level, since fourth powers of a file's own units can leave single precision.
    samples = samples / (np.abs(samples).max() or 1)
    return (samples[:, waveform.fft_size :] * samples[:, : -waveform.fft_size].conj()).sum(axis=0)


def _prefix_sums(products: ComplexArray, waveform: Waveform) -> ComplexArray:
    """The correlation of a prefix that would begin at each sample, shape (symbols, starts)."""
    prefix, period = waveform.prefix_samples, waveform.symbol_samples
    running = np.concatenate([[0], np.cumsum(products, dtype=np.complex128)])
    sums = (running[prefix:] - running[:-prefix])[: len(products) - period - prefix]
    return sums.astype(np.complex64).reshape(-1, period)


def _pooled_peaks(
    correlation: ComplexArray, spread: FloatArray, pool: int, prefix: int
) -> tuple[IntArray, ComplexArray, FloatArray]:
    """Each frame's best start, the correlation there, and its score: 0 where it is no prefix."""

    def pool_of(values: NDArray[Any]) -> NDArray[Any]:
        return pool * uniform_filter1d(values, pool, axis=0, mode="constant")

    pooled, pooled_spread = pool_of(correlation), pool_of(spread)
    start = power(pooled).argmax(axis=1)
    at = (np.arange(len(start)), start)
    peak, strength = pooled[at], power(pooled[at])
    own = np.real(correlation[at] * peak.conj())  # its part along the peak, times |peak|
    noise = pooled_spread.mean(axis=1)
    credible = (
        (own > OWN_DEVIATIONS * np.sqrt(strength * spread.mean(axis=1) / 2))
        & (own > OWN_SHARE * pool_of(power(correlation))[at])
        & (strength > FEWEST_SYMBOLS * pooled_spread[at])
        & (strength > PEAK_CONTRAST * pooled.var(axis=1, where=_away(start, pooled, prefix)))
        & (noise > 0)
    )
    return start, peak, np.divide(strength, noise, out=np.zeros(len(start)), where=credible)


def _away(start: IntArray, correlation: ComplexArray, prefix: int) -> BoolArray:
    period = correlation.shape[1]
    return _circular(np.arange(period) - start[:, None], period) >= prefix


def _circular(difference: FloatArray | IntArray, period: float) -> FloatArray:
    return np.abs((difference + period / 2) % period - period / 2)


def _alike(
    frames: IntArray, starts: IntArray, fractions: FloatArray, waveform: Waveform
) -> list[IntArray]:
    moved = _circular(np.diff(starts[frames]), waveform.symbol_samples) > waveform.prefix_samples
    retuned = _circular(np.diff(fractions[frames]), 1) > SAME_OFFSET_SUBCARRIERS
    return np.split(frames, np.flatnonzero(moved | retuned) + 1) if len(frames) else []


def _train(frames: IntArray, correlation: ComplexArray, spread: FloatArray) -> Train:
    total = correlation[frames].sum(axis=0)
    start = int(power(total).argmax())
    score = abs(total[start]) ** 2 / spread[frames].mean(axis=1).sum()
    return Train(frames, start, float(np.angle(total[start]) / (2 * np.pi)), float(score))
