"""Where the SSBs of rows of /measurements or /detections lie in time and frequency."""

from __future__ import annotations

import numpy as np

from cfotool.arrays import IntArray, Rows

# Symbols and subcarriers, from the PSS on (TS 38.211 7.4.3.1; TS 36.211 6.11.1.2).
_EXTENTS = {b"nr": (4, 240), b"lte": (1, 72)}
_SYMBOL = 1 + 144 / 2048  # with its normal prefix, in useful symbols
_MARK = np.dtype([(name, "f8") for name in ("sample", "n_samples", "offset_hz", "width_hz")])


def sync_width_hz(rat: bytes, scs_hz: float) -> float:
    """Of an SSB, or of the part of an LTE carrier that holds the PSS. Zero for plain OFDM."""
    return _EXTENTS.get(rat, (0, 0))[1] * scs_hz


def ssb_marks(rows: Rows, sample_rate_hz: float) -> tuple[IntArray, Rows]:
    """For each SSB, or each PSS of LTE: its row, and its place. Plain OFDM has none."""
    extents = np.array([_EXTENTS.get(rat, (0, 0)) for rat in rows["rat"].tolist()]).reshape(-1, 2)
    is_block = "n_ssb" in (rows.dtype.names or ())
    counts = (rows["n_ssb"].clip(0) if is_block else 1) * (extents[:, 0] > 0)
    row = np.repeat(np.arange(len(rows)), counts)
    repeat = np.arange(len(row)) - (counts.cumsum() - counts)[row]
    drift = np.nan_to_num(rows["drift_ppm"][row]) * 1e-6 if is_block else 0.0
    period = np.nan_to_num(rows["period_s"][row]) * sample_rate_hz * (1 + drift)
    marks = np.empty(len(row), _MARK)
    marks["sample"] = rows["sample"][row] + repeat * period
    marks["n_samples"] = extents[row, 0] * _SYMBOL * sample_rate_hz / rows["scs_hz"][row]
    marks["offset_hz"] = rows["offset_hz"][row]
    marks["width_hz"] = extents[row, 1] * rows["scs_hz"][row]
    return row, marks
