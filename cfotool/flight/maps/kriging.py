"""Ordinary kriging in the plane, with its uncertainty set by cross-validation.

The variogram is a nugget plus a Matérn model of order 1/2 (the exponential correlation of
shadowing, after Gudmundson) or 3/2 (the smooth field of a beam in line of sight).
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from cfotool.arrays import FloatArray, IntArray

MIN_POINTS = 10  # fewer say nothing about a variogram
NEIGHBOURS = 128  # solved at once for a tile; at least half of them lie around it
TILE_SQUARES = 16
HOLDOUTS = 120  # know an RMS error to about 7%
HOLDOUT_NEIGHBOURS = 32
_VARIOGRAM_POINTS = 1000
_VARIOGRAM_ANCHORS = 200
_LAG_BINS = 12
_NUGGETS = np.geomspace(1e-4, 0.99, 30)  # the least keeps the equations well conditioned
_RANGES = np.geomspace(1 / 16, 16, 17)  # in longest lags


@dataclass(frozen=True)
class Model:
    """A correlation that falls with distance."""

    range_m: float
    nugget: float  # the share of the variance that no neighbour predicts
    smooth: bool

    def between(self, distance_m: FloatArray) -> FloatArray:
        """Correlation of distinct points."""
        return (1 - self.nugget) * _matern(distance_m / self.range_m, self.smooth)

    def among(self, distance_m: FloatArray) -> FloatArray:
        """Correlation matrices, from distances of shape (..., n, n)."""
        correlation = self.between(distance_m)
        np.einsum("...ii->...i", correlation)[:] = 1
        return correlation


@dataclass(frozen=True)
class Kriged:
    values: FloatArray  # (targets, quantities)
    std: FloatArray  # the same shape
    error: FloatArray  # (quantities,) cross-validated RMS


def krige(points_m: FloatArray, values: FloatArray, targets_m: FloatArray, step_m: float) -> Kriged:
    """Predict `values` (points, quantities) at the targets. All lie on a grid of `step_m`.

    The quantities share one correlation, each with its own variance. Needs MIN_POINTS points.
    """
    tree = KDTree(points_m)
    distances_m = tree.query(targets_m[_thinned(len(targets_m), _VARIOGRAM_POINTS)])[0]
    model = fit_model(points_m, values, step_m, longest_m=4 * max(distances_m.max(), 2 * step_m))
    errors, expected = _cross_validate(points_m, values, model, distances_m)
    error = np.sqrt(np.mean(errors**2, axis=0))
    predicted, variance = np.empty((len(targets_m), values.shape[1])), np.empty(len(targets_m))
    tiles = list(_tiles(targets_m, np.arange(len(targets_m)), TILE_SQUARES * step_m, tree))
    middles_m = [middle_m for _, middle_m in tiles]
    neighbours = tree.query(middles_m, min(NEIGHBOURS, len(points_m)), p=np.inf)[1]
    for (tile, _), near in zip(tiles, neighbours, strict=True):
        predicted[tile], variance[tile] = _solve(
            points_m[near], values[near], targets_m[tile], model
        )
    std = np.sqrt(variance / expected.mean())[:, None] * error
    return Kriged(predicted, std, error)


def fit_model(points_m: FloatArray, values: FloatArray, step_m: float, longest_m: float) -> Model:
    """The model nearest to the empirical variogram, in ratio, over lags up to `longest_m`."""
    lag_m, semivariance, pairs = _variogram(points_m, values, step_m, longest_m)
    if len(lag_m) < 3:
        return Model(longest_m, float(_NUGGETS[0]), smooth=False)
    ranges_m, weight = _RANGES * longest_m, np.sqrt(pairs) / np.sqrt(pairs).sum()
    shapes = np.array([_matern(lag_m / ranges_m[:, None], smooth) for smooth in (False, True)])
    models = 1 - (1 - _NUGGETS[:, None, None, None]) * shapes
    misfit = np.log(semivariance / models)
    cost = (misfit - (misfit @ weight)[..., None]) ** 2 @ weight  # the sill is free
    nugget, smooth, reach = np.unravel_index(cost.argmin(), cost.shape)
    return Model(float(ranges_m[reach]), float(_NUGGETS[nugget]), bool(smooth))


def _matern(ratio: FloatArray, smooth: bool) -> FloatArray:
    decay = np.exp(-ratio.astype(np.float32))  # several times faster; the nugget hides its error
    return (1 + ratio) * decay if smooth else decay.astype(float)


def _thinned(count: int, most: int) -> IntArray:
    """At most `most` indices, at random, since a regular stride could follow the flight lines."""
    return np.random.default_rng(0).choice(count, min(count, most), replace=False)


def _variogram(
    points_m: FloatArray, values: FloatArray, step_m: float, longest_m: float
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Mean lag, semivariance (up to a factor) and number of pairs of each bin that has any."""
    anchors = _thinned(len(points_m), _VARIOGRAM_ANCHORS)
    found = KDTree(points_m[anchors]).sparse_distance_matrix(
        KDTree(points_m), longest_m, output_type="ndarray"
    )
    found = found[found["v"] > 0]
    squared = (values[anchors[found["i"]]] - values[found["j"]]) ** 2
    squared = (squared / np.maximum(squared.sum(axis=0), np.finfo(float).tiny)).sum(axis=1)
    bins = np.digitize(found["v"], np.geomspace(step_m, longest_m, _LAG_BINS + 1)[1:-1])
    pairs, lags, sums = (np.bincount(bins, weights) for weights in (None, found["v"], squared))
    used = sums > 0
    return lags[used] / pairs[used], sums[used] / pairs[used], pairs[used]


def _cross_validate(
    points_m: FloatArray, values: FloatArray, model: Model, reaches_m: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Errors at held-out points, and their variances by the model.

    Leaving out one point alone would flatter, since its neighbours on the line are a step away.
    So each loses all data within one of `reaches_m`, the targets' own distances from the data.
    """
    held = np.resize(_thinned(len(points_m), HOLDOUTS), HOLDOUTS)
    distance_m = cdist(points_m[held], points_m)
    reach_m = np.quantile(reaches_m, (np.arange(HOLDOUTS) + 0.5) / HOLDOUTS)
    # A small patch keeps at least its far half.
    limit_m = np.minimum(reach_m, np.median(distance_m, axis=1))[:, None]
    distance_m[distance_m < limit_m * (1 - 1e-9)] = np.inf
    count = min(HOLDOUT_NEIGHBOURS, np.isfinite(distance_m).sum(axis=1).min())
    near = np.argpartition(distance_m, count - 1, axis=1)[:, :count]
    at = points_m[near] @ [1, 1j]
    towards = model.between(np.take_along_axis(distance_m, near, axis=1))
    sides = np.stack([towards, np.ones_like(towards)], axis=-1)
    simple, level = np.linalg.solve(model.among(abs(at[:, None] - at[:, :, None])), sides).T
    lacking = (1 - simple.sum(axis=0)) / level.sum(axis=0)  # makes the weights sum to one
    weights = (simple + lacking * level).T
    errors = np.einsum("hn,hnq->hq", weights, values[near]) - values[held]
    return errors, 1 - np.vecdot(weights, towards) + lacking


def _tiles(
    targets_m: FloatArray, chosen: IntArray, side_m: float, tree: KDTree
) -> Iterator[tuple[IntArray, FloatArray]]:
    """The chosen targets in each square tile, and its middle. Crowded tiles are quartered."""
    corner = np.floor(targets_m[chosen] / side_m)
    order = np.lexsort(corner.T)
    starts = np.flatnonzero(np.diff(corner[order], axis=0).any(axis=1)) + 1
    middles_m = (corner[order[np.r_[0, starts]]] + 0.5) * side_m
    counts = tree.query_ball_point(middles_m, side_m / 2, p=np.inf, return_length=True)
    for tile, middle_m, count in zip(
        np.split(chosen[order], starts), middles_m, counts, strict=True
    ):
        if count > NEIGHBOURS / 2:
            yield from _tiles(targets_m, tile, side_m / 2, tree)
        else:
            yield tile, middle_m


def _solve(
    points_m: FloatArray, values: FloatArray, targets_m: FloatArray, model: Model
) -> tuple[FloatArray, FloatArray]:
    """Predictions, and their variances for a field of variance 1 and unknown mean."""
    root = cholesky(model.among(cdist(points_m, points_m)), lower=True, check_finite=False)
    sides = [np.ones(len(points_m)), values, model.between(cdist(points_m, targets_m))]
    white = solve_triangular(root, np.column_stack(sides), lower=True, check_finite=False)
    ones, data, towards = white[:, 0], *np.hsplit(white[:, 1:], [values.shape[1]])
    mean = ones @ data / (ones @ ones)
    lacking = 1 - ones @ towards
    variance = 1 - np.einsum("nt,nt->t", towards, towards) + lacking**2 / (ones @ ones)
    return towards.T @ data + lacking[:, None] * mean, variance.clip(0)
