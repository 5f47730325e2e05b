"""Which row of a site list each link comes from, and whether the list's altitudes can be right."""

from __future__ import annotations

import numpy as np

from cfotool.arrays import FloatArray, IntArray, Rows
from cfotool.errors import InputError
from cfotool.estimators.robust import spread
from cfotool.flight.motion.links import block_means, listed
from cfotool.flight.motion.site_list import SiteList
from cfotool.flight.motion.survey import Survey

SAME_CARRIER_HZ = 50e6  # an SSB may lie half of a 100 MHz channel from its centre
FURTHEST_SITE_M = 100e3  # past the radio horizon of a low flight
TALLEST_MAST_M = 120.0  # if any altitude is greater, they are not heights
HIGHEST_FLIGHT_M = 250.0  # above the antennas, at its lowest: twice what drones are mostly allowed
LEAST_GROUND_M = 40.0  # ground lower than this would hardly tilt the directions
CLEARLY_BETTER = 0.8  # ratio of residuals; noise alone moves it by a few percent
GROUND_STEPS = 12


def match_sites(
    survey: Survey, sites: SiteList, cells: Rows
) -> tuple[IntArray, FloatArray, list[str]]:
    """Each link's row of the list or -1, each row's position in local metres, and warnings."""
    links, site_m = survey.links, _positions_m(survey, sites)
    site, nearest_m = np.full(len(links), -1), np.full(len(links), FURTHEST_SITE_M)
    identities = {int(cell["cell"]): cell for cell in cells[cells["cell_identity"] >= 0]}
    for cell in np.unique(links["cell"]):
        own = np.flatnonzero(links["cell"] == cell)
        identity, plmns = -1, ""
        if (known := identities.get(cell)) is not None:
            identity, plmns = known["cell_identity"], (known["plmns"] or known["plmn"]).decode()
        for row in sites.rows_for(links["pci"][own[0]], identity, plmns):
            elsewhere = abs(links["ssb_frequency_hz"][own] - sites.frequency_hz[row])
            distance_m = np.linalg.norm(survey.position_m[own] - site_m[row], axis=1)
            better = (distance_m < nearest_m[own]) & ~(elsewhere > SAME_CARRIER_HZ)
            site[own[better]], nearest_m[own[better]] = row, distance_m[better]

    unnamed = (site < 0) & ~np.isin(links["cell"], list(identities))
    why = ""
    if unnamed.any() and (sites.pci < 0).any():
        why = (
            f" It names cells by identity, and no SIB1 gave that of PCI"
            f" {listed(links['pci'][unnamed])}: add them to a pci column."
        )
    if (site < 0).all():
        raise InputError(
            f"{sites.path} has none of the cells detected (PCI {listed(links['pci'])}) within"
            f" {FURTHEST_SITE_M / 1e3:g} km of the flight."
            + (why or " Check its pci or cell_identity, latitude, longitude and frequency columns.")
        )
    warnings = _altitude_warnings(survey, sites, site, site_m)
    if (site < 0).any():
        missing = listed(links["pci"][site < 0])
        warnings.append(f"{sites.path.name} has no site near the flight for PCI {missing}.{why}")
    return site, site_m, warnings


def _positions_m(survey: Survey, sites: SiteList) -> FloatArray:
    latitude, longitude, altitude_m = sites.positions.T
    if not survey.has_altitude:
        return survey.frame.to_enu(latitude, longitude)
    altitude_m = np.where(np.isnan(altitude_m), np.nanmin(survey.links["altitude_m"]), altitude_m)
    return survey.frame.to_enu(latitude, longitude, altitude_m)


def _altitude_warnings(
    survey: Survey, sites: SiteList, site: IntArray, site_m: FloatArray
) -> list[str]:
    if not survey.has_altitude:
        return ["The track has no altitudes, so directions are taken as level. Speeds read low."]
    name, lowest_m, warnings = sites.path.name, np.nanmin(survey.links["altitude_m"]), []
    altitude_m = sites.positions[site, 2]
    if (bare := (site >= 0) & np.isnan(altitude_m)).any():
        warnings.append(
            f"{name} gives no altitude for PCI {listed(survey.links['pci'][bare])}, so the"
            f" flight's lowest, {lowest_m:.0f} m, is used. Add it, on the track's reference."
        )
    given = (site >= 0) & ~bare
    if given.any() and (top_m := altitude_m[given].max()) <= TALLEST_MAST_M:
        far_below = survey.track_m[:, 2].min() - top_m > HIGHEST_FLIGHT_M
        if far_below or _fit_better_raised(survey, np.flatnonzero(given), site_m[site[given]]):
            warnings.append(
                f"The altitudes in {name} look like mast heights: they reach {top_m:.0f} m, and the"
                f" flight is at {lowest_m:.0f} m or more. That tilts the directions, so speeds read"
                " high. Add the ground's altitude to each, on the track's reference."
            )
    return warnings


def _fit_better_raised(survey: Survey, rows: IntArray, site_m: FloatArray) -> bool:
    """Whether the shifts follow the track's velocity clearly better with all sites raised."""
    velocity_mps = survey.velocity_mps(survey.links["time_s"][rows])
    known = np.isfinite(velocity_mps[:, 0])
    links, reach_m = survey.links[rows[known]], (site_m - survey.position_m[rows])[known]
    if not len(links) or (room_m := -reach_m[:, 2].min()) < LEAST_GROUND_M:
        return False
    groups = [np.unique(links[key], return_inverse=True)[1] for key in ("block_start", "cell")]

    def misfit_mps(ground_m: float) -> float:
        raised_m = reach_m + np.array([0, 0, ground_m])
        closing_mps = np.sum(raised_m * velocity_mps[known], 1)
        left_mps = links["shift_mps"] - closing_mps / np.linalg.norm(raised_m, axis=1).clip(1)
        for group in groups:  # the oscillator, and then the transmitters' errors
            left_mps -= block_means(group, left_mps)[group]
        return spread(left_mps)

    best_mps = min(map(misfit_mps, np.linspace(LEAST_GROUND_M, room_m, GROUND_STEPS)))
    return best_mps < CLEARLY_BETTER * misfit_mps(0.0)
