"""Whose cell it is: each cell's SIB1, read after the measurements at the moments they favour."""

from __future__ import annotations

from bisect import bisect_right

import numpy as np

from cfotool.arrays import Rows
from cfotool.captures import Capture
from cfotool.receiver.interface import Stretch
from cfotool.results.identity_columns import MAX_SIB1_BYTES
from cfotool.results.radio_tables import MEASUREMENTS
from cfotool.sib1.moment import PERIOD_S, PERIODS, Moment
from cfotool.sib1.named_fields import with_named_fields
from cfotool.sib1.reading import Downlink, Reading, read_sib1

MOMENTS = 16  # kept for each cell; short snapshots need several to add up to 160 ms
HELD_ROWS = 8192  # between two choices of those; choosing for each snapshot would be slow

_NO_MIB = Reading("no_mib", "The cell was too weak for its MIB, which says where SIB1 is.")
_NOT_SENT = Reading(
    "not_sent", "The MIB names no CORESET 0, so the cell sends no SIB1. Many NSA cells do not."
)


class Identifier:
    """Keeps a few rows for each cell, so that neither memory nor work grows with the flight."""

    def __init__(self, capture: Capture) -> None:
        self._capture = capture
        self._parts: list[Rows] = []
        self._new_rows = 0

    def observe(self, measurements: Rows | None) -> None:
        """Take in a stretch's /measurements, if there are any, once its cells are numbered."""
        if measurements is None:
            return
        self._parts.append(measurements)
        self._new_rows += len(measurements)
        if self._new_rows > HELD_ROWS:
            self._parts, self._new_rows = [_clearest(MEASUREMENTS.join(self._parts))], 0

    def identify(self, cells: Rows) -> Rows:
        """The rows of /cells with their identity columns."""
        cells, clearest = cells.copy(), _clearest(MEASUREMENTS.join(self._parts))
        for cell in cells if self._parts else ():
            reading = self._read(clearest[clearest["cell"] == cell["cell"]])
            cell["sib1_status"], cell["sib1_note"] = reading.status, reading.note
            if identity := reading.identity:
                cell["plmn"], cell["plmns"] = identity.plmns[0], " ".join(identity.plmns)
                cell["tac"], cell["cell_identity"] = identity.tac, identity.cell_identity
                cell["band"], cell["ssb_power_dbm"] = identity.band, identity.ssb_power_dbm
                cell["sib1_hex"] = reading.payload[:MAX_SIB1_BYTES].hex()
        return with_named_fields(cells)

    def _read(self, rows: Rows) -> Reading:
        if not len(rows):
            return _NO_MIB
        downlink = _downlink(rows[0])
        return read_sib1(downlink, list(map(self._moment, rows))) if downlink else _NOT_SENT

    def _moment(self, row: Rows) -> Moment:
        capture = self._capture
        after = bisect_right(capture.segments, int(row["block_start"]), key=lambda each: each.start)
        segment = capture.segments[after - 1]
        read = Stretch(capture, segment, segment.start, segment.stop).read
        return Moment(row, read, capture.sample_rate_hz, range(segment.start, segment.stop))


def _clearest(rows: Rows) -> Rows:
    """Each cell's rows of highest SINR, best first, but no two of a beam that share periods."""
    timed = np.flatnonzero((rows["mib"] >= 0) & (rows["sfn"] >= 0))
    order = timed[np.argsort(-rows["sinr_db"][timed], kind="stable")]
    cells, kept = rows["cell"][order], []
    for cell in sorted(set(cells.tolist())):
        left = order[cells == cell]
        for _ in range(MOMENTS):
            if len(left):
                kept.append(left[0])
                beams, times_s = rows["beam"][left], rows["time_s"][left]
                apart = np.abs(times_s - times_s[0]) >= PERIODS * PERIOD_S
                left = left[apart | (beams != beams[0])]
    return rows[np.array(kept, int)]


def _downlink(row: Rows) -> Downlink | None:
    """Imported here, so that a run loads only the technology that it found."""
    if row["rat"] == b"lte":
        from cfotool.lte.sib1.downlink import LteDownlink

        return LteDownlink.of(row)
    from cfotool.nr.sib1.downlink import NrDownlink

    return NrDownlink.of(row)
