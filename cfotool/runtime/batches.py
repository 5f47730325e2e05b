"""Sharing many jobs of very different sizes among the workers."""

from __future__ import annotations

from collections.abc import Callable, Mapping

from cfotool.progress import Progress, part_of
from cfotool.runtime.workers import Item, Result, Workers


def share_out(
    sizes: Mapping[Item, int],
    small: int,
    alone: Callable[[Item], Result],
    together: Callable[[Item, Workers, Progress], Result],
    died: Callable[[Item], Result],
    workers: Workers,
    progress: Progress,
) -> dict[Item, Result]:
    """The result of each job.

    One worker does a job `alone`, unless that would leave the others waiting for it. Such jobs
    come last, and all workers do them `together`. A job of size `small` is never split.
    """
    total, done = sum(sizes.values()), 0
    fair = max(total / (2 * workers.count), small)
    whole = [job for job, size in sizes.items() if size <= fair]
    results = {}
    for job, result in zip(whole, workers.map(alone, whole, died, len(whole)), strict=True):
        results[job] = result
        progress(done := done + sizes[job], total)
    for job in (job for job, size in sizes.items() if size > fair):
        results[job] = together(job, workers, part_of(progress, done, sizes[job], total))
        done += sizes[job]
    return results
