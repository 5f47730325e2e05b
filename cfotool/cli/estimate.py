"""`cfotool estimate`."""

from __future__ import annotations

from pathlib import Path

import click

from cfotool.cli.later_stage import run_later_stage
from cfotool.cli.options import ESTIMATE_FLAGS, PATH, jobs_option, output_option, settings_options
from cfotool.settings.loader import Overrides


@click.command("estimate")
@click.argument("results", type=PATH)
@output_option()
@jobs_option
@settings_options(ESTIMATE_FLAGS)
def command(results: Path, output: Path | None, jobs: int | None, overrides: Overrides) -> None:
    """Estimate a CFO for each cell and block in RESULTS, and a channel for each SSB.

    \b
    Examples:
      cfotool estimate flight.h5
      cfotool estimate flight.h5 --method cp -o prefix-only.h5
    """
    run_later_stage("estimate", results, output, overrides, jobs)
