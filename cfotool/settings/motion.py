"""Settings of doppler and locate."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from cfotool.settings.field import setting


@dataclass(frozen=True)
class DopplerSettings:
    sites: Path | None = setting(None, "CSV of the cells' pci, latitude, longitude and altitude.")
    climb_std_mps: float = setting(
        1.0, "How fast the receiver usually climbs or sinks.", minimum=0.001, maximum=100
    )
    transmitter_std_ppm: float = setting(
        0.0005,
        "Usual frequency error of a transmitter. Single ones may be much further off.",
        minimum=1e-6,
        maximum=10,
    )
    link: str = setting(
        "uplink",
        "For a CSV of angles: offsets measured by the radio units (uplink) or by the device.",
        choices=("uplink", "downlink"),
    )
    beam_width_deg: float = setting(
        0.0, "For a CSV of angles: width of the beams that gave them.", minimum=0, maximum=180
    )
    delay_s: float = setting(
        0.01, "For a CSV of angles: how far ahead the channel is predicted.", minimum=0, maximum=1e3
    )


@dataclass(frozen=True)
class LocateSettings:
    site_altitude_m: float | None = setting(
        None,
        "Rough altitude of the antennas, on the track's reference. Unset, below the flight.",
        minimum=-1e4,
        maximum=1e5,
    )
    track_std_m: float = setting(
        1.5, "Error of the track along each axis. With RTK, 0.05.", minimum=0.001, maximum=100
    )
