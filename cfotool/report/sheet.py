"""The layout of a PNG map's panels."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cfotool.arrays import FloatArray

_PANEL_INCHES, _HEAD_INCHES, _FOOT_INCHES = 4.6, 0.4, 0.5
# Margins of a panel: left, right, up and down.
_LABEL_INCHES, _PLAIN_INCHES = (0.55, 0.75, 0.3, 0.35), (0.1, 0.1, 0.3, 0.05)


class Sheet:
    """Rows of panels, laid out by arithmetic: matplotlib's own layout takes most of the time."""

    def __init__(self, across: int, rows: list[tuple[int, float, bool]]) -> None:
        """A row is its number of panels, their height over width, and whether they have labels."""
        self._boxes, top = [], _HEAD_INCHES
        for count, shape, labelled in rows:
            pitch = across * _PANEL_INCHES / count
            left, right, above, below = _LABEL_INCHES if labelled else _PLAIN_INCHES
            width = pitch - left - right
            bottom = top + above + shape * width
            self._boxes.append(
                [(k * pitch + left, bottom, width, shape * width) for k in range(count)]
            )
            top = bottom + below
        self.figure = Figure((across * _PANEL_INCHES, top + _FOOT_INCHES))

    def axes(self, row: int, column: int) -> Axes:
        left, bottom, width, height = self._boxes[row][column]
        across, down = self.figure.get_size_inches()
        return self.figure.add_axes(
            (left / across, 1 - bottom / down, width / across, height / down)
        )


def panel_shape(box_m: FloatArray) -> float:
    """Height over width of the room for a view."""
    width_m, height_m = np.ptp(box_m, axis=0)
    return float(np.clip(height_m / width_m, 0.35, 1.3))
