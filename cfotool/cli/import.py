"""`cfotool import`."""

from __future__ import annotations

import shlex
from pathlib import Path

import click

from cfotool.cli.options import PATH, output_option, settings_options
from cfotool.cli.terminal import note, print_table
from cfotool.settings.loader import Overrides

MAX_CELLS_SHOWN = 20
HEIGHT_M = click.FloatRange(-1e3, 50e3)


def _split_columns(
    context: click.Context, parameter: click.Parameter, pairs: tuple[str, ...]
) -> dict[str, str]:
    columns = {}
    for pair in pairs:
        key, _, header = (part.strip() for part in pair.partition("="))
        if not header:
            raise click.BadParameter(f"{pair!r} is not KEY=HEADER, such as rsrp=Level.")
        columns[key.lower()] = header
    return columns


@click.command("import")
@click.argument("table", type=PATH)
@output_option("The results file to write.", required=True)
@click.option(
    "--altitude", type=HEIGHT_M, metavar="M", help="Height above take-off of the whole flight."
)
@click.option(
    "--column",
    "columns",
    multiple=True,
    metavar="KEY=HEADER",
    callback=_split_columns,
    help="The column of time, latitude, longitude, altitude, yaw, pci, rsrp, rsrq, sinr, beam, "
    "frequency, earfcn or arfcn. In a wide table, * stands for what varies. May be repeated.",
)
@click.option("--pci", type=click.IntRange(0, 1007), help="The cell of a table that names none.")
@click.option(
    "--units",
    type=click.Choice(["dBm", "dBFS"], case_sensitive=False),
    metavar="dBm|dBFS",
    help="Of the RSRP, where the table does not say. Default: dBm.",
)
@settings_options()
def command(
    table: Path,
    output: Path,
    altitude: float | None,
    columns: dict[str, str],
    pci: int | None,
    units: str | None,
    overrides: Overrides,
) -> None:
    """Read TABLE, a CSV of levels that a phone or a scanner measured, as a results file.

    It may have one cell in each row, or several as drive-test tools export them. `map`,
    `predict`, `export` and `report` accept the result.

    \b
    Examples:
      cfotool import scanner.csv -o scanner.h5
      cfotool import phone.csv --altitude 100 -o phone.h5
      cfotool import odd.csv --column "pci=Cell *" --column "rsrp=Level *" -o odd.h5
    """
    from cfotool.cli.ending import conclude, replacing
    from cfotool.flight.surveys.table import Hints
    from cfotool.stages.import_table import import_table
    from cfotool.stages.report import remove_drawings

    with replacing(output):
        import_table(table, output, Hints(columns, altitude, pci, units), overrides.apply())
        remove_drawings(output)
    conclude(output, ("import",), table=False)
    _print_cells(output)
    note(f"To map it, run: cfotool map {shlex.quote(str(output))}")


def _print_cells(path: Path) -> None:
    """Those that were heard most."""
    from cfotool.results.radio_tables import CELLS
    from cfotool.results.store import open_results

    with open_results(path) as results:
        cells, units = results.read(CELLS), results.header.level_units
    rows = [
        (
            cell["pci"],
            cell["rat"].decode().upper(),
            f"{cell['ssb_frequency_hz'] / 1e6:.3f}".replace("nan", ""),
            cell["n_beams"],
            cell["n_ssb"],
            *(f"{cell[name]:.1f}".replace("nan", "") for name in ("rsrp_db", "sinr_db")),
        )
        for cell in sorted(cells, key=lambda cell: -cell["n_ssb"])[:MAX_CELLS_SHOWN]
    ]
    print_table(("PCI", "RAT", "MHz", "Beams", "Readings", f"RSRP {units}", "SINR dB"), rows)
    if len(cells) > len(rows):
        click.echo(f"and {len(cells) - len(rows)} cells with fewer readings")
