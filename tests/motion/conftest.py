"""Rows of /measurements worked out from geometry alone, as a receiver would report them."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter

from cfotool.flight.geodesy import LocalFrame, metres_per_degree
from cfotool.flight.motion.links import gather_links
from cfotool.flight.motion.separation import motion_rows
from cfotool.flight.motion.site_list import SiteList
from cfotool.flight.motion.sites import site_rows
from cfotool.flight.motion.survey import Survey
from cfotool.flight.track import UNSTATED
from cfotool.results.map_tables import SOURCES, TRACK
from cfotool.results.radio_tables import CELLS, MEASUREMENTS
from cfotool.settings.motion import DopplerSettings, LocateSettings

LIGHT = 299_792_458.0
RATE_HZ = 7.68e6
ONE_CAPTURE = SOURCES.rows(1, start=0, sample_rate_hz=RATE_HZ)
FRAME = LocalFrame(-33.9, 151.2)
PATHS = {
    "loop": lambda t: (400 * np.cos(t / 35), 250 * np.sin(t / 35), 120 + 0 * t),
    "hills": lambda t: (400 * np.cos(t / 35), 250 * np.sin(t / 35), 120 + 40 * np.sin(t / 15)),
    "line": lambda t: (4 * (t - 120), 3 * (t - 120), 120 + 0 * t),
    "hover": lambda t: (0 * t, 0 * t, 120 + 0 * t),
}
MASTS = [(700, 100), (250, 800), (-500, 600), (-850, -150), (-200, -650), (500, -600)]


@dataclass
class Flight:
    """Cell k has the PCI 10 + k. Per-cell values may be given as one number for all."""

    path: str = "loop"
    masts: list = field(default_factory=lambda: MASTS)
    times_s: np.ndarray = field(default_factory=lambda: np.arange(0.0, 240, 3))
    carriers_hz: object = 3.5e9
    errors_ppm: object = 0.0
    drift_ppm_per_s: float = 0.0
    cfo_std_hz: object = 2.0
    range_std_m: float = 0.5
    seed: int = 1

    def __post_init__(self):
        self.rng = np.random.default_rng(self.seed)
        self.sites_m = np.c_[self.masts, np.full(len(self.masts), 30.0)]
        self.rows = self._measurements()
        fixes_s = np.arange(self.times_s[0] - 2, self.times_s[-1] + 2, 0.2)
        self.track = TRACK.rows(len(fixes_s), time_s=fixes_s, **self._place(fixes_s))
        self.cells = CELLS.rows()
        self.sites = SiteList(
            Path("sites.csv"),
            10 + np.arange(len(self.masts)),
            np.transpose(FRAME.to_geodetic(self.sites_m)),
            np.full(len(self.masts), np.nan),
            UNSTATED,
            *np.full((2, len(self.masts)), -1),
        )

    def position(self, time_s):
        return np.stack(PATHS[self.path](time_s), -1)

    def velocity(self, time_s):
        return (self.position(time_s + 0.01) - self.position(time_s - 0.01)) / 0.02

    def oscillator_ppm(self, time_s):
        """The CFO of a receiver at rest."""
        return -1.7 + self.drift_ppm_per_s * time_s

    def blur_track(self, std_m, memory_s=30.0):
        """Add errors like those of a satellite fix."""
        fixes_s = self.track["time_s"]
        kept = np.exp(-0.2 / memory_s)
        noise = self.rng.normal(0, std_m, (2, len(fixes_s) + 1000))
        errors_m = lfilter([0.1], [1, -0.9], lfilter([np.sqrt(1 - kept**2)], [1, -kept], noise))
        scales = metres_per_degree(FRAME.latitude)
        for name, error_m, scale in zip(
            ("longitude", "latitude"), errors_m[:, 1000:], scales, strict=True
        ):
            self.track[name] += error_m / scale
            self.rows[name] += np.interp(self.rows["time_s"], fixes_s, error_m) / scale

    def survey(self):
        chunks = np.array_split(self.rows, 7)
        return Survey.of(gather_links(chunks, ONE_CAPTURE), self.track, 5.0)

    def doppler(self, **settings):
        links = gather_links([self.rows], ONE_CAPTURE)
        return motion_rows(
            links, self.survey(), self.sites, self.cells, DopplerSettings(**settings)
        )

    def locate(self, **settings):
        return site_rows(self.survey(), LocateSettings(**settings))

    def motion_errors(self, motion):
        """Of the oscillator (Hz), the speed and the heading."""
        east, north, _ = self.velocity(motion["time_s"]).T
        at_rest_hz = self.oscillator_ppm(motion["time_s"]) * 1e-6 * motion["frequency_hz"]
        turn = motion["heading_deg"] - np.degrees(np.arctan2(east, north))
        speed = motion["speed_mps"] - np.hypot(east, north)
        return motion["receiver_cfo_hz"] - at_rest_hz, speed, (turn + 180) % 360 - 180

    def site_errors(self, sites, prefix=""):
        """Metres east and north."""
        found = FRAME.to_enu(sites[f"{prefix}latitude"], sites[f"{prefix}longitude"], 30.0)
        return (found - self.sites_m[sites["cell"]])[:, :2]

    def _place(self, time_s):
        place = FRAME.to_geodetic(self.position(time_s))
        return dict(zip(("latitude", "longitude", "altitude_m"), place, strict=True))

    def _measurements(self):
        rng, cells, blocks = self.rng, len(self.masts), len(self.times_s)
        block, cell, beam = np.indices((blocks, cells, 2)).reshape(3, -1)
        carrier_hz, error_ppm, std_hz = (
            np.broadcast_to(values, cells)[cell]
            for values in (self.carriers_hz, self.errors_ppm, self.cfo_std_hz)
        )
        # Cells are not synchronised, and a beam may first be heard in a later burst.
        frame_s = rng.uniform(0, 0.02, cells)[cell] + 0.02 * rng.integers(0, 3, len(cell))
        start_s = self.times_s[block]
        first_s, middle_s = start_s + frame_s, start_s + 0.05
        reach = self.sites_m[cell] - self.position(middle_s)
        closing = np.sum(reach * self.velocity(middle_s), 1) / np.linalg.norm(reach, axis=1)
        shift = (self.oscillator_ppm(middle_s) + error_ppm) * 1e-6 + closing / LIGHT
        noise = rng.standard_normal((blocks, cells))[block, cell]

        range_m = np.linalg.norm(self.sites_m[cell] - self.position(first_s), axis=1)
        range_m += self.range_std_m * rng.standard_normal(len(cell))
        late_s = range_m / LIGHT - 1e-6 * (
            error_ppm * first_s + self.oscillator_ppm(start_s) * frame_s
        )
        stamp_error_s = rng.uniform(0, 0.02, blocks)[block]
        burst_sample = block * 10**6 + (frame_s + late_s + stamp_error_s) * RATE_HZ
        return MEASUREMENTS.rows(
            len(cell),
            cell=cell,
            pci=10 + cell,
            beam=beam,
            block_start=block * 10**6,
            ssb_frequency_hz=carrier_hz,
            scs_hz=30e3,
            period_s=0.02,
            n_ssb=1,
            burst_sample=burst_sample,
            sample=burst_sample + 550,
            time_s=middle_s,
            cfo_hz=shift * carrier_hz + std_hz * noise,
            cfo_std_hz=std_hz,
            sinr_db=20.0,
            **self._place(middle_s),
        )


@pytest.fixture
def fly():
    return Flight
