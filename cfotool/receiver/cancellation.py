"""Successive interference cancellation, for any technology: its residual, and its loop."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Protocol

from cfotool.arrays import ComplexArray, FloatArray, IntArray
from cfotool.dsp.residual import Residual

SPARE_ROUNDS = 8  # beyond one for each cell: a round may only complete what is known


class Canceller:
    """The one owner of a residual: it alone subtracts, and it knows what each cell has taken."""

    def __init__(self, residual: Residual) -> None:
        self.residual = residual
        self._taken: dict[Hashable, tuple[IntArray, ComplexArray]] = {}

    def subtract(self, key: Hashable, starts: IntArray, signal: ComplexArray) -> FloatArray:
        """Take a cell's signal away, in place of what `key` took before.

        Returns the energy of the change in each span, at each antenna.
        """
        if key in self._taken and self._taken[key][0] is not starts:
            self.restore(key)
        _, before = self._taken.get(key, (starts, None))
        self._taken[key] = starts, signal
        return self.residual.subtract(starts, signal, before)

    def restore(self, key: Hashable) -> None:
        """Put a cell's signal back."""
        if key in self._taken:
            starts, signal = self._taken.pop(key)
            self.residual.subtract(starts, None, signal)

    def refit_spurs(self) -> None:
        self.residual.refit_spurs()


class Separation(Protocol):
    """The cells of one span of samples, each fitted against what the others leave."""

    def __len__(self) -> int: ...

    def refit(self) -> None:
        """Fit and subtract every cell."""

    def admit(self, room: int) -> bool:
        """Search the residual, and add at most `room` cells. Says if there is more to fit."""


def cancel_successively(cells: Separation, max_cells: int) -> bool:
    """Refit and search in turn until the residual holds nothing new. Says if room ran out."""
    cells.refit()
    for _ in range(max_cells + SPARE_ROUNDS):
        if not cells.admit(max(max_cells - len(cells), 0)):
            break
        cells.refit()
    return len(cells) >= max_cells
