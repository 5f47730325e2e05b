"""Many captures: where the results of each go, and running those that are not up to date."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from cfotool.captures import capture_files, capture_name, find_captures, main_file
from cfotool.errors import InputError
from cfotool.progress import Progress, unwatched
from cfotool.results.atomic import remove_abandoned
from cfotool.runtime.batches import share_out
from cfotool.runtime.workers import DIED, Workers
from cfotool.settings import Settings
from cfotool.stages import pipeline

# Under this size a capture is a stretch or two, and gains nothing from being shared out.
_SMALL_BYTES = 64 << 20


@dataclass(frozen=True)
class Job:
    capture: Path
    target: Path
    settings: Settings
    stages: tuple[str, ...] | None = None  # None for all


@dataclass(frozen=True)
class Outcome:
    capture: Path
    target: Path
    stages: tuple[str, ...] = ()  # those that ran
    error: str | None = None

    @property
    def status(self) -> str:
        return "failed" if self.error else "done" if self.stages else "up to date"


def holds_captures(path: Path) -> bool:
    """Whether this is a folder of captures, and not itself one, as a Digital RF folder is."""
    return path.is_dir() and find_captures(path) != [path]


def distinct(sources: Sequence[Path]) -> list[Path]:
    """Each capture or folder once, though a shell's `*` names every file of a capture."""
    return list(dict.fromkeys(main_file(_absolute(source)) for source in sources))


def _absolute(path: Path) -> Path:
    return Path(os.path.normpath(path.absolute()))


def mirror(sources: Sequence[Path], folder: Path) -> dict[Path, Path]:
    """The results file in `folder` for each capture among, or under, the sources."""
    roots = distinct(sources)
    common = Path(os.path.commonpath([root.parent for root in roots]))
    names_differ = len({root.name for root in roots}) == len(roots)
    folder = _absolute(folder)
    places: dict[Path, Path] = {}
    for root in roots:
        base = root.parent if names_differ else common
        captures = find_captures(root) if root.is_dir() else [root]
        if len(roots) == 1 and captures != [root]:
            base = root
        for capture in captures:
            if not (root in folder.parents and folder in capture.parents):
                places.setdefault(capture, folder / capture.parent.relative_to(base))
    if not places:
        raise InputError(
            f"{', '.join(map(str, sources))} holds no captures. `cfotool info FILE` tells"
            " whether a file can be read; one with an unusual suffix must be named itself."
        )
    short = {path: place / f"{capture_name(path)}.h5" for path, place in places.items()}
    uses = Counter(str(target).casefold() for target in short.values())
    return {
        path: target if uses[str(target).casefold()] == 1 else target.with_name(f"{path.name}.h5")
        for path, target in short.items()
    }


def run_batch(
    targets: dict[Path, Path], settings: Settings, workers: Workers, progress: Progress, force: bool
) -> list[Outcome]:
    """Bring each capture's results up to date. One that fails does not stop the others."""
    pipeline.check_settings(settings)  # one error and not many; workers inherit its imports
    jobs = []
    for path, target in targets.items():
        stale = None if force else pipeline.stale_stages(path, target, settings)
        jobs.append(Job(path, target, settings, stale))
    sizes = {job: _size_bytes(job.capture) for job in jobs if job.stages != ()}
    try:
        done = share_out(sizes, _SMALL_BYTES, attempt, attempt, _died, workers, progress)
    except KeyboardInterrupt as interruption:
        interruption.__notes__ = [
            "Finished captures are kept: run the same command again to resume."
        ]
        workers.close()
        for job in sizes:
            remove_abandoned(job.target)
        raise
    return [done.get(job, Outcome(job.capture, job.target)) for job in jobs]


def attempt(job: Job, workers: Workers | None = None, progress: Progress = unwatched) -> Outcome:
    try:
        stages = pipeline.run(
            job.capture, job.target, job.settings, workers or Workers(), progress, job.stages
        )
    except InputError as error:
        return Outcome(job.capture, job.target, error=str(error))
    except ConnectionError:  # of the workers, so the rest cannot go on
        raise
    except Exception as error:  # noqa: BLE001 - whatever one capture does, the rest go on
        reason = f"{job.capture}: {type(error).__name__}: {error}. Run it alone to learn more."
        return Outcome(job.capture, job.target, error=reason)
    return Outcome(job.capture, job.target, stages)


def _died(job: Job) -> Outcome:
    return Outcome(job.capture, job.target, error=f"{job.capture}: {DIED}.")


def _size_bytes(capture: Path) -> int:
    try:
        return sum(path.stat().st_size for path in capture_files(capture))
    except (InputError, OSError):  # running it will say what is wrong
        return 0
