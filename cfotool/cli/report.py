"""`cfotool report`."""

from __future__ import annotations

import shlex
from pathlib import Path

import click

from cfotool.cli.options import PATH, output_option
from cfotool.cli.terminal import note, progress_bar, warn


@click.command("report")
@click.argument("results", type=PATH)
@output_option("The page to write. Default: RESULTS with the ending .html.")
@click.option(
    "--background",
    type=PATH,
    metavar="IMAGE",
    help="Put this under the map: a GeoTIFF, or a PNG or JPEG with a world file.",
)
@click.option(
    "--tiles",
    metavar="ADDRESS",
    help="Web tiles that the reader may load, such as https://tiles.example.org/{z}/{x}/{y}.png, "
    "or none. Default: OpenStreetMap.",
)
@click.option(
    "--attribution", metavar="TEXT", help="The credit for those tiles, or else the image."
)
def command(
    results: Path,
    output: Path | None,
    background: Path | None,
    tiles: str | None,
    attribution: str | None,
) -> None:
    """Write a page that shows the recording, the cells and the maps of RESULTS.

    It holds the spectrum, and each beam's levels, correlation peak and PBCH constellation. Short
    excerpts of the capture are read for these; without the capture, the page shows the rest.

    \b
    Examples:
      cfotool report ground.h5
      cfotool report flight.h5 --background orthophoto.tif -o survey.html
    """
    from cfotool.report.background import OPENSTREETMAP, Background, Tiles
    from cfotool.report.page import write_report
    from cfotool.results.store import open_results
    from cfotool.stages.report import report_path

    if tiles in (None, "none"):
        under = Background(background, None if tiles else OPENSTREETMAP, attribution)
    else:
        under = Background(background, Tiles.at(str(tiles), attribution))
    target = output or report_path(results)
    with open_results(results) as opened, progress_bar("report") as progress:
        warnings = write_report(opened, target, under, with_evidence=True, progress=progress)
    for message in warnings:
        warn(message)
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
