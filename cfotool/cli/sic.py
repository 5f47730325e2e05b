"""`cfotool sic`."""

from __future__ import annotations

from pathlib import Path

import click

from cfotool.cli.later_stage import run_later_stage
from cfotool.cli.options import ESTIMATE_FLAGS, PATH, jobs_option, output_option, settings_options
from cfotool.settings.loader import Overrides


@click.command("sic")
@click.argument("results", type=PATH)
@output_option()
@jobs_option
@settings_options(ESTIMATE_FLAGS)
def command(results: Path, output: Path | None, jobs: int | None, overrides: Overrides) -> None:
    """Cancel the cells in RESULTS, search what is left, and estimate all cells again.

    \b
    Examples:
      cfotool sic flight.h5
      cfotool sic flight.h5 --set sic.max_cells=64 -o deep.h5
    """
    run_later_stage("sic", results, output, overrides, jobs)
