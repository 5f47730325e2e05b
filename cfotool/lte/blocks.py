"""Measure the cells block by block, alone or with the others cancelled."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cfotool.arrays import IntArray
from cfotool.dsp.phasors import power
from cfotool.lte.carrier import Carrier
from cfotool.lte.cell import Cell
from cfotool.lte.cfo import METHODS
from cfotool.lte.grid import DemodulatedGrid
from cfotool.lte.hidden import HiddenCells
from cfotool.lte.measure import Measurement, floor, is_detected, measure, settled
from cfotool.lte.passband import filter_warning
from cfotool.lte.phase import path_gains
from cfotool.lte.rows import cell_of, channel_rows, floor_row, measurement_row
from cfotool.lte.sic import CellCanceller, cancel_all
from cfotool.lte.standard.layout import FFT_SIZE, HALF_FRAME
from cfotool.lte.windows import View
from cfotool.receiver.blocks import Block, BlockRows, crowd_warning
from cfotool.receiver.fine_cfo import PathGains
from cfotool.results.radio_tables import CHANNELS, MEASUREMENTS
from cfotool.settings import Settings

_SHARED_PREFIXES = (
    "The method cp takes in the prefixes of every cell on the carrier, so where a cell's SINR is"
    " low its CFO may be a neighbour's. The default method, cp-crs, tells them apart."
)


@dataclass(frozen=True)
class _Measured:
    occasions: IntArray  # the subframes 0 and 5 that its row covers
    found: Measurement
    gains: PathGains


class BlockMeter:
    """Measures one carrier's blocks in order. Times are in samples at 1.92 MS/s."""

    def __init__(
        self, carrier: Carrier, settings: Settings, cancel: bool, passband_hz: float
    ) -> None:
        self._passband_hz = passband_hz
        self._carrier, self._settings, self._cancel = carrier, settings, cancel
        self._hidden = HiddenCells(carrier, settings)

    def measure(self, block: Block) -> BlockRows:
        carrier = self._carrier
        start, stop = ((edge - 0.5) / carrier.ratio for edge in (block.start, block.stop))
        detected = [cell_of(carrier, row) for row in block.bursts]
        hidden = self._hidden.expected(detected, start, block.run_stop) if self._cancel else []
        view = carrier.wide_view(start, stop, [*detected, *hidden], self._passband_hz)
        measured = self._measure_cells(view, start, stop, detected, hidden)
        noises = [each.found.noise_left for each in measured] or [_noise(view, start, stop)]
        least_rsrp = floor(min(noises), max((stop - start) / HALF_FRAME, 1))
        return self._rows(block, measured, least_rsrp, len(detected) + len(hidden))

    def _measure_cells(
        self, view: View, start: float, stop: float, detected: list[Cell], hidden: list[Cell]
    ) -> list[_Measured]:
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
                self._hidden.miss(cell, start)
                continue
            grid = settled(grid)
            if found := measure(grid, method, cancelling):
                covered = _covered(occasions[place], whole[place], grid.subframes)
                covered += found.subframes[0] - grid.subframes[0]  # as the PBCH numbers them
                measured.append(_Measured(covered, found, path_gains(grid, found, carrier.ratio)))
                self._hidden.update(found.cell, stop)
                if cell in hidden and grid.subframes[-1] < whole[place][-1]:
                    self._hidden.miss(found.cell, stop)
            if cancelling and cell is not cells[-1]:
                canceller.subtract(place, grid)
        return measured

    def _rows(
        self, block: Block, measured: list[_Measured], least_rsrp: float, cell_count: int
    ) -> BlockRows:
        carrier = self._carrier
        rows = MEASUREMENTS.join(
            [measurement_row(carrier, block, each.occasions, each.found) for each in measured]
        )
        if not self._cancel:
            rows["sinr_after_sic_db"] = np.nan
        shared = len(measured) > 1 and not all(each.found.owns_prefixes for each in measured)
        max_cells = self._settings.sic.max_cells
        warnings = {
            _SHARED_PREFIXES: shared and self._settings.estimate.method == "cp",
            crowd_warning(max_cells): self._cancel and cell_count >= max_cells,
            filter_warning(carrier): self._passband_hz < np.inf,
        }
        return BlockRows(
            rows,
            CHANNELS.join([channel_rows(carrier, block, each.found) for each in measured]),
            floor_row(carrier, block, least_rsrp),
            tuple(warning for warning, applies in warnings.items() if applies),
            tuple(each.gains for each in measured),
        )


def _covered(occasions: IntArray, whole: IntArray, measured: IntArray) -> IntArray:
    """The measured subframes, and any next to them that the segment's end has cut short."""
    first = occasions[0] if measured[0] == whole[0] else measured[0]
    last = occasions[-1] if measured[-1] == whole[-1] else measured[-1]
    return np.arange(first, last + 1, 5)


def _noise(view: View, start: float, stop: float) -> float:
    """Power in a subcarrier, over the first half frame of a block that holds no cell."""
    count = round(min(stop - start, HALF_FRAME) * view.scale) + 1
    samples = view.residual.read(round(start * view.scale), count)
    return float(power(samples).mean(axis=1).max()) / (FFT_SIZE * view.scale)
