"""`cfotool cluster-ssb`."""

from __future__ import annotations

from pathlib import Path

import click

from cfotool.cli.later_stage import run_later_stage
from cfotool.cli.options import PATH, jobs_option, output_option, settings_options
from cfotool.settings.loader import Overrides


@click.command("cluster-ssb")
@click.argument("results", type=PATH)
@output_option()
@jobs_option
@settings_options()
def command(results: Path, output: Path | None, jobs: int | None, overrides: Overrides) -> None:
    """Group the detections in RESULTS into cells, beams, burst sets and CFO-coherent blocks.

    \b
    Examples:
      cfotool cluster-ssb flight.h5
      cfotool cluster-ssb flight.h5 --set cluster.block_s=50ms -o short-blocks.h5
    """
    run_later_stage("cluster-ssb", results, output, overrides, jobs)
