"""A flight's links in local metres, with the track's velocity beside them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cfotool.arrays import FloatArray, Rows
from cfotool.flight.geodesy import LocalFrame
from cfotool.flight.motion.velocity import velocities
from cfotool.results.map_tables import PLACE


@dataclass(frozen=True)
class Survey:
    links: Rows  # those that have a position
    frame: LocalFrame
    position_m: FloatArray  # of each link: east, north, up
    has_altitude: bool  # if not, the flight is taken as level, at altitude 0
    track_s: FloatArray
    track_m: FloatArray
    max_gap_s: float

    @classmethod
    def of(cls, links: Rows, track: Rows, max_gap_s: float) -> Survey:
        """From links of which at least one has a position, and the rows of /track."""
        links = links[np.isfinite(links["latitude"] + links["longitude"])]
        frame = LocalFrame.around(links["latitude"], links["longitude"])
        has_altitude = bool(np.isfinite(links["altitude_m"]).any())
        position_m, track_m = local_metres(frame, links), local_metres(frame, track)
        return cls(links, frame, position_m, has_altitude, track["time_s"], track_m, max_gap_s)

    def velocity_mps(self, times_s: FloatArray) -> FloatArray:
        """By the track, shape (times, 3); NaN where it has a gap."""
        return velocities(self.track_s, self.track_m, times_s, self.max_gap_s)


def local_metres(frame: LocalFrame, rows: Rows) -> FloatArray:
    """East, north and up. Missing altitudes are bridged, and with none at all they are 0."""
    latitude, longitude, altitude_m = (rows[name] for name in PLACE)
    known = np.flatnonzero(np.isfinite(altitude_m))
    if not len(known):
        return frame.to_enu(latitude, longitude)
    bridged_m = np.interp(np.arange(len(rows)), known, altitude_m[known])
    return frame.to_enu(latitude, longitude, bridged_m)
