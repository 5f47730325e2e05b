"""`cfotool calibrate`."""

from __future__ import annotations

from pathlib import Path

import click

from cfotool.cli.options import PATH, output_option
from cfotool.settings.loader import Overrides


@click.command("calibrate")
@click.argument("results", type=PATH)
@click.option(
    "--full-scale",
    required=True,
    metavar="DBM",
    help="Power at the antenna port of a tone that reads 0 dBFS. `none` goes back to dBFS.",
)
@output_option()
def command(results: Path, full_scale: str, output: Path | None) -> None:
    """Give the levels and maps in RESULTS in dBm. Nothing is measured again or dropped.

    This sets estimate.calibration_db, in place of any earlier value.

    \b
    Examples:
      cfotool calibrate flight.h5 --full-scale -32.5
      cfotool calibrate flight.h5 --full-scale none -o raw.h5
    """
    from cfotool.cli.ending import conclude
    from cfotool.cli.report import draw
    from cfotool.stages.calibrate import calibrate

    target = output or results
    calibrate(results, target, Overrides(values={"estimate.calibration_db": full_scale}))
    conclude(target, ("calibrate",))
    draw(target)
