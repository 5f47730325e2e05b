"""Each SSB's gain and CFO on its beam's strongest path, from which the fine CFO is made."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cache
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from cfotool.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from cfotool.dsp.phasors import phasor
from cfotool.nr.fit import Fit
from cfotool.nr.modem import sum_along_paths
from cfotool.nr.replica import Subspace
from cfotool.nr.sic import Separation, TrackedCell
from cfotool.nr.standard.layout import SSB, SSB_SUBCARRIERS
from cfotool.receiver.burst_timing import HALF_FRAME_S
from cfotool.receiver.fine_cfo import PathGains

# Hann's taper keeps an echo 31 dB down from 2.1 samples on, for 1.8 dB more noise. It is even about
# the SSB's centre, so an error in the path's delay does not move the phase.
_TAPER = np.cos(np.pi * (SSB.subcarriers / SSB_SUBCARRIERS).clip(-0.5, 0.5)) ** 2
# The other cells' fits absorb part of what a cell's own fit leaves. So the CFO on a path is pulled
# towards the fit's, which is a mean over all paths: by up to 40% among six cells with many echoes.
KEPT_SHARE = 0.8  # of the difference, midway between that and no pull
PULL = 0.4  # the error that may remain, over the difference that is seen
HARMLESS_CYCLES = 0.2  # a period; the pull of a smaller difference cannot sway the multiple
DIFFERENCE_SIGMAS = 4.0
SWEEPS = 2  # one for a cell to give up what it had absorbed, and one for the others to see that
# What those sweeps leave: this share of a cell's own move, and what the others' echoes put in.
HELD_PULL = 0.04
HELD_BIAS_HZ = 3.0


def block_gains(separations: list[Separation]) -> tuple[PathGains, ...]:
    """The gains of a block's cells: one separation of them all, or else one for each.

    This may fit the cells again at other CFOs, so it comes after all other use of their fits.
    """
    if len(separations) == 1:
        return tuple(_cancelled_gains(separations[0]))
    # A cell that is not cancelled sends the same sequences in every burst, so the share of the
    # noise that it may make up does not average out.
    total = sum(each.level for cells in separations for each in cells.tracked)
    return tuple(
        replace(seen.gains, repeats_errors=min((total - each.level) / seen.noise, 1.0))
        for cells in separations
        for each, seen in _observe(cells).items()
    )


def _cancelled_gains(cells: Separation) -> list[PathGains]:
    """Where the pull would matter, the cells are first fitted at their strongest paths' CFOs."""
    seen = _observe(cells)
    if len(cells) == 1:
        return [each.gains for each in seen.values()]
    if not any(each.is_pulled for each in seen.values()):
        return [replace(each.gains, bias_hz=-PULL * each.difference_hz) for each in seen.values()]
    moves_hz = {cell: each.difference_hz / KEPT_SHARE for cell, each in seen.items()}
    cells.hold_cfos({cell: each.fit_cfo_hz + moves_hz[cell] for cell, each in seen.items()}, SWEEPS)
    return [
        replace(
            each.gains,
            cfo_std_hz=each.gains.cfo_std_hz / KEPT_SHARE,  # the noise is no longer pulled either
            bias_hz=math.hypot(HELD_BIAS_HZ, HELD_PULL * moves_hz.get(cell, 0.0)),
        )
        for cell, each in _observe(cells).items()
    ]


class _Observed(NamedTuple):
    gains: PathGains
    fit_cfo_hz: float
    difference_hz: float  # of the strongest paths' CFO from that, over all beams
    is_pulled: bool
    noise: float  # power of an element, in the cleanest SSB


def _observe(cells: Separation) -> dict[TrackedCell, _Observed]:
    """Not of cells whose symbol phase is measured: their symbols' phases say nothing of the CFO."""
    fits = {
        each: (each.fit, ssbs)
        for each in cells.tracked
        if each.fit and each.level and each.fit.cfo.symbol_phase_rad is None
        if len((ssbs := _on_strongest_path(each.fit, each.detected)).beam)
    }
    if not fits:
        return {}
    carrier, counts = cells.carrier, [len(ssbs.beam) for _, ssbs in fits.values()]
    every = _Ssbs(*map(np.concatenate, zip(*(ssbs for _, ssbs in fits.values()), strict=True)))
    gain, slope = every.sums[..., 0], every.sums[..., 1]
    hz_per_rad, matched = carrier.hz_of_increment(1.0), gain.conj() / every.noise
    snr = (gain * matched).real.sum(axis=1, dtype=float)
    offset_hz = (slope * matched).imag.sum(axis=1) / snr * hz_per_rad
    std_hz = hz_per_rad / np.sqrt(2 * snr)  # were the noise of the slope that of one element
    middle = every.start + SSB.length // 2  # where the demodulator's own phase is zero
    if carrier.tuning_hz:
        gain = gain * phasor(carrier.tuning_hz / carrier.rate_hz * middle)[:, None]
    burst_sample, sample = every.burst * carrier.ratio, middle * carrier.ratio

    firsts = [0, *accumulate(counts[:-1])]
    totals = np.add.reduceat(snr, firsts)
    differences_hz = (np.add.reduceat(offset_hz * snr, firsts) / totals).tolist()
    least_noises = np.minimum.reduceat(every.noise, firsts).min(axis=1).tolist()
    observed = {}
    for index, (each, (fit, ssbs)) in enumerate(fits.items()):
        own, replica = slice(firsts[index], firsts[index] + counts[index]), fit.replica
        _, gain_noise, slope_noise = _taps(replica.subspace, replica.pss_gain)
        gains = PathGains(
            pci=replica.pci,
            period_s=replica.occasions.timing.period * HALF_FRAME_S,
            beam=ssbs.beam,
            burst_sample=burst_sample[own],
            sample=sample[own],
            gain=gain[own],
            noise=ssbs.noise * np.float64(gain_noise),
            cfo_hz=fit.products_cfo_hz + offset_hz[own],
            cfo_std_hz=std_hz[own] * slope_noise**0.5,
        )
        doubt_hz = DIFFERENCE_SIGMAS * hz_per_rad * (slope_noise / 2 / totals[index]) ** 0.5
        is_pulled = abs(differences_hz[index]) > max(HARMLESS_CYCLES / gains.period_s, doubt_hz)
        observed[each] = _Observed(
            gains, fit.products_cfo_hz, differences_hz[index], is_pulled, least_noises[index]
        )
    return observed


class _Ssbs(NamedTuple):
    """Some SSBs, one after another. Samples are at 256 a symbol."""

    beam: IntArray
    burst: FloatArray  # where the half frame begins on the path
    start: IntArray
    sums: ComplexArray  # (SSBs, antennas, 2): the path's gain, and its change a symbol
    noise: FloatArray  # (SSBs, antennas)


def _on_strongest_path(fit: Fit, detected: BoolArray) -> _Ssbs:
    """The SSBs of the detected beams that keep one strongest path through the block."""
    seen, replica, occasions = fit.grid, fit.replica, fit.replica.occasions
    used = (seen.heard & (detected & seen.beams.keeps_path)[:, None]).nonzero()
    sums = sum_along_paths(
        fit.products, _taps(replica.subspace, replica.pss_gain)[0], seen.beams.delays
    )
    timing, beam = occasions.timing, occasions.beams[used[0]]
    into_burst = timing.pattern.starts[beam] * (1 + timing.drift) - seen.beams.delays[used[0]]
    burst = occasions.exact[used] - into_burst
    return _Ssbs(beam, burst, occasions.starts[used], sums[used], fit.channels.noise[used])


@cache
def _taps(subspace: Subspace, pss_gain: float) -> tuple[FloatArray, float, float]:
    """Taps (2, 4, 256) for a path's gain and its change a symbol, and the noise that each passes.

    They fit a line over the symbols on each subcarrier alone. So an echo that stands still adds
    nothing to the change, though the symbols differ in width.
    """
    levels = subspace.known * np.array([pss_gain, 1, 1, 1])[:, None]
    symbols = np.arange(SSB.count)[:, None]
    counts = np.sum(levels**2, axis=0)
    times = symbols - np.sum(levels**2 * symbols, axis=0) / np.maximum(counts, 1)
    spreads = np.sum((levels * times) ** 2, axis=0)
    taps = np.array([_tapered(levels, counts), _tapered(levels * times, spreads)])
    gain_noise, slope_noise = np.sum(taps**2, axis=(1, 2)).tolist()
    return taps.astype(np.float32), gain_noise, slope_noise


def _tapered(taps: FloatArray, responses: FloatArray) -> FloatArray:
    """Scale each subcarrier's taps from its own response to its share of the taper."""
    taper = _TAPER * (responses > 0)
    return taps * taper / taper.sum() / np.where(responses > 0, responses, 1)
