"""The room of Demmer et al.'s Table I, and what must be assumed where their paper is silent."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.constants import speed_of_light

from cfotool.arrays import ComplexArray, FloatArray
from cfotool.estimators.doppler import Split, predict_channel, split_offsets

ROOM_M = (8.0, 4.0)
CARRIER_HZ = 26.7e9
OSCILLATOR_HZ = 0.1e-6 * CARRIER_HZ
TOP_SPEED_MPS = 30 / 3.6
SNR = 100.0


@dataclass(frozen=True)
class Assumptions:
    """Each default follows from the paper's text or from physics. None is fitted to its gains."""

    devices: int = 2  # as in its figure 1
    # Its section II leaves one path to a link, and its angles are those of the direct one.
    path_loss_exponent: float = 2.0
    rayleigh: bool = False
    nearest_m: float = 0.1  # height of the units over the devices: its geometry is plane
    # It sets "useful signal over noise" to 20 dB, with the received powers of equation 22.
    snr_after_precoding: bool = True
    # Equation 20 predicts with the angles that were measured on the uplink.
    prediction_angles: Literal["measured", "new", "exact"] = "measured"
    oscillator_at_limit: bool = True  # Table I says "0.1 ppm", and gives a range for all else


@dataclass(frozen=True)
class Room:
    """Arrays have the shape (trials, devices, units)."""

    assumptions: Assumptions
    truth: Split
    angles_rad: FloatArray
    angle_errors: FloatArray  # in beam widths
    prediction_errors: FloatArray  # of the angles that the prediction uses
    channel: ComplexArray

    @classmethod
    def draw(
        cls, rng: np.random.Generator, trials: int, units: int, assumptions: Assumptions
    ) -> Room:
        shape = (trials, assumptions.devices)
        places = rng.uniform(0, ROOM_M[0], shape) + 1j * rng.uniform(0, ROOM_M[1], shape)
        share = rng.uniform(-1, 1, shape)
        truth = Split(
            OSCILLATOR_HZ * (np.sign(share) if assumptions.oscillator_at_limit else share),
            max_doppler_hz=rng.uniform(0, TOP_SPEED_MPS, shape) * CARRIER_HZ / speed_of_light,
            direction_rad=rng.uniform(0, 2 * np.pi, shape),
        )
        reach = _along_the_walls(units) - places[..., None]
        measured, new = rng.uniform(-0.5, 0.5, (2, *reach.shape))
        errors = {"measured": measured, "new": new, "exact": np.zeros_like(new)}
        power = np.hypot(np.abs(reach), assumptions.nearest_m) ** -assumptions.path_loss_exponent
        phase = np.exp(2j * np.pi * rng.random(reach.shape))
        if assumptions.rayleigh:
            power *= rng.exponential(size=reach.shape)
        predicting = errors[assumptions.prediction_angles]
        return cls(
            assumptions, truth, np.angle(reach), measured, predicting, np.sqrt(power) * phase
        )

    def estimate(self, beams: int) -> tuple[Split, FloatArray]:
        """From exact offsets and the angles that the beams give; and the angles to predict with."""
        width_rad = 2 * np.pi / beams
        seen_rad = self.angles_rad + width_rad * self.angle_errors
        offsets_hz = self.truth.uplink_hz(self.angles_rad)
        found = split_offsets(seen_rad, offsets_hz, beam_width_rad=width_rad)
        return found, self.angles_rad + width_rad * self.prediction_errors

    def later(self, delay_ms: float) -> ComplexArray:
        return predict_channel(self.channel, self.truth, self.angles_rad, delay_ms / 1e3)

    def sum_rate(self, channel: ComplexArray, believed: ComplexArray) -> float:
        """Mean over trials, in bit/s/Hz, when zero forcing is worked out on `believed` (eq. 22)."""
        if self.assumptions.snr_after_precoding:
            noise = np.diagonal(_received(channel, channel), axis1=1, axis2=2) / SNR
        else:
            noise = np.mean(np.abs(channel) ** 2, -1) / SNR
        powers = _received(channel, believed)
        wanted = np.diagonal(powers, axis1=1, axis2=2)
        return float(np.log2(1 + wanted / (powers.sum(2) - wanted + noise)).sum(1).mean())


def _received(channel: ComplexArray, believed: ComplexArray) -> FloatArray:
    """Power at each device of each device's beam."""
    beams = np.linalg.pinv(believed)
    return np.abs(channel @ (beams / np.linalg.norm(beams, axis=1, keepdims=True))) ** 2


def _along_the_walls(units: int) -> ComplexArray:
    length, width = ROOM_M
    corners = np.array([0, length, length + 1j * width, 1j * width, 0])
    walked = np.r_[0, np.abs(np.diff(corners)).cumsum()]
    return np.interp((np.arange(units) + 0.5) / units * walked[-1], walked, corners)
