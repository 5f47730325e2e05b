"""`cfotool info`."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

import click

from cfotool.cli import options
from cfotool.cli.terminal import print_table, printable, warn
from cfotool.settings.loader import Overrides

MAX_ROWS_SHOWN = 10

_TABLES = ("segments", "gaps")


@click.command("info")
@click.argument("file", type=options.PATH)
@click.option("--json", "as_json", is_flag=True, help="Print everything as JSON.")
@options.settings_options(options.CAPTURE_FLAGS)
def command(file: Path, as_json: bool, overrides: Overrides) -> None:
    """Describe a capture, a results file, or a flight log or a folder of them.

    A long capture's level and health are judged by excerpts; a results file has them in full.

    \b
    Examples:
      cfotool info flight.sigmf-meta
      cfotool info uhd.dat --format sc16 --sample-rate 30.72e6
      cfotool info flight.h5 --json
      cfotool info gps.csv --set track.columns=time,lat,lon,alt
    """
    from cfotool.stages.describe import describe

    facts = describe(file, overrides.apply())
    if as_json:
        click.echo(json.dumps(facts, indent=2))
    else:
        _print(facts)


def _print(facts: dict[str, Any]) -> None:
    from cfotool.cli.ending import print_signals

    lines = {
        name: _health_text(value) if name == "health" else _text(value)
        for name, value in facts.items()
        if name != "warnings" and value is not None
    }
    lines |= {name: str(len(facts[name])) for name in (*_TABLES, "cells") if name in facts}
    if facts.get("rat") == "ofdm":  # its one line of figures is not a cell
        del lines["cells"]
    width = max(map(len, lines))
    for name, text in lines.items():
        click.echo(f"{name:<{width}}  {printable(text)}")
    if len(facts.get("segments", ())) > 1:
        _print_rows("Segments", facts["segments"])
    if facts.get("gaps"):
        _print_rows("Gaps, where samples were dropped", facts["gaps"])
    if facts.get("cells"):
        click.echo()
        print_signals(facts["cells"], facts["level_units"])
    for message in facts["warnings"]:
        warn(message)


def _print_rows(title: str, rows: list[dict[str, Any]]) -> None:
    click.echo(f"\n{title}")
    print_table(list(rows[0]), [list(map(_text, row.values())) for row in rows[:MAX_ROWS_SHOWN]])
    if len(rows) > MAX_ROWS_SHOWN:
        click.echo(f"and {len(rows) - MAX_ROWS_SHOWN} more; --json lists them all")


def _health_text(totals: dict[str, int]) -> str:
    return (
        "{clipped} clipped, {zeros} in stretches of zeros, {not_finite} NaN, "
        "of {n_samples} samples checked"
    ).format(**totals)


def _text(value: Any) -> str:
    if isinstance(value, list):
        return ", ".join(map(_text, value))
    if isinstance(value, float):
        return f"{round(value, 7):.12g}"
    return "-" if value is None else str(value)
