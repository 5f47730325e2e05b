"""Cancel the known cells of one block again, and keep what shows that each beam is there."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from cfotool.arrays import ComplexArray, Rows
from cfotool.dsp.phasors import power
from cfotool.dsp.residual import Residual
from cfotool.nr.arrivals import DELAYS, INDEPENDENT_DELAYS
from cfotool.nr.carrier import Carrier
from cfotool.nr.demodulate import DemodulatedGrid
from cfotool.nr.fit import Fit
from cfotool.nr.modem import AFTER_PSS, demodulate_ssbs, ramps
from cfotool.nr.rows import cell_of, point_of
from cfotool.nr.sic import EXACT, Separation
from cfotool.nr.standard import grid
from cfotool.nr.standard.layout import SSB
from cfotool.receiver.evidence import Constellation, Correlation, Evidence, correlate, equalise
from cfotool.receiver.interface import Stretch
from cfotool.settings import Settings


def examine(stretch: Stretch, rows: Rows, settings: Settings) -> Iterator[Evidence]:
    """One for each of a block's rows of /measurements, which share an SSB frequency."""
    rows = rows[np.argsort(-rows["rsrp_db"], kind="stable")]
    strongest = rows[np.sort(np.unique(rows["cell"], return_index=True)[1])]
    point = point_of(rows[0])
    carrier = Carrier(stretch, point, point.tuning_hz(float(rows["cfo_hz"][0])))
    residual = carrier.residual(stretch.start / carrier.ratio, stretch.stop / carrier.ratio)
    rate = settings.detect.false_alarm_rate
    separation = Separation(carrier, residual, [cell_of(carrier, row) for row in strongest], rate)
    tracked = dict(zip(strongest["cell"].tolist(), separation.tracked, strict=True))
    separation.settle(thorough=True)
    separation.settle(thorough=True, tolerance=EXACT)
    for cell, each in tracked.items():
        if (fit := each.fit) is None:
            continue
        before, after = _elements(fit, residual)
        occasions, factors = fit.replica.occasions, fit.replica.sent
        products = before * factors.after_pss().conj()
        uncancelled = DemodulatedGrid(fit.replica.pci, occasions, factors, products, fit.undecoded)
        is_measured = np.isin(occasions.beams, rows["beam"][rows["cell"] == cell])
        for place in np.flatnonzero(is_measured).tolist():
            constellations, sent = _constellations(fit, place, before[place], after[place])
            yield Evidence(
                cell=cell,
                beam=int(occasions.beams[place]),
                n_cancelled=len(tracked) - 1,
                delays_s=DELAYS / carrier.rate_hz,
                correlation=_correlation((uncancelled, fit.grid), place, rate),
                constellations=constellations,
                sent=sent,
            )


def _elements(fit: Fit, residual: Residual) -> tuple[ComplexArray, ComplexArray]:
    """The symbols after the PSS: as recorded, and as the receiver sees them after cancelling.

    It gives less weight to the samples at other cells' symbol edges, which do not cancel.
    """
    starts, rotation = fit.replica.occasions.starts, fit.cfo.rotation
    whole, left = residual.spans(starts, whole=True), residual.spans(starts)
    return (
        demodulate_ssbs(whole, rotation, AFTER_PSS),
        demodulate_ssbs(left, rotation, AFTER_PSS, fit.sample_weights, fit.signal),
    )


def _correlation(
    grids: tuple[DemodulatedGrid, DemodulatedGrid], place: int, false_alarm_rate: float
) -> Correlation:
    valid = np.flatnonzero(grids[0].occasions.valid[place])
    correlations = np.array([each.correlations[place, valid] for each in grids])
    elements = np.array([each.products[place, valid] for each in grids])
    elements = elements.reshape(*correlations.shape[:3], -1)
    p_value = false_alarm_rate / INDEPENDENT_DELAYS
    return correlate(elements, correlations, grids[0].known_elements, p_value)


def _constellations(
    fit: Fit, place: int, before: ComplexArray, after: ComplexArray
) -> tuple[tuple[Constellation, Constellation], ComplexArray | None]:
    """The PBCH of the beam's median SSB, and what was sent in it."""
    valid = np.flatnonzero(fit.replica.occasions.valid[place])
    burst = valid[np.argsort(fit.grid.scores[place, valid])[len(valid) // 2]]
    places = grid.places(fit.replica.pci % 4).pbch
    subcarriers = places % SSB.fft_size
    ramp = ramps(fit.replica.occasions)[place, burst, subcarriers].conj()

    def pbch(elements: ComplexArray) -> ComplexArray:
        return elements[burst].reshape(elements.shape[1], -1)[:, places]

    channel, sent = fit.responses[place, burst][:, subcarriers], None
    if fit.replica.knows_pbch:
        # Each element's own part in the least-squares channel is taken out again.
        leverage = power(fit.replica.subspace.basis).sum(axis=0)[subcarriers]
        channel = (channel - leverage * pbch(fit.grid.products[place])) / (1 - leverage)
        sent = pbch(fit.replica.sent.after_pss()[place])[0] * ramp
    before, after = ((pbch(each) * channel.conj()).sum(axis=0) * ramp for each in (before, after))
    return equalise(before, after, power(channel).sum(axis=0), sent), sent
