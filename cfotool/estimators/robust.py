"""Spreads and weights that a few wild values do not move."""

from __future__ import annotations

import numpy as np

from cfotool.arrays import BoolArray, FloatArray, IntArray

MEDIAN_DEVIATION = 0.6745  # of a unit Gaussian
CAUCHY_SCALE = 2.385  # 95% as efficient as least squares in Gaussian noise
FEWEST_RESIDUALS = 10  # for a cell to be given a spread of its own


def spread(values: FloatArray) -> float:
    """Standard deviation about zero, from the median of the finite values; NaN of none."""
    values = values[np.isfinite(values)]
    return float(np.median(np.abs(values))) / MEDIAN_DEVIATION if len(values) else np.nan


def excess_std(residuals: FloatArray, std: FloatArray) -> float:
    """The noise to add in quadrature to `std` so that it explains the median residual."""
    squares = ((residuals / MEDIAN_DEVIATION) ** 2 - std**2)[np.isfinite(residuals)]
    return float(np.sqrt(max(float(np.median(squares)), 0.0))) if len(squares) else 0.0


def excess_by_cell(
    residuals: FloatArray, std: FloatArray, cell: IntArray, kind: IntArray | BoolArray
) -> FloatArray:
    """For each row, the `excess_std` of its cell and kind, but no less than that of its kind.

    Without that floor one cell would gain weight, be fitted better for it, and gain more. Kinds are
    kept apart because echoes move a CFO within SSBs far more than they move a fine one.
    """
    excess = np.empty(len(residuals))
    for alike in (kind == one for one in np.unique(kind)):
        excess[alike] = floor = excess_std(residuals[alike], std[alike])
        counts = np.bincount(cell[alike & np.isfinite(residuals)])
        for index in np.flatnonzero(counts >= FEWEST_RESIDUALS):
            own = alike & (cell == index)
            excess[own] = max(floor, excess_std(residuals[own], std[own]))
    return excess


def cauchy_weight(scores: FloatArray) -> FloatArray:
    """Near 1 for a residual of a standard error or so, and falling with its square."""
    return 1 / (1 + (scores / CAUCHY_SCALE) ** 2)


def correlation_length(series: FloatArray) -> float:
    """How many consecutive values are worth one independent value (Geyer's positive sum)."""
    if len(series) < FEWEST_RESIDUALS or not series.any():
        return 1.0
    lags = np.correlate(series, series, "full")[len(series) - 1 :]
    pairs = lags[: len(lags) // 2 * 2].reshape(-1, 2).sum(1) / lags[0]
    return max(2 * float(pairs[np.cumprod(pairs > 0) > 0].sum()) - 1, 1.0)
