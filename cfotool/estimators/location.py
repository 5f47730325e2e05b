"""Positions of transmitters from Doppler shifts and arrival times along a known path.

    shift = oscillator(t) + direction . velocity + the cell's frequency error
    range = clock(block) + distance + the cell's clock offset - its frequency error x t

The receiver's clock is unknown anew in each block, so only differences of arrival count and neither
time stamps nor dropped samples matter. The track's own errors, which all cells share and which last
too long to average away, are unknowns as well. All but the positions enter linearly, and are solved
for exactly at every step (variable projection).
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cfotool.arrays import BoolArray, FloatArray, IntArray
from cfotool.estimators import robust, smoother

# Priors that only keep the sums finite where the flight says nothing.
OSCILLATOR_STD_MPS = 1e4
CLOCK_STD_M = 1e6
OFFSET_STD_M = 1e4
TRANSMITTER_STD_MPS = 15.0  # 0.05 ppm, the most that TS 38.104 allows a wide-area base station
# A base station has one source for carrier and clock, so only echoes set the two apart.
BIAS_STD_MPS = 0.1
FIRST_EXCESS = (1.0, 10.0)  # noise of shifts (m/s) and ranges (m) until the residuals tell
FIRST_WANDER = 0.3
# On a straight leg a steady drift of the oscillator looks just like a nearer site, so it is an
# unknown of its own. 0.05 m/s2 is 0.01 ppm a minute, as of a TCXO in moving air.
DRIFT_STD_MPS2, DRIFT_LASTS_S = 0.05, 300.0
# A short flight hardly shows the oscillator's wander, so the largest is taken that the data allow:
# within this of the likeliest in -2 log likelihood, a one-sided bound of 95%.
ALLOWED_DEVIANCE = 2.7
# How a satellite fix errs. Its size is a setting: misplaced sites would explain part of it away.
POSITION_MEMORY_S, VELOCITY_MEMORY_S = 30.0, 2.0
VELOCITY_PER_POSITION = 0.15  # m/s of error for each metre
HELD_M = 1e-6  # prior width that keeps a position where it is
JACKKNIFE_PARTS = 8
LEFT_OUT = 1e-6  # of a weight; zero would leave a block's clock undefined
MAX_STEPS = 40
SETTLED = 0.1  # gain in chi-square for which no further step is taken


@dataclass(frozen=True)
class Measurements:
    """A row for each shift (m/s) and each range (m), in order of time within either kind."""

    block: IntArray
    cell: IntArray
    is_range: BoolArray
    is_fine: BoolArray  # a shift from the fine CFO
    position: FloatArray  # of the receiver: east, north, up
    velocity: FloatArray
    value: FloatArray
    std: FloatArray

    @property
    def kind(self) -> IntArray:
        """0 for a shift, 1 for a fine shift and 2 for a range."""
        return self.is_fine + 2 * self.is_range

    def corrected(self, states: FloatArray) -> Measurements:
        """On the track as the fit has it."""
        position, velocity = self.position.copy(), self.velocity.copy()
        position[:, :2] += states[self.block, 3:5]
        velocity += states[self.block, 5:8]
        return replace(self, position=position, velocity=velocity)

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
    states: FloatArray  # (blocks, 8): oscillator, clock, drift, the track's position and velocity
    residuals: FloatArray
    reduced: smoother.Reduced
    observations: smoother.Observations

    def misfit(self) -> FloatArray:
        """Residuals scaled up by what the states have absorbed of them; NaN where that is all."""
        return self.residuals / np.sqrt(
            self.observations.redundancy(self.reduced.state_covariance())
        )


@dataclass(frozen=True)
class Problem:
    """Measurements, what is assumed of the sites, and the present view of the noise."""

    measurements: Measurements
    time_s: FloatArray  # of each block
    prior_mean: FloatArray  # (cells, 3)
    prior_std: FloatArray
    track_std_m: float
    weight: FloatArray
    wander: float = FIRST_WANDER

    @classmethod
    def of(
        cls,
        measurements: Measurements,
        time_s: FloatArray,
        mean: FloatArray,
        std: FloatArray,
        track_std_m: float,
    ) -> Problem:
        excess = np.take(FIRST_EXCESS, measurements.is_range)
        return cls(
            measurements, time_s, mean, std, track_std_m, 1 / (measurements.std**2 + excess**2)
        )

    def among(self, cells: IntArray) -> Problem:
        """The problem of some cells alone, numbered in the order given."""
        number = np.full(len(self.prior_mean), -1)
        number[cells] = np.arange(len(cells))
        rows = number[self.measurements.cell] >= 0
        part = smoother.select(self.measurements, rows)
        blocks, block = np.unique(part.block, return_inverse=True)
        part = replace(part, cell=number[part.cell], block=block)
        mean, std = self.prior_mean[cells], self.prior_std[cells]
        time_s, weight = self.time_s[blocks], self.weight[rows]
        return Problem(part, time_s, mean, std, self.track_std_m, weight, self.wander)

    def at(self, sites: FloatArray, last: Fit | None = None) -> Fit:
        """The best that can be done with the sites where they are.

        Gradients are taken on the track as the `last` fit has corrected it. On the logged one,
        its errors would pass for manoeuvres that tell about the sites.
        """
        observations = self._linearised(
            sites, self.measurements.corrected(last.states) if last else None
        )
        reduced = smoother.Reduced(
            smoother.Normals(observations, len(self.time_s), len(sites)), self.processes
        )
        constants, cost = reduced.solve(self.widths(HELD_M))
        cost += np.sum(((sites - self.prior_mean) / self.prior_std) ** 2)
        states = reduced.states(constants)
        return Fit(
            sites, cost, states, observations.residuals(states, constants), reduced, observations
        )

    def descend(self, sites: FloatArray) -> Fit:
        """Levenberg-Marquardt, each site's step being damped in proportion to its distance."""
        fit, trust = self.at(sites, self.at(sites)), 0.3
        for _ in range(MAX_STEPS):
            distance = np.linalg.norm(fit.sites - self.prior_mean, axis=1, keepdims=True) + 100
            std = (self.prior_std**-2.0 + (trust * distance) ** -2.0) ** -0.5
            pull = (self.prior_mean - fit.sites) * (std / self.prior_std) ** 2
            step = fit.reduced.solve(self.widths(std), np.pad(pull, ((0, 0), (0, 3))))[0][:, :3]
            trial = self.at(fit.sites + step, fit)
            gain = fit.cost - trial.cost
            fit, trust = (trial, min(trust * 3, 1.0)) if gain > 0 else (fit, trust / 10)
            if abs(gain) < SETTLED and (gain <= 0 or trust > 0.1):  # a short step proves nothing
                break
        return fit

    def reweighted(self, fit: Fit) -> Problem:
        """With each cell's noise, its outliers and the oscillator's wander learnt from a fit."""
        rows, cells, residuals = self.measurements, len(fit.sites), fit.misfit()
        std = np.hypot(rows.std, robust.excess_by_cell(residuals, rows.std, rows.cell, rows.kind))
        weight = robust.cauchy_weight(np.nan_to_num(residuals) / std) / std**2
        normals = smoother.Normals(
            replace(fit.observations, weight=weight), len(self.time_s), cells
        )
        widths = self.widths(self.prior_std)
        choices = [replace(self, weight=weight, wander=wander) for wander in smoother.WANDERS]
        deviance = np.array(
            [smoother.Reduced(normals, c.processes).deviance(widths) for c in choices]
        )
        return choices[np.flatnonzero(deviance <= deviance.min() + ALLOWED_DEVIANCE)[-1]]

    def decorrelated(self, fit: Fit) -> Problem:
        """With weights divided by how long errors last: an echo does not average away."""
        rows, weight = self.measurements, self.weight.copy()
        scores = np.nan_to_num(fit.misfit()) * np.sqrt(weight)
        series = 3 * rows.cell + rows.kind
        for index in np.unique(series):
            weight[series == index] /= robust.correlation_length(scores[series == index])
        return replace(self, weight=weight)

    def covariances(self, fit: Fit) -> FloatArray:
        """Of each site's position, shape (cells, 3, 3)."""
        widths = self.widths(self.prior_std)
        whole = fit.reduced.covariance(widths).reshape(*widths.shape, *widths.shape)
        return np.einsum("cicj->cij", whole)[:, :3, :3]

    def jackknifed(self, fit: Fit) -> FloatArray:
        """The covariances, widened where leaving out a part of the flight moves a site further.

        Where few cells are heard, one bad stretch leaves no residual: a site moves to explain it.
        """
        part = self.measurements.block * JACKKNIFE_PARTS // len(self.time_s)
        moved = np.array(
            [
                replace(self, weight=self.weight * np.where(part == index, LEFT_OUT, 1))
                .descend(fit.sites)
                .sites
                for index in range(JACKKNIFE_PARTS)
            ]
        )
        moved -= fit.sites
        scatter = np.einsum("pci,pcj->cij", moved, moved) * (1 - 1 / JACKKNIFE_PARTS)
        root = np.linalg.cholesky(self.covariances(fit))
        inverse = np.linalg.inv(root)
        ratios, axes = np.linalg.eigh(inverse @ scatter @ inverse.mT)
        axes = root @ axes
        return axes * np.maximum(ratios, 1)[:, None] @ axes.mT

    def widths(self, position_std: FloatArray | float) -> FloatArray:
        """Prior of a cell's constants: step in position, bias, clock offset, frequency error."""
        widths = np.empty((len(self.prior_mean), 6))
        widths[:, :3] = position_std
        # Over flights that are days apart, a wider prior of the last would lose all digits.
        error_std_mps = min(TRANSMITTER_STD_MPS, OFFSET_STD_M / max(self.time_s.std(), 1.0))
        widths[:, 3:] = BIAS_STD_MPS, OFFSET_STD_M, error_std_mps
        return widths

    @cached_property
    def processes(self) -> list[smoother.Process]:
        """One for each of a block's states."""
        oscillator = smoother.random_walk(self.time_s, self.wander, OSCILLATOR_STD_MPS)
        clock = smoother.white(len(self.time_s), CLOCK_STD_M)
        position = smoother.reverting(self.time_s, self.track_std_m, POSITION_MEMORY_S)
        velocity_std_mps = self.track_std_m * VELOCITY_PER_POSITION
        velocity = smoother.reverting(self.time_s, velocity_std_mps, VELOCITY_MEMORY_S)
        drift = smoother.constant(len(self.time_s), DRIFT_STD_MPS2)
        return [oscillator, clock, drift, *[position] * 2, *[velocity] * 3]

    def _linearised(
        self, sites: FloatArray, corrected: Measurements | None
    ) -> smoother.Observations:
        rows = self.measurements
        predicted, gradient = rows.predict(sites[rows.cell])
        kind = np.c_[~rows.is_range, rows.is_range].astype(float)
        reach = sites[rows.cell] - rows.position
        direction = reach / np.maximum(np.linalg.norm(reach, axis=1, keepdims=True), 1.0)
        elapsed_s = (self.time_s - self.time_s.mean())[rows.block]
        is_shift = kind[:, :1]
        drifted_s = elapsed_s[:, None] * min(1.0, DRIFT_LASTS_S / max(self.time_s.std(), 1.0))
        of_states = np.c_[kind, is_shift * drifted_s, -gradient[:, :2], is_shift * direction]
        if corrected:
            gradient = corrected.predict(sites[rows.cell])[1]
        # Distances count from the flight's middle, so that a far site needs no large offset.
        reach = sites - self.prior_mean
        distance = np.maximum(np.linalg.norm(reach, axis=1), 1.0)
        predicted -= rows.is_range * distance[rows.cell]
        gradient -= rows.is_range[:, None] * (reach / distance[:, None])[rows.cell]
        design = np.c_[gradient, kind, np.where(rows.is_range, -elapsed_s, 1.0)]
        value = rows.value - predicted
        return smoother.Observations(value, self.weight, rows.block, of_states, rows.cell, design)
