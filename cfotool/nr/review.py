"""After a fit: what it shows to be wrong with the cell's model, and the model put right."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cfotool.arrays import BoolArray
from cfotool.dsp.phasors import energy, power
from cfotool.nr import grid
from cfotool.nr.cell import WIDEST_SPAN, Cell
from cfotool.nr.fit import CellFit
from cfotool.nr.layout import SSB
from cfotool.nr.looks import DELAYS, known_elements, steering
from cfotool.nr.synchronise import with_mib

MAX_SLIP_SAMPLES = 1.0  # what the usual span holds ahead of the expected path, with room to spare
ECHO_FLOOR = 3e-4  # of the cell's power: -35 dB, where a transmitter's own distortion lies
ECHO_SCORE = 6.0  # over the noise; fitting a weaker echo adds more noise than it removes
SIDE_LOBES = 0.02  # of a path, four samples from it and further
SPAN_STEP = 4  # so that few subspaces need computing
BOOSTED_PSS = 2**0.5


def reviewed(fit: CellFit, heard: BoolArray, thorough: bool) -> tuple[Cell, bool]:
    """The cell as the fit shows it, and whether it differs enough to need fitting anew."""
    looks, placed = fit.looks, fit.looks.cell
    if not heard.any():
        return placed, False
    timed = looks.retimed(heard, keep_drift=not thorough)
    cell = fit.carrier.retuned(timed, fit.cell.cfo_hz)
    cell = replace(cell, symbol_phase_rad=fit.cell.symbol_phase_rad)
    slip = abs(timed.drift - placed.drift) * np.ptp(looks.slots.exact) / 2
    if np.abs(looks.delays[heard]).max() + slip > MAX_SLIP_SAMPLES:
        return cell, True
    if looks.pbch_differs.mean() > 0.5:
        return with_mib(replace(cell, mib=None), looks), True
    if not thorough and not _shows_new_echo(fit, heard):
        return cell, False
    cell = replace(cell, span=_span(fit, heard), pss_gain=_pss_gain(fit))
    return cell, (cell.span, cell.pss_gain) != (placed.span, placed.pss_gain)


def _shows_new_echo(fit: CellFit, heard: BoolArray) -> bool:
    """Whether a path outside the span stands above the side lobes of those inside."""
    profiles, (early, late) = fit.looks.profiles[heard].mean(axis=1), fit.cell.span
    outside = profiles[:, (early - 2 > DELAYS) | (late + 2 < DELAYS)].max(axis=1, initial=0)
    return bool(np.any(outside > SIDE_LOBES * profiles.max(axis=1) + 2 * ECHO_SCORE))


def _span(fit: CellFit, heard: BoolArray) -> tuple[int, int]:
    """The span, widened to every echo that the fit has left."""
    looks, span, known = fit.looks, fit.cell.span, known_elements(fit.cell)
    missed = looks.spectra[heard] - fit.channels[heard] * fit.subspace.known[1:].sum(axis=0)
    echoes = power(missed.reshape(-1, SSB.fft_size) @ steering()).reshape(
        len(missed), -1, len(DELAYS)
    )
    echoes = echoes.sum(axis=1) / known
    noise = fit.noise[heard].sum(axis=(1, 2))[:, None]
    own = known * power(looks.gains[heard]).sum(axis=(1, 2))[:, None]
    count = missed[0, ..., 0].size
    needed = np.maximum(noise * (ECHO_SCORE + 16 / count), ECHO_FLOOR * own)
    excess = (echoes / needed).max(axis=0)
    excess[(span[0] <= DELAYS) & (span[1] >= DELAYS)] = 0
    if excess.max() < 1:
        return span
    found = DELAYS[excess >= max(excess.max() / 4, 1)]  # not the strongest's side lobes
    low = int(np.floor((found.min() - 1) / SPAN_STEP)) * SPAN_STEP
    high = int(np.ceil((found.max() + 1) / SPAN_STEP)) * SPAN_STEP
    return max(min(span[0], low), WIDEST_SPAN[0]), min(max(span[1], high), WIDEST_SPAN[1])


def _pss_gain(fit: CellFit) -> float:
    """Whichever of the standard's two PSS levels the data clearly favour."""
    gain = fit.cell.pss_gain
    if not gain:
        return gain
    channel = fit.channels[..., grid.SYNC]
    weights = fit.slots.valid[..., None] / fit.noise
    pss, sss = (
        np.sum(weights * np.vecdot(channel, fit.looks.products[..., symbol, grid.SYNC]).real)
        for symbol in (grid.PSS_SYMBOL, grid.SSS_SYMBOL)
    )
    # Five standard errors of their ratio must fit between the levels and the point midway.
    if sss <= 0 or sss**2 / np.sum(weights * energy(channel)) < 1000:
        return gain
    return BOOSTED_PSS if pss / sss > (1 + BOOSTED_PSS) / 2 else 1.0
