"""What cluster-ssb, estimate and sic share."""

from __future__ import annotations

from pathlib import Path

from cfotool.cli.terminal import progress_bar, warn
from cfotool.settings.loader import Overrides


def run_later_stage(
    stage: str, source: Path, output: Path | None, overrides: Overrides, jobs: int | None
) -> None:
    from cfotool.cli.ending import conclude, replacing
    from cfotool.results.header import stage_settings
    from cfotool.results.store import open_results
    from cfotool.runtime.pools import open_workers
    from cfotool.stages.pipeline import advance

    with replacing(output or source), open_results(source) as results:
        settings, too_late = stage_settings(results.header, stage, overrides)
        for message in too_late:
            warn(message)
        with open_workers(jobs) as workers, progress_bar(stage) as progress:
            advance(stage, results, output or source, settings, workers, progress)
    conclude(output or source, (stage,))
