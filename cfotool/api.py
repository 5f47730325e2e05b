"""What `import cfotool` offers beyond reading results."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from cfotool.progress import unwatched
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
