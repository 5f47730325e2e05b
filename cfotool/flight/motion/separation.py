"""/motion: a flight's CFOs and a site list become the oscillator and the velocity."""

from __future__ import annotations

from collections import Counter
from typing import Any

import numpy as np
from scipy.constants import speed_of_light

from cfotool.arrays import FloatArray, IntArray, Rows
from cfotool.estimators.doppler import TOO_FEW, polar_errors
from cfotool.estimators.motion import Motion, Shifts, track_motion
from cfotool.estimators.robust import spread
from cfotool.flight.geodesy import wrap_deg
from cfotool.flight.motion.links import MPS_PER_PPM, block_means
from cfotool.flight.motion.site_list import SiteList
from cfotool.flight.motion.site_match import SAME_CARRIER_HZ, match_sites
from cfotool.flight.motion.survey import Survey
from cfotool.results.motion_tables import MOTION
from cfotool.settings.motion import DopplerSettings

NO_POSITION = "no position"
SAME_MAST_M = 10.0
HOVER_SCORE = 3.0  # a speed within this many errors of zero has no heading
# Worth a warning: a base station this far off is not locked, or its link is not direct.
ODD_ERROR_PPM = 0.01
ODD_NOISE_RATIO = 3.0
ODD_OUTLIER_SHARE = 0.25
USUAL_NOISE_MPS = 0.1  # however fine the CFO: 3 m of error in a site 300 m away, at 10 m/s
TRACK_SLACK_MPS = 1.0  # velocities taken from a log's positions are no better


def motion_rows(
    links: Rows, survey: Survey, sites: SiteList, cells: Rows, settings: DopplerSettings
) -> tuple[Rows, list[str]]:
    """A row for each block of `links`, and warnings. `cells` has the rows of /cells."""
    starts, first, block = np.unique(links["block_start"], return_index=True, return_inverse=True)
    rows = MOTION.rows(len(starts), block_start=starts, status=TOO_FEW, n_links=0, n_outliers=0)
    rows["time_s"] = block_means(block, links["time_s"])
    rows["frequency_hz"] = _reference_frequencies(links["ssb_frequency_hz"], first)
    rows["status"][~np.isin(starts, survey.links["block_start"])] = NO_POSITION
    east, north, up = survey.velocity_mps(rows["time_s"]).T
    rows["track_speed_mps"], rows["track_climb_mps"] = np.hypot(east, north), up
    rows["track_heading_deg"] = np.degrees(np.arctan2(east, north)) % 360

    site, site_m, warnings = match_sites(survey, sites, cells)
    used, position_m, site = survey.links[site >= 0], survey.position_m[site >= 0], site[site >= 0]
    solved, block = np.unique(np.searchsorted(starts, used["block_start"]), return_inverse=True)
    # By site and carrier, so that a cell that was lost and found again is still one transmitter.
    carrier = np.unique(used["ssb_frequency_hz"], return_inverse=True)[1]
    cell = np.unique(site * (carrier.max() + 1) + carrier, return_inverse=True)[1]
    mast = np.unique(np.round(site_m[:, :2] / SAME_MAST_M), axis=0, return_inverse=True)[1].ravel()
    reach_m = site_m[site] - position_m
    direction = reach_m / np.maximum(np.linalg.norm(reach_m, axis=1, keepdims=True), 1.0)
    shifts = Shifts(
        block,
        cell,
        mast[site],
        direction,
        used["shift_mps"],
        used["shift_std_mps"],
        used["is_fine"],
    )
    transmitter_std_mps = settings.transmitter_std_ppm * MPS_PER_PPM
    motion = track_motion(
        shifts, rows["time_s"][solved], settings.climb_std_mps, transmitter_std_mps
    )
    rows[solved] = _filled(rows[solved], motion, block)
    return rows, [*warnings, *_odd_cells(used, shifts, motion)]


def summarise(rows: Rows) -> dict[str, Any]:
    """Plain values, with None for what is not known."""

    def percentile(values: FloatArray, percent: float) -> float | None:
        return float(np.nanpercentile(values, percent)) if np.isfinite(values).any() else None

    medians = ("receiver_cfo_hz", "receiver_cfo_std_hz", "speed_mps", "speed_std_mps")
    speed_mps, turn_deg = _track_differences(rows)
    return {
        "blocks": dict(Counter(map(bytes.decode, rows["status"].tolist())).most_common()),
        **{name: percentile(rows[name], 50) for name in medians},
        "speed_off_track_mps": percentile(abs(speed_mps), 90),
        "heading_off_track_deg": percentile(abs(turn_deg), 90),
    }


def _track_differences(rows: Rows) -> tuple[FloatArray, FloatArray]:
    """Speed (m/s) and heading (degrees) less the track's."""
    turn_deg = wrap_deg(rows["heading_deg"] - rows["track_heading_deg"])
    return rows["speed_mps"] - rows["track_speed_mps"], turn_deg


def track_warnings(rows: Rows) -> list[str]:
    """What is to be said where the velocities are far from the track's."""
    speed_mps, turn_deg = _track_differences(rows)
    off_mps = spread(np.hypot(speed_mps, np.radians(turn_deg) * rows["speed_mps"]))
    if not off_mps > ODD_NOISE_RATIO * spread(rows["speed_std_mps"]) + TRACK_SLACK_MPS:
        return []
    return [
        f"The velocities differ from the track's by about {off_mps:.1f} m/s. Check the site list,"
        " that its altitudes are on the track's reference, and the log's clock, which"
        " `cfotool map --clock-offset auto` puts right."
    ]


def _reference_frequencies(frequency_hz: FloatArray, first: IntArray) -> FloatArray:
    """The flight's most used carrier, but in blocks that were tuned to another band."""
    carriers, counts = np.unique(frequency_hz, return_counts=True)
    found = np.empty(len(first))
    for carrier_hz in carriers[np.argsort(counts, kind="stable")]:
        found[np.abs(frequency_hz[first] - carrier_hz) <= SAME_CARRIER_HZ] = carrier_hz
    return found


def _filled(rows: Rows, motion: Motion, block: IntArray) -> Rows:
    oscillator, east, north, up = motion.states_mps.T
    std = np.sqrt(np.diagonal(motion.covariance, axis1=1, axis2=2))
    speed_std, heading_std = polar_errors(motion.states_mps[:, 1:3], motion.covariance[:, 1:3, 1:3])
    hz_per_mps = rows["frequency_hz"] / speed_of_light
    moving = np.hypot(east, north) > HOVER_SCORE * speed_std
    rows["status"] = motion.status
    rows["n_links"], rows["n_outliers"] = np.bincount(block), np.bincount(block, motion.outlier)
    rows["receiver_cfo_hz"] = oscillator * hz_per_mps
    rows["receiver_cfo_std_hz"] = std[:, 0] * hz_per_mps
    rows["speed_mps"], rows["speed_std_mps"] = np.hypot(east, north), speed_std
    rows["heading_deg"] = np.where(moving, np.degrees(np.arctan2(east, north)) % 360, np.nan)
    rows["heading_std_deg"] = np.where(moving, np.degrees(heading_std), np.nan)
    rows["climb_mps"], rows["climb_std_mps"] = up, std[:, 3]
    return rows


def _odd_cells(links: Rows, shifts: Shifts, motion: Motion) -> list[str]:
    warnings = []
    excess_mps = block_means(shifts.cell, motion.excess_mps)
    usual_mps = max(np.hypot(excess_mps.min(), np.median(shifts.std_mps)), USUAL_NOISE_MPS)
    dropped = block_means(shifts.cell, motion.outlier)
    for cell, link in enumerate(links[np.unique(shifts.cell, return_index=True)[1]]):
        error_ppm = motion.transmitter_mps[cell] / MPS_PER_PPM
        if excess_mps[cell] > ODD_NOISE_RATIO * usual_mps or dropped[cell] > ODD_OUTLIER_SHARE:
            warnings.append(
                f"PCI {link['pci']} disagrees with the other cells and is given little weight."
                " Check its position; or it is heard by reflection."
            )
        elif abs(error_ppm) > ODD_ERROR_PPM:
            error_hz = error_ppm * 1e-6 * link["ssb_frequency_hz"]
            warnings.append(
                f"PCI {link['pci']} transmits {error_hz:+.0f} Hz ({error_ppm:+.3f} ppm) from the"
                " other cells. That is allowed for."
            )
    return warnings
