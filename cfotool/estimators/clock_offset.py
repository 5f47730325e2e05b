"""The offset of a log's clock, from the Doppler shifts of cells whose sites are not known.

Every turn of a flight changes every cell's shift. A scan finds the offsets at which the log's turns
explain those changes. The model of `location.py`, with the offset as one more unknown, then refines
an offset and gives its standard error.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from cfotool.arrays import BoolArray, FloatArray
from cfotool.estimators import smoother
from cfotool.estimators.location import SETTLED, Fit, Problem

LAG_S = 8.0  # changes of shift are taken over this long: a whole turn, and little of a drift
MODEL_STD_MPS = 0.7  # what the oscillator and the scan's rough sites leave of a change
GRID_SIDE, GRID_BEARINGS = 6, 16
GRID_RADII = np.array([1.0, 2.0, 5.0])  # in diagonals of the flown area
SCAN_STEPS, REFINE_STEPS = 6, 12
SLOPE_STEP_S = 0.25  # for the derivative along the track
WIDEST_S = 60.0  # prior of the offset, for a flight that says nothing of it


@dataclass(frozen=True)
class Trajectory:
    """A log in local metres, on its own clock."""

    time_s: FloatArray
    position_m: FloatArray  # (fixes, 3)
    velocity_mps: FloatArray
    max_gap_s: float

    def at(self, time_s: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Positions and velocities, shape (..., 3). They mean something where it `covers`."""
        columns = np.c_[self.position_m, self.velocity_mps].T
        both = np.stack([np.interp(time_s, self.time_s, column) for column in columns], -1)
        return both[..., :3], both[..., 3:]

    def covers(self, time_s: FloatArray) -> BoolArray:
        gap_s = np.r_[np.inf, np.diff(self.time_s), np.inf]
        return gap_s[np.searchsorted(self.time_s, time_s)] <= self.max_gap_s


@dataclass(frozen=True)
class Scan:
    """One cell's fit at each offset."""

    gain: FloatArray  # log likelihood, over that of a receiver at rest
    misfit: FloatArray  # what is left of the changes that the log predicts, as a share of them
    sites_m: FloatArray


def scan_offsets(
    log: Trajectory,
    time_s: FloatArray,
    shift_mps: FloatArray,
    std_mps: FloatArray,
    offsets_s: FloatArray,
    up_m: float,
) -> Scan:
    """Fit a site at height `up_m` to the changes of one cell's shift, at every offset at once."""
    step_s = max(float(np.median(np.diff(time_s))), smoother.SHORTEST_STEP_S)
    lag = int(np.clip(round(LAG_S / step_s), 1, len(time_s) // 4))
    logged_s = offsets_s[:, None] + time_s
    position, velocity = (np.moveaxis(x, -1, 0).astype(np.float32) for x in log.at(logged_s))
    covered = log.covers(logged_s)
    valid = (covered[:, lag:] & covered[:, :-lag]).astype(np.float32)
    scale = np.sqrt(std_mps[lag:] ** 2 + std_mps[:-lag] ** 2 + MODEL_STD_MPS**2).astype(np.float32)
    share = valid / np.maximum(valid.sum(1, keepdims=True), 1)
    down = np.float32(up_m) - position[2]

    def changes(series: FloatArray) -> FloatArray:
        """In standard errors, less their mean, which is the oscillator's drift."""
        change = series[..., lag:] - series[..., :-lag]
        return (change - np.sum(change * share, -1, keepdims=True)) * (valid / scale)

    def predicted(sites: FloatArray) -> FloatArray:
        east, north = sites[..., :1] - position[0], sites[..., 1:] - position[1]
        closing = east * velocity[0] + north * velocity[1] + down * velocity[2]
        return changes(closing / np.sqrt(east**2 + north**2 + down**2 + 1))

    def loss(residuals: FloatArray) -> FloatArray:
        return np.log1p(residuals**2).sum(-1)  # Cauchy's, since some links are wild

    measured = changes((shift_mps - np.median(shift_mps)).astype(np.float32))
    grid = _grid(position[:2].reshape(2, -1).T)
    sites = grid[np.argmin([np.abs(measured - predicted(site)).sum(-1) for site in grid], 0)]
    fitted, trust = predicted(sites), np.full(len(offsets_s), 0.5)
    for _ in range(SCAN_STEPS):  # Levenberg-Marquardt, in units of each site's distance
        unit_m = np.linalg.norm(sites - position[:2].mean(-1).T, axis=1, keepdims=True) + 100
        nudged = [predicted(sites + 0.01 * unit_m * axis) for axis in np.eye(2, dtype=np.float32)]
        slopes = (np.stack(nudged, 1) - fitted[:, None]) / 0.01
        residuals = measured - fitted
        weighted = slopes / (1 + residuals[:, None] ** 2)
        normal = weighted @ slopes.swapaxes(1, 2) + np.eye(2) / trust[:, None, None] ** 2
        step = np.linalg.solve(normal, weighted @ residuals[..., None])[..., 0]
        moved = (sites + step * unit_m).astype(np.float32)
        trial = predicted(moved)
        better = loss(measured - trial) < loss(residuals)
        sites[better], fitted[better] = moved[better], trial[better]
        trust = np.where(better, trust, trust / 4)
    left = np.minimum(np.abs(measured - fitted), np.abs(fitted))
    misfit = (np.sum(left * np.abs(fitted), -1) + 1) / (np.sum(fitted**2, -1) + 1)
    gain = loss(measured) - loss(measured - fitted)
    return Scan(gain, misfit, np.c_[sites, np.full(len(sites), up_m)])


def _grid(flown_m: FloatArray) -> FloatArray:
    """First guesses of a site, over the flown area and on rings around it."""
    low, high = flown_m.min(0) - 50, flown_m.max(0) + 50
    area = np.reshape(np.meshgrid(*np.linspace(low, high, GRID_SIDE).T), (2, -1)).T
    bearings = np.linspace(0, 2 * np.pi, GRID_BEARINGS, endpoint=False)
    rings = GRID_RADII[:, None, None] * np.c_[np.sin(bearings), np.cos(bearings)]
    around = rings.reshape(-1, 2) * np.linalg.norm(high - low) + (low + high) / 2
    return np.r_[area, around].astype(np.float32)


@dataclass(frozen=True)
class OffsetFit:
    offset_s: float
    std_s: float
    problem: Problem  # with the receiver where that offset puts it
    fit: Fit


def moved_along(problem: Problem, log: Trajectory, from_s: float, to_s: float) -> Problem:
    """The problem at one offset, from that at another."""
    rows = problem.measurements
    before, _ = log.at(problem.time_s + from_s)
    position, velocity = log.at(problem.time_s + to_s)
    position = rows.position + (position - before)[rows.block]
    rows = replace(rows, position=position, velocity=velocity[rows.block])
    return replace(problem, measurements=rows)


def refine_offset(
    problem: Problem, log: Trajectory, offset_s: float, sites: FloatArray, reach_s: float
) -> OffsetFit:
    """Move the sites and the offset together, the offset by at most `reach_s`."""
    limits_s = (offset_s - reach_s, offset_s + reach_s)
    fit, trust = problem.descend(sites), 1.0
    for _ in range(REFINE_STEPS):
        step_m, step_s, std_s = _step(problem, fit, log, offset_s)
        tried_s = float(np.clip(offset_s + trust * step_s, *limits_s))
        if abs(tried_s - offset_s) < SETTLED * min(std_s, 1.0):
            break
        trial = moved_along(problem, log, offset_s, tried_s)
        found = trial.descend(fit.sites + step_m * (tried_s - offset_s) / step_s)
        if found.cost < fit.cost:
            problem, fit, offset_s = trial, found, tried_s
        else:
            trust /= 4
    return OffsetFit(offset_s, std_s, problem, fit)


def _step(
    problem: Problem, fit: Fit, log: Trajectory, offset_s: float
) -> tuple[FloatArray, float, float]:
    """Gauss-Newton's step of the sites and of the offset, and the offset's standard error."""
    cell, cells = problem.measurements.cell, len(fit.sites)
    earlier, later = (
        moved_along(problem, log, offset_s, offset_s + by_s).measurements.predict(fit.sites[cell])[
            0
        ]
        for by_s in (-SLOPE_STEP_S, SLOPE_STEP_S)
    )
    design = np.c_[fit.observations.cell_design, (later - earlier) / (2 * SLOPE_STEP_S)]
    observations = replace(fit.observations, cell_design=design)
    normals = smoother.Normals(observations, len(problem.time_s), cells)
    reduced = smoother.Reduced(normals, problem.processes)

    # The smoother knows only constants of a cell, so each has an offset, and here they become one.
    widths = problem.widths(problem.prior_std)
    is_offset = np.arange(len(reduced.vector)) % design.shape[1] == widths.shape[1]
    tied = np.c_[np.eye(len(is_offset))[:, ~is_offset] * widths.ravel(), is_offset * WIDEST_S]
    pull = np.zeros_like(widths)
    pull[:, :3] = (problem.prior_mean - fit.sites) / problem.prior_std
    covariance = np.linalg.inv(tied.T @ reduced.matrix @ tied + np.eye(tied.shape[1]))
    step = (tied @ covariance @ (tied.T @ reduced.vector + np.r_[pull.ravel(), 0])).reshape(
        cells, -1
    )
    return step[:, :3], float(step[0, -1]), WIDEST_S * float(np.sqrt(covariance[-1, -1]))
