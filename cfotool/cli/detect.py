"""`cfotool detect`."""

from __future__ import annotations

from pathlib import Path

import click

from cfotool.cli import options
from cfotool.cli.terminal import progress_bar
from cfotool.settings.loader import Overrides


@click.command("detect")
@click.argument("capture", type=options.PATH)
@options.output_option("The results file to write.", required=True)
@options.jobs_option
@options.settings_options(options.CAPTURE_FLAGS, options.SEARCH_FLAGS)
def command(capture: Path, output: Path, jobs: int | None, overrides: Overrides) -> None:
    """Find the SSBs in CAPTURE that can be seen without cancelling anything.

    \b
    Examples:
      cfotool detect flight.sigmf-meta -o flight.h5
      cfotool detect uhd.dat --format sc16 --sample-rate 30.72e6 -o uhd.h5
    """
    from cfotool.cli.ending import conclude, replacing
    from cfotool.runtime.pools import open_workers
    from cfotool.stages.pipeline import detect

    settings = overrides.apply()
    with replacing(output), open_workers(jobs) as workers, progress_bar("detect") as progress:
        detect(capture, output, settings, workers, progress)
    conclude(output, ("detect",))
