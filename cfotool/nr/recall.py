"""Start a snapshot from the cells of the one before.

The time between snapshots is seldom known to a sample, so one cell is acquired anew. The others
keep their timing and frame numbers relative to it, and need only be proved to be there.
"""

from __future__ import annotations

from collections.abc import Container, Iterator
from dataclasses import replace

import numpy as np

from cfotool.arrays import Rows
from cfotool.nr.acquire import Acquirer
from cfotool.nr.carrier import Carrier, RasterPoint
from cfotool.nr.cell import Cell, Timing
from cfotool.nr.demodulate import demodulate
from cfotool.nr.rows import point_of
from cfotool.nr.standard.layout import Pattern
from cfotool.receiver.burst_timing import HALF_FRAME_S, HALF_FRAMES
from cfotool.receiver.interface import Stretch
from cfotool.results.radio_tables import CLEAR_SCORE, DETECTIONS

SURE_SCORE = 2 * CLEAR_SCORE  # a weaker cell's period or pattern may be wrong, and must not last


def remembered(stretch: Stretch) -> dict[RasterPoint, Rows]:
    """At each raster point, the clearest detection of each sure cell of the snapshot before."""
    rows = stretch.before.get(DETECTIONS.name, DETECTIONS.rows())
    rows = rows[(rows["rat"] == b"nr") & (rows["score"] > SURE_SCORE) & (rows["sfn"] >= 0)]
    rows = rows[np.argsort(-rows["score"], kind="stable")]
    firsts = np.unique(rows[["offset_hz", "scs_hz", "pci"]], return_index=True)[1]
    places: dict[RasterPoint, list[int]] = {}
    for index in sorted(firsts):
        places.setdefault(point_of(rows[index]), []).append(index)
    return {point: rows[own] for point, own in places.items()}


def recalled(
    acquirer: Acquirer, anchor: Cell, found: Container[int]
) -> Iterator[tuple[Cell, float]]:
    """The former neighbours of a cell that are still there, each with the start of one SSB.

    Those whose PCI is in `found` are left out.
    """
    carrier = acquirer.carrier
    rows = remembered(carrier.stretch).get(carrier.point, DETECTIONS.rows())
    rows = rows[np.isnan(rows["symbol_phase_rad"])]  # a measured one would not be measured again
    own = rows[rows["pci"] == anchor.pci]
    if not len(own) or anchor.mib is None or anchor.symbol_phase_rad is not None:
        return
    for row in (row for row in rows if row["pci"] not in found):
        timing = _timing(carrier, row, own[0], anchor.timing)
        cell = Cell(int(row["pci"]), timing, float(row["cfo_hz"]), mib=int(row["mib"]))
        seen = demodulate(carrier, acquirer.residual, cell, weighted=False)
        if seen is None or seen.scores.max() < SURE_SCORE or seen.pbch_differs.any():
            continue
        if (detected := seen.p_values < acquirer.false_alarm_rate).any():
            start = (seen.occasions.exact + seen.ssb_delays).flat[seen.scores.argmax()]
            yield replace(cell, timing=seen.timing(detected)), float(start)


def _timing(carrier: Carrier, row: Rows, anchor_row: Rows, anchor: Timing) -> Timing:
    """The timing of a row's cell, if it has kept its place beside the anchor."""
    period = round(float(row["period_s"]) / HALF_FRAME_S)
    then, anchor_then = (2 * int(one["sfn"]) + int(one["half_frame"]) for one in (row, anchor_row))
    steps = (anchor_then - anchor.half_frame) % period  # to a half frame like the anchor's then
    apart = float(row["burst_sample"] - anchor_row["burst_sample"]) / carrier.ratio
    return Timing(
        Pattern.named(row["pattern"].decode()),
        period,
        anchor.burst + steps * anchor.half_frame_samples + apart,
        (anchor.half_frame + steps + then - anchor_then) % HALF_FRAMES,
        anchor.drift + carrier.expected_drift(float(row["cfo_hz"] - anchor_row["cfo_hz"])),
    )
