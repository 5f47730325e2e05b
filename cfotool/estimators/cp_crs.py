"""CFO from LTE's reference signals, alone and joined with the prefix's estimate.

Hu, Zhang and Zhang, "A Joint Frequency Offset Estimation Method Based on CP and CRS". Equation
numbers are theirs.
"""

from __future__ import annotations

import math

import numpy as np

from cfotool.arrays import ComplexArray
from cfotool.estimators.prefix import prefix_cfo

SLOT_RATE_HZ = 2000.0  # an offset that turns the channel once a slot, which the CRS cannot see
# Near zero a sign is decided by noise, and a wrong one costs a whole turn. The paper takes signs
# at any offset; here each is taken from halfway to the least offset that needs it.
PREFIX_SIGN_HZ = 1000 / 2
PSS_SIGN_HZ = 7500 / 2


def crs_cfo_hz(first: ComplexArray, second: ComplexArray) -> tuple[float, float]:
    """CFO within +-1 kHz (equation 3) and its standard error.

    The arguments are the same channel values (..., values), one slot apart.
    """
    # The same sum as over a prefix and its copy, at another lag.
    turns, spread = prefix_cfo(np.concatenate([first, second], axis=-1), first.shape[-1])
    return turns * SLOT_RATE_HZ, spread * SLOT_RATE_HZ


def pss_cfo(received: ComplexArray, replica: ComplexArray) -> float:
    """A rough CFO within +-1 subcarrier, from PSS bodies (..., samples) and what is expected.

    The PSS is its own mirror image, so its halves are equally strong, and the turn from one to
    the other is the CFO's alone.
    """
    halves = (received * replica.conj()).reshape(-1, 2, received.shape[-1] // 2).sum(axis=-1)
    return float(np.angle(np.vdot(halves[:, 0], halves[:, 1])) / np.pi)


def cp_sign_hz(cp_hz: float, crs_hz: float) -> float:
    """The older combination, within +-2 kHz: the CRS value with the prefix's sign (equation 5)."""
    turned = cp_hz * crs_hz < 0 and abs(cp_hz) > PREFIX_SIGN_HZ
    return crs_hz + math.copysign(SLOT_RATE_HZ, cp_hz) if turned else crs_hz


def cp_crs_hz(cp_hz: float, crs_hz: float, pss_hz: float) -> float:
    """The CRS value, moved by whole turns to the prefix's; within +-7.5 kHz (equations 6 to 9).

    Noise flips the prefix's estimate at the ends of its range, so the PSS gives the sign.
    """
    rough_hz = math.copysign(cp_hz, pss_hz) if abs(cp_hz) > PSS_SIGN_HZ else cp_hz
    return crs_hz + SLOT_RATE_HZ * float(np.rint((rough_hz - crs_hz) / SLOT_RATE_HZ))
