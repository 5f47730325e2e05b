"""Random flights, as the rows of /measurements and /track that they would leave.

No samples are made. The rows come from geometry, and from errors of the sizes that a B210 and a
satellite receiver with no corrections give. The errors follow other laws than `locate` assumes.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.constants import speed_of_light
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter

from cfotool.arrays import ComplexArray, FloatArray, Rows
from cfotool.flight.geodesy import LocalFrame
from cfotool.flight.motion.links import gather_links
from cfotool.results.map_tables import PLACE, SOURCES, TRACK
from cfotool.results.radio_tables import MEASUREMENTS

FRAME = LocalFrame(46.0, 8.0)
CARRIER_HZ, SAMPLE_RATE_HZ = 3.5e9, 7.68e6
STEP_S = 0.2  # between fixes
BLOCK_INTERVAL_S = 2.0
TURN_S = 1.2  # of the Gaussian that rounds the corners: about 4 m/s2 in a right angle at 10 m/s
MARGIN_S = 2.0  # the log begins this long before the capture, and ends this long after it

# Each flight draws its own values from within these.
SPEED_MPS, ALTITUDE_M, SIZE_M = (6, 15), (60, 150), (300, 700)
CELLS, SITE_DISTANCE_M, MAST_M = (1, 6), (200, 2000), (15, 45)
TRACK_STD_M, TRACK_MEMORY_S = (0.7, 2.0), (15, 90)
OSCILLATOR_WANDER_MPS = (0.01, 0.3)  # per root second
# And each cell from within these. Echoes leave errors that last for seconds.
SINR_DB, ECHO_HZ, ECHO_M, ECHO_MEMORY_S = (0, 20), (1, 6), (0.3, 3), (2, 10)
CFO_STD_HZ, FINE_STD_HZ, RANGE_STD_M = 25.0, 0.4, 3.0  # at an SINR of 0 dB
GROUND_BOUNCE_HZ = 0.3
WILD_SHARE = 0.02  # of the links arrive by a reflection alone
FINE_SHARE = 0.85  # of the links, in a flight that has the fine CFO

ASSUMPTIONS = (
    "Each flight has 1 to 6 unsynchronised cells 0.2 to 2 km away, at an SINR of 0 to 20 dB and"
    " not always detected, a block every 2 s, a drifting oscillator, lasting echoes, 2% of wild"
    " links and a track that errs by 0.7 to 2 m. Half of the flights have the fine CFO."
)


def _two_legs(rng: np.random.Generator) -> ComplexArray:
    second = rng.uniform(0.5, 1) * np.exp(1j * np.radians(rng.uniform(60, 120)))
    return np.array([-1, 0, second])


def _loop(rng: np.random.Generator) -> ComplexArray:
    angle = np.linspace(0, 2 * np.pi, 200)
    return (np.cos(angle) + 1j * rng.uniform(0.4, 0.9) * np.sin(angle)) / 2


def _survey_pattern(rng: np.random.Generator) -> ComplexArray:
    corner = np.arange(8)
    return 0.6 * ((corner + 1) // 2 % 2) + 1j * rng.uniform(0.1, 0.2) * (corner // 2)


# Waypoints as east + j north, about 1 across.
SHAPES: dict[str, Callable[[np.random.Generator], ComplexArray]] = {
    "L-shape": _two_legs,
    "loop": _loop,
    "survey pattern": _survey_pattern,
    "straight": lambda _: np.array([0, 1.5 + 0j]),
    "circle": lambda _: np.exp(2j * np.pi * np.linspace(0, 1, 200)) / 2,
}


@dataclass(frozen=True)
class Flight:
    """Cell k stands at `sites_m[k]`, in `FRAME`."""

    sites_m: FloatArray
    measurements: Rows
    track: Rows

    @classmethod
    def draw(cls, rng: np.random.Generator, shape: str, fine: bool) -> Flight:
        fix_s, path_m = _path(rng, SHAPES[shape](rng))
        cells = int(rng.integers(*CELLS, endpoint=True))
        nearest, furthest = np.log(SITE_DISTANCE_M)
        distance_m = np.exp(rng.uniform(nearest, furthest, cells))
        sites = distance_m * np.exp(2j * np.pi * rng.random(cells))
        sites_m = np.c_[sites.real, sites.imag, rng.uniform(*MAST_M, cells)]
        rows = _measurements(rng, CubicSpline(fix_s, path_m), sites_m, fine)

        memory = rng.uniform(*TRACK_MEMORY_S) / STEP_S
        error_m = rng.uniform(*TRACK_STD_M) * _lasting(rng, (3, len(fix_s)), memory)
        logged_m = path_m + gaussian_filter1d(error_m, 1 / STEP_S, mode="nearest").T
        place = dict(zip(PLACE, FRAME.to_geodetic(logged_m), strict=True))
        for name, values in place.items():
            rows[name] = np.interp(rows["time_s"], fix_s, values)
        return cls(sites_m, rows, TRACK.rows(len(fix_s), time_s=fix_s, **place))

    def links(self) -> Rows:
        sources = SOURCES.rows(1, start=0, sample_rate_hz=SAMPLE_RATE_HZ)
        return gather_links([self.measurements], sources)


def _path(rng: np.random.Generator, waypoints: ComplexArray) -> tuple[FloatArray, FloatArray]:
    """Times and positions of a level flight at a steady speed, about the origin."""
    waypoints = waypoints * rng.uniform(*SIZE_M) * np.exp(2j * np.pi * rng.random())
    reached_s = np.r_[0, np.abs(np.diff(waypoints)).cumsum()] / rng.uniform(*SPEED_MPS)
    time_s = np.arange(0, reached_s[-1], STEP_S)
    flown = gaussian_filter1d(np.interp(time_s, reached_s, waypoints), TURN_S / STEP_S)
    edge = round(4 * TURN_S / STEP_S)  # where the filter would make a start and a stop
    flown = (flown - flown.mean())[edge:-edge]
    up_m = np.full(len(flown), rng.uniform(*ALTITUDE_M))
    return time_s[: len(flown)] - MARGIN_S, np.c_[flown.real, flown.imag, up_m]


def _lasting(rng: np.random.Generator, shape: tuple[int, int], memory: float) -> FloatArray:
    """Unit noise that forgets in `memory` steps along its last axis."""
    kept = np.exp(-1 / memory)
    noise = rng.standard_normal(shape)
    noise[:, 1:] *= np.sqrt(1 - kept**2)
    return lfilter([1], [1, -kept], noise)


def _measurements(
    rng: np.random.Generator, path: CubicSpline, sites_m: FloatArray, fine: bool
) -> Rows:
    """Worked out in arrays of shape (cells, blocks)."""
    time_s = np.arange(0, path.x[-1] - MARGIN_S, BLOCK_INTERVAL_S)
    shape = (len(sites_m), len(time_s))
    cell, block = np.indices(shape)

    def each_cell(limits: tuple[float, float]) -> FloatArray:
        return rng.uniform(*limits, (len(sites_m), 1))

    def echo() -> FloatArray:
        return _lasting(rng, shape, rng.uniform(*ECHO_MEMORY_S) / BLOCK_INTERVAL_S)

    reach_m = sites_m[:, None] - path(time_s)
    distance_m = np.linalg.norm(reach_m, axis=-1)
    wander_mps = np.exp(rng.uniform(*np.log(OSCILLATOR_WANDER_MPS))) * np.sqrt(BLOCK_INTERVAL_S)
    oscillator_mps = rng.uniform(-600, 600) + rng.normal(0, 0.02) * time_s
    oscillator_mps += rng.normal(0, wander_mps, len(time_s)).cumsum()
    transmitter_mps = 0.15 * rng.standard_t(2, (len(sites_m), 1))
    shift_mps = np.sum(reach_m * path(time_s, 1), -1) / distance_m + oscillator_mps
    true_hz = (shift_mps + transmitter_mps) * CARRIER_HZ / speed_of_light

    sinr_db = each_cell(SINR_DB) + 3 * echo()
    noise = 10 ** (-sinr_db / 20)
    wild = rng.random(shape) < WILD_SHARE
    true_hz += wild * rng.normal(0, 100, shape)
    cfo_hz = true_hz + rng.normal(0, CFO_STD_HZ * noise) + each_cell(ECHO_HZ) * echo()
    fine_hz = true_hz + rng.normal(0, FINE_STD_HZ * noise) + GROUND_BOUNCE_HZ * echo()
    has_fine = fine & (rng.random(shape) < FINE_SHARE)

    range_m = distance_m + each_cell((0, 3000)) - transmitter_mps * time_s
    range_m += rng.normal(0, RANGE_STD_M * noise) + each_cell(ECHO_M) * echo()
    range_m += wild * rng.uniform(30, 500, shape)
    late_s = range_m / speed_of_light + rng.uniform(0, 0.01, len(time_s))
    block_start = block * 10**6
    sample = block_start + late_s * SAMPLE_RATE_HZ
    columns = {
        "cell": cell,
        "pci": cell,
        "block_start": block_start,
        "time_s": time_s[block],
        "sample": sample,
        "burst_sample": sample,
        "sinr_db": sinr_db,
        "cfo_hz": cfo_hz,
        "cfo_std_hz": CFO_STD_HZ * noise,
        "cfo_fine_hz": np.where(has_fine, fine_hz, np.nan),
        "cfo_fine_std_hz": np.where(has_fine, FINE_STD_HZ * noise, np.nan),
    }
    detected = (_lasting(rng, shape, 10) > -1.5).T  # absent for spells, 7% of the time
    return MEASUREMENTS.rows(
        int(detected.sum()),
        ssb_frequency_hz=CARRIER_HZ,
        scs_hz=30e3,
        period_s=0.02,
        n_ssb=1,
        **{name: values.T[detected] for name, values in columns.items()},
    )
