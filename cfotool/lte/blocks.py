"""Measure the cells block by block, and with cancellation find and carry the hidden ones."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cfotool.arrays import IntArray, Rows
from cfotool.dsp.phasors import power
from cfotool.lte.cancel import REACH, Canceller, subframes_meeting
from cfotool.lte.carrier import Carrier
from cfotool.lte.cell import Cell
from cfotool.lte.cfo import METHODS
from cfotool.lte.look import Look
from cfotool.lte.measure import Measurement, floor, is_heard, measure
from cfotool.lte.rows import cell_of
from cfotool.lte.search import CFO_STEP_HZ, SEARCH_SAMPLES, Search, find_cells
from cfotool.lte.standard.layout import FFT_SIZE, HALF_FRAME, RATE_HZ
from cfotool.lte.timing import sharpened
from cfotool.lte.windows import View
from cfotool.settings import Settings

# Around the strongest cell's CFO, since the receiver's error is common to all. An odd number of
# the search's steps, so that one of them lies on that CFO.
NEIGHBOUR_CFO_HZ = 3.5 * CFO_STEP_HZ


@dataclass(frozen=True)
class BlockResult:
    block: Rows
    cells: list[tuple[IntArray, Measurement]]  # each with its subframes 0 and 5 in the block
    floor: float


@dataclass(frozen=True)
class _Carried:
    cell: Cell
    heard: float  # when last


class BlockMeter:
    def __init__(self, carrier: Carrier, settings: Settings, cancel: bool) -> None:
        self._carrier, self._settings, self._cancel = carrier, settings, cancel
        self._interval = settings.detect.search_interval_s * RATE_HZ
        self._carried: list[_Carried] = []
        self._searched = -np.inf

    def measure(self, blocks: Rows, bursts: Rows) -> Iterator[BlockResult]:
        for block in blocks:
            rows = bursts[(bursts["block_start"] == block["block_start"]) & (bursts["sfn"] >= 0)]
            rows = rows[np.argsort(-np.nan_to_num(rows["rsrp_db"], nan=-np.inf), kind="stable")]
            detected = [cell_of(self._carrier, row) for row in rows]
            edges = (block[edge] - 0.5 for edge in ("block_start", "block_stop"))
            start, stop = (edge / self._carrier.ratio for edge in edges)
            if block["after_gap"] == 1:
                self._carried, self._searched = [], -np.inf
            hidden = self._hidden(detected, start) if self._cancel else []
            yield self._measure(block, start, stop, detected, hidden)

    def _hidden(self, detected: list[Cell], start: float) -> list[Cell]:
        """Cells that may be there though detect did not see them: from earlier, or found now."""
        self._carried = [old for old in self._carried if start - old.heard < self._interval]
        hidden = [old.cell for old in self._carried if not any(map(old.cell.is_same, detected))]
        if detected and start - self._searched > self._interval - HALF_FRAME:
            self._searched = start
            found = self._search_beneath([*detected, *hidden], start)
            self._carried += [_Carried(cell, start) for cell in found]
            hidden += found
        if detected:  # The drift is the receiver's clock's, and the strongest cell shows it best.
            hidden = [cell.drifting(detected[0].drift, start) for cell in hidden]
        return hidden[: max(self._settings.sic.max_cells - len(detected), 0)]

    def _search_beneath(self, known: list[Cell], start: float) -> list[Cell]:
        stop = min(start + SEARCH_SAMPLES, self._carrier.latest)
        chance = self._settings.detect.false_alarm_rate
        search = Search(round(start), round(stop), known[0].cfo_hz, NEIGHBOUR_CFO_HZ, chance)
        view = self._carrier.centre_view(start, start + SEARCH_SAMPLES)
        canceller, found = Canceller(view), known
        cells: list[Cell] = []
        occasions: list[IntArray] = []
        while found and len(cells) + len(found) < self._settings.sic.max_cells:
            for cell in found:
                subframes = cell.subframes(start - REACH, stop + REACH)
                own, others = subframes[subframes % 5 == 0], subframes[subframes % 5 > 0]
                canceller.cancel(len(cells), cell, own, others, wary=cell is not found[-1])
                cells.append(cell)
                occasions.append(own)
            for place, cell in enumerate(cells[:-1]):  # these were fitted with the later present
                canceller.refit(place, cell, occasions[place])
            found = find_cells(view, search, cells)
        return [*cells, *found][len(known) :]

    def _measure(
        self, block: Rows, start: float, stop: float, detected: list[Cell], hidden: list[Cell]
    ) -> BlockResult:
        carrier, cells = self._carrier, [*detected, *hidden]
        view = carrier.wide_view(start, stop, cells)
        occasions = [cell.occasions(start, min(stop, carrier.last_pss)) for cell in cells]
        whole = [own[carrier.holds(cell, own)] for cell, own in zip(cells, occasions, strict=True)]
        cancelling = self._cancel and len(cells) > 1
        canceller = _cancel_all(view, cells, whole) if cancelling else Canceller(view)
        method, measured = self._settings.estimate.method or METHODS[0], []
        for place, cell in enumerate(cells):
            if not len(whole[place]):
                continue
            canceller.restore(place)
            look = Look(view, cell, whole[place])
            if cell in hidden and not is_heard(look, self._settings.detect.false_alarm_rate):
                continue
            look = sharpened(look)
            if found := measure(look, method, cancelling):
                measured.append((occasions[place], found))
                self._carried = [old for old in self._carried if not old.cell.is_same(cell)]
                self._carried.append(_Carried(found.cell, stop))
            if cancelling and cell is not cells[-1]:
                canceller.subtract(place, look)
        noises = [found.noise_left for _, found in measured] or [_noise(view, start, stop)]
        return BlockResult(block, measured, floor(min(noises), max((stop - start) / HALF_FRAME, 1)))


def _cancel_all(view: View, cells: list[Cell], occasions: list[IntArray]) -> Canceller:
    """Cancel each cell wherever any of them is to be measured."""
    canceller = Canceller(view)
    starts = np.concatenate([cell.times(own) for cell, own in zip(cells, occasions, strict=True)])
    for place, (cell, own) in enumerate(zip(cells, occasions, strict=True)):
        others = np.setdiff1d(subframes_meeting(cell, starts), own)
        canceller.cancel(place, cell, own, others, wary=cell is not cells[-1])
    # CRS on the same subcarriers resemble each other, and take longer to tell apart.
    shifts = [cell.pci % 3 for cell in cells]
    for place, cell in enumerate(cells):
        if shifts.count(shifts[place]) > 1:
            canceller.refit(place, cell, occasions[place])
    return canceller


def _noise(view: View, start: float, stop: float) -> float:
    """Power in a subcarrier, over the first half frame of a block that holds no cell."""
    count = round(min(stop - start, HALF_FRAME) * view.scale) + 1
    samples = view.residual.read(round(start * view.scale), count)
    return float(power(samples).mean(axis=1).max()) / (FFT_SIZE * view.scale)
