"""After a fit: what it shows to be wrong with the cell's model, and the model put right."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cfotool.arrays import BoolArray
from cfotool.dsp.phasors import power
from cfotool.nr.cell import WIDEST_WINDOW, Cell
from cfotool.nr.fit import CellFit
from cfotool.nr.looks import DELAYS, known_elements, steering
from cfotool.nr.standard import grid
from cfotool.nr.standard.layout import SSB
from cfotool.nr.standard.sequences import SYNC_LENGTH
from cfotool.nr.synchronise import with_mib

MAX_SLIP_SAMPLES = 1.0  # what the usual span holds ahead of the expected path, with room to spare
ECHO_FLOOR = 3e-4  # of the cell's power: -35 dB, where a transmitter's own distortion lies
ECHO_SCORE = 6.0  # over the noise; fitting a weaker echo adds more noise than it removes
SIDE_LOBES = 0.02  # of a path, four samples from it and further
WINDOW_STEP = 4  # so that few subspaces need computing
PSS_SIGMAS = 3.0
PSS_DOUBT = 0.1  # in amplitude; cells that share a PSS and a delay take up each other's errors
BOOSTED_PSS = 2**0.5


def reviewed(
    fit: CellFit, detected: BoolArray, strongest: Cell, thorough: bool
) -> tuple[Cell, bool]:
    """The cell as the fit shows it, and whether it differs enough to need fitting anew."""
    looks, placed = fit.looks, fit.looks.cell
    if not detected.any():
        return placed, False
    timed = looks.retimed(detected, keep_drift=not thorough)
    cell = fit.carrier.retuned(timed, fit.cell.cfo_hz)
    cell = replace(cell, symbol_phase_rad=fit.cell.symbol_phase_rad)
    slip = abs(timed.drift - placed.drift) * np.ptp(looks.occasions.exact) / 2
    if np.abs(looks.delays[detected]).max() + slip > MAX_SLIP_SAMPLES:
        return cell, True
    if looks.pbch_differs.mean() > 0.5:
        return with_mib(replace(cell, mib=None), looks), True
    if not thorough and not _shows_new_echo(fit, detected):
        return cell, False
    cell = replace(cell, span=_span(fit, detected), pss_gain=_pss_gain(fit, strongest))
    return cell, (cell.span, cell.pss_gain) != (placed.span, placed.pss_gain)


def _shows_new_echo(fit: CellFit, detected: BoolArray) -> bool:
    """Whether a path outside the span stands above the side lobes of those inside."""
    profiles, (early, late) = fit.looks.profiles[detected].mean(axis=1), fit.cell.span
    outside = profiles[:, (early - 2 > DELAYS) | (late + 2 < DELAYS)].max(axis=1, initial=0)
    return bool(np.any(outside > SIDE_LOBES * profiles.max(axis=1) + 2 * ECHO_SCORE))


def _span(fit: CellFit, detected: BoolArray) -> tuple[int, int]:
    """The span, widened to every echo that the fit has left."""
    looks, span, known = fit.looks, fit.cell.span, known_elements(fit.cell)
    missed = looks.spectra[detected] - fit.channels[detected] * fit.subspace.known[1:].sum(axis=0)
    echoes = power(missed.reshape(-1, SSB.fft_size) @ steering()).reshape(
        len(missed), -1, len(DELAYS)
    )
    echoes = echoes.sum(axis=1) / known
    noise = fit.noise[detected].sum(axis=(1, 2))[:, None]
    own = known * power(looks.gains[detected]).sum(axis=(1, 2))[:, None]
    count = missed[0, ..., 0].size
    needed = np.maximum(noise * (ECHO_SCORE + 16 / count), ECHO_FLOOR * own)
    excess = (echoes / needed).max(axis=0)
    excess[(span[0] <= DELAYS) & (span[1] >= DELAYS)] = 0
    if excess.max() < 1:
        return span
    found = DELAYS[excess >= max(excess.max() / 4, 1)]  # not the strongest's side lobes
    low = int(np.floor((found.min() - 1) / WINDOW_STEP)) * WINDOW_STEP
    high = int(np.ceil((found.max() + 1) / WINDOW_STEP)) * WINDOW_STEP
    return max(min(span[0], low), WIDEST_WINDOW[0]), min(max(span[1], high), WIDEST_WINDOW[1])


def _pss_gain(fit: CellFit, strongest: Cell) -> float:
    """The one of the standard's two PSS levels that the data favour; in doubt, the strongest's.

    The PSS is compared with the SSS and not with the fitted channel, and judged by its own scatter:
    neighbours that share it would otherwise make it look strong.
    """
    usual = strongest.pss_gain
    if not fit.cell.pss_gain:
        return 0.0
    on_path = fit.looks.on_path[..., grid.SYNC].conj()
    symbols = np.vecdot(on_path, fit.unweighted_products()[..., grid.SYNC]) / SYNC_LENGTH
    symbols /= np.sqrt(fit.noise)[..., None]
    pss, sss = symbols[..., grid.PSS_SYMBOL], symbols[..., grid.SSS_SYMBOL]
    level = power(sss).sum() - np.count_nonzero(sss) / SYNC_LENGTH
    if level <= 0:
        return usual
    ratio = np.vdot(sss, pss).real / level
    scatter = np.sum(power(sss) * power(pss - ratio * sss)) / 2
    midway = (1 + BOOSTED_PSS) / 2
    doubt = PSS_SIGMAS * max(scatter, level / SYNC_LENGTH) ** 0.5 / level
    if abs(ratio - midway) < doubt + PSS_DOUBT * (strongest.pci != fit.cell.pci):
        return usual
    return BOOSTED_PSS if ratio > midway else 1.0
