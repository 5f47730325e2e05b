"""detect: find the SSBs that can be seen without cancelling anything, and describe the capture."""

from __future__ import annotations

from dataclasses import astuple

import numpy as np

from cfotool.arrays import Rows
from cfotool.captures import Capture
from cfotool.captures.health import inspect
from cfotool.receiver.interface import Findings
from cfotool.results.capture_tables import POSITION_FIXES, SEGMENTS
from cfotool.results.health_table import HEALTH, health_warnings
from cfotool.results.radio_tables import DETECTIONS
from cfotool.stages.stage import Inputs, Stage


def detect(given: Inputs) -> Findings:
    """Search one stretch for cells, track them through it, and inspect its samples."""
    stretch = given.stretch
    found = given.receiver.detect()
    health = inspect(given.capture, stretch.segment, stretch.start, stretch.stop)
    return Findings(found.tables | {HEALTH.name: health}, found.warnings)


def describe_capture(capture: Capture, health: Rows) -> Findings:
    """Once all stretches are in: /segments, /position_fixes, and what is amiss with the samples."""
    segments = [
        (each.start, each.stop, each.time_s, each.center_frequency_hz) for each in capture.segments
    ]
    fixes = [astuple(fix) for fix in capture.position_fixes]
    tables = {
        SEGMENTS.name: np.array(segments, SEGMENTS.dtype),
        POSITION_FIXES.name: np.array(fixes, POSITION_FIXES.dtype),
    }
    return Findings(tables, (*capture.warnings, *health_warnings(health)))


DETECT = Stage(detect, reads=(), writes=(DETECTIONS, HEALTH))
