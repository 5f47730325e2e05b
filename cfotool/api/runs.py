"""The whole receiver from Python, on a capture or on an array."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from cfotool.captures import memory_capture
from cfotool.errors import InputError
from cfotool.progress import unwatched
from cfotool.results.store import Results
from cfotool.runtime.pools import open_workers
from cfotool.settings.loader import Overrides
from cfotool.stages import pipeline


def run(
    capture: str | os.PathLike[str],
    output: str | os.PathLike[str],
    *,
    config: str | os.PathLike[str] | None = None,
    settings: Mapping[str, Any] | None = None,
    jobs: int = 1,
) -> None:
    """Write the results that `cfotool run CAPTURE -o OUTPUT` writes, and print nothing.

    `config` is a YAML file, and `settings` go over it, as in `{"detect.rat": "lte"}`.
    Bad input raises InputError.
    """
    chosen = Overrides(None if config is None else Path(config), settings or {}).apply()
    pipeline.check_settings(chosen)  # which loads the libraries that are limited next
    # The matrices are small, and BLAS's threads spend longer waiting than working.
    with threadpool_limits(1), open_workers(jobs) as workers:
        pipeline.run(Path(capture), Path(output), chosen, workers, unwatched)


def analyze(
    samples: ArrayLike,
    sample_rate_hz: float,
    *,
    center_frequency_hz: float | None = None,
    settings: Mapping[str, Any] | None = None,
) -> Results:
    """Find and measure the cells in complex samples, of shape (count,) or (antennas, count).

    Full scale is 1. No file is written: the results are in memory, and are read as those of
    `open_results` are. `settings` are as for `run`. Bad input raises InputError.
    """
    labels = {"capture.sample_rate_hz": sample_rate_hz}
    if center_frequency_hz is not None:
        labels["capture.center_frequency_hz"] = center_frequency_hz
    chosen = Overrides(values={**(settings or {}), **labels}).apply()
    if chosen.track.logs:
        raise InputError("analyze makes no maps, so it has no use for a track. Use cfotool.run.")
    pipeline.check_settings(chosen)
    with threadpool_limits(1):
        return pipeline.analyze(
            memory_capture(samples, sample_rate_hz, None, chosen.capture), chosen
        )
