"""Measure the cells block by block, and with cancellation find and carry the hidden ones."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cfotool.arrays import IntArray, Rows
from cfotool.dsp.phasors import power
from cfotool.lte.cancel import Canceller
from cfotool.lte.carrier import Carrier
from cfotool.lte.cell import Cell
from cfotool.lte.cfo import METHODS
from cfotool.lte.layout import FFT_SIZE, HALF_FRAME, RATE_HZ
from cfotool.lte.look import Look
from cfotool.lte.measure import Measurement, floor, is_heard, measure
from cfotool.lte.rows import cell_of
from cfotool.lte.search import SEARCH_SAMPLES, Search, find_cells
from cfotool.lte.windows import View
from cfotool.settings import Settings

NEIGHBOUR_CFO_HZ = 10e3  # from the strongest cell's: the receiver's error is common to all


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
        detect, stop = self._settings.detect, min(start + SEARCH_SAMPLES, self._carrier.latest)
        reach_hz = min(2 * detect.max_cfo_hz, NEIGHBOUR_CFO_HZ)
        search = Search(
            round(start), round(stop), known[0].cfo_hz, reach_hz, detect.false_alarm_rate
        )
        view = self._carrier.centre_view(start, start + SEARCH_SAMPLES)
        canceller, cells = Canceller(view, start, stop), list(known)
        while len(cells) < self._settings.sic.max_cells:
            # The first cells were fitted with the later ones present, so they go again.
            for place in [*range(len(cells)), *range(len(cells) - 1)]:
                canceller.cancel(place, cells[place])
            if not (found := find_cells(view, search, cells)):
                break
            cells += found
        return cells[len(known) :]

    def _measure(
        self, block: Rows, start: float, stop: float, detected: list[Cell], hidden: list[Cell]
    ) -> BlockResult:
        cells = [*detected, *hidden]
        view = self._carrier.wide_view(start, stop, cells)
        cancelling = self._cancel and len(cells) > 1
        canceller = Canceller(view, start, stop)

        def cancel(place: int) -> None:
            canceller.cancel(place, cells[place], cells[:place] + cells[place + 1 :])

        for place in range(len(cells) * cancelling):
            cancel(place)
        measured = []
        for place, cell in enumerate(cells):
            canceller.restore(place)
            occasions = cell.occasions(start, min(stop, self._carrier.last_pss))
            found = self._measure_cell(view, cell, occasions, place < len(detected), cancelling)
            if found is not None:
                measured.append((occasions, found))
                cells[place] = found.cell
                self._carried = [old for old in self._carried if not old.cell.is_same(cell)]
                self._carried.append(_Carried(found.cell, stop))
            if cancelling and place < len(cells) - 1:
                cancel(place)
        noises = [found.noise_left for _, found in measured] or [_noise(view, start, stop)]
        looks = max((stop - start) / HALF_FRAME, 1) * self._carrier.stretch.capture.n_channels
        return BlockResult(block, measured, floor(min(noises), looks))

    def _measure_cell(
        self, view: View, cell: Cell, occasions: IntArray, detected: bool, cancelling: bool
    ) -> Measurement | None:
        whole = occasions[self._carrier.holds(cell, occasions)]
        if not len(whole):
            return None
        look = Look(view, cell, whole)
        if not detected and not is_heard(look, self._settings.detect.false_alarm_rate):
            return None
        return measure(look, self._settings.estimate.method or METHODS[0], cancelling)


def _noise(view: View, start: float, stop: float) -> float:
    """Power in a subcarrier, over the first half frame of a block that holds no cell."""
    count = round(min(stop - start, HALF_FRAME) * view.scale) + 1
    samples = view.residual.read(round(start * view.scale), count)
    return float(power(samples).mean()) / (FFT_SIZE * view.scale)
