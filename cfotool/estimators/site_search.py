"""Finding the best place for each site with no first guess, and any other place that fits."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cfotool.arrays import FloatArray, IntArray
from cfotool.estimators import robust, smoother
from cfotool.estimators.location import Fit, Measurements, Problem
from cfotool.estimators.site_scan import LIKELY_DISTANCE_M, NEAR_SHARE, scan_alone, scan_with_clock

SAME_PLACE_M = 25.0
COMPANIONS = 4  # cells that hold the receiver's clock while one site is tried elsewhere
REWEIGHTINGS = 3
PASSES = 3
# Another place is ruled out if it adds this much chi-square (0.1% with two degrees of freedom)
# and this share of the cell's own: the errors of a track can favour either side of a line.
RULED_OUT_CHI2 = 13.8
RULED_OUT_SHARE = 0.5
BETTER_CHI2 = 3.0  # worth another pass, since a misplaced site pulls at the others
STRAIGHT_SCORE = 2.0  # of the track's standard error


@dataclass(frozen=True)
class Located:
    """A row for each cell."""

    sites: FloatArray  # east, north, up
    covariances: FloatArray
    others: FloatArray  # a second place that fits, or NaN
    shift_spread_mps: FloatArray
    range_spread_m: FloatArray


def search_sites(problem: Problem) -> Located:
    """Fit all sites together, then try each elsewhere, until none finds a better place."""
    rows, cells = problem.measurements, range(len(problem.prior_mean))
    own = [smoother.select(rows, rows.cell == cell) for cell in cells]
    starts = [scan_alone(own[cell], problem.time_s, problem.prior_mean[cell, 2]) for cell in cells]
    sites = _first_fit(problem, np.array(starts)).sites
    for _ in range(PASSES):
        for _ in range(REWEIGHTINGS):
            fit = problem.descend(sites)
            sites, problem = fit.sites, problem.reweighted(fit)
        final = problem.decorrelated(problem.descend(sites))
        fit = _lowered(final, final.descend(sites), own)
        sites, others = _try_elsewhere(final, fit, own, starts)
        if np.array_equal(sites, fit.sites):
            break
    residuals = problem.at(fit.sites, fit).misfit()
    shift_spread, range_spread = (
        np.array([robust.spread(residuals[kind & (rows.cell == cell)]) for cell in cells])
        for kind in (~rows.is_range, rows.is_range)
    )
    return Located(fit.sites, final.jackknifed(fit), others, shift_spread, range_spread)


def _try_elsewhere(
    problem: Problem, fit: Fit, own: list[Measurements], starts: list[list[FloatArray]]
) -> tuple[FloatArray, FloatArray]:
    """The sites, moved where a place is better; and each one's other place that fits, or NaN."""
    rows = problem.measurements
    squares = np.bincount(rows.cell, problem.weight * np.nan_to_num(fit.misfit()) ** 2)
    sites, others = fit.sites.copy(), np.full_like(fit.sites, np.nan)
    for cell, places in enumerate(starts):
        group, up_m = _companions(rows, cell), problem.prior_mean[cell, 2]
        if len(group) > 1:
            receiver = _receiver_shares(problem, group[1:], sites)
            places = [*places, *scan_with_clock(own[cell], problem.time_s, receiver, up_m)]
        alternative, penalty = _alternative(problem.among(group), sites[group], places)
        if penalty < RULED_OUT_CHI2 + RULED_OUT_SHARE * squares[cell]:
            others[cell] = alternative[0]
        elif _is_straight(own[cell].position, problem.track_std_m):
            others[cell] = _mirrored(fit.sites[cell, None], own[cell].position)[0]
        if penalty < -BETTER_CHI2:
            sites[group] = alternative
    return sites, others


def _mirrored(sites: FloatArray, flown: FloatArray) -> FloatArray:
    """Their images in the upright plane that lies closest to the flight."""
    centre = flown.mean(0)
    normal = np.r_[np.linalg.eigh(np.cov(flown[:, :2].T))[1][:, 0], 0.0]
    return sites - 2 * np.outer((sites - centre) @ normal, normal)


def _is_straight(flown: FloatArray, track_std_m: float) -> bool:
    """Whether the track's errors could be all that bends it, so that no fit can choose a side."""
    sideways_m2 = np.linalg.eigvalsh(np.cov(flown[:, :2].T))[0]
    return bool(sideways_m2 < (STRAIGHT_SCORE * track_std_m) ** 2)


def _receiver_shares(problem: Problem, cells: IntArray, sites: FloatArray) -> FloatArray:
    """The oscillator and the clock in each block, as some cells alone have them; else NaN."""
    rows = problem.measurements
    among = np.isin(rows.cell, cells)
    fit = problem.among(cells).at(sites[cells])
    shares = np.sum(
        fit.observations.state_design[:, :3] * fit.states[fit.observations.block, :3], 1
    )
    found = np.full((len(problem.time_s), 2), np.nan)
    found[rows.block[among], rows.is_range[among].astype(int)] = shares
    return found


def _first_fit(problem: Problem, starts: FloatArray) -> Fit:
    """The best of several joint fits. A scan tells directions better than distances."""
    reach = starts - problem.prior_mean[:, None]
    distance = np.maximum(np.linalg.norm(reach, axis=-1, keepdims=True), LIKELY_DISTANCE_M)
    near = problem.prior_mean[:, None] + reach * LIKELY_DISTANCE_M / distance
    guesses = (starts[:, 0], *near.swapaxes(0, 1), problem.prior_mean)
    return min(map(problem.descend, guesses), key=lambda fit: fit.cost)


def _lowered(problem: Problem, fit: Fit, own: list[Measurements]) -> Fit:
    """With each site that is above the flight put below it, unless that is ruled out."""
    for cell, rows in enumerate(own):
        level_m = rows.position[:, 2].mean()
        if fit.sites[cell, 2] > level_m:
            sites = fit.sites.copy()
            sites[cell, 2] = 2 * level_m - sites[cell, 2]
            below = problem.descend(sites)
            fit = below if below.cost < fit.cost + RULED_OUT_CHI2 else fit
    return fit


def _alternative(
    part: Problem, sites: FloatArray, places: list[FloatArray]
) -> tuple[FloatArray, float]:
    """The sites at the best minimum that has the first one elsewhere, and what it costs more."""
    current = part.descend(sites)
    images = _mirrored(current.sites, part.measurements.position[part.measurements.cell == 0])
    near_m = NEAR_SHARE * np.linalg.norm(current.sites[0] - part.prior_mean[0])
    places = [
        place
        for place in np.unique(places, axis=0)
        if np.linalg.norm(place - current.sites[0]) > near_m
    ]
    # The track's errors tie the sites together, so the surest alternative has all of them mirrored.
    guesses = [images, *(np.r_[place[None], current.sites[1:]] for place in (images[0], *places))]
    fits = [fit for fit in map(part.descend, guesses) if _apart(part, current, fit)]
    if not fits:
        return sites, np.inf
    best = min(fits, key=lambda fit: fit.cost)
    return best.sites, best.cost - current.cost


def _apart(problem: Problem, current: Fit, other: Fit) -> bool:
    """Whether the first site's other place is another, and well outside its ellipse."""
    step = (other.sites - current.sites)[0, :2]
    if np.linalg.norm(step) < SAME_PLACE_M:
        return False
    covariance = problem.covariances(current)[0, :2, :2]
    return float(step @ np.linalg.solve(covariance, step)) > RULED_OUT_CHI2


def _companions(rows: Measurements, cell: int) -> IntArray:
    """The cell, and then those most often heard with it."""
    together = np.bincount(rows.cell, np.isin(rows.block, rows.block[rows.cell == cell]))
    together[cell] = np.inf
    order = np.argsort(-together, kind="stable")[: COMPANIONS + 1]
    return order[together[order] > 0]
