"""`cfotool map`."""

from __future__ import annotations

from pathlib import Path

import click

from cfotool.cli.options import PATH, output_option, settings_options
from cfotool.cli.terminal import note, print_table, progress_bar, warn
from cfotool.settings.loader import Overrides

MAP_FLAGS = {
    "--track": "track.log",
    "--clock-offset": "track.clock_offset_s",
    "--start-utc": "track.capture_start_utc",
    "--grid": "map.grid_m",
    "--layer": "map.layer_m",
}


@click.command("map")
@click.argument("results", nargs=-1, required=True, type=PATH)
@output_option("Write here, and not in place. Needed to merge.")
@settings_options(MAP_FLAGS)
def command(results: tuple[Path, ...], output: Path | None, overrides: Overrides) -> None:
    """Place the measurements in RESULTS, and map every cell and beam.

    Positions come from --track, else from the capture's metadata. Several files, or folders of
    them, are merged. Beside OUT.h5 go the report OUT.html and PNG maps in OUT-maps/.

    \b
    Examples:
      cfotool map flight.h5 --track flight.ulg
      cfotool map flight.h5 --grid 5 --layer 10 -o fine.h5
      cfotool map snapshots/ --track flight.csv -o merged.h5
    """
    from cfotool.cli.ending import conclude
    from cfotool.stages.map import find_results, map_results

    if output is None and (len(results) > 1 or results[0].is_dir()):
        raise click.UsageError("Name the merged file with -o, such as -o merged.h5.")
    target = output or results[0]
    with progress_bar("map") as progress:
        too_late = map_results(find_results(results), target, overrides, progress)
    for message in too_late:
        warn(message)
    conclude(target, ("map",), table=False)
    _print_cell_maps(target)
    draw(target)


def draw(path: Path) -> None:
    """Draw the report and pictures of a results file that has maps, and say where they are."""
    from cfotool.flight.maps.store import Maps
    from cfotool.results.store import open_results
    from cfotool.stages.map import draw_maps

    with progress_bar("draw") as progress:
        report = draw_maps(path, progress)
    if report:
        with open_results(path) as results:
            note(Maps.of(results).describe_altitude())
        note(f"The report is {report}")


def _print_cell_maps(path: Path) -> None:
    """The cells in the layer that was flown most."""
    from cfotool.flight.maps.store import BEST_BEAM, Maps
    from cfotool.results.store import open_results

    with open_results(path) as results:
        maps = Maps.of(results)
        layer = int(maps.squares_flown().argmax())
    own = maps.index[(maps.index["layer"] == layer) & (maps.index["beam"] == BEST_BEAM)]
    figures = ("rsrp_error_db", "sinr_error_db")
    rows = [
        (
            row["pci"],
            f"{row['ssb_frequency_hz'] / 1e6:.3f}".replace("nan", ""),
            maps.layer_name(layer),
            row["squares_heard"],
            *(f"{row[name]:.1f}".replace("nan", "") for name in figures),
        )
        for row in own
    ]
    if rows:
        print_table(("PCI", "MHz", "Layer", "Squares", "RSRP error dB", "SINR error dB"), rows)
