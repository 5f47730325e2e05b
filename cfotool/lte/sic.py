"""Successive interference cancellation: subtract cells' PSS, SSS, CRS and PBCH, and search on."""

from __future__ import annotations

from itertools import islice

import numpy as np

from cfotool.arrays import FloatArray, IntArray
from cfotool.dsp.phasors import energy
from cfotool.lte.acquire import find_cells
from cfotool.lte.carrier import Carrier
from cfotool.lte.cell import Cell
from cfotool.lte.fit import TINY_POWER
from cfotool.lte.grid import CrsGrid, DemodulatedGrid
from cfotool.lte.search import CFO_STEP_HZ, SEARCH_SAMPLES, Search
from cfotool.lte.standard.layout import FFT_SIZE, SUBFRAME
from cfotool.lte.windows import MARGIN_SAMPLES, View
from cfotool.receiver.cancellation import Canceller, cancel_successively
from cfotool.settings import Settings

MIN_OVERLAP_SAMPLES = FFT_SIZE / 8  # subframes that overlap by less do so outside any FFT window
# Around the strongest cell's CFO, since the receiver's error is common to all. An odd number of
# the search's steps, so that one of them lies on that CFO.
NEIGHBOUR_CFO_HZ = 3.5 * CFO_STEP_HZ
# Colliding CRS can have a correlation of 0.5, and a sweep then leaves a third of the error before
# it. Measuring is one more sweep, so a change of 0.2 dB is small enough to stop at.
SETTLED_CHANGE = 0.05
MAX_SWEEPS = 5


class CellCanceller:
    """Fits cells to a view's residual and subtracts them. A cell's key is its place in a list."""

    def __init__(self, view: View) -> None:
        self._view, self._canceller = view, Canceller(view.residual)
        self._levels: dict[int | tuple[int, str], float] = {}

    def cancel(
        self, place: int, cell: Cell, occasions: IntArray, others: IntArray, robust: bool
    ) -> None:
        """Subtract a cell's subframes 0 and 5, and for good the CRS of some `others`.

        Fit `robust`ly while weaker cells are still there.
        """
        if len(occasions):
            self.subtract(place, DemodulatedGrid(self._view, cell, occasions, robust))
        if len(others):
            self.subtract((place, "others"), CrsGrid(self._view, cell, others, robust))

    def subtract(self, key: int | tuple[int, str], grid: CrsGrid) -> None:
        self._canceller.subtract(key, grid.windows.starts, grid.windows.modulate(grid.model()))
        self._levels[key] = float(energy(grid.channel(0).response).sum()) + TINY_POWER

    def refit(self, place: int, cell: Cell, occasions: IntArray) -> float:
        """Fit a cancelled cell again. Returns the share by which its power changed."""
        if not len(occasions):
            return 0.0
        before = self._levels[place]
        self.restore(place)
        self.subtract(place, DemodulatedGrid(self._view, cell, occasions))
        return abs(1 - before / self._levels[place])

    def restore(self, place: int) -> None:
        """Put a cell's subframes 0 and 5 back, to be fitted again."""
        self._canceller.restore(place)


class _Separation:
    """The cells of one search, strongest first."""

    def __init__(self, view: View, search: Search, known: list[Cell]) -> None:
        self._view, self._search, self._canceller = view, search, CellCanceller(view)
        self.cells = list(known)
        self._occasions: list[IntArray] = []  # of the cells that have been cancelled

    def __len__(self) -> int:
        return len(self.cells)

    def refit(self) -> None:
        start, stop = self._search.start - MARGIN_SAMPLES, self._search.stop + MARGIN_SAMPLES
        for place in range(len(self._occasions), len(self.cells)):
            cell = self.cells[place]
            subframes = cell.subframes(start, stop)
            own, others = subframes[subframes % 5 == 0], subframes[subframes % 5 > 0]
            self._canceller.cancel(place, cell, own, others, robust=cell is not self.cells[-1])
            self._occasions.append(own)
        for place, cell in enumerate(self.cells[:-1]):  # these were fitted with the later present
            self._canceller.refit(place, cell, self._occasions[place])

    def admit(self, room: int) -> bool:
        found = list(islice(find_cells(self._view, self._search, self.cells), room))
        self.cells += found
        return bool(found)


def search_beneath(
    carrier: Carrier, known: list[Cell], start: float, limit: float, settings: Settings
) -> list[Cell]:
    """The cells that show from `start` on once the known ones, strongest first, are cancelled.

    The known cells' timing holds until `limit`.
    """
    stop = min(start + SEARCH_SAMPLES, limit)
    rate = settings.detect.false_alarm_rate
    search = Search(round(start), round(stop), known[0].cfo_hz, NEIGHBOUR_CFO_HZ, rate)
    separation = _Separation(carrier.centre_view(start, start + SEARCH_SAMPLES), search, known)
    cancel_successively(separation, settings.sic.max_cells)
    return separation.cells[len(known) :]


def cancel_all(view: View, cells: list[Cell], occasions: list[IntArray]) -> CellCanceller:
    """Cancel each cell wherever any of them is to be measured."""
    canceller = CellCanceller(view)
    starts = np.concatenate([cell.times(own) for cell, own in zip(cells, occasions, strict=True)])
    for place, (cell, own) in enumerate(zip(cells, occasions, strict=True)):
        others = np.setdiff1d(_subframes_meeting(cell, starts), own)
        canceller.cancel(place, cell, own, others, robust=cell is not cells[-1])
    # CRS on the same subcarriers resemble each other, and take longer to tell apart.
    shifts = [cell.pci % 3 for cell in cells]
    colliding = [place for place, shift in enumerate(shifts) if shifts.count(shift) > 1]
    for _ in range(MAX_SWEEPS if colliding else 0):
        changes = [canceller.refit(place, cells[place], occasions[place]) for place in colliding]
        if max(changes) < SETTLED_CHANGE:
            break
    return canceller


def _subframes_meeting(cell: Cell, starts: FloatArray) -> IntArray:
    """The cell's subframes that overlap other cells', which begin at `starts`."""
    if not len(starts):
        return np.empty(0, int)
    subframes = cell.subframes(starts.min() - SUBFRAME, starts.max() + SUBFRAME)
    apart = np.abs(cell.times(subframes)[:, None] - starts)
    return subframes[(apart < SUBFRAME - MIN_OVERLAP_SAMPLES).any(axis=1)]
