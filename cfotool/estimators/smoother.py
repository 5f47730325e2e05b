"""Least squares over a series of blocks, as a Kalman smoother gives it but without a loop.

Each observation sees the states of one block (an oscillator, a velocity) and the constants of one
cell (a frequency error, a position). States are tied only to their neighbours in time, so their
normal matrix is banded, and they are eliminated in time proportional to the number of blocks.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from scipy.linalg import cholesky_banded, lapack
from scipy.sparse import csc_array

from cfotool.arrays import BoolArray, FloatArray, IntArray

# Random walks of an oscillator, in m/s per root second (0.3 is one part in 10^9): from one that
# is locked to GNSS to a crystal that is warming up.
WANDERS = np.geomspace(1e-3, 30, 10)
SHORTEST_STEP_S = 1e-3  # blocks with equal time stamps must not be tied infinitely tightly
LEAST_REDUNDANCY = 0.02  # under it, a residual says nothing of the observation's error

Columns = TypeVar("Columns")


@dataclass(frozen=True)
class Observations:
    """value = state_design . states[block] + cell_design . constants[cell] + noise."""

    value: FloatArray
    weight: FloatArray  # inverse variance
    block: IntArray
    state_design: FloatArray  # (observations, states of a block)
    cell: IntArray
    cell_design: FloatArray  # (observations, constants of a cell)

    def residuals(self, states: FloatArray, constants: FloatArray) -> FloatArray:
        of_states = np.einsum("nk,nk->n", self.state_design, states[self.block])
        return (
            self.value - of_states - np.einsum("nk,nk->n", self.cell_design, constants[self.cell])
        )

    def redundancy(self, state_covariance: FloatArray) -> FloatArray:
        """Share of each one's noise variance that stays in its residual; NaN where next to none."""
        design = self.state_design
        fitted = np.einsum(
            "nk,nk->n", design, (state_covariance[self.block] @ design[..., None])[..., 0]
        )
        share = 1 - self.weight * fitted
        return np.where(share < LEAST_REDUNDANCY, np.nan, share)


def select(columns: Columns, rows: IntArray | BoolArray) -> Columns:
    """Some rows of a dataclass of equally long arrays."""
    return type(columns)(**{name: column[rows] for name, column in vars(columns).items()})


@dataclass(frozen=True)
class Process:
    """What is known of one state over the blocks: a tridiagonal inverse covariance."""

    diagonal: FloatArray
    coupling: FloatArray  # of each block to the next; the last is zero
    volume: float  # log determinant of the covariance


def white(count: int, std: float) -> Process:
    """Independent from block to block."""
    return Process(np.full(count, std**-2.0), np.zeros(count), 2 * count * np.log(std))


def constant(count: int, std: float) -> Process:
    """The same in all blocks, to a thousandth of `std` from one to the next."""
    return _markov(np.ones(count - 1), np.full(count - 1, (std / 1000) ** 2), std)


def random_walk(time_s: FloatArray, wander: float, first_std: float) -> Process:
    """Moves by `wander` in a second, and by its root of time."""
    steps = _steps_s(time_s)
    return _markov(np.ones_like(steps), wander**2 * steps, first_std)


def reverting(time_s: FloatArray, std: float, memory_s: float) -> Process:
    """Stays within about `std` of zero, and forgets in `memory_s`."""
    kept = np.exp(-_steps_s(time_s) / memory_s)
    return _markov(kept, std**2 * (1 - kept**2), std)


def _steps_s(time_s: FloatArray) -> FloatArray:
    return np.maximum(np.abs(np.diff(time_s)), SHORTEST_STEP_S)


def _markov(kept: FloatArray, variance: FloatArray, first_std: float) -> Process:
    diagonal = np.r_[first_std**-2.0, 1 / variance] + np.r_[kept**2 / variance, 0.0]
    volume = 2 * np.log(first_std) + np.log(variance).sum()
    return Process(diagonal, np.r_[-kept / variance, 0.0], volume)


def outer_sums(index: IntArray, count: int, left: FloatArray, right: FloatArray) -> FloatArray:
    """Sum of the rows' outer products for each index, shape (count, left's, right's columns)."""
    rows, size = left.shape
    places = (index[:, None] * size + np.arange(size)).ravel()
    scatter = csc_array((left.ravel(), places, size * np.arange(rows + 1)), (count * size, rows))
    return (scatter @ right).reshape(count, size, -1)


class Normals:
    """The observations' normal equations, before anything is assumed of the unknowns."""

    def __init__(self, observations: Observations, blocks: int, cells: int) -> None:
        states = observations.state_design * observations.weight[:, None]
        constants = observations.cell_design * observations.weight[:, None]
        value = observations.value[:, None]
        by_block = outer_sums(
            observations.block, blocks, states, np.hstack([observations.state_design, value])
        )
        by_cell = outer_sums(
            observations.cell, cells, constants, np.hstack([observations.cell_design, value])
        )
        self.states, self.state_vector = by_block[..., :-1], by_block[..., -1].ravel()
        self.constants, self.constant_vector = by_cell[..., :-1], by_cell[..., -1].ravel()
        cross = outer_sums(
            observations.block * cells + observations.cell,
            blocks * cells,
            states,
            observations.cell_design,
        )
        cross = cross.reshape(blocks, cells, *cross.shape[1:]).swapaxes(1, 2)
        self.cross = cross.reshape(len(self.state_vector), -1)
        self.squares = float(observations.weight @ observations.value**2)


class Reduced:
    """The problem in the cells' constants alone: cost(c) = squares - 2 vector.c + c.matrix.c."""

    def __init__(self, normals: Normals, processes: Sequence[Process]) -> None:
        self._prior_volume = sum(process.volume for process in processes)
        self._diagonal = normals.states.copy()
        for k, process in enumerate(processes):
            self._diagonal[:, k, k] += process.diagonal
        self._coupling = np.stack([process.coupling for process in processes], -1)
        self._factor = _factorise(self._diagonal, self._coupling)
        self._own = self._divided(normals.state_vector[:, None])[:, 0]
        self._cross = self._divided(normals.cross)
        self.matrix = -(self._cross.T @ self._cross)
        size = normals.constants.shape[1]
        for cell, own in enumerate(normals.constants):
            self.matrix[cell * size : (cell + 1) * size, cell * size : (cell + 1) * size] += own
        self.vector = normals.constant_vector - self._cross.T @ self._own
        self.squares = normals.squares - float(self._own @ self._own)

    def solve(self, std: FloatArray, mean: FloatArray | float = 0.0) -> tuple[FloatArray, float]:
        """The constants and the least cost, given their prior; all of shape (cells, constants)."""
        centre = (mean / std).ravel()
        vector = self.vector * std.ravel() + centre
        scaled = np.linalg.solve(self._scaled(std), vector)
        cost = self.squares + centre @ centre - vector @ scaled
        return scaled.reshape(std.shape) * std, float(cost)

    def covariance(self, std: FloatArray) -> FloatArray:
        """Of all constants, in one row and column each."""
        return np.linalg.inv(self._scaled(std)) * np.outer(std, std)

    def deviance(self, std: FloatArray) -> float:
        """-2 log of the observations' likelihood, for comparing processes under equal weights."""
        volume = 2 * np.log(self._factor[0]).sum() + np.linalg.slogdet(self._scaled(std))[1]
        return self.solve(std)[1] + volume + self._prior_volume

    def states(self, constants: FloatArray) -> FloatArray:
        """Shape (blocks, states)."""
        left = self._own - self._cross @ constants.ravel()
        return self._divided(left[:, None], "T").reshape(self._coupling.shape)

    def state_covariance(self) -> FloatArray:
        """Shape (blocks, states, states), were the constants known."""
        # What the past and the future each know of a block; both count the block itself.
        backward = _factorise(self._diagonal[::-1], np.roll(self._coupling[::-1], -1, 0))
        return np.linalg.inv(_pivots(self._factor) + _pivots(backward)[::-1] - self._diagonal)

    def inherited_covariance(self, std: FloatArray) -> FloatArray:
        """What the doubt about the constants adds to that."""
        shift = self._divided(self._cross, "T").reshape(*self._coupling.shape, -1)
        return shift @ self.covariance(std) @ shift.swapaxes(1, 2)

    def _divided(self, columns: FloatArray, transposed: str = "N") -> FloatArray:
        """By the Cholesky factor, or by its transpose."""
        return lapack.dtbtrs(self._factor, columns, uplo="L", trans=transposed)[0]

    def _scaled(self, std: FloatArray) -> FloatArray:
        return self.matrix * np.outer(std, std) + np.eye(std.size)


def _factorise(diagonal: FloatArray, coupling: FloatArray) -> FloatArray:
    """Lower Cholesky factor in LAPACK's band form."""
    blocks, size = coupling.shape
    bands = np.zeros((size + 1, blocks, size))
    for below in range(size):
        bands[below, :, : size - below] = np.diagonal(diagonal, -below, 1, 2)
    bands[size] = coupling
    return cholesky_banded(bands.reshape(size + 1, -1), lower=True)


def _pivots(factor: FloatArray) -> FloatArray:
    """Each block's matrix once the blocks before it are eliminated."""
    size = len(factor) - 1
    bands = factor.reshape(size + 1, -1, size)
    lower = np.zeros((bands.shape[1], size, size))
    for row, column in zip(*np.tril_indices(size), strict=True):
        lower[:, row, column] = bands[row - column, :, column]
    return lower @ lower.swapaxes(1, 2)
