"""Find where OFDM symbols begin, and whether there are any, from their cyclic prefixes.

A frame is ten symbols or more. Its prefix correlation is pooled with as few neighbours as make
it certain, so that strong packets are timed one by one and a weak signal is still found.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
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
    sums = _prefix_sums(samples, waveform).reshape(-1, frame_symbols, waveform.symbol_samples)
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


def _prefix_sums(samples: ComplexArray, waveform: Waveform) -> ComplexArray:
    """The correlation of a prefix that would begin at each sample, shape (symbols, starts)."""
    size, prefix, period = waveform.fft_size, waveform.prefix_samples, waveform.symbol_samples
    # At unit level, since fourth powers of a file's own units can leave single precision.
    samples = samples / (np.abs(samples).max() or 1)
    products = (samples[:, size:] * samples[:, :-size].conj()).sum(axis=0)
    running = np.concatenate([[0], np.cumsum(products, dtype=np.complex128)])
    sums = (running[prefix:] - running[:-prefix])[: samples.shape[1] - 2 * period]
    sums = sums.astype(np.complex64).reshape(-1, period)
    return sums - sums.mean(axis=1, keepdims=True)  # a tone correlates alike at every start


def _pooled_peaks(
    correlation: ComplexArray, spread: FloatArray, pool: int, prefix: int
) -> tuple[IntArray, ComplexArray, FloatArray]:
    """Each frame's best start, the correlation there, and its score: 0 where it is no prefix."""

    def pool_of(values: ComplexArray) -> ComplexArray:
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


def _circular(difference: FloatArray, period: float) -> FloatArray:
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
