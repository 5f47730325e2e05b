"""Long work in chunks: cutting it, sharing it out, and resuming it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from cfotool.arrays import IntArray
from cfotool.runtime.checkpoints import Checkpoints
from cfotool.runtime.workers import Item, Result, Workers


def chunk_edges(start: int, stop: int, longest: float, step: float) -> IntArray:
    """Edges of nearly equal chunks, from `start` to `stop`, a whole number of steps apart."""
    count = math.ceil((stop - start) / longest)
    steps = np.round(np.arange(count) * (stop - start) / count / step)
    return np.append(start + np.round(steps * step).astype(np.int64), stop)


def map_chunks(
    function: Callable[[Item], Result],
    chunks: Callable[[], Iterator[Item]],
    count: int,
    died: Callable[[Item], Result],
    workers: Workers,
    checkpoints: Checkpoints[Result] | None,
) -> Iterator[Result]:
    """The result of each of `count` chunks in order, from a checkpoint or else from a worker."""
    saved = checkpoints.saved() if checkpoints else set()
    if count - len(saved) < 2:  # done sooner than a pool starts
        workers = Workers()
    missing = (chunk for index, chunk in enumerate(chunks()) if index not in saved)
    fresh = workers.map(function, missing, died, ahead=workers.count + 1)
    for index in range(count):
        result = checkpoints.load(index) if checkpoints and index in saved else None
        if result is None:
            is_torn = index in saved
            result = function(next(islice(chunks(), index, None))) if is_torn else next(fresh)
            if checkpoints:
                checkpoints.save(index, result)
        yield result
