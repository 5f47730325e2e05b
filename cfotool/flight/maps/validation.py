"""Cross-validation by legs, which gives a map its error and sets the size of its uncertainties.

Withholding single readings would flatter: their neighbours on the leg are a second away, with the
same heading and the same fading.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cfotool.arrays import FloatArray, IntArray
from cfotool.flight.maps.covariance import Covariance, Pairs
from cfotool.flight.maps.kriging import Readings, precision, tiles

_LEAST_KEPT = 5  # readings from which a leg is predicted
_PRIOR_READINGS = 2  # weight of the covariance's own scale, so that one reading has a spread too
_PRIOR_LEGS = 3  # weight of single readings against legs; a leg counts as one independent trial


@dataclass(frozen=True)
class Validation:
    """Each array has a value for each quantity. The errors are NaN with no leg to withhold."""

    legs: int
    error: FloatArray  # RMS, of the level averaged over headings
    error_with_heading: FloatArray
    variance_factor: FloatArray  # by which the covariance is too small


def validate(readings: Readings, covariance: Covariance, most_tiles: int) -> Validation:
    """Withholds each leg that crosses a random choice of tiles, and scores it inside them."""
    heard = np.flatnonzero(readings.heard)
    found = list(tiles(readings.poses, readings.poses[heard])) if len(readings) > 1 else []
    singles: list[FloatArray] = [np.empty((0, readings.values.shape[1]))]
    trials, seconds, legs = [], [], set()
    for k in np.random.default_rng(0).permutation(len(found))[:most_tiles]:
        tile, near = found[k]
        own, scored = readings.take(near), np.isin(near, heard[tile])
        withholding = _Withholding(own, covariance)
        singles.append(withholding.singles()[scored])
        for leg in np.unique(own.legs[scored]).tolist():
            withheld = np.flatnonzero(own.legs == leg)
            if len(own) - len(withheld) >= _LEAST_KEPT:
                trials.append(withholding.leg(withheld)[:, scored[withheld]])
                seconds.append(own.seconds[withheld][scored[withheld]])
                legs.add(leg)
    squares = np.vstack(singles) ** 2
    factor = (_PRIOR_READINGS + squares.sum(axis=0)) / (_PRIOR_READINGS + len(squares))
    if not legs:
        return Validation(0, factor * np.nan, factor * np.nan, factor)
    averaged, with_heading, standardised = np.average(np.hstack(trials) ** 2, 1, np.hstack(seconds))
    # Legs only widen: those of one survey are more alike than another day's flight will be.
    factor += np.maximum(standardised - factor, 0) * len(legs) / (_PRIOR_LEGS + len(legs))
    return Validation(len(legs), np.sqrt(averaged), np.sqrt(with_heading), factor)


class _Withholding:
    """Errors of readings that are left out, all from one inverse (Dubrule, 1983)."""

    def __init__(self, readings: Readings, covariance: Covariance) -> None:
        poses = readings.poses
        self._matrix = covariance.among(Pairs.of(poses)) + readings.noise(covariance)
        self._inverse = precision(self._matrix)
        self._weights = self._inverse @ readings.values
        self._towards = [covariance.towards(poses, poses, averaged) for averaged in (True, False)]

    def singles(self) -> FloatArray:
        """Each reading's error, in standard errors."""
        return self._weights / np.sqrt(self._inverse.diagonal())[:, None]

    def leg(self, withheld: IntArray) -> FloatArray:
        """Errors without heading, with it, and in standard errors: (3, withheld, quantities)."""
        spread = np.linalg.inv(self._inverse[withheld][:, withheld])
        errors = spread @ self._weights[withheld]
        weights = self._weights - self._inverse[:, withheld] @ errors  # those of the others alone
        centred = errors + self._matrix[withheld] @ weights  # the values less the others' mean
        as_new_flight = [centred - towards[:, withheld].T @ weights for towards in self._towards]
        return np.array([*as_new_flight, errors / np.sqrt(spread.diagonal())[:, None]])
