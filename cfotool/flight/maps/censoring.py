"""What silence says: a beam that got no row lay under the detection floor.

Leaving the silent blocks out would keep only the lucky fades, and the map would read high.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.special import log_ndtr, ndtri

from cfotool.arrays import FloatArray
from cfotool.flight.maps.covariance import Covariance, Pairs
from cfotool.flight.maps.kriging import Readings, precision, tiles

_NEPERS_PER_DB = np.log(10) / 10
_SWEEPS = 4
_DAMPING = 0.6  # all silent readings are updated at once, and would otherwise overshoot together
_UNINFORMED = 1e3  # a variance, in those of the signal, that gives a reading no weight
# Where the neighbours put a beam this many standard errors over the floor, it was missed for
# another reason, such as a lost lock, and its silence says nothing of its level.
_IMPLAUSIBLE = 4.0


def mean_with_silent_db(
    heard_db: FloatArray, share: FloatArray, floor_db: FloatArray
) -> FloatArray:
    """The mean power of all blocks, of which a `share` under 1 was heard with mean `heard_db`.

    Levels are taken as normal in dB. The share says how many standard deviations their mean lies
    over the floor, and the margin of the heard ones how large a deviation is.
    """
    z = ndtri(share)
    spread = _NEPERS_PER_DB * np.fmax(heard_db - floor_db, 0) / (z + _inverse_mills(z))
    under_floor = z * spread + spread**2 / 2 + log_ndtr(-z - spread) - np.log1p(-share)
    silent_db = np.minimum(floor_db, heard_db) + under_floor / _NEPERS_PER_DB
    return 10 * np.log10(share * 10 ** (heard_db / 10) + (1 - share) * 10 ** (silent_db / 10))


def infer_silent(readings: Readings, covariance: Covariance) -> Readings:
    """Replace the floors that silent readings hold by values and errors of the same effect.

    This is expectation propagation (Minka, 2001). The other quantities move with the first.
    """
    silent = np.flatnonzero(~readings.heard)
    values, variance = readings.values.copy(), readings.error_variance.copy()
    for tile, near in tiles(readings.poses, readings.poses[silent]):
        levels, errors = _propagate(readings.take(near), covariance)
        own = np.isin(near, silent[tile])
        values[near[own]] += (levels - readings.values[near, 0])[own, None]
        variance[near[own]] = errors[own]
    return replace(readings, values=values, error_variance=variance)


def _propagate(readings: Readings, covariance: Covariance) -> tuple[FloatArray, FloatArray]:
    """The first quantity of each reading, and its error variance."""
    silent = ~readings.heard
    prior = covariance.among(Pairs.of(readings.poses)) + np.diag(
        covariance.noise / readings.seconds
    )
    levels, errors = readings.values[:, 0].copy(), readings.error_variance.copy()
    floors = levels[silent]
    weight = np.full(len(floors), 1 / _UNINFORMED)
    weighted = weight * floors
    for _ in range(_SWEEPS):
        levels[silent], errors[silent] = weighted / weight, 1 / weight
        inverse = precision(prior + np.diag(errors))
        own = inverse.diagonal()[silent]
        mean = levels[silent] - (inverse @ levels)[silent] / own  # as the others predict it
        std = np.sqrt(np.maximum(1 / own - errors[silent], covariance.noise))
        z = (floors - mean) / std
        ratio = _inverse_mills(z)
        kept = 1 - ratio * (ratio + z)  # of the variance, once cut off at the floor
        new = np.where(z > -_IMPLAUSIBLE, (1 / kept - 1) / std**2, 0)
        new = np.maximum(new, 1 / _UNINFORMED)
        value = np.where(new > 1 / _UNINFORMED, mean - std / np.maximum(ratio + z, 1e-9), mean)
        weight += _DAMPING * (new - weight)
        weighted += _DAMPING * (new * value - weighted)
    levels[silent], errors[silent] = weighted / weight, 1 / weight
    return levels, errors


def _inverse_mills(z: FloatArray) -> FloatArray:
    """The normal density over its distribution function."""
    return np.exp(-(z**2) / 2 - log_ndtr(z)) / np.sqrt(2 * np.pi)
