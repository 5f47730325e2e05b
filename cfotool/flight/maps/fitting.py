"""The covariance that fits a flight, by restricted maximum likelihood.

The likelihood is summed over patches of readings, and climbed by the average-information method
(Gilmour, Thompson and Cullis, 1995), which takes a handful of steps.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from cfotool.arrays import FloatArray, IntArray
from cfotool.flight.maps.covariance import Covariance, Pairs
from cfotool.flight.maps.kriging import Readings, precision

PATCH = 128  # readings
_MOST_PATCHES = 16  # two thousand readings fix each part that matters to about a tenth
_PRIOR_WIDTH = 1.5  # in natural logarithms: each parameter is within a factor 20 of its default
_MOST_STEPS = 12
_SETTLED = 0.5  # in log-likelihood, the gain of one standard error of one parameter
_DEFAULTS = np.log(Covariance())
_LOWEST = _DEFAULTS - 4 * _PRIOR_WIDTH
_HIGHEST = _DEFAULTS + 4 * _PRIOR_WIDTH
# Along one leg, time and place cannot be told apart. If fading could last for minutes, it could
# explain the whole field and leave nothing to map.
_HIGHEST[Covariance._fields.index("fading_s")] = np.log(10.0)


def fit_covariance(signals: Sequence[Readings], most_patches: int = _MOST_PATCHES) -> Covariance:
    """One covariance for the first quantity of signals that are scaled to unit variance."""
    rng = np.random.default_rng(0)
    choices = [(own, index) for own in signals for index in _patches(own, rng) if len(index) > 2]
    chosen = [choices[k] for k in rng.permutation(len(choices))[:most_patches]]
    patches = [
        (patch, Pairs.of(patch.poses)) for patch in (own.take(index) for own, index in chosen)
    ]
    # Every patch that spans two flights shows the same offset, which must count only once.
    compared = sum(not pairs.same_flight.all() for _, pairs in patches)
    share = np.ones(len(_DEFAULTS))
    share[Covariance._fields.index("offset")] = 1 / max(compared, 1)
    logs = _DEFAULTS
    for _ in range(_MOST_STEPS):
        score = (_DEFAULTS - logs) / _PRIOR_WIDTH**2
        information = np.eye(len(logs)) * (1 + _PRIOR_WIDTH**-2)  # the 1 damps the steps
        for patch, pairs in patches:
            own_score, own_information = _score(_from_logs(logs), patch, pairs)
            score = score + share * own_score
            information = information + np.sqrt(np.outer(share, share)) * own_information
        free = np.where(score > 0, logs < _HIGHEST, logs > _LOWEST)
        step = np.zeros(len(logs))
        step[free] = np.linalg.solve(information[np.ix_(free, free)], score[free])
        logs = (logs + step / max(1, abs(step).max())).clip(_LOWEST, _HIGHEST)
        if step @ score / 2 < _SETTLED:
            break
    # One flight cannot show how flights differ, and a default would only be a guess.
    return _from_logs(logs) if compared else _from_logs(logs)._replace(offset=0.0)


def _from_logs(logs: FloatArray) -> Covariance:
    return Covariance(*np.exp(logs).tolist())


def _score(covariance: Covariance, patch: Readings, pairs: Pairs) -> tuple[FloatArray, FloatArray]:
    """The gradient of the log-likelihood by the parameters' logarithms, and its information."""
    matrix, slopes = covariance.with_slopes(pairs, patch.seconds)
    inverse = precision(matrix + patch.noise(covariance))
    weights = inverse @ patch.values[:, 0]
    working = slopes @ weights.astype(np.float32)
    traces = slopes.reshape(len(slopes), -1) @ inverse.ravel().astype(np.float32)
    return (working @ weights - traces) / 2, working @ inverse @ working.T / 2


def _patches(readings: Readings, rng: np.random.Generator) -> list[IntArray]:
    """Compact patches, which show the short ranges, and two scattered ones for the long."""
    count = len(readings)
    scattered = [rng.choice(count, PATCH, replace=False) for _ in range(2 * (count > PATCH))]
    pending: list[IntArray] = [np.arange(count)]
    compact = []
    while pending:
        index = pending.pop()
        if len(index) <= PATCH:
            compact.append(index)
            continue
        at_m = readings.poses["place_m"][index]
        along_m = max(at_m.real, at_m.imag, key=np.ptp)
        pending += np.array_split(index[np.argsort(along_m)], 2)
    return [*compact, *scattered]
