"""Subtract cells' PSS, SSS, CRS and PBCH, each fitted to what the others leave."""

from __future__ import annotations

import numpy as np

from cfotool.arrays import ComplexArray, IntArray
from cfotool.lte.cell import Cell
from cfotool.lte.layout import FFT_SIZE, SUBFRAME
from cfotool.lte.look import CrsLook, Look
from cfotool.lte.windows import View, Windows

REACH = 2 * SUBFRAME  # how far past a span the half frames that begin in it extend


class Canceller:
    """Keeps track of what has been subtracted from a view for each cell, by its place in a list."""

    def __init__(self, view: View, start: float, stop: float) -> None:
        self._view, self._start, self._stop = view, start - REACH, stop + REACH
        self._taken: dict[int, list[tuple[Windows, ComplexArray]]] = {}

    def restore(self, place: int) -> None:
        """Put a cell back among the samples."""
        for windows, samples in self._taken.pop(place, []):
            windows.subtract(-samples)

    def cancel(self, place: int, cell: Cell, others: list[Cell] | None = None) -> None:
        """Fit and subtract a cell: where it meets the others' subframes 0 and 5, or everywhere."""
        self.restore(place)
        between = cell.subframes(self._start, self._stop)
        between = between[between % 5 > 0]
        if others is not None:
            between = between[self._meets(cell, between, others)]
        self._taken[place] = []
        for kind, subframes in (
            (Look, cell.occasions(self._start, self._stop)),
            (CrsLook, between),
        ):
            if len(subframes):
                look = kind(self._view, cell, subframes)
                samples = look.windows.modulate(look.model())
                look.windows.subtract(samples)
                self._taken[place].append((look.windows, samples))

    def _meets(self, cell: Cell, subframes: IntArray, others: list[Cell]) -> np.ndarray:
        starts = cell.times(subframes)[:, None]
        meets = np.zeros(len(subframes), bool)
        for other in others:
            theirs = other.times(other.occasions(self._start, self._stop))
            meets |= (np.abs(starts - theirs) < SUBFRAME - FFT_SIZE / 8).any(axis=1)
        return meets
