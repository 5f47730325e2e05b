"""The model update: what a fit shows to be wrong with a cell's model, put right."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cfotool.arrays import BoolArray, FloatArray
from cfotool.dsp.phasors import power
from cfotool.dsp.spans import Spans
from cfotool.nr.arrivals import DELAYS, steering
from cfotool.nr.carrier import Carrier
from cfotool.nr.cell import WIDEST_WINDOW, Cell, DelayWindow
from cfotool.nr.fit import Fit
from cfotool.nr.modem import demodulate_ssbs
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
    predicted = replace(
        cell,
        timing=replica.occasions.timing,
        cfo_hz=replica.cfo_hz,
        symbol_phase_rad=replica.symbol_phase_rad,
    )
    if not detected.any():
        return predicted, False
    timing = seen.timing(detected, keep_drift)
    cell = carrier.retuned(replace(predicted, timing=timing), fit.cfo.hz)
    cell = replace(cell, symbol_phase_rad=fit.cfo.symbol_phase_rad)
    slip = abs(timing.drift - predicted.timing.drift) * np.ptp(replica.occasions.exact) / 2
    if np.abs(seen.delays[detected]).max() + slip > MAX_SLIP_SAMPLES:
        return cell, True
    if counted := renumbered(cell, seen):
        return counted, True
    if seen.pbch_differs.mean() > 0.5:
        return with_mib(replace(cell, mib=None), seen), True
    return cell, False


def shows_new_echo(fit: Fit, window: DelayWindow, detected: BoolArray) -> bool:
    """Whether a path outside the window stands above the side lobes of those inside."""
    profiles = fit.grid.profiles[detected].mean(axis=1)
    beyond = np.maximum(window[0] - DELAYS, DELAYS - window[1])
    lobes = np.where(beyond > MAIN_LOBE, SIDE_LOBES, NEAR_SIDE_LOBES)
    needed = lobes * profiles.max(axis=1, keepdims=True) + 2 * ECHO_SCORE
    stands_out = (profiles > needed) & (beyond > 0)
    return bool(stands_out.any() or len(_other_paths(fit, window, detected)))


def _other_paths(fit: Fit, window: DelayWindow, detected: BoolArray) -> FloatArray:
    """The delays outside the window at which single SSBs arrived."""
    other = fit.grid.on_other_path & detected[:, None]
    delays = fit.grid.ssb_delays[other] if other.any() else np.empty(0)
    return delays[(delays < window[0]) | (delays > window[1])]


def widened_window(fit: Fit, window: DelayWindow, detected: BoolArray) -> DelayWindow:
    """The delay window, widened to every echo that the fit has left."""
    seen, known = fit.grid, fit.grid.known_elements
    fitted = fit.responses[detected] * fit.replica.subspace.known[1:].sum(axis=0)
    missed = seen.spectra[detected] - fitted
    echoes = power(missed.reshape(-1, SSB.fft_size) @ steering().T)
    echoes = echoes.reshape(len(missed), -1, len(DELAYS)).sum(axis=1) / known
    noise = fit.channels.noise[detected].sum(axis=(1, 2))[:, None]
    own = known * power(seen.gains[detected]).sum(axis=(1, 2))[:, None]
    count = missed[0, ..., 0].size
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
    on_path = fit.grid.on_path[..., grid.SYNC].conj()
    symbols = np.vecdot(on_path, products[..., grid.SYNC]) / SYNC_LENGTH
    symbols /= np.sqrt(fit.channels.noise)[..., None]
    pss, sss = symbols[..., grid.PSS_SYMBOL], symbols[..., grid.SSS_SYMBOL]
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
