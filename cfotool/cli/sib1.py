"""`cfotool sib1`."""

from __future__ import annotations

import json
import math
from pathlib import Path
from typing import Any

import click

from cfotool.cli.options import PATH
from cfotool.errors import InputError


@click.command("sib1")
@click.argument("results", type=PATH)
@click.option("--pci", type=int, help="Only the cells with this PCI.")
def command(results: Path, pci: int | None) -> None:
    """Print every field of each cell's SIB1 as JSON, or why the cell has none.

    This needs the extra: pip install 'cfotool[sib1]'. The operator, tracking area, identity and
    band need no extra, and are in the table of cells.

    \b
    Examples:
      cfotool sib1 flight.h5 > sib1.json
      cfotool sib1 flight.h5 --pci 301
    """
    from cfotool.results.radio_tables import CELLS
    from cfotool.results.store import open_results

    with open_results(results) as opened:
        cells = opened.read(CELLS)
    if not any(cells["sib1_status"]):
        raise InputError(
            f"{results} has no cell whose SIB1 was looked for."
            " `cfotool run` does that for the NR and LTE cells of a capture."
        )
    if pci is not None and pci not in cells["pci"]:
        known = ", ".join(map(str, sorted(set(cells["pci"].tolist()))))
        raise InputError(f"{results} has no cell with PCI {pci}. Give --pci one of {known}.")
    click.echo(json.dumps([_entry(cell) for cell in cells if pci in (None, cell["pci"])], indent=2))


def _entry(cell: Any) -> dict[str, Any]:
    from cfotool.sib1.whole_message import as_json

    names = ("rat", "sib1_status", "sib1_note", "sib1_hex")
    texts = {name: cell[name].decode(errors="replace") for name in names}
    frequency_hz = float(cell["ssb_frequency_hz"])
    return {
        "cell": int(cell["cell"]),
        "pci": int(cell["pci"]),
        "ssb_frequency_hz": frequency_hz if math.isfinite(frequency_hz) else None,
        **texts,
        "sib1": as_json(texts["rat"], texts["sib1_hex"]) if texts["sib1_hex"] else None,
    }
