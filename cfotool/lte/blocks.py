"""Measure the cells block by block, and with cancellation find and track the hidden ones."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cfotool.arrays import IntArray
from cfotool.dsp.phasors import power
from cfotool.lte.carrier import Carrier
from cfotool.lte.cell import Cell
from cfotool.lte.cfo import METHODS
from cfotool.lte.grid import DemodulatedGrid
from cfotool.lte.measure import Measurement, floor, is_detected, measure
from cfotool.lte.rows import cell_of, channel_rows, floor_row, measurement_row
from cfotool.lte.sic import CellCanceller, cancel_all, search_beneath
from cfotool.lte.standard.layout import FFT_SIZE, HALF_FRAME, RATE_HZ
from cfotool.lte.timing import sharpened
from cfotool.lte.windows import View
from cfotool.receiver.blocks import Block, BlockRows
from cfotool.results.radio_tables import CHANNELS, MEASUREMENTS
from cfotool.settings import Settings

_SHARED_PREFIXES = (
    "The method cp takes in the prefixes of every cell on the carrier, so where a cell's SINR is"
    " low its CFO may be a neighbour's. The default method, cp-crs, tells them apart."
)

Measured = list[tuple[IntArray, Measurement]]  # each cell with its subframes 0 and 5 in the block


@dataclass(frozen=True)
class _TrackedCell:
    cell: Cell
    last_detected: float


class BlockMeter:
    """Measures the blocks between two gaps. Times are in samples at 1.92 MS/s."""

    def __init__(self, carrier: Carrier, settings: Settings, cancel: bool) -> None:
        self._carrier, self._settings, self._cancel = carrier, settings, cancel
        self._interval = settings.detect.search_interval_s * RATE_HZ
        self._tracked: list[_TrackedCell] = []
        self._searched = -np.inf

    def measure(self, block: Block) -> BlockRows:
        carrier = self._carrier
        start, stop = ((edge - 0.5) / carrier.ratio for edge in (block.start, block.stop))
        detected = [cell_of(carrier, row) for row in block.bursts[block.bursts["sfn"] >= 0]]
        hidden = self._hidden(detected, start) if self._cancel else []
        view = carrier.wide_view(start, stop, [*detected, *hidden])
        measured = self._measure_cells(view, start, stop, detected, hidden)
        noises = [found.noise_left for _, found in measured] or [_noise(view, start, stop)]
        return self._rows(block, measured, floor(min(noises), max((stop - start) / HALF_FRAME, 1)))

    def _hidden(self, detected: list[Cell], start: float) -> list[Cell]:
        """Cells that may be there though detect did not see them: from earlier, or found now."""
        self._tracked = [old for old in self._tracked if start - old.last_detected < self._interval]
        hidden = [old.cell for old in self._tracked if not any(map(old.cell.is_same, detected))]
        if detected and start - self._searched > self._interval - HALF_FRAME:
            self._searched = start
            found = search_beneath(self._carrier, [*detected, *hidden], start, self._settings)
            self._tracked += [_TrackedCell(cell, start) for cell in found]
            hidden += found
        if detected:  # The drift is the receiver's clock's, and the strongest cell shows it best.
            hidden = [cell.drifting(detected[0].drift, start) for cell in hidden]
        return hidden[: max(self._settings.sic.max_cells - len(detected), 0)]

    def _measure_cells(
        self, view: View, start: float, stop: float, detected: list[Cell], hidden: list[Cell]
    ) -> Measured:
        carrier, cells = self._carrier, [*detected, *hidden]
        occasions = [cell.occasions(start, min(stop, carrier.last_pss)) for cell in cells]
        whole = [own[carrier.holds(cell, own)] for cell, own in zip(cells, occasions, strict=True)]
        cancelling = self._cancel and len(cells) > 1
        canceller = cancel_all(view, cells, whole) if cancelling else CellCanceller(view)
        method, measured = self._settings.estimate.method or METHODS[0], []
        for place, cell in enumerate(cells):
            if not len(whole[place]):
                continue
            canceller.restore(place)
            grid = DemodulatedGrid(view, cell, whole[place])
            if cell in hidden and not is_detected(grid, self._settings.detect.false_alarm_rate):
                continue
            grid = sharpened(grid)
            if found := measure(grid, method, cancelling):
                measured.append((occasions[place], found))
                self._tracked = [old for old in self._tracked if not old.cell.is_same(cell)]
                self._tracked.append(_TrackedCell(found.cell, stop))
            if cancelling and cell is not cells[-1]:
                canceller.subtract(place, grid)
        return measured

    def _rows(self, block: Block, measured: Measured, least_rsrp: float) -> BlockRows:
        carrier = self._carrier
        rows = MEASUREMENTS.join([measurement_row(carrier, block, *each) for each in measured])
        if not self._cancel:
            rows["sinr_after_sic_db"] = np.nan
        shared = len(measured) > 1 and not all(found.owns_prefixes for _, found in measured)
        return BlockRows(
            rows,
            CHANNELS.join([channel_rows(carrier, block, found) for _, found in measured]),
            floor_row(carrier, block, least_rsrp),
            (_SHARED_PREFIXES,) if shared and self._settings.estimate.method == "cp" else (),
        )


def _noise(view: View, start: float, stop: float) -> float:
    """Power in a subcarrier, over the first half frame of a block that holds no cell."""
    count = round(min(stop - start, HALF_FRAME) * view.scale) + 1
    samples = view.residual.read(round(start * view.scale), count)
    return float(power(samples).mean(axis=1).max()) / (FFT_SIZE * view.scale)
