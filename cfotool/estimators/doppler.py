"""Oscillator offset and Doppler shift from links in three or more directions, in a plane.

Demmer, Savin, di Pietro and Doré, "Joint estimation of CFOs and Doppler shifts in mmWave
distributed MIMO systems", Globecom 2021. Equation numbers are the paper's. Links lie along the
last axis of every array, and any axes before it are separate problems.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cfotool.arrays import ComplexArray, FloatArray

# Past this, one hertz of error on a link moves the estimate by tens of hertz.
MAX_DILUTION = 30.0
OK = "ok"
TOO_FEW = "too few directions"
COLLINEAR = "collinear directions"


@dataclass(frozen=True)
class Split:
    """A device's own frequency error, and its motion as a Doppler shift and a direction."""

    oscillator_hz: FloatArray  # positive when the device's oscillator runs fast
    max_doppler_hz: FloatArray
    direction_rad: FloatArray

    def doppler_hz(self, angles_rad: FloatArray) -> FloatArray:
        """Doppler shift of each link, the same both ways (equation 2)."""
        return self.max_doppler_hz[..., None] * np.cos(angles_rad - self.direction_rad[..., None])

    def uplink_hz(self, angles_rad: FloatArray) -> FloatArray:
        """Offset that each radio unit measures (equation 1)."""
        return self.doppler_hz(angles_rad) + self.oscillator_hz[..., None]

    def downlink_hz(self, angles_rad: FloatArray) -> FloatArray:
        """Offset that the device measures on each link (equation 3)."""
        return self.doppler_hz(angles_rad) - self.oscillator_hz[..., None]


def beam_shrinkage(beam_width_rad: float) -> float:
    """Share of the Doppler shift that is left when angles are only known to a beam (eq. 16)."""
    return float(np.sinc(beam_width_rad / (2 * np.pi)))


def split_offsets(
    angles_rad: FloatArray,
    offsets_hz: FloatArray,
    *,
    weights: FloatArray | float = 1.0,
    beam_width_rad: float = 0.0,
    uplink: bool = True,
) -> Split:
    """The regression of equations 8 to 11, with the correction of equation 18.

    An angle is the direction from the device to a radio unit. Check `dilution` first: without
    three distinct directions the result means nothing.
    """
    root = np.sqrt(np.broadcast_to(weights, angles_rad.shape))
    inverse = np.linalg.pinv(_design(angles_rad) * root[..., None])
    constant, along, across = np.einsum("...pl,...l->p...", inverse, offsets_hz * root)
    return Split(
        oscillator_hz=np.asarray(constant if uplink else -constant),
        max_doppler_hz=np.asarray(np.hypot(along, across) / beam_shrinkage(beam_width_rad)),
        direction_rad=np.asarray(np.arctan2(across, along)),
    )


def split_covariance(angles_rad: FloatArray, weights: FloatArray) -> FloatArray:
    """Covariance of the regression's three coefficients, for weights that are inverse variances."""
    design = _design(angles_rad)
    return np.linalg.inv(np.einsum("...lp,...l,...lq->...pq", design, weights, design))


def dilution(angles_rad: FloatArray) -> FloatArray:
    """Error of the worst-known mix of the three coefficients, for unit error on each link."""
    design = _design(angles_rad)
    return dilution_of(np.swapaxes(design, -1, -2) @ design)


def dilution_of(normal: FloatArray) -> FloatArray:
    """The same, from the unweighted normal matrices, shape (..., 3, 3)."""
    return 1 / np.sqrt(np.maximum(np.linalg.eigvalsh(normal)[..., 0], np.finfo(float).tiny))


def polar_errors(vector: FloatArray, covariance: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Standard errors of the length and the angle (rad) of vectors of shape (..., 2)."""
    angle = np.arctan2(vector[..., 1], vector[..., 0])
    along = np.stack([np.cos(angle), np.sin(angle)], -1)
    radial = np.einsum("...p,...pq,...q->...", along, covariance, along)
    sideways = np.sqrt(np.maximum(np.trace(covariance, axis1=-2, axis2=-1) - radial, 0))
    return np.sqrt(radial), np.arctan2(sideways, np.linalg.norm(vector, axis=-1))


def predict_channel(
    channel: ComplexArray, split: Split, angles_rad: FloatArray, delay_s: float
) -> ComplexArray:
    """Each link's downlink channel `delay_s` later (equation 20, the delay on both terms)."""
    return channel * np.exp(2j * np.pi * split.downlink_hz(angles_rad) * delay_s)


def _design(angles_rad: FloatArray) -> FloatArray:
    return np.stack([np.ones_like(angles_rad), np.cos(angles_rad), np.sin(angles_rad)], -1)
