"""The unit of work: some of the stages on one stretch of a capture, in any process."""

from __future__ import annotations

import json
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from cfotool.arrays import Rows
from cfotool.captures import Capture, StoredCapture, open_capture
from cfotool.receiver.interface import Findings, Stretch
from cfotool.results.capture_tables import STRETCHES
from cfotool.results.header import CaptureRecord
from cfotool.results.radio_tables import BLOCKS, BURSTS, DETECTIONS, name_rat
from cfotool.runtime import meter
from cfotool.runtime.checkpoints import Arrays
from cfotool.runtime.chunks import chunk_edges
from cfotool.settings import Settings
from cfotool.settings.capture import CaptureSettings
from cfotool.stages.cluster_ssb import cluster
from cfotool.stages.detect import DETECT
from cfotool.stages.estimate import ESTIMATE
from cfotool.stages.receivers import receiver_type
from cfotool.stages.sic import SIC
from cfotool.stages.stage import Inputs, Stage

# Long enough that finding the cells anew costs little, short enough to share out and to hold.
MAX_STRETCH_S = 5.2
# Cuts depend on no setting, so that each stage can be redone alone. Usual blocks divide this.
CUT_STEP_S = 0.2
# To broadcast, numpy copies rows shorter than its buffer into it. A symbol is faster where it is.
BUFFER_ITEMS = 256

CLUSTER_SSB = Stage(
    lambda given: cluster(given.rows(DETECTIONS), given.stretch, given.settings),
    reads=(DETECTIONS,),
    writes=(BLOCKS, BURSTS),
    effort=0.05,
)
STAGES = {"detect": DETECT, "cluster-ssb": CLUSTER_SSB, "estimate": ESTIMATE, "sic": SIC}

Found = dict[str, Findings]  # by stage


@dataclass(frozen=True)
class Task:
    capture: CaptureRecord
    settings: Settings
    stages: tuple[str, ...]
    segment: int
    start: int
    stop: int
    tables: dict[str, Rows] = field(default_factory=dict)  # what earlier stages found here
    in_memory: StoredCapture | None = None  # the capture, where it is no file that could be opened


def cut(capture: Capture) -> Rows:
    """Rows of /stretches: each segment in nearly equal parts, however many workers there are."""
    longest, step = (span_s * capture.sample_rate_hz for span_s in (MAX_STRETCH_S, CUT_STEP_S))
    parts = []
    for index, segment in enumerate(capture.segments):
        edges = chunk_edges(segment.start, segment.stop, longest, step)
        parts.append(
            STRETCHES.rows(len(edges) - 1, segment=index, start=edges[:-1], stop=edges[1:])
        )
    return STRETCHES.join(parts)


@np.errstate()  # restores numpy's buffer size
def perform(task: Task) -> Found:
    """Run the task's stages in turn, each on what those before it found."""
    np.setbufsize(BUFFER_ITEMS)
    capture = task.in_memory or _opened(task.capture, task.settings.capture)
    stretch = Stretch(capture, capture.segments[task.segment], task.start, task.stop)
    receiver = receiver_type(task.settings)(stretch, task.settings)
    replaced = {STAGES[name].replaces for name in task.stages}
    tables, found = dict(task.tables), {}
    names = [name for name in task.stages if name not in replaced]
    effort = sum(STAGES[name].effort for name in names)
    for name in names:
        given = Inputs(capture, stretch, task.settings, receiver, tables)
        with meter.sweep(task.start, task.stop, STAGES[name].effort / effort):
            found[name] = STAGES[name].perform(given)
        for table, rows in found[name].tables.items():
            tables[table] = name_rat(rows, task.settings.detect.rat)
    return found


@lru_cache(maxsize=1)
def _opened(record: CaptureRecord, settings: CaptureSettings) -> StoredCapture:
    """The capture, opened once for all its stretches, since its metadata may be long."""
    unchecked = replace(settings, verify_checksum=False)  # the runner has checked it
    return open_capture(record.path, unchecked)


def pack(found: Found) -> Arrays:
    """A task's findings as a checkpoint holds them."""
    outline = {stage: (list(each.tables), each.warnings) for stage, each in found.items()}
    tables = {
        f"{stage}.{name}": rows
        for stage, findings in found.items()
        for name, rows in findings.tables.items()
    }
    return {"outline": json.dumps(outline), **tables}


def unpack(arrays: Arrays) -> Found:
    return {
        stage: Findings({name: arrays[f"{stage}.{name}"] for name in names}, tuple(warnings))
        for stage, (names, warnings) in json.loads(str(arrays["outline"])).items()
    }
