"""Candidate cells: by their PSS anywhere, and by their SSS near the bursts of a known cell.

The thresholds here are low, since nothing is decided. `acquire` decides, on the DM-RS,
which no search has used.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from cfotool.arrays import ComplexArray, FloatArray, IntArray
from cfotool.dsp import significance
from cfotool.dsp.delay import delay_steering
from cfotool.dsp.matched import MatchedFilter, cfo_grid_hz
from cfotool.dsp.phasors import power
from cfotool.dsp.residual import Residual
from cfotool.dsp.weights import position_weights
from cfotool.kernels import LANES, kernel
from cfotool.nr.carrier import Carrier
from cfotool.nr.cell import Occasions
from cfotool.nr.standard import grid
from cfotool.nr.standard.layout import DEFAULT_PERIOD, SSB, SYMBOL
from cfotool.nr.standard.sequences import (
    PCIS,
    SYNC_LENGTH,
    SssFactors,
    pss_table,
    sss_factors,
    sss_table,
)
from cfotool.receiver.burst_timing import HALF_FRAME_S

SEARCH_PERIOD_S = DEFAULT_PERIOD * HALF_FRAME_S
SSS_P_VALUE = 0.2  # chance that a PSS peak in noise gets as far as the DM-RS
MAX_SHARING = 3  # cells behind one PSS peak
NEIGHBOUR_FALSE_ALARMS = 1.0  # expected in one search of all PCIs
WINDOW_SHIFTS = (-64, 0, 64)  # three FFT windows reach 12 us each way at 30 kHz
WINDOW_REACH = 32
REACH = max(WINDOW_SHIFTS) + WINDOW_REACH
NEIGHBOUR_CFO_HZ = 3e3  # cells share the receiver's error, and differ by Doppler shifts

_SSS_START = grid.SSS_SYMBOL * SSB.symbol_length
_CFO_STEPS = np.array([0, -0.2, 0.2])  # subcarriers from a peak's CFO, whose grid is coarser
_NEAR = (-2.0, 2.0, 1.0)  # delays around a PSS peak: first, last, step

_correlate_sss = kernel("sss_powers")


@dataclass(frozen=True)
class Candidate:
    pci: int
    start: float  # of one SSB, the strongest of its repeats
    cfo_hz: float
    p_value: float = SSS_P_VALUE  # of so good an SSS, where that is known


@dataclass(frozen=True)
class Effort:
    """How hard a PSS search tries."""

    periods: int  # of 20 ms each
    samples_per_symbol: int
    cfo_step: float  # in subcarriers
    false_alarms: float  # peaks of noise that each period passes on to the SSS


SCAN = Effort(1, 128, 2 / 3, 1.5)  # loses up to 6 dB to its grid
DEEP = Effort(10, 192, 1 / 2, 1.5)  # 200 ms exceed the longest period; the grid loses up to 2.5 dB
LAST_RESORT = Effort(10, 256, 1 / 4, 15.0)  # 1.1 dB


@cache
def pss_filter(scs_hz: float, rate_hz: float, max_cfo_hz: float, effort: Effort) -> MatchedFilter:
    cfos_hz = cfo_grid_hz(max_cfo_hz, effort.cfo_step * scs_hz)
    centred = np.pad(pss_table(), ((0, 0), (0, 1)))  # the PSS lies on subcarriers -64 to 62
    return MatchedFilter(
        centred.astype(np.complex64), scs_hz, rate_hz, effort.samples_per_symbol, cfos_hz
    )


def repeats(carrier: Carrier, residual: Residual, start: float) -> IntArray:
    """Whole samples 20 ms apart through `start`, over the residual's span."""
    cycle = SEARCH_PERIOD_S * carrier.rate_hz
    first = start - (start - residual.start + SSB.prefix) // cycle * cycle
    return np.rint(np.arange(first, residual.stop, cycle)).astype(np.int64)


def _sync_subcarriers(samples: ComplexArray, rotation: ComplexArray) -> ComplexArray:
    """The middle 127 subcarriers of single symbols, without the early window's ramp."""
    ramp = SYMBOL.delay_ramp(np.zeros(1))[0, grid.SYNC].conj()
    return SYMBOL.demodulate(samples, rotation)[..., 0, grid.SYNC] * ramp


def read_sss(
    carrier: Carrier, residual: Residual, body: float, sector: int, cfo_hz: float
) -> list[Candidate]:
    """The cells whose SSS follows a PSS peak, likeliest first. `body` is the peak's place."""
    starts = repeats(carrier, residual, body - SSB.prefix)
    if not len(starts):
        return []
    residual.fetch(starts + _SSS_START, SSB.symbol_length)
    samples = residual.rows(starts + _SSS_START, SSB.symbol_length)
    cfos_hz = cfo_hz + _CFO_STEPS * carrier.point.scs_hz
    rotations = np.stack([carrier.rotation(each, 0.0)[: SSB.symbol_length] for each in cfos_hz])
    observed = _sync_subcarriers(samples.reshape(-1, SSB.symbol_length), rotations[:, None])
    steering = delay_steering(SSB.fft_size, *_NEAR)[grid.SYNC]
    whitened = significance.whiten(observed)
    best = (
        _sss_powers(sss_factors().of_sector(sector), whitened[:, None], steering)[1] / SYNC_LENGTH
    )
    pcis, found = np.argsort(-best)[:MAX_SHARING], []
    trials = PCIS // 3 * len(cfos_hz) * steering.shape[1] / 2  # neighbouring delays are alike
    p_values = significance.p_value(best[pcis], observed.shape[1], SYNC_LENGTH) * trials
    for pci, p_value in zip(pcis.tolist(), p_values.tolist(), strict=True):
        if p_value > SSS_P_VALUE:
            break
        shares = _powers_of(pci, whitened, steering).sum(axis=1)
        step, delay = divmod(shares.argmax(), shares.shape[1])
        each = _powers_of(pci, observed[step], steering)[:, delay]
        start = starts[each.reshape(len(starts), -1).sum(axis=1).argmax()]
        found.append(
            Candidate(pci, start + _NEAR[0] + _NEAR[2] * delay, float(cfos_hz[step]), p_value)
        )
    return found


def neighbour_candidates(
    carrier: Carrier, residual: Residual, cfo_hz: float, occasions: Occasions
) -> Iterator[Candidate]:
    """Cells whose SSS lies near the occasions', on one beam or summed over all; likeliest first."""
    reach = max(WINDOW_SHIFTS)
    starts, length = occasions.starts + _SSS_START - reach, SSB.symbol_length + 2 * reach
    residual.fetch(starts, length)
    samples, weights = (
        residual.rows(starts, length),
        position_weights(residual.spans(starts), length),
    )
    samples *= weights[:, None, None] * occasions.valid[..., None, None]
    windows = np.stack(
        [samples[..., reach + at :][..., : SSB.symbol_length] for at in WINDOW_SHIFTS]
    )
    observed = _sync_subcarriers(windows, carrier.rotation(cfo_hz, 0.0)[: SSB.symbol_length])
    observed = significance.whiten(observed.reshape(*observed.shape[:2], -1, SYNC_LENGTH))
    observed /= SYNC_LENGTH**0.5
    steering = delay_steering(SSB.fft_size, -WINDOW_REACH, WINDOW_REACH - 1, 1)[grid.SYNC]
    alone, summed = _sss_powers(sss_factors(), observed, steering)

    counts = occasions.valid.sum(axis=1) * samples.shape[2]
    trials = WINDOW_REACH * len(WINDOW_SHIFTS) * PCIS
    beams = significance.p_value(alone.max(axis=0), counts[alone.argmax(axis=0)], SYNC_LENGTH)
    p_values = np.minimum(
        significance.noise_p_value(summed * SYNC_LENGTH, counts.sum()),
        beams * len(counts),
    )
    likely = np.flatnonzero(p_values * trials < NEIGHBOUR_FALSE_ALARMS)
    for pci in likely[np.lexsort((-summed[likely], p_values[likely]))].tolist():
        own = _powers_of(pci, observed, steering).sum(axis=2) - counts[:, None] / SYNC_LENGTH
        window, delay = divmod(int(np.square(own.clip(0)).sum(axis=1).argmax()), own.shape[2])
        beam = own[window, :, delay].argmax()
        late = WINDOW_SHIFTS[window] + delay - WINDOW_REACH
        start = occasions.exact[beam, occasions.valid[beam].argmax()] + late
        yield Candidate(pci, float(start), cfo_hz)


def _sss_powers(
    factors: SssFactors, observed: ComplexArray, steering: ComplexArray
) -> tuple[FloatArray, FloatArray]:
    """Correlation power with every SSS, summed over the rows of (windows, beams, rows, 127).

    It is taken at the best window and delay: for each beam, (beams, PCIs), and for their sum.
    """
    delays = np.arange(-(-steering.shape[1] // LANES) * LANES)  # the kernel takes whole vectors
    alone, summed = np.empty((observed.shape[1], PCIS), np.float32), np.empty(PCIS, np.float32)
    _correlate_sss(factors, observed, steering.take(delays, axis=1, mode="clip"), alone, summed)
    return alone, summed


def _powers_of(pci: int, observed: ComplexArray, steering: ComplexArray) -> FloatArray:
    """Each row's correlation power with one SSS, shape (..., delays)."""
    sums = observed.reshape(-1, SYNC_LENGTH) @ (sss_table()[pci, :, None] * steering)
    return power(sums).reshape(*observed.shape[:-1], -1)
