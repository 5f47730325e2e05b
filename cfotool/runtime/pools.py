"""Choosing where work is done: in this process, in a pool of processes, or on a Dask cluster."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable
from contextlib import closing

from cfotool.runtime.dask_workers import DaskWorkers
from cfotool.runtime.processes import Processes
from cfotool.runtime.workers import Workers


def open_workers(
    jobs: int | None = None,
    scheduler: str | None = None,
    warn: Callable[[str], None] = warnings.warn,
) -> closing[Workers]:
    """Workers for a `with` statement; one for each usable core unless told otherwise."""
    if scheduler is not None:
        return closing(DaskWorkers(scheduler, warn))
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    count = jobs or cores or 1
    return closing(Processes(count) if count > 1 else Workers())
