"""Velocity from a track's fixes."""

from __future__ import annotations

import numpy as np
from scipy.interpolate import CubicHermiteSpline

from cfotool.arrays import FloatArray

FIX_STEP_S = 0.5  # between fixes closer than this, differences are mostly their noise


def velocities(
    fix_times_s: FloatArray, enu_m: FloatArray, times_s: FloatArray, max_gap_s: float
) -> FloatArray:
    """Shape (times, 3), in m/s; NaN outside the fixes and in their long gaps."""
    found = np.full((len(times_s), 3), np.nan)
    gaps = np.flatnonzero(np.diff(fix_times_s) > max_gap_s) + 1
    for run_s, run_m in zip(np.split(fix_times_s, gaps), np.split(enu_m, gaps), strict=True):
        if len(run_s) < 2:
            continue
        # Resampled evenly, since a log's time stamps jitter.
        span_s = run_s[-1] - run_s[0]
        count = max(min(len(run_s), round(span_s / FIX_STEP_S) + 1), 2)
        even_s = np.linspace(run_s[0], run_s[-1], count)
        path = CubicHermiteSpline(run_s, run_m, np.gradient(run_m, run_s, axis=0))
        slopes = np.gradient(path(even_s), even_s, axis=0, edge_order=2 if count > 2 else 1)
        inside = (times_s >= run_s[0]) & (times_s <= run_s[-1])
        found[inside] = np.transpose(
            [np.interp(times_s[inside], even_s, axis) for axis in slopes.T]
        )
    return found
