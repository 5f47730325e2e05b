"""Subtract cells' PSS, SSS, CRS and PBCH, each fitted to what the others leave."""

from __future__ import annotations

import numpy as np

from cfotool.arrays import ComplexArray, FloatArray, IntArray
from cfotool.lte.cell import Cell
from cfotool.lte.look import CrsLook, Look
from cfotool.lte.standard.layout import FFT_SIZE, SUBFRAME
from cfotool.lte.windows import View, Windows

REACH = 2 * SUBFRAME  # how far past a span the half frames that begin in it extend
OVERLAP = FFT_SIZE / 8  # subframes that overlap by less do so in a prefix, outside any window


class Canceller:
    """Keeps what has been subtracted from a view for each cell, by its place in a list."""

    def __init__(self, view: View) -> None:
        self._view = view
        self._taken: dict[int, tuple[Windows, ComplexArray]] = {}

    def cancel(
        self, place: int, cell: Cell, occasions: IntArray, others: IntArray, wary: bool
    ) -> None:
        """Subtract a cell's subframes 0 and 5, and for good the CRS of some `others`.

        Be `wary` while weaker cells are still there.
        """
        if len(occasions):
            self.subtract(place, Look(self._view, cell, occasions, wary))
        if len(others):
            look = CrsLook(self._view, cell, others, wary)
            look.windows.subtract(look.windows.modulate(look.model()))

    def subtract(self, place: int, look: Look) -> None:
        samples = look.windows.modulate(look.model())
        look.windows.subtract(samples)
        self._taken[place] = look.windows, samples

    def refit(self, place: int, cell: Cell, occasions: IntArray) -> None:
        if len(occasions):
            self.restore(place)
            self.subtract(place, Look(self._view, cell, occasions))

    def restore(self, place: int) -> None:
        """Put a cell's subframes 0 and 5 back, to be fitted again."""
        if place in self._taken:
            windows, samples = self._taken.pop(place)
            windows.subtract(-samples)


def subframes_meeting(cell: Cell, starts: FloatArray) -> IntArray:
    """The cell's subframes that overlap other cells', which begin at `starts`."""
    if not len(starts):
        return np.empty(0, int)
    subframes = cell.subframes(starts.min() - SUBFRAME, starts.max() + SUBFRAME)
    apart = np.abs(cell.times(subframes)[:, None] - starts)
    return subframes[(apart < SUBFRAME - OVERLAP).any(axis=1)]
