"""One pass over a capture: stretches go out to the workers, and their rows come back in order."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import NoReturn

import numpy as np

from cfotool import __version__
from cfotool.arrays import Rows
from cfotool.captures import Capture
from cfotool.errors import InputError
from cfotool.progress import Progress
from cfotool.receiver.interface import Findings
from cfotool.results.capture_tables import STRETCHES
from cfotool.results.header import CaptureRecord, Header, file_stamps, stamp
from cfotool.results.radio_tables import BLOCKS, BURSTS, DETECTIONS
from cfotool.results.store import Results
from cfotool.results.table import Table
from cfotool.results.writer import write_results
from cfotool.runtime.checkpoints import Checkpoints
from cfotool.runtime.workers import DIED, Workers
from cfotool.stages.recorder import Recorder
from cfotool.stages.task import Task, cut, perform

# A shorter capture is done again in seconds, so keeping its stretches would only slow it.
RESUME_FROM_S = 15.0


@dataclass(frozen=True)
class Pass:
    """Consecutive stages among the four that read samples."""

    stages: tuple[str, ...]
    header: Header  # as it will be afterwards
    record: CaptureRecord
    capture: Capture
    source: Results | None  # the output of the stage before


def run_pass(
    work: Pass, target: Path, workers: Workers, progress: Progress, checkpoints: Checkpoints
) -> None:
    """Write the stages' results to `target`, starting from what `checkpoints` hold."""
    if work.source:
        work.source.require_tables(STRETCHES, *_needed_tables(work))
    stretches = work.source.read(STRETCHES) if work.source else cut(work.capture)
    done = np.cumsum(stretches["stop"] - stretches["start"])
    with write_results(target, work.header, work.source) as writer:
        recorder = Recorder(writer, work.capture, work.stages, stretches.copy())
        progress(0, done[-1])
        outcomes = _outcomes(work, stretches, workers, checkpoints)
        for index, earlier in enumerate(_earlier_tables(work, stretches)):
            recorder.add(index, earlier, next(outcomes))
            progress(done[index], done[-1])
        recorder.finish()


def checkpoints_of(work: Pass, target: Path) -> Checkpoints:
    settings = work.header.settings
    source = stamp([work.source.path]) if work.source else None
    capture = work.record.fingerprint, work.record.stamp
    facts = (__version__, work.stages, capture, settings, file_stamps(settings), source)
    return Checkpoints(target, repr(facts))


def _outcomes(
    work: Pass, stretches: Rows, workers: Workers, checkpoints: Checkpoints
) -> Iterator[dict[str, Findings]]:
    is_long = work.record.n_samples >= RESUME_FROM_S * work.record.sample_rate_hz
    saved = checkpoints.saved() if is_long else set()
    # Clustering alone, or one stretch, is done sooner than a pool starts.
    if len(stretches) - len(saved) < 2 or work.stages == ("cluster-ssb",):
        workers = Workers()
    missing = (task for index, task in enumerate(_tasks(work, stretches)) if index not in saved)
    fresh = workers.map(perform, missing, _died, ahead=workers.count + 1)
    for index in range(len(stretches)):
        found = checkpoints.load(index) if index in saved else None
        if found is None:
            if index in saved:  # but torn
                found = perform(next(islice(_tasks(work, stretches), index, None)))
            else:
                found = next(fresh)
            if is_long:
                checkpoints.save(index, found)
        yield found


def _died(task: Task) -> NoReturn:
    raise InputError(f"{task.capture.path}, from sample {task.start}: {DIED}.")


def _tasks(work: Pass, stretches: Rows) -> Iterator[Task]:
    for row, tables in zip(stretches, _earlier_tables(work, stretches), strict=True):
        segment, start, stop = (int(row[name]) for name in ("segment", "start", "stop"))
        yield Task(work.record, work.header.settings, work.stages, segment, start, stop, tables)


def _needed_tables(work: Pass) -> tuple[Table, ...]:
    if work.stages[0] == "cluster-ssb":
        return (DETECTIONS,)
    return (BLOCKS, BURSTS) if "cluster-ssb" in work.header.stages else ()


def _earlier_tables(work: Pass, stretches: Rows) -> Iterator[dict[str, Rows]]:
    """For each stretch, the rows that the first stage starts from."""
    needed = _needed_tables(work)
    starts = {table.name: 0 for table in needed}
    for row in stretches:
        tables = {}
        for table in needed:
            if work.source:
                start = starts[table.name]
                starts[table.name] += int(row[f"n_{table.name}"])
                tables[table.name] = work.source.read(table, None, start, starts[table.name])
        if BURSTS.name in tables:
            tables[BURSTS.name]["cell"] = -1  # as cluster-ssb hands them on within `run`
        yield tables
