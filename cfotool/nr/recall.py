"""Start a snapshot from the cells of the one before.

The time between snapshots is seldom known to a sample, so one cell is found by its PSS and its
MIB is decoded again. The others keep their timing and frame numbers relative to it, and need only
be proved to be there.
"""

from __future__ import annotations

from collections.abc import Container, Iterator
from dataclasses import dataclass, replace

import numpy as np

from cfotool.arrays import Rows
from cfotool.dsp.phasors import power
from cfotool.nr.acquire import Acquirer
from cfotool.nr.carrier import Carrier, RasterPoint
from cfotool.nr.cell import Cell, Timing
from cfotool.nr.demodulate import DemodulatedGrid, demodulate
from cfotool.nr.modem import AFTER_PSS, demodulate_ssbs
from cfotool.nr.rows import point_of
from cfotool.nr.search import Candidate
from cfotool.nr.standard import grid
from cfotool.nr.standard.layout import SSB, Pattern
from cfotool.nr.standard.sequences import dmrs_table
from cfotool.nr.synchronise import with_mib
from cfotool.receiver.burst_timing import HALF_FRAME_S, HALF_FRAMES
from cfotool.receiver.interface import Stretch
from cfotool.results.radio_tables import CLEAR_SCORE, DETECTIONS, MEASUREMENTS

SURE_SCORE = 2 * CLEAR_SCORE  # a weaker cell's period or pattern may be wrong, and must not last
MAX_ANCHORS = 2  # the strongest cell may be new, or out of step with the others


def detected_before(stretch: Stretch) -> dict[RasterPoint, Rows]:
    """At each raster point, the clearest detection of each sure cell of the snapshot before."""
    rows = stretch.before.get(DETECTIONS.name, DETECTIONS.rows())
    return _best_of_each(rows[rows["score"] > SURE_SCORE], "score")


def hidden_cells(acquirer: Acquirer, known: list[Cell]) -> Iterator[Cell]:
    """The cells that were measured beside the known ones before, and that the residual shows."""
    carrier = acquirer.carrier
    if MEASUREMENTS.name not in carrier.stretch.before:
        return
    rows = _best_of_each(carrier.stretch.before[MEASUREMENTS.name], "rsrp_db").get(carrier.point)
    if rows is None:
        return
    memory, pcis = Memory(acquirer, rows), {cell.pci for cell in known}
    for anchor in known[:MAX_ANCHORS]:
        for cell, _ in memory.neighbours(anchor, pcis):
            pcis.add(cell.pci)
            yield cell


def _best_of_each(rows: Rows, column: str) -> dict[RasterPoint, Rows]:
    """At each raster point, a row for each NR cell that a CRC proved; the best cell first."""
    rows = rows[(rows["rat"] == b"nr") & (rows["sfn"] >= 0) & np.isfinite(rows["cfo_hz"])]
    rows = rows[np.argsort(-rows[column], kind="stable")]
    firsts = np.unique(rows[["offset_hz", "scs_hz", "pci"]], return_index=True)[1]
    places: dict[RasterPoint, list[int]] = {}
    for index in sorted(firsts):
        places.setdefault(point_of(rows[index]), []).append(index)
    return {point: rows[own] for point, own in places.items()}


@dataclass(frozen=True)
class Memory:
    """The cells that a carrier held in the snapshot before."""

    acquirer: Acquirer
    rows: Rows  # as `detected_before` gives them

    def recognise(self, candidate: Candidate) -> Cell | None:
        """The candidate as a cell of known pattern and period, if its CRC passes."""
        if (row := self._row(candidate.pci)) is None:
            return None
        carrier, residual = self.acquirer.carrier, self.acquirer.residual
        cfo_hz, pattern = float(row["cfo_hz"]), Pattern.named(row["pattern"].item().decode())
        start = np.rint([[candidate.start]]).astype(np.int64)
        residual.fetch(start, SSB.length)
        received = demodulate_ssbs(residual.spans(start), carrier.rotation(cfo_hz, None), AFTER_PSS)
        received *= SSB.delay_ramp(candidate.start - start[0]).conj()
        pilots = received.reshape(-1, 3 * SSB.fft_size)[:, grid.places(candidate.pci % 4).dmrs]
        index = int(power(pilots @ dmrs_table(candidate.pci).conj().T).sum(axis=0).argmax())
        half_frame, beam = divmod(index, pattern.l_max)
        burst, drift = candidate.start - pattern.starts[beam], carrier.expected_drift(cfo_hz)
        cell = Cell(candidate.pci, Timing(pattern, _period(row), burst, half_frame, drift), cfo_hz)
        if proven := self._proven(cell):
            cell = with_mib(*proven)
        return None if cell.mib is None else cell

    def neighbours(self, anchor: Cell, found: Container[int]) -> Iterator[tuple[Cell, float]]:
        """The cell's former neighbours that are still there, each with the start of one SSB.

        Those whose PCI is in `found` are left out.
        """
        own = self._row(anchor.pci)
        if own is None or anchor.mib is None or anchor.symbol_phase_rad is not None:
            return
        for row in (self._row(pci) for pci in self.rows["pci"].tolist() if pci not in found):
            if row is None:
                continue
            timing = _timing(self.acquirer.carrier, row, own, anchor.timing)
            cell = Cell(int(row["pci"]), timing, float(row["cfo_hz"]), mib=int(row["mib"]))
            if proven := self._proven(cell):
                cell, seen = proven
                yield (
                    cell,
                    float((seen.occasions.exact + seen.ssb_delays).flat[seen.scores.argmax()]),
                )

    def _row(self, pci: int) -> Rows | None:
        """None also where the symbol phase was measured, since it would not be measured again."""
        own = self.rows[(self.rows["pci"] == pci) & np.isnan(self.rows["symbol_phase_rad"])]
        return own[0] if len(own) else None

    def _proven(self, cell: Cell) -> tuple[Cell, DemodulatedGrid] | None:
        """The cell at the timing that its SSBs show, if they are clear and as expected."""
        seen = demodulate(self.acquirer.carrier, self.acquirer.residual, cell)
        if seen is None or seen.scores.max() < SURE_SCORE or seen.pbch_differs.any():
            return None
        detected = seen.p_values < self.acquirer.false_alarm_rate
        if not detected.any():
            return None
        return replace(cell, timing=seen.timing(detected, keep_drift=True)), seen


def _period(row: Rows) -> int:
    return round(float(row["period_s"]) / HALF_FRAME_S)


def _timing(carrier: Carrier, row: Rows, anchor_row: Rows, anchor: Timing) -> Timing:
    """The timing of a row's cell, if it has kept its place beside the anchor."""
    period = _period(row)
    then, anchor_then = (2 * int(one["sfn"]) + int(one["half_frame"]) for one in (row, anchor_row))
    steps = (anchor_then - anchor.half_frame) % period  # to a half frame like the anchor's then
    apart = float(row["burst_sample"] - anchor_row["burst_sample"]) / carrier.ratio
    return Timing(
        Pattern.named(row["pattern"].item().decode()),
        period,
        anchor.burst + steps * anchor.half_frame_samples + apart,
        (anchor.half_frame + steps + then - anchor_then) % HALF_FRAMES,
        anchor.drift + carrier.expected_drift(float(row["cfo_hz"] - anchor_row["cfo_hz"])),
    )
