"""Each SSB's gain and CFO on its beam's strongest path, from which the fine CFO is made."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from cfotool.arrays import BoolArray, FloatArray
from cfotool.dsp.phasors import phasor
from cfotool.nr.carrier import Carrier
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
_DELAY_CYCLES = SSB.subcarriers / SSB.fft_size  # of each subcarrier, in a sample of delay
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


@dataclass(frozen=True)
class _Observed:
    gains: PathGains
    fit_cfo_hz: float
    difference_hz: float  # of the strongest paths' CFO from that, over all beams
    is_pulled: bool
    noise: float  # power of an element, in the cleanest SSB


def _observe(cells: Separation) -> dict[TrackedCell, _Observed]:
    """Not of cells whose symbol phase is measured: their symbols' phases say nothing of the CFO."""
    return {
        each: _observed(cells.carrier, each.fit, used)
        for each in cells.tracked
        if each.fit and each.level and each.fit.cfo.symbol_phase_rad is None
        if (used := _on_one_path(each.fit, each.detected)).any()
    }


def _on_one_path(fit: Fit, detected: BoolArray) -> BoolArray:
    """The SSBs (beams, bursts) of the detected beams that keep one strongest path in the block."""
    seen = fit.grid
    steady = detected & ~seen.on_other_path.any(axis=1)
    return (seen.scores > 0) & steady[:, None] & ~seen.pbch_differs


def _observed(carrier: Carrier, fit: Fit, used: BoolArray) -> _Observed:
    replica, occasions, delays = fit.replica, fit.replica.occasions, fit.grid.delays
    taps, (gain_noise, slope_noise) = _taps(replica.subspace, replica.pss_gain)
    outputs = sum_along_paths(fit.products, taps, phasor(delays[:, None] * _DELAY_CYCLES))[used]
    gain, slope, noise = outputs[..., 0], outputs[..., 1], fit.channels.noise[used]

    hz_per_rad = carrier.hz_of_increment(1.0)
    matched = gain.conj() / noise
    snr = (gain * matched).real.sum(axis=1, dtype=float)
    offset_hz = (slope * matched).imag.sum(axis=1) / snr * hz_per_rad
    unit_std_hz, total = (slope_noise / 2) ** 0.5 * hz_per_rad, snr.sum()
    difference_hz = float(offset_hz @ snr / total)

    timing, beam = occasions.timing, used.nonzero()[0]
    into_burst = timing.pattern.starts[occasions.beams] * (1 + timing.drift) - delays
    middle = occasions.starts[used] + SSB.length // 2  # where the demodulator's own phase is zero
    if carrier.tuning_hz:
        gain = gain * phasor(carrier.tuning_hz / carrier.rate_hz * middle)[:, None]
    gains = PathGains(
        pci=replica.pci,
        period_s=timing.period * HALF_FRAME_S,
        beam=occasions.beams[beam],
        burst_sample=(occasions.exact[used] - into_burst[beam]) * carrier.ratio,
        sample=middle * carrier.ratio,
        gain=gain,
        noise=noise * gain_noise,
        cfo_hz=fit.products_cfo_hz + offset_hz,
        cfo_std_hz=unit_std_hz / np.sqrt(snr),
    )
    least_hz = max(HARMLESS_CYCLES / gains.period_s, DIFFERENCE_SIGMAS * unit_std_hz / total**0.5)
    return _Observed(
        gains, fit.products_cfo_hz, difference_hz, abs(difference_hz) > least_hz, float(noise.min())
    )


@cache
def _taps(subspace: Subspace, pss_gain: float) -> tuple[FloatArray, FloatArray]:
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
    return taps.astype(np.float32), np.sum(taps**2, axis=(1, 2))


def _tapered(taps: FloatArray, responses: FloatArray) -> FloatArray:
    """Scale each subcarrier's taps from its own response to its share of the taper."""
    taper = _TAPER * (responses > 0)
    return taps * taper / taper.sum() / np.where(responses > 0, responses, 1)
