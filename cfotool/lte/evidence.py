"""Cancel the known cells of one block again, and keep what shows that each one is there."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from cfotool.arrays import ComplexArray, IntArray, Rows
from cfotool.dsp.bits import qpsk
from cfotool.lte.fit import steering
from cfotool.lte.grid import DemodulatedGrid
from cfotool.lte.rows import carrier_of, cell_of
from cfotool.lte.sic import cancel_all
from cfotool.lte.standard import diversity, pbch
from cfotool.lte.standard.layout import CENTRE_HALF, RATE_HZ
from cfotool.receiver.evidence import Constellation, Correlation, Evidence, correlate, equalise
from cfotool.receiver.interface import Stretch
from cfotool.settings import Settings

SHOWN_FRAMES = 2  # 480 symbols, about as many as one SSB of NR has
PBCH_GAINS = (0.25, 4.0)  # its amplitude over the CRS's, which the operator chooses


def examine(stretch: Stretch, rows: Rows, settings: Settings) -> Iterator[Evidence]:
    """One for each of a block's rows of /measurements, which share a carrier."""
    rows = rows[np.argsort(-rows["rsrp_db"], kind="stable")]
    carrier = carrier_of(stretch, rows[0])
    cells = [cell_of(carrier, row) for row in rows]
    view = carrier.wide_view(carrier.start, carrier.stop, cells)
    occasions = [cell.occasions(carrier.start, carrier.last_pss) for cell in cells]
    whole = [own[carrier.holds(cell, own)] for cell, own in zip(cells, occasions, strict=True)]
    canceller = cancel_all(view, cells, whole)
    for place, cell in enumerate(cells):
        if not len(whole[place]):
            continue
        canceller.restore(place)
        grid = DemodulatedGrid(view, cell, whole[place])
        before, rate = grid.windows.read(whole=True), settings.detect.false_alarm_rate
        constellations, sent = (
            _constellations(grid, before) if len(grid.with_pbch) else (None, None)
        )
        yield Evidence(
            cell=int(rows["cell"][place]),
            beam=0,
            n_cancelled=len(cells) - 1,
            delays_s=grid.delays / RATE_HZ,
            correlation=_correlation(grid, before, rate),
            constellations=constellations,
            sent=sent,
        )
        canceller.subtract(place, grid)


def _pbch_places(grid: DemodulatedGrid) -> tuple[IntArray, IntArray]:
    """Rows and columns of the grid."""
    symbols, columns = pbch.elements(grid.cell.pci % 3, grid.cell.mode)
    return grid.windows.rows(symbols), columns + grid.half - CENTRE_HALF


def _correlation(
    grid: DemodulatedGrid, before: ComplexArray, false_alarm_rate: float
) -> Correlation:
    """With all that port 0 sends in each subframe 0: its CRS and its part of the PBCH."""
    used = grid.with_pbch if len(grid.with_pbch) else np.arange(len(grid.subframes))
    columns = grid.crs(0).columns.ravel()
    products = np.array([grid.pilots(0, each)[used] for each in (before, grid.elements)])
    products = products.reshape(*products.shape[:3], -1)
    if len(grid.with_pbch):
        sent = pbch.transmit(grid.cell.identity, grid.subframes[used] // 10)[:, 0]
        own = sent[0] != 0  # with four ports, port 0 sends every other pair
        rows, pbch_columns = (each[own] for each in _pbch_places(grid))
        received = np.array(
            [each[used][:, :, rows, pbch_columns] for each in (before, grid.elements)]
        )
        matched = (sent[:, None, own] / np.abs(sent[0, own])).conj()
        products = np.concatenate([products, received * matched], axis=-1)
        columns = np.append(columns, pbch_columns)
    correlations = products @ steering(grid.half, grid.delay_window)[0][columns]
    # The delays lie half a sample apart, so about half of them are independent.
    p_value = false_alarm_rate / (correlations.shape[-1] / 2)
    return correlate(products, correlations, len(columns), p_value)


def _constellations(
    grid: DemodulatedGrid, uncancelled: ComplexArray
) -> tuple[tuple[Constellation, Constellation], ComplexArray]:
    """The PBCH of the first frames, with the ports combined by the channels of their CRS."""
    identity, frames = grid.cell.identity, grid.with_pbch[:SHOWN_FRAMES]
    rows, columns = _pbch_places(grid)
    responses = [grid.channel(port).response[frames] for port in range(identity.ports)]
    channels = np.stack(responses, axis=2)[..., columns]
    clean = (channels * pbch.transmit(identity, grid.subframes[frames] // 10)[:, None]).sum(axis=2)
    received = [each[frames][:, :, rows, columns] for each in (uncancelled, grid.elements)]
    before, after, ideal = (
        diversity.combine(each, channels).view(np.complex64).ravel() for each in (*received, clean)
    )
    sent = qpsk(np.where(ideal.view(np.float32) < 0, -1.0, 1.0))
    gains = np.abs(ideal)
    gain = np.clip(np.vdot(sent, after).real / (gains.sum() + 1e-30), *PBCH_GAINS)
    return equalise(before, after, gain * gains, sent), sent
