"""The regression of `doppler.py` over a flight: in three dimensions, weighted and robust.

A CFO is written as the speed that would cause it, cfo x wavelength, so that cells on different
carriers share one equation:

    shift = oscillator + direction . velocity + the transmitter's own error

Seen from the air all sites lie a little below the horizon, so one block can hardly tell a climb
from the oscillator. Those two are therefore tracked over time. The horizontal velocity is not.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import median_filter

from cfotool.arrays import BoolArray, FloatArray, IntArray
from cfotool.estimators import robust, smoother
from cfotool.estimators.doppler import COLLINEAR, MAX_DILUTION, OK, TOO_FEW, dilution_of

DISAGREE = "links disagree"
FREE_MPS = 1e4  # the prior of a state about which nothing is assumed
CLIMB_MEMORY_S = 10.0  # how long a drone keeps a rate of climb
OUTLIER_SCORE = 4.0  # one good link in 16,000 is lost
FEWEST_TO_BLAME = 5  # four links can show that one is wrong, but not which
ROUNDS = 6  # of noise levels, outliers and transmitter errors, which depend on one another
NEIGHBOURS = 11  # blocks against whose median an oscillator value is checked
TAIL_DEGREES = 2  # of Student's t: most transmitters are locked, and a few are far off


@dataclass(frozen=True)
class Shifts:
    """A row for each cell and block."""

    block: IntArray
    cell: IntArray
    site: IntArray  # cells on one mast give one direction
    direction: FloatArray  # unit vectors to the sites: east, north, up
    shift_mps: FloatArray
    std_mps: FloatArray
    is_fine: BoolArray


@dataclass(frozen=True)
class Motion:
    status: np.ndarray  # of each block
    states_mps: FloatArray  # (blocks, 4): oscillator, east, north, up; NaN unless the status is OK
    covariance: FloatArray  # (blocks, 4, 4)
    outlier: BoolArray  # of each row of the shifts
    transmitter_mps: FloatArray  # of each cell
    excess_mps: FloatArray  # each row's noise beyond its stated error


def track_motion(
    shifts: Shifts, time_s: FloatArray, climb_std_mps: float, transmitter_std_mps: float
) -> Motion:
    """Oscillator and velocity in each block, the blocks being at the ascending `time_s`."""
    blocks, cells = len(time_s), int(shifts.cell.max()) + 1
    centre = float(np.median(shifts.shift_mps))
    ones = np.ones((len(shifts.block), 1))
    observations = smoother.Observations(
        value=shifts.shift_mps - centre,
        weight=shifts.std_mps**-2.0,
        block=shifts.block,
        state_design=np.c_[ones, shifts.direction],
        cell=shifts.cell,
        cell_design=ones,
    )
    alone_std = np.array([FREE_MPS, FREE_MPS, FREE_MPS, climb_std_mps])
    screened = _screen(observations, shifts, blocks, alone_std, transmitter_std_mps)
    status = _geometry(shifts, screened.kept, blocks)
    status[(status == OK) & screened.disagree] = DISAGREE
    good = np.flatnonzero(status == OK)
    status[good[_spikes(screened.states[good, 0], screened.oscillator_std[good])]] = DISAGREE

    solved = status == OK
    weight = screened.weight * solved[shifts.block]
    normals = smoother.Normals(replace(observations, weight=weight), blocks, cells)
    free = smoother.white(blocks, FREE_MPS)
    climb = smoother.reverting(time_s, climb_std_mps, CLIMB_MEMORY_S)

    def reduce(wander: float) -> smoother.Reduced:
        oscillator = smoother.random_walk(time_s, wander, FREE_MPS)
        return smoother.Reduced(normals, [oscillator, free, free, climb])

    reduced = min(map(reduce, smoother.WANDERS), key=lambda r: r.deviance(screened.transmitter_std))
    errors, error_std = _transmitter_errors(reduced, transmitter_std_mps)
    states = reduced.states(errors)
    covariance = reduced.state_covariance() + reduced.inherited_covariance(error_std)
    states[:, 0] += centre
    states[~solved], covariance[~solved] = np.nan, np.nan
    return Motion(status, states, covariance, ~screened.kept, errors[:, 0], screened.excess)


@dataclass(frozen=True)
class _Screened:
    """Each block fitted on its own, with its outliers left out."""

    kept: BoolArray
    weight: FloatArray
    disagree: BoolArray
    states: FloatArray
    oscillator_std: FloatArray
    excess: FloatArray
    transmitter_std: FloatArray


def _screen(
    observations: smoother.Observations,
    shifts: Shifts,
    blocks: int,
    state_std: FloatArray,
    transmitter_std_mps: float,
) -> _Screened:
    cells = int(observations.cell.max()) + 1
    alone = [smoother.white(blocks, std) for std in state_std]
    weight, kept = observations.weight, np.ones(len(observations.value), bool)
    for _ in range(ROUNDS):
        normals = smoother.Normals(replace(observations, weight=weight * kept), blocks, cells)
        errors, error_std = _transmitter_errors(
            smoother.Reduced(normals, alone), transmitter_std_mps
        )
        corrected = replace(
            observations,
            value=observations.value - errors[observations.cell, 0],
            weight=weight * kept,
        )
        _, _, misfit = _fit_blocks(corrected, blocks, state_std)
        excess = robust.excess_by_cell(misfit, shifts.std_mps, shifts.cell, shifts.is_fine)
        weight = 1 / (shifts.std_mps**2 + excess**2)
        kept, disagree = _drop_outliers(replace(corrected, weight=weight), blocks, state_std)
    states, covariance, _ = _fit_blocks(replace(corrected, weight=weight * kept), blocks, state_std)
    oscillator_std = np.sqrt(covariance[:, 0, 0])
    return _Screened(kept, weight * kept, disagree, states, oscillator_std, excess, error_std)


def _fit_blocks(
    observations: smoother.Observations, blocks: int, state_std: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """States, their covariance, and residuals scaled up by what the fit has absorbed of them."""
    design, weighted = (
        observations.state_design,
        observations.state_design * observations.weight[:, None],
    )
    normal = smoother.outer_sums(observations.block, blocks, weighted, design)
    covariance = np.linalg.inv(normal + np.diag(state_std**-2.0))
    vector = smoother.outer_sums(observations.block, blocks, weighted, observations.value[:, None])
    states = (covariance @ vector)[..., 0]
    residuals = observations.value - np.einsum("nk,nk->n", design, states[observations.block])
    return states, covariance, residuals / np.sqrt(observations.redundancy(covariance))


def _drop_outliers(
    observations: smoother.Observations, blocks: int, state_std: FloatArray
) -> tuple[BoolArray, BoolArray]:
    """Drop each block's worst link until the rest agree (Baarda's data snooping).

    Returns the links kept, and the blocks that ran out of links first.
    """
    kept, disagree = np.ones(len(observations.value), bool), np.zeros(blocks, bool)
    rows = np.arange(len(kept))
    while len(rows):
        block, weight = observations.block[rows], observations.weight[rows]
        misfit = _fit_blocks(smoother.select(observations, rows), blocks, state_std)[2]
        scores = np.nan_to_num(np.abs(misfit) * np.sqrt(weight))
        worst = np.zeros(blocks)
        np.maximum.at(worst, block, scores)
        bad, enough = worst > OUTLIER_SCORE, np.bincount(block, minlength=blocks) >= FEWEST_TO_BLAME
        disagree |= bad & ~enough
        again = (bad & enough)[block]
        kept[rows[again & (scores == worst[block])]] = False
        rows = rows[again & kept[rows]]
    return kept, disagree


def _transmitter_errors(
    reduced: smoother.Reduced, scale_mps: float
) -> tuple[FloatArray, FloatArray]:
    """Each cell's constant error, and the prior width that it has earned (EM on Student's t)."""
    std = np.full((len(reduced.vector), 1), scale_mps)
    for _ in range(50):
        square = reduced.solve(std)[0] ** 2 + np.diag(reduced.covariance(std))[:, None]
        std = np.sqrt((TAIL_DEGREES * scale_mps**2 + square) / (TAIL_DEGREES + 1))
    return reduced.solve(std)[0], std


def _geometry(shifts: Shifts, kept: BoolArray, blocks: int) -> np.ndarray:
    """Whether each block's directions separate the oscillator from the horizontal velocity."""
    pairs = shifts.block[kept] * (int(shifts.site.max()) + 1) + shifts.site[kept]
    rows = np.flatnonzero(kept)[np.unique(pairs, return_index=True)[1]]
    design = np.c_[np.ones(len(rows)), shifts.direction[rows, :2]]
    normal = smoother.outer_sums(shifts.block[rows], blocks, design, design)
    status = np.full(blocks, OK, object)
    status[dilution_of(normal) > MAX_DILUTION] = COLLINEAR
    status[normal[:, 0, 0] < 3] = TOO_FEW
    return status


def _spikes(oscillator: FloatArray, std: FloatArray) -> BoolArray:
    """Blocks whose oscillator leaps away and back: how an outlier shows among three links."""
    if len(oscillator) < NEIGHBOURS:
        return np.zeros(len(oscillator), bool)
    drift = median_filter(np.diff(oscillator, prepend=oscillator[0]), NEIGHBOURS, mode="mirror")
    level = oscillator - np.cumsum(drift)
    leap = level - median_filter(level, NEIGHBOURS, mode="mirror")
    usual = max(robust.spread(leap), float(np.median(std)))
    return np.abs(leap) > OUTLIER_SCORE * np.hypot(std, usual)
