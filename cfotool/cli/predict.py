"""`cfotool predict`."""

from __future__ import annotations

import math
from pathlib import Path
from typing import TYPE_CHECKING

import click

from cfotool.cli.options import PATH, output_option, settings_options
from cfotool.cli.terminal import note, progress_bar, warn
from cfotool.settings.loader import Overrides

if TYPE_CHECKING:
    from cfotool.stages.predict import Prediction

THRESHOLD_DB = -100.0  # in dBm, where drive tests begin to call coverage poor
OVER_FLOOR_DB = 10.0  # a level in dBFS means something only against the receiver's own floor
MAX_HANDOVERS_SHOWN = 12


@click.command("predict")
@click.argument("results", type=PATH)
@click.argument("route", type=PATH)
@output_option("A CSV to write, with a row for each fix and cell.")
@click.option(
    "--threshold",
    type=click.FloatRange(-250, 100),
    metavar="DB",
    help="RSRP under which there is a gap. Default: -100 dBm; in dBFS, 10 dB over the floor.",
)
@click.option(
    "--altitude",
    type=click.FloatRange(-1e3, 50e3),
    metavar="M",
    help="Fly the whole route at this altitude, counted as the maps count it.",
)
@click.option(
    "--step",
    type=click.FloatRange(0.1, 1e5),
    metavar="M",
    help="Also write rows between the fixes, at most this far apart.",
)
@click.option("--pci", type=click.IntRange(min=0), help="This cell alone.")
@click.option("--beam", type=click.IntRange(min=0), help="This beam alone, and not the best.")
@settings_options()
def command(
    results: Path,
    route: Path,
    output: Path | None,
    threshold: float | None,
    altitude: float | None,
    step: float | None,
    pci: int | None,
    beam: int | None,
    overrides: Overrides,
) -> None:
    """Predict from RESULTS what a drone will see along ROUTE.

    ROUTE is any flight log, or waypoints with no times: CSV, GPX, KML, or a mission of
    QGroundControl or Mission Planner.

    \b
    Examples:
      cfotool predict flight.h5 planned.csv -o levels.csv
      cfotool predict flight.h5 delivery.plan --threshold -105
      cfotool predict flight.h5 drawn.kml --altitude 80 --step 10 -o levels.csv
    """
    from cfotool.stages.predict import Request, predict, write_csv

    if any(value is not None and math.isnan(value) for value in (threshold, altitude, step)):
        raise click.UsageError("--threshold, --altitude and --step take numbers.")
    with progress_bar("predict") as progress:
        found = predict(results, Request(route, altitude, step, pci, beam), overrides, progress)
    for message in found.warnings:
        warn(message)
    count = write_csv(found, output, between_fixes=step is not None) if output else 0
    if threshold is None:
        by_floor = found.level_units == "dBFS" and math.isfinite(found.floor_db)
        threshold = round(found.floor_db + OVER_FLOOR_DB) if by_floor else THRESHOLD_DB
    lines = _summary(found, threshold)
    for name, text in lines.items():
        click.echo(f"{name:<{max(map(len, lines))}}  {text}")
    if output:
        note(f"Wrote {output}: {count:,} rows.")


def _summary(found: Prediction, threshold_db: float) -> dict[str, str]:
    """Shares are of the route's length."""
    import numpy as np

    from cfotool.flight.maps.prediction import HYSTERESIS_DB, longest_run

    way, service, status = found.way, found.service, found.levels["status"]
    lengths_m = way.lengths_m()
    weights = lengths_m if lengths_m.any() else lengths_m + 1
    unknown = (status == "not flown").all(axis=0)
    under = ~(service.rsrp_db >= threshold_db) & ~unknown

    def share(inside: np.typing.NDArray[np.bool_]) -> str:
        value = np.average(inside, weights=weights)
        return "less than 1%" if 0 < value < 0.005 else f"{value:.0%}"

    gap_m, from_m = longest_run(under, lengths_m)
    serving = [str(found.cells["pci"][cell]) for cell in service.handovers()]
    shown = " > ".join(serving[:MAX_HANDOVERS_SHOWN]) + " ..." * (
        len(serving) > MAX_HANDOVERS_SHOWN
    )
    lines = {
        "Route": f"{way.distance_m[-1]:,.0f} m, {way.is_fix.sum():,} fixes",
        f"Under {threshold_db:g} {found.level_units}": f"{share(under)} of the route",
        "Longest gap": f"{gap_m:,.0f} m, from {from_m:,.0f} m on" if under.any() else "none",
        "Changes of best cell": f"{service.changes()}, or {len(serving[1:])} with "
        f"{HYSTERESIS_DB:g} dB of hysteresis" + f" (PCI {shown})" * bool(serving),
    }
    for name, values, units in (
        ("Best cell's RSRP", service.rsrp_db, found.level_units),
        ("Best cell's SINR", service.sinr_db, "dB"),
    ):
        if (known := np.isfinite(values)).any():
            lines[name] = (
                f"median {np.median(values[known]):.1f}, least {values[known].min():.1f} {units}"
            )
    if service.sinr_estimated.any():
        lines["SINR not measured"] = (
            f"on {share(service.sinr_estimated)}; there it is taken against the other cells' RSRP"
        )
    if (far := (status == "extrapolated").any(axis=0) & ~(status == "mapped").any(axis=0)).any():
        lines["Extrapolated"] = f"{share(far)} lies out of the maps' reach"
    if unknown.any():
        lines["Unknown"] = f"{share(unknown)} is too far from the survey, and counts as no gap"
    if way.heading_deg is None:
        lines["Heading"] = "not known, so levels are averaged over headings"
    return lines
