"""The unit of work: some of the stages on one stretch or a few snapshots, in any process."""

from __future__ import annotations

import json
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import pairwise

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
# Snapshots go out in groups, in which each starts from the cells of the one before. In a group
# of twenty the first search is a tenth of the work, and a long flight still fills many cores.
SNAPSHOT_S, GROUP_SNAPSHOTS = 0.5, 20
LEAST_GROUPS = 4  # a few snapshots go in smaller groups, so as not to leave cores idle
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
class Part:
    """One of a task's stretches."""

    segment: int
    start: int
    stop: int
    tables: dict[str, Rows] = field(default_factory=dict)  # what earlier stages found here


@dataclass(frozen=True)
class Task:
    capture: CaptureRecord
    settings: Settings
    stages: tuple[str, ...]
    parts: tuple[Part, ...]
    in_memory: StoredCapture | None = None  # the capture, where it is no file that could be opened
    threads: int = 1

    @property
    def start(self) -> int:
        return self.parts[0].start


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


def group_sizes(stretches: Rows, sample_rate_hz: float) -> list[int]:
    """How many stretches each task takes, however many workers there are."""
    is_short = stretches["stop"] - stretches["start"] <= SNAPSHOT_S * sample_rate_hz
    most = min(int(is_short.sum()) // LEAST_GROUPS, GROUP_SNAPSHOTS)
    sizes = [1] if len(stretches) else []
    for both in pairwise(is_short):
        if all(both) and sizes[-1] < most:
            sizes[-1] += 1
        else:
            sizes.append(1)
    return sizes


@np.errstate()  # restores numpy's buffer size
def perform(task: Task) -> list[Found]:
    """What the task's stages find in each of its stretches."""
    np.setbufsize(BUFFER_ITEMS)
    capture = task.in_memory or _opened(task.capture, task.settings.capture)
    latest: dict[float | None, dict[str, Rows]] = {}  # by centre frequency, which may hop
    found = []
    for part in task.parts:
        segment, tables = capture.segments[part.segment], dict(part.tables)
        before = latest.get(segment.center_frequency_hz, {})
        stretch = Stretch(capture, segment, part.start, part.stop, before, task.threads)
        found.append(_perform_stages(task, capture, stretch, tables))
        latest[segment.center_frequency_hz] = tables
    return found


def _perform_stages(
    task: Task, capture: StoredCapture, stretch: Stretch, tables: dict[str, Rows]
) -> Found:
    """Run the stages in turn, each on what those before it have added to `tables`."""
    receiver = receiver_type(task.settings)(stretch, task.settings)
    replaced = {STAGES[name].replaces for name in task.stages}
    found = {}
    names = [name for name in task.stages if name not in replaced]
    effort = sum(STAGES[name].effort for name in names)
    for name in names:
        given = Inputs(capture, stretch, task.settings, receiver, tables)
        with meter.sweep(stretch.start, stretch.stop, STAGES[name].effort / effort):
            found[name] = STAGES[name].perform(given)
        for table, rows in found[name].tables.items():
            tables[table] = name_rat(rows, task.settings.detect.rat)
    return found


@lru_cache(maxsize=1)
def _opened(record: CaptureRecord, settings: CaptureSettings) -> StoredCapture:
    """The capture, opened once for all its stretches, since its metadata may be long."""
    unchecked = replace(settings, verify_checksum=False)  # the runner has checked it
    return open_capture(record.path, unchecked)


def pack(parts: list[Found]) -> Arrays:
    """A task's findings as a checkpoint holds them."""
    outline = [
        {stage: (list(each.tables), each.warnings) for stage, each in found.items()}
        for found in parts
    ]
    tables = {
        f"{index}.{stage}.{name}": rows
        for index, found in enumerate(parts)
        for stage, findings in found.items()
        for name, rows in findings.tables.items()
    }
    return {"parts": json.dumps(outline), **tables}


def unpack(arrays: Arrays) -> list[Found]:
    return [
        {
            stage: Findings({name: arrays[f"{index}.{stage}.{name}"] for name in names}, (*said,))
            for stage, (names, said) in outline.items()
        }
        for index, outline in enumerate(json.loads(str(arrays["parts"])))
    ]
