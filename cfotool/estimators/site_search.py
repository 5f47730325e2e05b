"""Finding the best place for each site with no first guess, and any other place that fits."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cfotool.arrays import FloatArray, IntArray
from cfotool.estimators import robust, smoother
from cfotool.estimators.location import Fit, Measurements, Problem

SCAN_RADII_M = np.geomspace(50, 20e3, 24)
SCAN_BEARINGS = 48
SCAN_SIDE = 14  # points along each side of the flight's own area
SCAN_ROWS = 150
SCAN_LAG_S = 10.0  # long enough for the geometry to change, and too short for the oscillator
STARTS = 3
SAME_PLACE_M = 25.0
NEAR_SHARE = 0.8  # of the distance: starts closer than this lead to the same minimum
LIKELY_DISTANCE_M = 1e3
COMPANIONS = 4  # cells that hold the receiver's clock while one site is tried elsewhere
REWEIGHTINGS = 3
PASSES = 3
# Another place is ruled out if it adds this much chi-square (0.1% with two degrees of freedom)
# and this share of the cell's own: the errors of a track can favour either side of a line.
RULED_OUT_CHI2 = 13.8
RULED_OUT_SHARE = 0.5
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
    starts = [_scan(own[cell], problem.time_s, problem.prior_mean[cell, 2]) for cell in cells]
    sites = _first_fit(problem, np.array(starts)).sites
    for _ in range(PASSES):
        for _ in range(REWEIGHTINGS):
            fit = problem.descend(sites)
            sites, problem = fit.sites, problem.reweighted(fit)
        fit = _lowered(problem, problem.descend(sites), own)
        final, residuals = problem.decorrelated(fit), fit.misfit()
        covariances = final.covariances(final.at(fit.sites, fit))
        squares = np.bincount(rows.cell, final.weight * np.nan_to_num(residuals) ** 2)
        sites, others, moved = fit.sites.copy(), np.full_like(sites, np.nan), False
        for cell in cells:
            group = _companions(rows, cell)
            alternative, penalty = _alternative(final.among(group), sites[group], starts[cell])
            if penalty < RULED_OUT_CHI2 + RULED_OUT_SHARE * squares[cell]:
                others[cell] = alternative[0]
            if penalty < -RULED_OUT_CHI2:
                sites[group], moved = alternative, True
        if not moved:
            break
    for cell in cells:
        if np.isnan(others[cell, 0]) and _is_straight(own[cell].position, problem.track_std_m):
            others[cell] = _mirrored(fit.sites[cell, None], own[cell].position)[0]
    shift_spread, range_spread = (
        np.array([robust.spread(residuals[kind & (rows.cell == cell)]) for cell in cells])
        for kind in (~rows.is_range, rows.is_range)
    )
    return Located(fit.sites, covariances, others, shift_spread, range_spread)


def _scan(own: Measurements, time_s: FloatArray, up_m: float) -> list[FloatArray]:
    """Places far apart that best explain how one cell's shift changes, the best first."""
    flown = own.position[:, :2]
    centre = flown.mean(0)
    bearings = np.linspace(0, 2 * np.pi, SCAN_BEARINGS, endpoint=False) + 0.01  # off any axis
    rings = SCAN_RADII_M[:, None, None] * np.c_[np.sin(bearings), np.cos(bearings)] + centre
    area = np.meshgrid(*np.linspace(flown.min(0) - 50, flown.max(0) + 50, SCAN_SIDE).T)
    grid = np.r_[rings.reshape(-1, 2), np.reshape(area, (2, -1)).T]
    grid = np.c_[grid, np.full(len(grid), up_m)]
    distance = np.linalg.norm(grid[:, :2] - centre, axis=1) + 100
    cost = 1e-6 * np.abs(np.log(distance / LIKELY_DISTANCE_M))  # where there is nothing to go by

    rows = np.flatnonzero(~own.is_range)
    shifts = smoother.select(own, rows[:: len(rows) // SCAN_ROWS + 1])
    if len(shifts.value) > 3:
        step_s = max(float(np.median(np.diff(time_s[shifts.block]))), smoother.SHORTEST_STEP_S)
        lag = int(np.clip(SCAN_LAG_S / step_s, 1, len(shifts.value) // 4))
        left = shifts.value - shifts.predict(grid[:, None])[0]
        change = left[:, lag:] - left[:, :-lag]
        cost += np.abs(change - np.median(change, 1, keepdims=True)).mean(1)
    places = []
    for _ in range(STARTS):
        best = np.argmin(cost)
        places.append(grid[best])
        near = np.linalg.norm(grid - grid[best], axis=1) < NEAR_SHARE * np.maximum(
            distance, distance[best]
        )
        cost[near] = np.inf
    return places


def _mirrored(sites: FloatArray, flown: FloatArray) -> FloatArray:
    """Their images in the upright plane that lies closest to the flight."""
    centre = flown.mean(0)
    normal = np.r_[np.linalg.eigh(np.cov(flown[:, :2].T))[1][:, 0], 0.0]
    return sites - 2 * np.outer((sites - centre) @ normal, normal)


def _is_straight(flown: FloatArray, track_std_m: float) -> bool:
    """Whether the track's errors could be all that bends it, so that no fit can choose a side."""
    sideways_m2 = np.linalg.eigvalsh(np.cov(flown[:, :2].T))[0]
    return bool(sideways_m2 < (STRAIGHT_SCORE * track_std_m) ** 2)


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
    places = [place for place in places if np.linalg.norm(place - current.sites[0]) > near_m]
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
