"""The RMS delay spread, as NR and LTE both report it.

It is the standard deviation of delay under the power delay profile of a block's channels, counting
only the delays that stand out of the noise. A band of finite width gives even a single path some
width, and that is taken off in quadrature.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cfotool.arrays import ComplexArray, FloatArray
from cfotool.dsp.delay import rms_spread
from cfotool.dsp.phasors import phasor, power
from cfotool.dsp.significance import level_needed

# That noise passes for a path at one delay. A false path far from the others weighs heavily.
FALSE_PATH_RATE = 1e-4
# In units of 1 / bandwidth: beyond it, the Hann taper leaves 50 dB less than a path's power.
PATH_REACH = 4.0


@dataclass(frozen=True)
class DelayProfiler:
    """Turns channels, given as coefficients of a basis, into delay profiles. Make it once."""

    delays_s: FloatArray
    taps: ComplexArray  # (rank, delays): the tapered impulse response of each row of the basis
    path_width_s: float

    @classmethod
    def of(
        cls, basis: ComplexArray, spacing_hz: float, window_s: tuple[float, float]
    ) -> DelayProfiler:
        """For a basis (rank, subcarriers) that spans the delays of `window_s` over all its band."""
        count = basis.shape[1]
        width_hz = (count + 1) * spacing_hz
        hz = (np.arange(count) - (count - 1) / 2) * spacing_hz
        taper = np.cos(np.pi * hz / width_hz) ** 2
        first, last = np.array(window_s) * width_hz + [-PATH_REACH, PATH_REACH]
        delays_s = np.arange(first, last, 0.5) / width_hz
        taps = (basis * taper) @ phasor(np.outer(hz, delays_s))
        return cls(delays_s, taps.astype(np.complex64), 1 / (3**0.5 * width_hz))

    def spread_s(
        self, coefficients: ComplexArray, noise: FloatArray, weights: FloatArray
    ) -> FloatArray:
        """The spread of each link, shape (...,); NaN where no path stands out.

        `coefficients` (..., occasions, rank) are least-squares fits at one antenna, all timed
        alike. `noise` (..., occasions) is the noise power in one coefficient, and `weights` of the
        same shape says how much each occasion counts.
        """
        taps = coefficients.reshape(-1, len(self.taps)) @ self.taps
        profile = (weights[..., None, :] @ power(taps).reshape(*weights.shape, -1))[..., 0, :]
        shares = (weights * noise).astype(float)
        total = shares.sum(axis=-1, keepdims=True)
        # A weighted sum of exponentials is close to a gamma variable of this shape.
        shape = np.maximum(total**2 / ((shares**2).sum(axis=-1, keepdims=True) + 1e-300), 1)
        floor = total * power(self.taps).sum(axis=0)
        counts = range(1, shares.shape[-1] + 1)
        needed = np.interp(shape, counts, [level_needed(FALSE_PATH_RATE, each) for each in counts])
        clear = profile > floor * needed / shape
        variance = rms_spread((profile - floor) * clear, self.delays_s) ** 2 - self.path_width_s**2
        return np.where(clear.any(axis=-1), np.sqrt(np.maximum(variance, 0)), np.nan)
