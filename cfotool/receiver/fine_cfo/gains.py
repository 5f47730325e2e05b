"""What a receiver hands over for each SSB, and the series of phases that is made of it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cfotool.arrays import ComplexArray, FloatArray, IntArray
from cfotool.dsp.phasors import power

BEAMS = 8
# Of one SSB's phase. A third difference then has 0.09, which still tells a step from noise.
MAX_PHASE_STD_CYCLES = 0.02
SAME_BURST_S = 100e-6  # more than an echo's delay and the drift within a row
# Leakage from echoes leaves about this in the CFO within SSBs, however many are averaged.
LEAST_BIAS_HZ = 1.0
_KEY_SPACING_S = 1024.0  # far longer than a stretch, so one number sorts by beam and then by time


@dataclass(frozen=True)
class PathGains:
    """Some SSBs of one cell (LTE: half frames), each as seen on its beam's strongest path.

    Arrays have shape (SSBs,), and the gain and its noise (SSBs, antennas). The gain's phase is
    that of the carrier at `sample`, and so turns at `cfo_hz` plus any multiple of the burst rate.
    """

    pci: int
    period_s: float
    beam: IntArray
    burst_sample: FloatArray  # where the half frame begins on that path, as in /measurements
    sample: FloatArray  # of the file, within 5 ms after that; exact to a small part of a cycle
    gain: ComplexArray
    noise: FloatArray  # variance of the gain
    cfo_hz: FloatArray  # from within this SSB alone, on the same path
    cfo_std_hz: FloatArray
    repeats_errors: float = 0.0  # share of its variance that is the same in each of a beam's SSBs
    bias_hz: float = 0.0  # likely size and sign of an error in `cfo_hz` that all beams share


@dataclass(frozen=True)
class Series:
    """The usable SSBs of all cells, sorted by cell, beam and time; each array is (SSBs,).

    Phases are in cycles. What describes a step is of the one from the SSB before.
    """

    origin_s: float  # from which `burst_s` counts
    pci: IntArray
    beam: IntArray
    period_s: FloatArray
    burst_s: FloatArray
    periods: IntArray  # that the step spans; 0 where it is not a whole number, or the beam is new
    step: FloatArray  # of the phase over those periods, modulo 1
    variance: FloatArray  # of the phase, from noise
    log_amplitude: FloatArray  # over 2 pi, so that noise and fading move it as far as the phase
    coarse: FloatArray  # the CFO within the SSB, in cycles a period
    coarse_variance: FloatArray
    beam_variance: FloatArray  # of the part of its error that all of a beam's SSBs share
    cell_bias: FloatArray  # `bias_hz`, in cycles a period


def sort_key(group: IntArray, time_s: FloatArray) -> FloatArray:
    return group * _KEY_SPACING_S + time_s


def phase_series(parts: Sequence[PathGains], sample_rate_hz: float) -> Series | None:
    """None if no SSB has a usable phase."""
    counts = [len(part.beam) for part in parts]
    if not sum(counts):
        return None
    pci, period_s, repeats, bias_hz = (
        np.repeat([getattr(part, name) for part in parts], counts)
        for name in ("pci", "period_s", "repeats_errors", "bias_hz")
    )
    beam, burst_sample, sample, gain, noise, cfo_hz, cfo_std_hz = (
        np.concatenate([getattr(part, name) for part in parts])
        for name in ("beam", "burst_sample", "sample", "gain", "noise", "cfo_hz", "cfo_std_hz")
    )
    level = power(gain).sum(axis=1, dtype=float)
    information = 8 * np.pi**2 * (power(gain) / noise).sum(axis=1, dtype=float)
    usable = (information > MAX_PHASE_STD_CYCLES**-2) & np.isfinite(cfo_hz + cfo_std_hz)
    origin_s = burst_sample.min() / sample_rate_hz
    burst_s = burst_sample / sample_rate_hz - origin_s
    at = _in_order(sort_key(pci * BEAMS + beam, burst_s), level, np.flatnonzero(usable))
    if not len(at):
        return None

    before = np.r_[at[0], at[:-1]]
    interval_s = (sample[at] - sample[before]) / sample_rate_hz
    periods = np.rint(interval_s / period_s[at])
    excess_s = interval_s - periods * period_s[at]
    joined = (pci[at] == pci[before]) & (beam[at] == beam[before])
    joined &= (period_s[at] == period_s[before]) & (np.abs(excess_s) < SAME_BURST_S)
    products = gain[at] * gain[before].conj() / (noise[at] + noise[before])
    coarse_variance = (cfo_std_hz[at] * period_s[at]) ** 2
    return Series(
        origin_s=origin_s,
        pci=pci[at],
        beam=beam[at],
        period_s=period_s[at],
        burst_s=burst_s[at],
        periods=(periods * joined).astype(int),
        step=np.angle(products.sum(axis=1)) / (2 * np.pi) - cfo_hz[at] * excess_s * joined,
        variance=1 / information[at],
        log_amplitude=np.log(level[at]) / (4 * np.pi),
        coarse=cfo_hz[at] * period_s[at],
        coarse_variance=coarse_variance,
        cell_bias=bias_hz[at] * period_s[at],
        beam_variance=(LEAST_BIAS_HZ * period_s[at]) ** 2 + repeats[at] * coarse_variance,
    )


def _in_order(key: FloatArray, level: FloatArray, among: IntArray) -> IntArray:
    """Those indices by rising key. Of an SSB that came over several paths, the strongest stays."""
    order = among[np.argsort(key[among], kind="stable")]
    new = np.diff(key[order], prepend=-np.inf) > SAME_BURST_S
    return order if new.all() else order[np.lexsort((-level[order], new.cumsum()))][new]
