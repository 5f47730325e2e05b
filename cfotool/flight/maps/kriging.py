"""Ordinary kriging: a Gaussian process with an unknown mean, solved one tile at a time.

A tile uses all the readings near it and a thinned choice of farther ones, so the cost grows only
in proportion to the flight.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack

from cfotool.arrays import BoolArray, FloatArray, IntArray, Rows
from cfotool.flight.maps.covariance import Covariance, Pairs

# A tile's readings, by their rank in distance from it. The far ones pin down the trend and the
# airframe, which reach over many legs.
_RANKS = np.r_[0:112, 112:304:4, 304:1328:32]
_INSIDE = 96  # readings in a tile's circle, at most, so that the unthinned ones surround it
_SMALLEST_TILE_M = 5.0  # in radius; where the drone stood, any number of readings coincide
_TARGETS_AT_ONCE = 256  # keeps the matrices in the processor's cache


@dataclass(frozen=True)
class Readings:
    """One signal, once for each pass. Quantities are in columns."""

    poses: Rows
    legs: IntArray
    seconds: FloatArray  # how long it was heard, and at least 1
    values: FloatArray  # (readings, quantities)
    error_variance: FloatArray  # of the measurement itself, in the units of `values`
    heard: BoolArray  # false where the value is inferred from the detection floor

    def __len__(self) -> int:
        return len(self.poses)

    def take(self, index: IntArray | BoolArray) -> Readings:
        return Readings(*(column[index] for column in vars(self).values()))

    def scaled(self, unit: float) -> Readings:
        return replace(
            self, values=self.values / unit, error_variance=self.error_variance / unit**2
        )

    def noise(self, covariance: Covariance) -> FloatArray:
        """What each reading adds to the diagonal of the covariance matrix, as a matrix."""
        return np.diag(covariance.noise / self.seconds + self.error_variance)


def krige(
    signals: Sequence[Readings], covariance: Covariance, targets: Rows, averaged: bool
) -> Sequence[tuple[FloatArray, FloatArray]]:
    """For each signal: values (targets, quantities), and the variance of a new reading about them.

    The signals have the same poses, as a cell's beams mostly do, and share the costly covariances.
    """
    found = [(np.empty((len(targets), s.values.shape[1])), np.empty(len(targets))) for s in signals]
    for tile, near in tiles(signals[0].poses, targets):
        poses = signals[0].poses[near]
        among = covariance.among(Pairs.of(poses))
        solved = [_Solved(signal.take(near), among, covariance) for signal in signals]
        for some in np.array_split(tile, len(tile) // _TARGETS_AT_ONCE + 1):
            towards = covariance.towards(poses, targets[some], averaged)
            for (values, variance), system in zip(found, solved, strict=True):
                values[some], variance[some] = system.predict(towards)
    return found


class _Solved:
    """The kriging equations of one tile."""

    def __init__(self, readings: Readings, among: FloatArray, covariance: Covariance) -> None:
        whiten = _inverse_root(among + readings.noise(covariance))
        ones, data = whiten.sum(axis=1), whiten @ readings.values
        self._covariance, self._mean_weight = covariance, ones @ ones
        self._mean = ones @ data / self._mean_weight
        self._sides = np.vstack([ones, (data - np.outer(ones, self._mean)).T]).astype(np.float32)
        self._whiten = whiten.astype(np.float32)

    def predict(self, towards: FloatArray) -> tuple[FloatArray, FloatArray]:
        white = self._whiten @ towards
        found = self._sides @ white
        explained = np.einsum("nt,nt->t", white, white) - (1 - found[0]) ** 2 / self._mean_weight
        variance = np.maximum(self._covariance.variance - explained, self._covariance.noise)
        return self._mean + found[1:].T, variance


def precision(matrix: FloatArray) -> FloatArray:
    """The inverse of a covariance matrix, with the unknown mean projected out."""
    whiten = _inverse_root(matrix)
    inverse = whiten.T @ whiten
    sums = inverse.sum(axis=0)
    return inverse - np.outer(sums, sums / sums.sum())


def _inverse_root(matrix: FloatArray) -> FloatArray:
    """The inverse of the lower Cholesky factor."""
    root, failed = lapack.dpotrf(matrix.T, lower=True)  # LAPACK's own order spares two copies
    if failed:
        raise np.linalg.LinAlgError("A covariance matrix is not positive definite.")
    return np.asarray(lapack.dtrtri(root, lower=True, overwrite_c=True)[0])


def tiles(poses: Rows, targets: Rows) -> Iterator[tuple[IntArray, IntArray]]:
    """Each tile's targets, and the readings from which they are predicted."""
    places_m, wanted_m = (np.ascontiguousarray(each["place_m"]) for each in (poses, targets))
    pending: list[IntArray] = [np.arange(len(targets))] if len(targets) else []
    while pending:
        tile = pending.pop()
        if len(poses) <= len(_RANKS):
            yield tile, np.arange(len(poses))
            continue
        own_m = wanted_m[tile]
        low_m = complex(own_m.real.min(), own_m.imag.min())
        half_m = (complex(own_m.real.max(), own_m.imag.max()) - low_m) / 2
        distance_m = abs(places_m - low_m - half_m)
        if np.count_nonzero(distance_m < abs(half_m)) > _INSIDE and abs(half_m) > _SMALLEST_TILE_M:
            offset_m = own_m - low_m - half_m
            side = (offset_m.real if half_m.real > half_m.imag else offset_m.imag) > 0
            pending += [tile[side], tile[~side]]
            continue
        up_m = targets["up_m"][tile]
        beyond_m = poses["up_m"] - poses["up_m"].clip(up_m.min(), up_m.max())
        yield tile, _thinned_by_rank(np.hypot(distance_m, beyond_m))


def _thinned_by_rank(distance_m: FloatArray) -> IntArray:
    ranks = _RANKS[len(distance_m) > _RANKS]
    nearest = np.argpartition(distance_m, ranks[-1])[: ranks[-1] + 1]
    return nearest[np.argsort(distance_m[nearest])[ranks]]
