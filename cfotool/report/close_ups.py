"""Spectrograms of single burst sets, with their SSBs marked."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from cfotool.arrays import Rows
from cfotool.captures import Capture
from cfotool.report.excerpts import Excerpt
from cfotool.report.packing import Data
from cfotool.report.recording import Samples, close_up
from cfotool.report.signals import Signals
from cfotool.report.source import segment_at
from cfotool.report.ssb_marks import ssb_marks

MOST_CLOSE_UPS = 16  # about 100 kB each
LEAD_S = 0.0005  # before the burst set
LENGTHS_SYMBOLS = {b"nr": 75, b"lte": 150}  # without prefixes: eight SSBs and a margin; a frame
REACH_S = 0.02  # no window extends further from its block's start
BLIND_S = 0.025  # with no cell: more than the usual period, so that any SSB is in view
_TIMING = ("sample", "burst_sample", "n_ssb", "drift_ppm", "period_s")
_COLUMNS = ("rat", "beam", "scs_hz", "offset_hz", *_TIMING)


@dataclass
class _Window:
    start: int
    count: int
    beams: list[tuple[int, int]] = field(default_factory=list)  # that are shown with this one


def close_up_data(samples: Samples, signals: Signals, excerpts: list[Excerpt]) -> list[Data]:
    """One for each timing in each excerpt; with no SSB, one from the middle of the recording."""
    capture, rate_hz = samples.capture, samples.capture.sample_rate_hz
    rows = _rows_near(signals, [excerpt.block_start for excerpt in excerpts], capture)
    windows = _windows(rows, excerpts, rate_hz)[:MOST_CLOSE_UPS]
    blind = round(BLIND_S * rate_hz)
    found = []
    for window in windows or [_Window(max(capture.n_samples - blind, 0) // 2, blind)]:
        segment = segment_at(capture, window.start + (window.count / 2 if windows else 0))
        view = close_up(samples, segment, window.start, window.count)
        marks = []
        for row, mark in zip(*ssb_marks(rows, rate_hz), strict=True) if windows else ():
            time_s = view["time_s"][0] + (mark["sample"] - view["sample"]) / rate_hz
            span_s = [time_s, time_s + mark["n_samples"] / rate_hz]
            in_view = view["time_s"][0] < span_s[1] and time_s < view["time_s"][1]
            if in_view and segment.start - 1 <= mark["sample"] < segment.stop:
                centre_hz = np.mean(view["frequency_hz"]) + mark["offset_hz"]
                band_hz = [centre_hz - mark["width_hz"] / 2, centre_hz + mark["width_hz"] / 2]
                own = {"cell": rows["cell"][row], "beam": rows["beam"][row]}
                marks.append(own | {"time_s": span_s, "frequency_hz": band_hz})
        found.append(view | {"marks": marks, "beams": window.beams})
    return found


def _rows_near(signals: Signals, starts: list[int], capture: Capture) -> Rows:
    """The rows of those blocks, and of any other that a window from them could reach."""
    reach = REACH_S * capture.sample_rate_hz
    parts = []
    for rows in signals.rows(_COLUMNS):
        near = np.isin(rows["block_start"], starts)
        for start in starts:
            near |= np.abs(rows["block_start"] - start) < reach
        parts.append(rows[near])
    return np.concatenate(parts) if parts else np.empty(0, np.void)


def _windows(rows: Rows, excerpts: list[Excerpt], rate_hz: float) -> list[_Window]:
    windows: list[_Window] = []
    for excerpt in excerpts:
        block = rows[rows["block_start"] == excerpt.block_start]
        for cell, beam in excerpt.beams:
            row = block[(block["cell"] == cell) & (block["beam"] == beam)][0]
            if row["rat"] not in LENGTHS_SYMBOLS:
                continue
            lead = LEAD_S * rate_hz
            window = next(
                (w for w in windows if 0 < row["sample"] - w.start < w.count - lead), None
            )
            if window is None:
                count = round(lead + LENGTHS_SYMBOLS[row["rat"]] * rate_hz / row["scs_hz"])
                windows.append(window := _Window(round(row["burst_sample"] - lead), count))
            window.beams.append((cell, beam))
    return windows
