"""Cells to and from the columns of the results tables."""

from __future__ import annotations

from typing import Any

import numpy as np

from cfotool.arrays import FloatArray, IntArray, Rows
from cfotool.nr.carrier import Carrier, RasterPoint
from cfotool.nr.cell import Cell, Timing
from cfotool.nr.standard.layout import Pattern
from cfotool.receiver.burst_timing import HALF_FRAME_S, HALF_FRAMES


def frequency_columns(point: RasterPoint) -> dict[str, Any]:
    return {"ssb_frequency_hz": point.frequency_hz or np.nan, "offset_hz": point.offset_hz}


def identity(carrier: Carrier, cell: Cell) -> dict[str, Any]:
    """The columns that all of a cell's rows in a block share."""
    return {
        **frequency_columns(carrier.point),
        "scs_hz": carrier.point.scs_hz,
        "pci": cell.pci,
        "pattern": cell.timing.pattern.name,
        "period_s": cell.timing.period * HALF_FRAME_S,
        "mib": -1 if cell.mib is None else cell.mib,
        "cfo_hz": cell.cfo_hz,
        "symbol_phase_rad": np.nan if cell.symbol_phase_rad is None else cell.symbol_phase_rad,
    }


def timing_columns(
    carrier: Carrier, cell: Cell, beams: IntArray, sample: FloatArray
) -> dict[str, Any]:
    """Time and frame number of the beams' SSBs that begin at `sample`."""
    timing, pattern = cell.timing, cell.timing.pattern
    sfn, half_frame = np.divmod(timing.indices(timing.steps(beams, sample)) % HALF_FRAMES, 2)
    if cell.mib is None:
        sfn = np.full(len(beams), -1)
        half_frame = half_frame if pattern.l_max == 4 else sfn
    return {
        "beam": beams,
        "sample": sample * carrier.ratio,
        "burst_sample": (sample - pattern.starts[beams] * (1 + timing.drift)) * carrier.ratio,
        "sfn": sfn,
        "half_frame": half_frame,
    }


def point_of(row: Rows) -> RasterPoint:
    frequency_hz = float(row["ssb_frequency_hz"])
    known = None if np.isnan(frequency_hz) else frequency_hz
    return RasterPoint(float(row["offset_hz"]), known, float(row["scs_hz"]))


def cell_of(carrier: Carrier, row: Rows) -> Cell:
    """The cell that a row of /bursts describes."""
    cfo_hz, drift, phase_rad = row["cfo_hz"], row["drift_ppm"] * 1e-6, row["symbol_phase_rad"]
    timing = Timing(
        pattern=Pattern.named(row["pattern"].item().decode()),
        period=round(float(row["period_s"]) / HALF_FRAME_S),
        burst=float(row["burst_sample"]) / carrier.ratio,
        half_frame=2 * max(int(row["sfn"]), 0) + max(int(row["half_frame"]), 0),
        drift=carrier.expected_drift(float(cfo_hz)) if np.isnan(drift) else float(drift),
    )
    return Cell(
        int(row["pci"]),
        timing,
        float(cfo_hz),
        symbol_phase_rad=None if np.isnan(phase_rad) else float(phase_rad),
        mib=None if row["mib"] < 0 else int(row["mib"]),
    )
