"""Positions of transmitters from Doppler shifts and arrival times along a known path.

    shift = oscillator(t) + direction . velocity + the cell's frequency error
    range = clock(block) + distance + the cell's clock offset + its drift x t

The receiver's clock is unknown anew in each block, so only differences of arrival count and
neither time stamps nor dropped samples matter. All but the positions enter linearly, and are
solved for exactly at every step (variable projection).
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from cfotool.arrays import BoolArray, FloatArray, IntArray
from cfotool.estimators import chain, robust

# Priors that only keep the sums finite where the flight says nothing.
OSCILLATOR_STD_MPS = 1e4
CLOCK_STD_M = 1e6
OFFSET_STD_M = 1e4
TRANSMITTER_STD_MPS = 15.0  # 0.05 ppm, the most that TS 38.104 allows a wide-area base station
FIRST_EXCESS = (1.0, 10.0)  # noise of shifts (m/s) and ranges (m) until the residuals tell
FIRST_WANDER = 0.3
HELD_M = 1e-6  # prior width that keeps a position where it is
MAX_STEPS = 40
SETTLED = 0.05  # gain in chi-square for which no further step is taken


@dataclass(frozen=True)
class Sightings:
    """A row for each shift (m/s) and each range (m), in order of time within either kind."""

    block: IntArray
    cell: IntArray
    is_range: BoolArray
    position: FloatArray  # of the receiver: east, north, up
    velocity: FloatArray
    value: FloatArray
    std: FloatArray

    def predict(self, sites: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The geometry's share of each value, and its gradient; sites are (..., rows, 3)."""
        reach = sites - self.position
        distance = np.maximum(np.linalg.norm(reach, axis=-1), 1.0)[..., None]
        direction = reach / distance
        closing = np.sum(direction * self.velocity, -1, keepdims=True)
        is_range = self.is_range[:, None]
        gradient = np.where(is_range, direction, (self.velocity - closing * direction) / distance)
        return np.where(is_range, distance, closing)[..., 0], gradient


@dataclass(frozen=True)
class Fit:
    sites: FloatArray
    cost: float  # chi-square, with the priors
    reduced: chain.Reduced
    seen: chain.Observations


@dataclass(frozen=True)
class Problem:
    """Sightings, what is assumed of the sites, and the present view of the noise."""

    sightings: Sightings
    time_s: FloatArray  # of each block
    prior_mean: FloatArray  # (cells, 3)
    prior_std: FloatArray
    weight: FloatArray
    wander: float = FIRST_WANDER

    @classmethod
    def of(
        cls, sightings: Sightings, time_s: FloatArray, mean: FloatArray, std: FloatArray
    ) -> Problem:
        excess = np.take(FIRST_EXCESS, sightings.is_range)
        return cls(sightings, time_s, mean, std, 1 / (sightings.std**2 + excess**2))

    def among(self, cells: IntArray) -> Problem:
        """The problem of some cells alone, numbered in the order given."""
        number = np.full(len(self.prior_mean), -1)
        number[cells] = np.arange(len(cells))
        rows = number[self.sightings.cell] >= 0
        part = chain.select(self.sightings, rows)
        blocks, block = np.unique(part.block, return_inverse=True)
        part = replace(part, cell=number[part.cell], block=block)
        mean, std = self.prior_mean[cells], self.prior_std[cells]
        return Problem(part, self.time_s[blocks], mean, std, self.weight[rows], self.wander)

    def at(self, sites: FloatArray) -> Fit:
        """The best that can be done with the sites where they are."""
        seen = self._linearised(sites)
        reduced = self._reduce(chain.Normals(seen, len(self.time_s), len(sites)), self.wander)
        prior = np.sum(((sites - self.prior_mean) / self.prior_std) ** 2)
        return Fit(sites, reduced.solve(self._widths(HELD_M))[1] + prior, reduced, seen)

    def descend(self, sites: FloatArray) -> Fit:
        """Levenberg-Marquardt, each site's step being damped in proportion to its distance."""
        fit, trust = self.at(sites), 0.3
        for _ in range(MAX_STEPS):
            distance = np.linalg.norm(fit.sites - self.prior_mean, axis=1, keepdims=True) + 100
            std = (self.prior_std**-2.0 + (trust * distance) ** -2.0) ** -0.5
            pull = (self.prior_mean - fit.sites) * (std / self.prior_std) ** 2
            step = fit.reduced.solve(self._widths(std), np.pad(pull, ((0, 0), (0, 3))))[0][:, :3]
            trial = self.at(fit.sites + step)
            gain = fit.cost - trial.cost
            fit, trust = (trial, min(trust * 3, 1.0)) if gain > 0 else (fit, trust / 5)
            if abs(gain) < SETTLED:
                break
        return fit

    def residuals(self, fit: Fit) -> FloatArray:
        """Scaled up by what the receiver's oscillator and clock have absorbed; NaN if all."""
        constants = fit.reduced.solve(self._widths(HELD_M))[0]
        residuals = fit.seen.residuals(fit.reduced.states(constants), constants)
        return residuals / np.sqrt(fit.seen.redundancy(fit.reduced.state_covariance()))

    def reweighted(self, fit: Fit) -> Problem:
        """With each cell's noise, its outliers and the oscillator's wander learnt from a fit."""
        rows, cells, residuals = self.sightings, len(fit.sites), self.residuals(fit)
        std = rows.std.copy()
        for kind in (rows.is_range, ~rows.is_range):
            excess = robust.excess_by_cell(residuals[kind], std[kind], rows.cell[kind], cells)
            std[kind] = np.hypot(std[kind], excess[rows.cell[kind]])
        weight = robust.cauchy_weight(np.nan_to_num(residuals) / std) / std**2
        normals = chain.Normals(replace(fit.seen, weight=weight), len(self.time_s), cells)
        wander = chain.likeliest_wander(
            lambda rate: self._reduce(normals, rate), len(self.time_s), self._widths(self.prior_std)
        )
        return replace(self, weight=weight, wander=wander)

    def decorrelated(self, fit: Fit) -> Problem:
        """With weights divided by how long errors last: an echo does not average away."""
        rows, weight = self.sightings, self.weight.copy()
        scores = np.nan_to_num(self.residuals(fit)) * np.sqrt(weight)
        series = 2 * rows.cell + rows.is_range
        for index in np.unique(series):
            weight[series == index] /= robust.correlation_length(scores[series == index])
        return replace(self, weight=weight)

    def covariances(self, fit: Fit) -> FloatArray:
        """Of each site's position, shape (cells, 3, 3)."""
        widths = self._widths(self.prior_std)
        whole = fit.reduced.covariance(widths).reshape(*widths.shape, *widths.shape)
        return np.einsum("cicj->cij", whole)[:, :3, :3]

    def _widths(self, position_std: FloatArray | float) -> FloatArray:
        """Prior of a cell's constants: step in position, frequency error, offset and drift."""
        widths = np.empty((len(self.prior_mean), 6))
        widths[:, :3] = position_std
        # Over flights that are days apart, a wider prior of the drift would lose all digits.
        drift_std_mps = min(TRANSMITTER_STD_MPS, OFFSET_STD_M / max(self.time_s.std(), 1.0))
        widths[:, 3:] = TRANSMITTER_STD_MPS, OFFSET_STD_M, drift_std_mps
        return widths

    def _reduce(self, normals: chain.Normals, wander: float) -> chain.Reduced:
        oscillator = chain.random_walk(self.time_s, wander, OSCILLATOR_STD_MPS)
        return chain.Reduced(normals, [oscillator, chain.white(len(self.time_s), CLOCK_STD_M)])

    def _linearised(self, sites: FloatArray) -> chain.Observations:
        rows = self.sightings
        predicted, gradient = rows.predict(sites[rows.cell])
        # Distances count from the flight's middle, so that a far site needs no large offset.
        reach = sites - self.prior_mean
        distance = np.maximum(np.linalg.norm(reach, axis=1), 1.0)
        predicted -= rows.is_range * distance[rows.cell]
        gradient -= rows.is_range[:, None] * (reach / distance[:, None])[rows.cell]
        kind = np.c_[~rows.is_range, rows.is_range].astype(float)
        elapsed_s = (self.time_s - self.time_s.mean())[rows.block]
        design = np.c_[gradient, kind, rows.is_range * elapsed_s]
        value = rows.value - predicted
        return chain.Observations(value, self.weight, rows.block, kind, rows.cell, design)
