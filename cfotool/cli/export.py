"""`cfotool export`."""

from __future__ import annotations

from pathlib import Path

import click

from cfotool.cli.options import PATH, output_option
from cfotool.cli.terminal import note


@click.command("export")
@click.argument("results", type=PATH)
@output_option("A file ending in .csv, .geojson, .kml, .tif or .sigmf-meta.", required=True)
@click.option(
    "--table",
    metavar="NAME",
    help="A table, or maps. Default: measurements for CSV, maps for GeoJSON and KML.",
)
@click.option("--pci", type=click.IntRange(min=0), help="This cell alone, and not the overview.")
@click.option("--cell", type=click.IntRange(min=0), help="Its row of /cells, if a PCI is shared.")
@click.option("--beam", type=click.IntRange(min=0), help="This beam alone, and not the best.")
@click.option(
    "--altitude",
    type=float,
    metavar="M",
    help="The layer at this altitude. Default: all, or for GeoTIFF the most flown.",
)
@click.option("--on-ground", is_flag=True, help="Lay KML on the terrain, and not at its altitude.")
def command(
    results: Path,
    output: Path,
    table: str | None,
    pci: int | None,
    cell: int | None,
    beam: int | None,
    altitude: float | None,
    on_ground: bool,
) -> None:
    """Write RESULTS as CSV, GeoJSON, KML, GeoTIFF or SigMF annotations.

    \b
    Examples:
      cfotool export flight.h5 -o measurements.csv
      cfotool export flight.h5 -o overview.kml
      cfotool export flight.h5 --pci 101 --beam 3 -o beam.tif
      cfotool export flight.h5 --table measurements -o points.geojson
      cfotool export flight.h5 -o flight-ssbs.sigmf-meta
    """
    from cfotool.report.exports import export
    from cfotool.report.exports.selection import Selection
    from cfotool.results.store import open_results

    with open_results(results) as opened:
        selection = Selection(table and table.strip("/"), pci, cell, beam, altitude, on_ground)
        note(f"Wrote {output}: {export(opened, selection, output)}.")
