"""What is drawn over a map: the track and the sites, in latitude and longitude."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cfotool.arrays import FloatArray, Rows
from cfotool.flight.geodesy import LocalFrame
from cfotool.results.map_tables import PLACE, TRACK
from cfotool.results.motion_tables import SITES
from cfotool.results.store import Results

MOST_FIXES = 10_000  # drawn; an hour's flight keeps three a second
_ELLIPSE_POINTS = 48


@dataclass(frozen=True)
class Site:
    cell: int
    pci: int
    status: str
    position: FloatArray  # latitude and longitude
    ellipse: FloatArray  # (points, 2), closed and anticlockwise; empty where it is not known
    semi_major_m: float
    altitude_m: float
    other: FloatArray | None  # the second place that fits


def track_lines(results: Results) -> list[FloatArray]:
    """The track in pieces of shape (fixes, 3), cut at its gaps."""
    fixes = results.read(TRACK)
    cuts = np.flatnonzero(np.diff(fixes["time_s"]) > results.header.settings.track.max_gap_s) + 1
    pieces = np.split(np.column_stack([fixes[name] for name in PLACE]), cuts)
    stride = len(fixes) // MOST_FIXES + 1
    return [np.vstack([line[:-1:stride], line[-1:]]) for line in pieces if len(line) > 1]


def located_sites(results: Results) -> list[Site]:
    return [_site(row) for row in results.read(SITES) if np.isfinite(row["latitude"])]


def _site(row: Rows) -> Site:
    position = np.array([row["latitude"], row["longitude"]])
    other = np.array([row["other_latitude"], row["other_longitude"]])
    turn = 2 * np.pi * (np.arange(_ELLIPSE_POINTS + 1) % _ELLIPSE_POINTS) / _ELLIPSE_POINTS
    outline = row["semi_major_m"] * np.cos(turn) + 1j * row["semi_minor_m"] * np.sin(turn)
    outline = outline[np.isfinite(outline)] * np.exp(1j * np.radians(90 - row["azimuth_deg"]))
    enu_m = np.column_stack([outline.real, outline.imag, np.zeros(len(outline))])
    ellipse = np.column_stack(LocalFrame(*position).to_geodetic(enu_m)[:2])
    return Site(
        cell=int(row["cell"]),
        pci=int(row["pci"]),
        status=bytes(row["status"]).decode(errors="replace"),
        position=position,
        ellipse=ellipse[np.isfinite(ellipse).all(axis=1)],
        semi_major_m=float(row["semi_major_m"]),
        altitude_m=float(row["altitude_m"]),
        other=other if np.isfinite(other).all() else None,
    )
