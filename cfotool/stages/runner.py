"""One pass over a capture: stretches go out to the workers, and their rows come back in order."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import NoReturn

from cfotool import __version__
from cfotool.arrays import Rows
from cfotool.captures import StoredCapture
from cfotool.captures.memory import IN_MEMORY
from cfotool.errors import InputError
from cfotool.progress import Progress, unwatched
from cfotool.receiver.interface import Stretch
from cfotool.results.capture_tables import STRETCHES
from cfotool.results.header import CaptureRecord, Header, file_stamps, stamp
from cfotool.results.radio_tables import BLOCKS, BURSTS, DETECTIONS
from cfotool.results.store import Results
from cfotool.results.table import Table
from cfotool.results.writer import Writer, write_results
from cfotool.runtime import meter
from cfotool.runtime.checkpoints import Checkpoints
from cfotool.runtime.chunks import map_chunks
from cfotool.runtime.workers import DIED, Workers
from cfotool.stages.recorder import Recorder
from cfotool.stages.task import STAGES, Found, Part, Task, cut, group_sizes, pack, perform, unpack

# A shorter capture is done again in seconds, so keeping its stretches would only slow it.
RESUME_FROM_S = 15.0


@dataclass(frozen=True)
class Pass:
    """Consecutive stages among the four that read samples."""

    stages: tuple[str, ...]
    header: Header  # as it will be afterwards
    record: CaptureRecord
    capture: StoredCapture
    source: Results | None  # the output of the stage before


def run_pass(
    work: Pass,
    target: Path,
    workers: Workers,
    progress: Progress,
    checkpoints: Checkpoints[list[Found]],
) -> None:
    """Write the stages' results to `target`, starting from what `checkpoints` hold."""
    is_long = work.record.n_samples >= RESUME_FROM_S * work.record.sample_rate_hz
    try:
        with write_results(target, work.header, work.source) as writer:
            fill(work, writer, workers, progress, checkpoints if is_long else None)
    except KeyboardInterrupt as interruption:
        interruption.add_note(
            "The work so far is kept: run the same command again to resume."
            if is_long
            else f"Run it again. Only a capture of {RESUME_FROM_S:g} s or more can resume midway."
        )
        raise


def fill(
    work: Pass,
    writer: Writer,
    workers: Workers,
    progress: Progress = unwatched,
    checkpoints: Checkpoints[list[Found]] | None = None,
) -> None:
    """Hand out the stretches, and record what is found in each."""
    if work.source:
        work.source.require_tables(STRETCHES, *_needed_tables(work))
    stretches = work.source.read(STRETCHES) if work.source else cut(work.capture)
    if work.stages == ("cluster-ssb",):  # reads no samples, and is done sooner than a pool starts
        workers = Workers()
    recorder = Recorder(writer, work.capture, work.stages, work.source)
    sizes, done = group_sizes(stretches, work.record.sample_rate_hz), 0.0
    threads = workers.count if len(sizes) == 1 else 1  # a lone task is done in this process
    tasks = partial(_tasks, work, stretches, sizes, threads)

    def advance(samples: float) -> None:
        nonlocal done
        progress(done := min(done + samples, work.record.n_samples), work.record.n_samples)

    advance(0)
    outcomes = chain.from_iterable(
        map_chunks(perform, tasks, len(sizes), _died, workers, checkpoints)
    )
    with meter.watching(advance):
        for index, earlier in enumerate(_earlier_tables(work, stretches)):
            recorder.add(stretches[index : index + 1], earlier, next(outcomes))
            advance(max(stretches["stop"][index] - done, 0))  # Dask and checkpoints count nothing
    recorder.finish()


def checkpoints_of(work: Pass, target: Path) -> Checkpoints[list[Found]]:
    settings = work.header.settings
    source = stamp([work.source.path]) if work.source else None
    capture = work.record.fingerprint, work.record.stamp
    facts = (__version__, work.stages, capture, settings, file_stamps(settings), source)
    return Checkpoints(target, repr(facts), pack, unpack)


def _died(task: Task) -> NoReturn:
    raise InputError(f"{task.capture.path}, from sample {task.start}: {DIED}.")


def _tasks(work: Pass, stretches: Rows, sizes: list[int], threads: int) -> Iterator[Task]:
    in_memory = work.capture if work.capture.path == IN_MEMORY else None
    parts = (
        Part(int(row["segment"]), int(row["start"]), int(row["stop"]), tables)
        for row, tables in zip(stretches, _earlier_tables(work, stretches), strict=True)
    )
    for size in sizes:
        own = tuple(islice(parts, size))
        yield Task(work.record, work.header.settings, work.stages, own, in_memory, threads)


def _needed_tables(work: Pass) -> tuple[Table, ...]:
    """What the first stage reads, of the tables that this kind of signal has."""
    written = {table for done in work.header.stages for table in STAGES[done].writes}
    return tuple(table for table in STAGES[work.stages[0]].reads if table in written)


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
        segment = work.capture.segments[row["segment"]]
        _as_found(tables, Stretch(work.capture, segment, row["start"], row["stop"]))
        yield tables


def _as_found(tables: dict[str, Rows], stretch: Stretch) -> None:
    """Undo what the recorder added, so that a stage alone is given what it is within `run`."""
    if (detections := tables.get(DETECTIONS.name)) is not None:
        detections["time_s"] = stretch.time_s(detections["sample"])
    if (blocks := tables.get(BLOCKS.name)) is not None:
        blocks["time_s"] = stretch.time_s((blocks["block_start"] + blocks["block_stop"]) / 2)
    if (bursts := tables.get(BURSTS.name)) is not None:
        bursts["cell"] = -1
