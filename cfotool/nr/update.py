"""The model update: what a fit shows to be wrong with a cell's model, put right."""

from __future__ import annotations

from dataclasses import replace
from functools import cache
from itertools import compress

import numpy as np

from cfotool.arrays import BoolArray, ComplexArray, FloatArray
from cfotool.dsp.delay import delay_steering
from cfotool.dsp.phasors import power
from cfotool.dsp.spans import Spans
from cfotool.nr.arrivals import DELAY_STEP, DELAYS
from cfotool.nr.carrier import Carrier
from cfotool.nr.cell import WIDEST_WINDOW, Cell, DelayWindow
from cfotool.nr.fit import Fit
from cfotool.nr.modem import demodulate_ssbs, sum_along_paths
from cfotool.nr.replica import Subspace
from cfotool.nr.standard import grid
from cfotool.nr.standard.layout import SSB
from cfotool.nr.standard.sequences import SYNC_LENGTH
from cfotool.nr.synchronise import renumbered, with_mib

MAX_SLIP_SAMPLES = 1.0  # what the usual window holds ahead of the expected path, with room to spare
ECHO_FLOOR = 3e-4  # of the cell's power: -35 dB, where a transmitter's own distortion lies
ECHO_SCORE = 6.0  # over the noise; fitting a weaker echo adds more noise than it removes
NOISE_PEAK = 16.0  # that one SSB's noise reaches at some delay once in 100,000: ln(55 / 1e-5)
MAIN_LOBE = 2  # samples beyond the window, where a path inside it still shows
SIDE_LOBES = 0.02  # of a path, four samples from it and further
NEAR_SIDE_LOBES = 0.06  # and nearer: the first lies 13 dB down
FIRST_SIDE_LOBE = 0.25  # lies 13 dB down, and two paths' together 7 dB
WINDOW_STEP = 4  # so that few subspaces need computing
PSS_SIGMAS = 3.0
PSS_DOUBT = 0.1  # in amplitude; cells that share a PSS and a delay take up each other's errors
BOOSTED_PSS = 2**0.5


def synchronised(
    carrier: Carrier, cell: Cell, fit: Fit, detected: BoolArray, keep_drift: bool
) -> tuple[Cell, bool]:
    """The cell at the fit's timing, CFO and frame number, and whether it needs a new replica."""
    seen, replica = fit.grid, fit.replica
    predicted, exact = replica.occasions.timing, replica.occasions.exact
    if not any(chosen := detected.tolist()):
        cell = replace(cell, timing=predicted, cfo_hz=replica.cfo_hz)
        return replace(cell, symbol_phase_rad=replica.symbol_phase_rad), False
    timing = seen.timing(detected, keep_drift)
    slip = abs(timing.drift - predicted.drift) * (exact[-1, -1] - exact[0, 0]) / 2
    cell = replace(
        cell,
        timing=carrier.retuned(timing, fit.cfo.hz - replica.cfo_hz),
        cfo_hz=fit.cfo.hz,
        symbol_phase_rad=fit.cfo.symbol_phase_rad,
    )
    if max(map(abs, compress(seen.beams.delays.tolist(), chosen))) + slip > MAX_SLIP_SAMPLES:
        return cell, True
    if counted := renumbered(cell, seen):
        return counted, True
    if 2 * np.count_nonzero(seen.pbch_differs) > len(seen.pbch_differs):
        return with_mib(replace(cell, mib=None), seen), True
    return cell, False


def shows_new_echo(fit: Fit, window: DelayWindow, detected: BoolArray) -> bool:
    """Whether a path outside the window stands above the side lobes of those inside."""
    profiles = fit.grid.beams.profiles[detected]
    needed = _side_lobes(window) * profiles.max(axis=1, keepdims=True) + 2 * ECHO_SCORE
    return bool(np.count_nonzero(profiles > needed) or len(_other_paths(fit, window, detected)))


@cache
def _side_lobes(window: DelayWindow) -> FloatArray:
    """The share of the strongest path that may show at each of DELAYS: all, within the window."""
    beyond = np.maximum(window[0] - DELAYS, DELAYS - window[1])
    lobes = np.select([beyond > MAIN_LOBE, beyond > 0], [SIDE_LOBES, NEAR_SIDE_LOBES], 1)
    return lobes.astype(np.float32)


def _other_paths(fit: Fit, window: DelayWindow, detected: BoolArray) -> FloatArray:
    """The delays outside the window at which single SSBs arrived."""
    if all(fit.grid.beams.keeps_path):
        return np.empty(0)
    delays = fit.grid.ssb_delays[fit.grid.on_other_path & detected[:, None]]
    return delays[(delays < window[0]) | (delays > window[1])]


def widened_window(fit: Fit, window: DelayWindow, detected: BoolArray) -> DelayWindow:
    """The delay window, widened to every echo that the fit has left."""
    seen, known = fit.grid, fit.grid.known_elements
    coefficients = fit.channels.coefficients[detected]
    fitted = coefficients.reshape(-1, coefficients.shape[-1]) @ _correlations(fit.replica.subspace)
    missed = seen.correlations[detected].reshape(fitted.shape) - fitted
    echoes = power(missed).reshape(len(coefficients), -1, len(DELAYS)).sum(axis=1) / known
    noise = fit.channels.noise[detected].sum(axis=(1, 2))[:, None]
    own = known * power(seen.gains[detected]).sum(axis=(1, 2))[:, None]
    count = coefficients[0, ..., 0].size
    needed = np.maximum(noise * (ECHO_SCORE + NOISE_PEAK / count), ECHO_FLOOR * own)
    excess = (echoes / needed).max(axis=0)
    excess[(window[0] <= DELAYS) & (window[1] >= DELAYS)] = 0
    found = DELAYS[excess >= max(excess.max() * FIRST_SIDE_LOBE, 1)]
    found = np.append(found, _other_paths(fit, window, detected))
    if not len(found):
        return window
    low = int(np.floor((found.min() - 1) / WINDOW_STEP)) * WINDOW_STEP
    high = int(np.ceil((found.max() + 1) / WINDOW_STEP)) * WINDOW_STEP
    return max(min(window[0], low), WIDEST_WINDOW[0]), min(max(window[1], high), WIDEST_WINDOW[1])


@cache
def _correlations(subspace: Subspace) -> ComplexArray:
    """What each channel of the basis gives after the PSS, at each of DELAYS."""
    steering = delay_steering(SSB.fft_size, *WIDEST_WINDOW, DELAY_STEP)
    return (subspace.basis * subspace.known[1:].sum(axis=0)) @ steering


def pss_gain(fit: Fit, left: Spans, strongest: Cell) -> float:
    """The one of the standard's two PSS levels that the data favour; in doubt, the strongest's.

    The PSS is compared with the SSS and not with the fitted channel, and judged by its own scatter:
    neighbours that share it would otherwise make it look strong. The samples are not weighted,
    since weights hide an error of the model in one symbol.
    """
    usual = strongest.pss_gain
    if not fit.replica.pss_gain:
        return 0.0
    products = demodulate_ssbs(left, fit.cfo.rotation, own=fit.signal, sent=fit.replica.sent)
    symbols = sum_along_paths(products, _sync_taps(), fit.grid.path_delays)
    symbols /= np.sqrt(fit.channels.noise)[..., None]
    pss, sss = symbols[..., 0], symbols[..., 1]
    level = power(sss).sum() - np.count_nonzero(sss) / SYNC_LENGTH
    if level <= 0:
        return usual
    ratio = np.vdot(sss, pss).real / level
    scatter = np.sum(power(sss) * power(pss - ratio * sss)) / 2
    midway = (1 + BOOSTED_PSS) / 2
    doubt = PSS_SIGMAS * max(scatter, level / SYNC_LENGTH) ** 0.5 / level
    if abs(ratio - midway) < doubt + PSS_DOUBT * (strongest.pci != fit.replica.pci):
        return usual
    return BOOSTED_PSS if ratio > midway else 1.0


@cache
def _sync_taps() -> FloatArray:
    """Those that take the mean of the PSS, and of the SSS."""
    taps = np.zeros((2, SSB.count, SSB.fft_size), np.float32)
    taps[0, grid.PSS_SYMBOL, grid.SYNC] = taps[1, grid.SSS_SYMBOL, grid.SYNC] = 1 / SYNC_LENGTH
    return taps
