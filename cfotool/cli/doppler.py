"""`cfotool doppler`."""

from __future__ import annotations

import json
from pathlib import Path

import click

from cfotool.cli.options import PATH, output_option, settings_options
from cfotool.cli.report import draw
from cfotool.cli.terminal import print_table, warn
from cfotool.settings.loader import Overrides

_FLAGS = {
    "--sites": "doppler.sites",
    "--link": "doppler.link",
    "--beam-width": "doppler.beam_width_deg",
    "--delay": "doppler.delay_s",
    "--center-frequency": "capture.center_frequency_hz",
}
_DEVICE_COLUMNS = {
    "Oscillator Hz": ("oscillator_hz", "oscillator_std_hz"),
    "Max Doppler Hz": ("max_doppler_hz", "max_doppler_std_hz"),
    "Direction deg": ("direction_deg", "direction_std_deg"),
    "Speed m/s": ("speed_mps",),
}
_LINK_COLUMNS = {
    "Angle deg": "angle_deg",
    "Measured Hz": "measured_hz",
    "Doppler Hz": "doppler_hz",
    "Uplink Hz": "uplink_hz",
    "Downlink Hz": "downlink_hz",
    "Channel turn deg": "channel_turn_deg",
}
_FLIGHT_FIGURES = {
    "receiver_cfo_hz": "Receiver CFO, median, Hz",
    "receiver_cfo_std_hz": "  its standard error, Hz",
    "speed_mps": "Speed, median, m/s",
    "speed_std_mps": "  its standard error, m/s",
    "speed_off_track_mps": "Speed against the track, 90% within, m/s",
    "heading_off_track_deg": "Heading against the track, 90% within, deg",
}


@click.command("doppler")
@click.argument("source", type=PATH)
@output_option()
@click.option("--json", "as_json", is_flag=True, help="Print JSON, and not tables.")
@settings_options(_FLAGS)
def command(source: Path, output: Path | None, as_json: bool, overrides: Overrides) -> None:
    """Split CFO into the receiver's oscillator and its motion.

    SOURCE is a mapped results file, which gains /motion. Or it is a CSV with a row for each
    radio unit (angle_deg, offset_hz, and if you like std_hz and device), whose estimate is printed.

    \b
    Examples:
      cfotool doppler flight.h5 --sites sites.csv
      cfotool doppler units.csv --beam-width 5.6 --center-frequency 26.7e9
    """
    import h5py

    if source.suffix.lower() in (".h5", ".hdf5") or (source.is_file() and h5py.is_hdf5(source)):
        _flight(source, output or source, overrides, as_json)
        draw(output or source)
    elif output or "doppler.sites" in overrides.values:
        raise click.UsageError(
            "-o and --sites go with a results file, which `cfotool run` makes."
            " The estimate from a CSV of angles is printed: add --json and redirect it."
        )
    else:
        _radio_units(source, overrides, as_json)


def _flight(source: Path, output: Path, overrides: Overrides, as_json: bool) -> None:
    from cfotool.flight.motion.separation import summarise
    from cfotool.stages.doppler import doppler

    written = doppler(source, output, overrides)
    for message in written.warnings:
        warn(message)
    summary = summarise(written.rows)
    if as_json:
        click.echo(json.dumps(summary, indent=2))
        return
    rows = [(f"Blocks: {status}", count) for status, count in summary["blocks"].items()]
    known = {label: summary[key] for key, label in _FLIGHT_FIGURES.items()}
    rows += [(label, f"{value:.2f}") for label, value in known.items() if value is not None]
    print_table(("Motion", ""), rows, left=("Motion",))


def _radio_units(source: Path, overrides: Overrides, as_json: bool) -> None:
    from cfotool.flight.motion.radio_units import describe_device, read_devices

    settings = overrides.apply()
    devices = [
        describe_device(device, settings.doppler, settings.capture.center_frequency_hz)
        for device in read_devices(source)
    ]
    if as_json:
        click.echo(json.dumps(devices, indent=2))
        return
    rows, links = [], []
    for device in devices:
        figures = (
            " +- ".join(f"{device[key]:.2f}" for key in keys if device.get(key) is not None)
            for keys in _DEVICE_COLUMNS.values()
        )
        rows.append((device["device"], device["status"], *figures))
        for link in device["links"]:
            links.append((device["device"], *(f"{link[k]:.1f}" for k in _LINK_COLUMNS.values())))
    print_table(("Device", "Status", *_DEVICE_COLUMNS), rows, left=("Device", "Status"))
    if links:
        click.echo()
        print_table(("Device", *_LINK_COLUMNS), links, left=("Device",))
