"""`cfotool map`."""

from __future__ import annotations

from pathlib import Path

import click

from cfotool.cli.options import PATH, output_option, settings_options
from cfotool.cli.report import draw
from cfotool.cli.terminal import note, print_table, progress_bar, warn
from cfotool.settings.loader import Overrides

MAP_FLAGS = {
    "--track": "track.log",
    "--clock-offset": "track.clock_offset_s",
    "--start-utc": "track.capture_start_utc",
    "--grid": "map.grid_m",
    "--layer": "map.layer_m",
    "--above-takeoff": "map.above_takeoff",
}
_FIGURES = {
    "rsrp_error_db": "RSRP error dB",
    "rsrp_error_with_heading_db": "Given heading",
    "sinr_error_db": "SINR error dB",
}


@click.command("map")
@click.argument("results", nargs=-1, required=True, type=PATH)
@output_option("Write here, and not in place. Needed to merge.")
@settings_options(MAP_FLAGS)
def command(results: tuple[Path, ...], output: Path | None, overrides: Overrides) -> None:
    """Place the measurements in RESULTS, and map every cell and beam.

    Positions come from --track, else from the capture's metadata. Several files, or folders of
    them, are merged; they may come from `cfotool import`.
    Beside OUT.h5 go the report OUT.html and PNG maps in OUT-maps/.

    \b
    Examples:
      cfotool map flight.h5 --track flight.ulg
      cfotool map flight.h5 --track flight.ulg --clock-offset auto
      cfotool map flight.h5 --grid 5 --layer 10 --above-takeoff -o fine.h5
      cfotool map snapshots/ --track flight.csv -o merged.h5
    """
    from cfotool.cli.ending import conclude, replacing
    from cfotool.flight.maps.parts import find_results
    from cfotool.stages.map import map_results
    from cfotool.stages.report import remove_drawings

    if output is None and (len(results) > 1 or results[0].is_dir()):
        raise click.UsageError("Name the merged file with -o, such as -o merged.h5.")
    target = output or results[0]
    with replacing(target), progress_bar("map") as progress:
        too_late = map_results(find_results(results), target, overrides, progress)
    remove_drawings(target)
    for message in too_late:
        warn(message)
    conclude(target, ("map",), table=False)
    _print_maps(target)
    draw(target)


def _print_maps(path: Path) -> None:
    """Every layer, the cells' errors on withheld legs, and how much heading mattered."""
    from cfotool.flight.maps.store import BEST_BEAM, Maps
    from cfotool.results.store import open_results

    with open_results(path) as results:
        maps = Maps.of(results)
        flown = maps.squares_flown()
    cells = maps.index[maps.index["beam"] == BEST_BEAM]
    rows = [
        (
            row["pci"],
            f"{row['ssb_frequency_hz'] / 1e6:.3f}".replace("nan", ""),
            cells["squares_heard"][cells["cell"] == row["cell"]].sum(),
            row["legs"],
            *(f"{row[name]:.1f}".replace("nan", "") for name in _FIGURES),
        )
        for row in cells[cells["layer"] == 0]
    ]
    if rows:
        rows.sort(key=lambda row: -int(row[2]))
        print_table(("PCI", "MHz", "Squares", "Legs", *_FIGURES.values()), rows)
    layers = (
        f"{maps.layer_name(layer)} ({f'{count} squares flown' if count else 'filled'})"
        for layer, count in enumerate(flown)
    )
    click.echo(f"Layers: {', '.join(layers)}")
    if heading := maps.describe_heading():
        note(heading)
