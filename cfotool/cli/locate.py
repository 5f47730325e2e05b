"""`cfotool locate`."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import click

from cfotool.cli.options import PATH, output_option, settings_options
from cfotool.cli.report import draw
from cfotool.cli.terminal import print_table, warn
from cfotool.settings.loader import Overrides

_HEADERS = ("PCI", "MHz", "Status", "Position", "Altitude m", "95% half axes m", "Or at")


@click.command("locate")
@click.argument("source", type=PATH)
@output_option()
@settings_options({"--site-altitude": "locate.site_altitude_m"})
def command(source: Path, output: Path | None, overrides: Overrides) -> None:
    """Estimate where the sites stand, from Doppler and time differences of arrival.

    SOURCE is a mapped results file. It gains /sites, and its report is drawn again with them.

    \b
    Examples:
      cfotool locate flight.h5
      cfotool locate flight.h5 --site-altitude 85 -o located.h5
    """
    from cfotool.stages.locate import locate

    written = locate(source, output or source, overrides)
    for message in written.warnings:
        warn(message)
    if len(written.rows):
        print_table(_HEADERS, map(_line, written.rows), left=("Status",))
    draw(output or source)


def _line(site: Any) -> tuple[str, ...]:
    def shown(form: str, *names: str) -> str:
        values = [site[name] for name in names]
        return form.format(*values) if all(map(math.isfinite, values)) else ""

    return (
        str(site["pci"]),
        f"{site['ssb_frequency_hz'] / 1e6:.3f}",
        site["status"].decode(),
        shown("{:.6f}, {:.6f}", "latitude", "longitude"),
        shown("{:.1f} +- {:.1f}", "altitude_m", "altitude_std_m"),
        shown("{:.1f} x {:.1f} at {:.0f} deg", "semi_major_m", "semi_minor_m", "azimuth_deg"),
        shown("{:.6f}, {:.6f}", "other_latitude", "other_longitude"),
    )
