"""detect: find the SSBs that can be seen without cancelling anything, and describe the capture."""

from __future__ import annotations

from dataclasses import astuple

import numpy as np

from cfotool.arrays import Rows
from cfotool.captures import StoredCapture
from cfotool.captures.faults import sample_warnings
from cfotool.captures.health import inspect
from cfotool.receiver.interface import Findings
from cfotool.results.capture_tables import POSITION_FIXES, SEGMENTS
from cfotool.results.health_table import HEALTH
from cfotool.results.radio_tables import DETECTIONS
from cfotool.stages.gaps import MissingTime
from cfotool.stages.stage import Inputs, Stage


def detect(given: Inputs) -> Findings:
    """Search one stretch for cells, track them through it, and inspect its samples."""
    stretch = given.stretch
    found = given.receiver.detect()
    detections = found.tables[DETECTIONS.name]
    detections["time_s"] = stretch.time_s(detections["sample"])
    health = inspect(given.capture, stretch.segment, stretch.start, stretch.stop)
    return Findings(found.tables | {HEALTH.name: health}, found.warnings)


def describe_capture(capture: StoredCapture, health: Rows, missing: MissingTime) -> Findings:
    """Once all stretches are in: /segments, /position_fixes, /health and the samples' faults."""
    rate_hz = capture.sample_rate_hz
    segments = np.array(
        [(s.start, s.stop, s.time_s, s.center_frequency_hz) for s in capture.segments],
        SEGMENTS.dtype,
    )
    own = segments[np.searchsorted(segments["start"], health["sample"], "right") - 1]
    health["time_s"] = own["time_s"] + (health["sample"] - own["start"]) / rate_hz
    # A position is stated for a sample, so it moves in time with that sample.
    fixes = np.array([astuple(fix) for fix in capture.position_fixes], POSITION_FIXES.dtype)
    own = segments[np.searchsorted(segments["time_s"], fixes["time_s"], "right") - 1]
    late_s = missing.at(own["start"] + np.rint((fixes["time_s"] - own["time_s"]) * rate_hz))
    fixes["time_s"] = np.maximum.accumulate(fixes["time_s"] + late_s)
    for rows in (segments, health):
        missing.count_in(rows)
    tables = {SEGMENTS.name: segments, POSITION_FIXES.name: fixes, HEALTH.name: health}
    return Findings(tables, (*capture.warnings, *sample_warnings(capture, health)))


DETECT = Stage(detect, reads=(), writes=(DETECTIONS,))  # /health is written whole, at the end
