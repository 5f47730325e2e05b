"""/sites: a flight's Doppler shifts and arrival times become the positions of the antennas."""

from __future__ import annotations

import numpy as np
from scipy.constants import speed_of_light

from cfotool.arrays import BoolArray, FloatArray, IntArray, Rows
from cfotool.estimators import smoother
from cfotool.estimators.doppler import OK
from cfotool.estimators.location import Measurements, Problem
from cfotool.estimators.site_search import Located, search_sites
from cfotool.flight.motion.links import FEWEST_BLOCKS, block_means, fold, listed
from cfotool.flight.motion.survey import Survey
from cfotool.results.motion_tables import SITES
from cfotool.settings.motion import LocateSettings

AMBIGUOUS = "ambiguous"
POOR_RANGE = "poor range"
TOO_FEW_BLOCKS = "too few blocks"
NO_MOVEMENT = "too little movement"
UNRESOLVED = "unresolved"
ADVICE = {
    AMBIGUOUS: "two places fit, as beside a straight flight. Add a leg at an angle to it",
    POOR_RANGE: "the direction is known but hardly the distance. Fly wider, or nearer",
    TOO_FEW_BLOCKS: "heard too seldom to be located",
    NO_MOVEMENT: "the receiver hardly moved while it was heard, so there is no position",
    UNRESOLVED: "the flight does not fix its position. Fly further, with turns",
}

MAX_BLOCKS = 400  # echoes and the track's errors last for seconds, so more would add nothing
LEAST_SPREAD_M = 5.0  # of the positions; less may be the wander of a satellite fix
HORIZONTAL_STD_M = 20e3
# Seen from a level flight, a site could as well be above it; it is looked for below.
BELOW_CEILING_M, VERTICAL_STD_M, GIVEN_VERTICAL_STD_M = 60.0, 75.0, 10.0
ELLIPSE_95 = 2.448  # root of the 95% point of chi-square with two degrees of freedom
LOOSE_SHARE = 0.5  # of the distance: a longer axis than this is no fix in that direction


def site_rows(survey: Survey, settings: LocateSettings) -> Rows:
    """A row for each cell that was heard at a known position."""
    links = survey.links
    cells, first, cell = np.unique(links["cell"], return_index=True, return_inverse=True)
    rows = SITES.rows(len(cells), cell=cells, status=TOO_FEW_BLOCKS)
    rows["pci"], rows["ssb_frequency_hz"] = links["pci"][first], links["ssb_frequency_hz"][first]
    has_velocity = np.isfinite(survey.velocity_mps(links["time_s"])[:, 0])
    used = _thinned(survey, cell) & (has_velocity | np.isfinite(links["range_m"]))
    rows["n_blocks"] = np.bincount(cell[used], minlength=len(cells))
    enough = rows["n_blocks"] >= FEWEST_BLOCKS
    detected_at = [survey.position_m[cell == index] for index in range(len(cells))]
    moved = np.array([np.linalg.norm(at[:, :2].std(0)) >= LEAST_SPREAD_M for at in detected_at])
    rows["status"][enough & ~moved] = NO_MOVEMENT
    fitted = np.flatnonzero(enough & moved)
    if not len(fitted):
        return rows

    located = search_sites(site_problem(survey, used & np.isin(cell, fitted), settings))
    distance_m = np.array(
        [
            np.linalg.norm(detected_at[index] - site, axis=1).mean()
            for index, site in zip(fitted, located.sites, strict=True)
        ]
    )
    rows[fitted] = _filled(rows[fitted], located, distance_m, survey)
    return rows


def site_problem(survey: Survey, used: BoolArray, settings: LocateSettings) -> Problem:
    """Of the links that are `used`. Their cells are numbered from 0, in order."""
    cell = survey.links["cell"]
    middles = np.array([survey.position_m[cell == one].mean(0) for one in np.unique(cell[used])])
    up_m, up_std_m = _vertical_prior(survey, settings)
    mean = np.c_[middles[:, :2], np.full(len(middles), up_m)]
    std = np.tile([HORIZONTAL_STD_M, HORIZONTAL_STD_M, up_std_m], (len(middles), 1))
    return Problem.of(*_measurements(survey, used), mean, std, settings.track_std_m)


def site_warnings(rows: Rows) -> list[str]:
    pcis = {status: rows["pci"][rows["status"] == status.encode()] for status in ADVICE}
    return [f"PCI {listed(some)}: {ADVICE[status]}." for status, some in pcis.items() if len(some)]


def _thinned(survey: Survey, cell: IntArray) -> BoolArray:
    """The links of some blocks: spread over time and distance, and enough for every cell."""
    _, first, block = np.unique(survey.links["block_start"], return_index=True, return_inverse=True)
    if len(first) <= MAX_BLOCKS:
        return np.ones(len(block), bool)
    flown_m = np.r_[0, np.linalg.norm(np.diff(survey.position_m[first], axis=0), axis=1).cumsum()]
    progress = np.linspace(0, 1, len(first)) + flown_m / max(flown_m[-1], 1.0)
    chosen = np.zeros(len(first), bool)
    chosen[np.searchsorted(progress, np.linspace(0, progress[-1], MAX_BLOCKS))] = True
    for index in range(cell.max() + 1):
        own = block[cell == index]
        if chosen[own].sum() < 3 * FEWEST_BLOCKS:
            chosen[own[np.linspace(0, len(own) - 1, 3 * FEWEST_BLOCKS).astype(int)]] = True
    return chosen[block]


def _vertical_prior(survey: Survey, settings: LocateSettings) -> tuple[float, float]:
    if settings.site_altitude_m is not None and survey.has_altitude:
        return settings.site_altitude_m, GIVEN_VERTICAL_STD_M
    up_m = survey.position_m[:, 2]
    return min(up_m.min(), up_m.max() - BELOW_CEILING_M), VERTICAL_STD_M


def _measurements(survey: Survey, used: BoolArray) -> tuple[Measurements, FloatArray]:
    """Shifts and ranges, and the time of each block."""
    links, position_m = survey.links[used], survey.position_m[used]
    block = np.unique(links["block_start"], return_inverse=True)[1]
    cell = np.unique(links["cell"], return_inverse=True)[1]
    velocity_mps = survey.velocity_mps(links["time_s"])
    has_velocity = np.isfinite(velocity_mps).all(1)
    velocity_mps = np.nan_to_num(velocity_mps)

    # A clock 2 ppm off gains 12 m in 20 ms, so a block's ranges are brought to one moment.
    later_s = links["first_s"] - block_means(block, links["first_s"])[block]
    range_m = links["range_m"] - links["range_rate_mps"] * later_s
    ranged_at_m = position_m - velocity_mps * (links["lead_s"] + later_s)[:, None]
    has_range = np.isfinite(range_m + links["range_std_m"])
    range_m[has_range] = _unfolded(range_m[has_range], block[has_range], cell[has_range])

    both = Measurements(
        block=np.r_[block, block],
        cell=np.r_[cell, cell],
        is_range=np.repeat([False, True], len(links)),
        is_fine=np.r_[links["is_fine"], np.zeros(len(links), bool)],
        position=np.r_[position_m, ranged_at_m],
        velocity=np.r_[velocity_mps, velocity_mps],
        value=np.r_[links["shift_mps"] - np.median(links["shift_mps"]), range_m],
        std=np.r_[links["shift_std_mps"], links["range_std_m"]],
    )
    return smoother.select(both, np.r_[has_velocity, has_range]), block_means(
        block, links["time_s"]
    )


def _unfolded(range_m: FloatArray, block: IntArray, cell: IntArray) -> FloatArray:
    """Ranges known modulo a half frame, as small numbers that change smoothly.

    Only a constant for each block and one for each cell are taken off, and whole half frames.
    """
    found = np.empty_like(range_m)
    cells = cell.max(initial=0) + 1
    offset_m, last_m = np.full(cells, np.nan), np.zeros(cells)
    for rows in np.split(np.arange(len(block)), np.flatnonzero(np.diff(block)) + 1):
        present, measured_m = cell[rows], range_m[rows]
        new = np.isnan(offset_m[present])
        clocks_m = (measured_m - offset_m[present] - last_m[present])[~new]
        clock_m = clocks_m[0] + np.median(fold(clocks_m - clocks_m[0])) if len(clocks_m) else 0.0
        offset_m[present[new]] = measured_m[new] - clock_m
        last_m[present] += fold(measured_m - clock_m - offset_m[present] - last_m[present])
        found[rows] = last_m[present]
    return found


def _filled(rows: Rows, located: Located, distance_m: FloatArray, survey: Survey) -> Rows:
    variances, axes = np.linalg.eigh(located.covariances[:, :2, :2])
    minor_m, major_m = ELLIPSE_95 * np.sqrt(variances.T)
    # It is 1 / distance that is measured evenly, so the true site may lie further than that shows.
    # Twice the axis is made to reach as far as twice the error in 1 / distance does.
    major_m /= 1 - np.minimum(2 * major_m / distance_m, LOOSE_SHARE)
    loose_m = LOOSE_SHARE * np.minimum(distance_m, HORIZONTAL_STD_M)
    ambiguous, placed = np.isfinite(located.others[:, 0]), minor_m < loose_m
    rows["status"] = np.select(
        [~placed, ambiguous, major_m > loose_m], [UNRESOLVED, AMBIGUOUS, POOR_RANGE], OK
    )
    latitude, longitude, altitude_m = survey.frame.to_geodetic(located.sites)
    other_latitude, other_longitude, _ = survey.frame.to_geodetic(located.others)
    columns = {
        "latitude": latitude,
        "longitude": longitude,
        "semi_major_m": major_m,
        "semi_minor_m": minor_m,
        "azimuth_deg": np.degrees(np.arctan2(axes[:, 0, 1], axes[:, 1, 1])) % 180,
        "other_latitude": other_latitude,
        "other_longitude": other_longitude,
    }
    if survey.has_altitude:
        columns |= {"altitude_m": altitude_m, "altitude_std_m": located.covariances[:, 2, 2] ** 0.5}
    for name, values in columns.items():
        rows[name] = np.where(placed, values, np.nan)
    rows["doppler_residual_hz"] = (
        located.shift_spread_mps * rows["ssb_frequency_hz"] / speed_of_light
    )
    rows["range_residual_m"] = located.range_spread_m
    return rows
