"""The cells that only cancellation shows, tracked from block to block."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from cfotool.lte.carrier import Carrier
from cfotool.lte.cell import Cell
from cfotool.lte.sic import search_beneath
from cfotool.lte.standard.layout import HALF_FRAME, RATE_HZ
from cfotool.lte.timing import PATH_SAMPLES
from cfotool.settings import Settings


@dataclass(frozen=True)
class _TrackedCell:
    cell: Cell
    measured_until: float
    is_missed: bool = False  # since then, so its timing may have stepped


class HiddenCells:
    """Holds every cell that was measured lately, since any may sink under the others.

    Times are in samples at 1.92 MS/s.
    """

    def __init__(self, carrier: Carrier, settings: Settings) -> None:
        self._carrier, self._settings = carrier, settings
        self._interval = settings.detect.search_interval_s * RATE_HZ
        self._tracked: list[_TrackedCell] = []
        self._search_due = -np.inf

    def expected(self, detected: list[Cell], start: float, run_stop: int) -> list[Cell]:
        """The cells that may lie under the detected ones in a block, from earlier or found now."""
        self._tracked = [
            old for old in self._tracked if start - old.measured_until < self._interval
        ]
        self._follow_drop(detected)
        if detected and start > self._search_due:
            self._search(detected, start, run_stop)
        hidden = [old.cell for old in self._undetected(detected)]
        if detected:  # The drift is the receiver's clock's, and the strongest cell shows it best.
            hidden = [cell.drifting(detected[0].drift, start) for cell in hidden]
        return hidden[: max(self._settings.sic.max_cells - len(detected), 0)]

    def update(self, cell: Cell, until: float) -> None:
        self._tracked = [old for old in self._tracked if not old.cell.is_same(cell)]
        self._tracked.append(_TrackedCell(cell, until))

    def miss(self, cell: Cell, time: float) -> None:
        """A cell that was there until this time may have moved, so the next block is searched."""
        for place, old in enumerate(self._tracked):
            if old.cell.is_same(cell):
                self._tracked[place] = replace(old, is_missed=True)
                if old.measured_until >= time:
                    self._search_due = -np.inf

    def _follow_drop(self, detected: list[Cell]) -> None:
        """If the detected cells have all stepped alike, take the others to have done so too.

        A lone cell's step may be its own, so a search follows.
        """
        steps = [
            cell.lateness(old.cell)
            for cell in detected
            for old in self._tracked
            if old.cell.identity == cell.identity
        ]
        if steps and np.ptp(steps) < PATH_SAMPLES < abs(step := float(np.mean(steps))):
            self._search_due = -np.inf
            self._tracked = [
                replace(old, cell=old.cell.moved(old.cell.subframe, step), is_missed=True)
                for old in self._tracked
            ]

    def _undetected(self, detected: list[Cell]) -> list[_TrackedCell]:
        return [old for old in self._tracked if not any(map(old.cell.is_same, detected))]

    def _search(self, detected: list[Cell], start: float, run_stop: int) -> None:
        carrier = self._carrier
        self._search_due = start + self._interval - HALF_FRAME
        known = [*detected, *(old.cell for old in self._undetected(detected) if not old.is_missed)]
        limit = run_stop / carrier.ratio if run_stop < carrier.stretch.stop else carrier.latest
        for cell in search_beneath(carrier, known, start, limit, self._settings):
            # Until a block confirms it, its absence calls for no new search.
            self.update(cell, start - 1)
