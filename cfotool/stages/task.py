"""The unit of work: some of the stages on one stretch of a capture, in any process."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from cfotool.arrays import Rows
from cfotool.captures import Capture, StoredCapture, open_capture
from cfotool.captures.health import inspect
from cfotool.receiver.interface import Findings, Stretch
from cfotool.results.capture_tables import STRETCHES
from cfotool.results.header import CaptureRecord
from cfotool.results.health_table import HEALTH
from cfotool.results.radio_tables import BLOCKS, BURSTS, DETECTIONS
from cfotool.settings import Settings
from cfotool.settings.capture import CaptureSettings
from cfotool.stages.cluster_ssb import cluster
from cfotool.stages.receivers import receiver_type

# Long enough that finding the cells anew costs little, short enough to share out and to hold.
MAX_STRETCH_S = 5.2
# Cuts depend on no setting, so that each stage can be redone alone. Usual blocks divide this.
CUT_STEP_S = 0.2
# To broadcast, numpy copies rows shorter than its buffer into it. A symbol is faster where it is.
BUFFER_ITEMS = 256


@dataclass(frozen=True)
class Task:
    capture: CaptureRecord
    settings: Settings
    stages: tuple[str, ...]
    segment: int
    start: int
    stop: int
    tables: dict[str, Rows] = field(default_factory=dict)  # what earlier stages found here


def cut(capture: Capture) -> Rows:
    """Rows of /stretches: each segment in nearly equal parts, however many workers there are."""
    step = CUT_STEP_S * capture.sample_rate_hz
    parts = []
    for index, segment in enumerate(capture.segments):
        length = segment.stop - segment.start
        count = math.ceil(length / (MAX_STRETCH_S * capture.sample_rate_hz))
        steps = np.round(np.arange(count) * length / count / step)
        starts = segment.start + np.round(steps * step).astype(np.int64)
        stops = [*starts[1:], segment.stop]
        parts.append(STRETCHES.rows(count, segment=index, start=starts, stop=stops))
    return STRETCHES.join(parts)


@lru_cache(maxsize=1)
def _opened(record: CaptureRecord, settings: CaptureSettings) -> StoredCapture:
    """The capture, opened once for all its stretches, since its metadata may be long."""
    unchecked = replace(settings, verify_checksum=False)  # the runner has checked it
    return open_capture(record.path, unchecked)


@np.errstate()  # restores numpy's buffer size
def perform(task: Task) -> dict[str, Findings]:
    """What each stage finds. One receiver serves them all, so that it reads its samples once."""
    np.setbufsize(BUFFER_ITEMS)
    capture = _opened(task.capture, task.settings.capture)
    stretch = Stretch(capture, capture.segments[task.segment], task.start, task.stop)
    receiver = receiver_type(task.settings)(stretch, task.settings)
    tables, found = dict(task.tables), {}
    for stage in task.stages:
        if stage == "detect":
            seen = receiver.detect()
            health = inspect(capture, stretch.segment, task.start, task.stop)
            found[stage] = Findings(seen.tables | {HEALTH.name: health}, seen.warnings)
        elif stage == "cluster-ssb":
            found[stage] = cluster(tables[DETECTIONS.name], stretch, task.settings)
        elif stage == task.stages[-1]:  # sic replaces all that estimate would find
            blocks, bursts = (tables.get(table.name, table.rows()) for table in (BLOCKS, BURSTS))
            found[stage] = receiver.measure(blocks, bursts, cancel=stage == "sic")
        else:
            continue
        tables |= found[stage].tables
    return found
