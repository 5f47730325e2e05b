"""How alike two readings of one signal are: the covariance of the Gaussian process.

A reading in dB is an unknown mean plus these independent parts:

    trend       smooth in space: path loss and the site's antenna pattern (Matérn 3/2)
    shadowing   rough in space (exponential, after Gudmundson)
    airframe    depends on heading as well as place, since the drone shades its own antenna.
                It has a far part, and a near one with the range of the shadowing
    fading      lasts for seconds, and is not the same on a second pass
    offset      lasts for a flight: the instrument, its gain, the weather, the network's power
    noise       is new every second

Distances are in three dimensions, with a range of their own for height.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cfotool.arrays import BoolArray, FloatArray, Rows

# Where, when and how the drone flew. The heading is east + 1j north, of length 1; it is 0 for a
# drone that stands still and has no yaw, which is then an attitude of its own.
POSE = np.dtype(
    [("place_m", "c16"), ("up_m", "f8"), ("time_s", "f8"), ("heading", "c8"), ("flight", "i4")]
)

_JITTER = 1e-5  # of the variance; covers the rounding of single precision


class Covariance(NamedTuple):
    """The parameters. Variances are in units of the variance of the signal's readings.

    The defaults are where a fit starts, and what it falls back on where the flight says nothing.
    """

    trend: float = 0.4
    trend_range_m: float = 150.0
    trend_aspect: float = 0.5  # its range in height, over that on the level
    shadowing: float = 0.1
    shadowing_range_m: float = 30.0
    shadowing_aspect: float = 0.5
    airframe_far: float = 0.1
    airframe_range_m: float = 150.0
    airframe_aspect: float = 0.5
    airframe_near: float = 0.05
    concentration: float = 1.0  # of a von Mises correlation in heading; larger is narrower
    fading: float = 0.1
    fading_s: float = 5.0
    offset: float = 0.05
    noise: float = 0.05  # of a reading of one second

    @property
    def variance(self) -> float:
        """Of a new reading."""
        airframe = self.airframe_far + self.airframe_near
        return self.trend + self.shadowing + airframe + self.fading + self.offset + self.noise

    @property
    def heading_variance(self) -> float:
        """Of the level at one place, over all headings."""
        shared = np.exp(-self.concentration) * np.i0(self.concentration)
        return float((self.airframe_far + self.airframe_near) * (1 - shared))

    def towards(self, readings: Rows, targets: Rows, averaged: bool) -> FloatArray:
        """Between readings and another flight, at its headings or averaged over all of them."""
        level_m2, height_m2 = _squared_distances(readings, targets)
        if averaged:
            length = abs(readings["heading"])[:, None]
            alike = np.exp(-self.concentration * (1 + length**2) / 2)
            alike *= np.i0(self.concentration * length)
        else:
            alike = np.exp(-self.concentration * _turns(readings, targets))
        trend, near, far = self._in_ranges(level_m2, height_m2)
        total = self.trend * (1 + trend) * np.exp(-trend)
        total += (self.shadowing + self.airframe_near * alike) * np.exp(-near)
        total += self.airframe_far * alike * np.exp(-far)
        return total

    def among(self, pairs: Pairs) -> FloatArray:
        """The matrix of some readings, without their noise."""
        return self._sum(self._parts(pairs, self._in_ranges(pairs.level_m2, pairs.height_m2)))

    def with_slopes(self, pairs: Pairs, seconds: FloatArray) -> tuple[FloatArray, FloatArray]:
        """`among`, and its derivative by the logarithm of each parameter: (parameters, n, n)."""
        trend, near, far = ranges = self._in_ranges(pairs.level_m2, pairs.height_m2)
        parts = self._parts(pairs, ranges)
        slopes = parts | {"noise": np.diag((self.noise / seconds).astype(np.float32))}
        for name, by_range, ratio in (
            ("trend", parts["trend"] * trend**2 / (1 + trend), trend),
            ("shadowing", (parts["shadowing"] + parts["airframe_near"]) * near, near),
            ("airframe", parts["airframe_far"] * far, far),
        ):
            height_range_m = getattr(self, f"{name}_range_m") * getattr(self, f"{name}_aspect")
            upward = pairs.height_m2 / height_range_m**2 / np.maximum(ratio**2, 1e-12)
            slopes[f"{name}_range_m"], slopes[f"{name}_aspect"] = by_range, by_range * upward
        airframe = parts["airframe_far"] + parts["airframe_near"]
        slopes["concentration"] = -self.concentration * pairs.turns * airframe
        slopes["fading_s"] = parts["fading"] * pairs.apart_s / self.fading_s
        return self._sum(parts), np.array([slopes[name] for name in self._fields])

    def _in_ranges(self, level_m2: FloatArray, height_m2: FloatArray) -> list[FloatArray]:
        """Distances in the ranges of the trend, the shadowing and the airframe's far part."""
        return [
            np.sqrt(level_m2 + height_m2 * aspect**-2) * (1 / range_m)
            for range_m, aspect in (
                (self.trend_range_m, self.trend_aspect),
                (self.shadowing_range_m, self.shadowing_aspect),
                (self.airframe_range_m, self.airframe_aspect),
            )
        ]

    def _parts(self, pairs: Pairs, ranges: list[FloatArray]) -> dict[str, FloatArray]:
        trend, near, far = ranges
        alike, nearby = np.exp(-self.concentration * pairs.turns), np.exp(-near)
        return {
            "trend": self.trend * (1 + trend) * np.exp(-trend),
            "shadowing": self.shadowing * nearby,
            "airframe_near": self.airframe_near * alike * nearby,
            "airframe_far": self.airframe_far * alike * np.exp(-far),
            "fading": self.fading * np.exp(pairs.apart_s * (-1 / self.fading_s)),
            "offset": np.float32(self.offset) * pairs.same_flight,
        }

    def _sum(self, parts: dict[str, FloatArray]) -> FloatArray:
        total = np.array(sum(parts.values()), float)
        total.flat[:: len(total) + 1] += _JITTER * self.variance
        return total


@dataclass(frozen=True)
class Pairs:
    """How far apart each two of some readings are. Single precision is twice as fast."""

    level_m2: FloatArray
    height_m2: FloatArray
    turns: FloatArray  # 1 - cos of the angle between the headings
    apart_s: FloatArray
    same_flight: BoolArray

    @classmethod
    def of(cls, poses: Rows) -> Pairs:
        apart_s = abs(np.subtract.outer(poses["time_s"], poses["time_s"]).astype(np.float32))
        same_flight = np.equal.outer(poses["flight"], poses["flight"])
        return cls(*_squared_distances(poses, poses), _turns(poses, poses), apart_s, same_flight)


def _squared_distances(first: Rows, second: Rows) -> tuple[FloatArray, FloatArray]:
    """On the level, and in height."""
    one, other = (poses["place_m"] - first["place_m"][0] for poses in (first, second))
    level_m2 = _squared_steps(one.real, other.real) + _squared_steps(one.imag, other.imag)
    return level_m2, _squared_steps(first["up_m"], second["up_m"])


def _turns(first: Rows, second: Rows) -> FloatArray:
    one, other = first["heading"], second["heading"]
    return (_squared_steps(one.real, other.real) + _squared_steps(one.imag, other.imag)) / 2


def _squared_steps(first: FloatArray, second: FloatArray) -> FloatArray:
    steps = np.subtract.outer(first.astype(np.float32), second.astype(np.float32))
    return np.square(steps, out=steps)
