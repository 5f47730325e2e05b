"""`cfotool report`."""

from __future__ import annotations

import shlex
from pathlib import Path

import click

from cfotool.cli.options import PATH, output_option
from cfotool.cli.terminal import note, progress_bar


@click.command("report")
@click.argument("results", type=PATH)
@output_option("The page to write. Default: RESULTS with the ending .html.")
def command(results: Path, output: Path | None) -> None:
    """Write a page that shows the signal, the cells and the maps of RESULTS."""
    from cfotool.report.page import write_report
    from cfotool.results.store import open_results
    from cfotool.stages.report import report_path

    target = output or report_path(results)
    with open_results(results) as opened:
        write_report(opened, target)
    note(f"The report is {target}")


def draw(path: Path) -> None:
    """End a command that wrote `path`: draw its maps, if any, and say how to see the signal."""
    from cfotool.results.store import open_results
    from cfotool.stages.report import draw_maps

    with progress_bar("draw") as progress:
        page = draw_maps(path, progress)
    with open_results(path) as results:
        has_capture = results.header.capture is not None
        if page:
            from cfotool.flight.maps.store import Maps

            note(Maps.of(results).describe_altitude())
            note(f"The report is {page}")
    command = f"cfotool report {shlex.quote(str(path))}"
    if not page:
        note(f"For a page that shows what was recorded and found, run: {command}")
    elif has_capture:
        note(f"To add the spectrum and each cell's evidence to it, run: {command}")
