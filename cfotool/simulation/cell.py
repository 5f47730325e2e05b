"""What the cells of every technology have in common, and what each must supply."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import MISSING, dataclass
from itertools import pairwise
from typing import Protocol

import numpy as np

from cfotool.arrays import ComplexArray, FloatArray, IntArray
from cfotool.settings.field import setting
from cfotool.simulation.radio import Radio
from cfotool.simulation.route import MAX_REACH_M, Point
from cfotool.simulation.source import Air

SECTOR_WIDTH_DEG = 65.0  # at half power, as in TR 38.901 table 7.3-1
BACK_LOBE_DB = 30.0


@dataclass(frozen=True)
class Pieces:
    """Equally long cuts of a signal, which add up to it. A subcarrier at RSRP has amplitude 1."""

    start_s: FloatArray  # on the cell's clock, which is 0 where frame `sfn` begins
    beam: IntArray  # or antenna port: each has a channel of its own
    samples: ComplexArray  # shape (pieces, piece_samples)


class Signal(Protocol):
    """What a cell sends, at baseband around its frequency and within 90% of `rate_hz`.

    The channel holds still during a piece, so a piece should last a millisecond at most.
    """

    rate_hz: float
    piece_samples: int

    def pieces(self, from_s: float, to_s: float) -> Pieces | None:
        """Those that begin in the span, which may lie before zero. The same each time."""


@dataclass(frozen=True)
class Marks:
    """The SSBs (LTE: the PSS) of a span of time, for the truth."""

    start_s: FloatArray  # of the PSS symbol's prefix, on the cell's clock
    beam: IntArray
    sfn: IntArray


@dataclass(frozen=True)
class Carrier:
    frequency_hz: float  # of the SSB's centre, and of the signals' zero
    scs_hz: float
    measured_hz: float  # the width over which RSRP is defined
    beams: int  # channels to draw; pieces count them from 0


@dataclass(frozen=True)
class PathChange:
    """A new path. It is stated against the cell's own keys, and not against the change before."""

    at_s: float = setting(MISSING, "When the signal takes this path.", minimum=0, maximum=1e6)
    delay_s: float = setting(0.0, "How much later it arrives.", minimum=-1, maximum=1)
    level_db: float = setting(0.0, "How much stronger it is.", minimum=-100, maximum=60)
    doppler_hz: float = setting(0.0, "Its further Doppler shift.", minimum=-10e3, maximum=10e3)


@dataclass(frozen=True, kw_only=True)
class Cell(ABC):
    pci: int = setting(MISSING, "Physical cell identity.", minimum=0, maximum=1007)
    rsrp_db: float = setting(
        -60.0, "RSRP in dBFS; for a site, at 100 m on a beam's axis.", minimum=-200, maximum=0
    )
    sfn: int = setting(0, "Number of the frame at the scene's start.", minimum=0, maximum=1023)
    delay_s: float = setting(
        0.0, "How late its frames arrive, besides a site's distance.", minimum=-1, maximum=1
    )
    doppler_hz: float = setting(
        0.0, "Doppler shift, besides that of the flight.", minimum=-10e3, maximum=10e3
    )
    echo_db: float | None = setting(
        None, "Power of the echoes over the direct path's. Unset, none.", minimum=-100, maximum=60
    )
    echoes: int = setting(3, "Echoes of each beam.", minimum=1, maximum=32)
    echo_delay_s: float = setting(1.2e-6, "Longest delay of an echo.", minimum=0, maximum=50e-6)
    echo_doppler_hz: float = setting(
        15.0, "Largest Doppler shift of an echo from the direct path.", minimum=0, maximum=1e3
    )
    fading_hz: float = setting(
        0.0, "Doppler spread of each ray's Rayleigh fading; 0 for none.", minimum=0, maximum=1e3
    )
    path_changes: tuple[PathChange, ...] = setting((), "Steps of its path, in the order of time.")
    random_phase: bool = setting(False, "Start each half frame, and so each burst, at a new phase.")
    distortion_db: float | None = setting(
        None, "Power of the amplifier's distortion over the signal's.", minimum=-100, maximum=0
    )
    on_s: float | None = setting(None, "When the cell comes on the air.")
    off_s: float | None = setting(None, "When it goes off.")
    site_m: Point | None = setting(
        None, "East, north and up of its antenna.", minimum=-MAX_REACH_M, maximum=MAX_REACH_M
    )
    azimuth_deg: float | None = setting(
        None, "Where the sector faces, clockwise from north. Unset, it sends evenly all round."
    )

    @abstractmethod
    def carrier(self, radio: Radio) -> Carrier: ...

    @abstractmethod
    def signals(self, air: Air) -> list[Signal]: ...

    @abstractmethod
    def marks(self, from_s: float, to_s: float) -> Marks:
        """Those that begin in a span of the cell's clock."""

    def gain_db(self, beam: IntArray, bearing_deg: FloatArray) -> FloatArray:
        """Gain of each beam towards a bearing from the sector's axis (0 if it has none)."""
        return lobe_db(bearing_deg, SECTOR_WIDTH_DEG, BACK_LOBE_DB)

    def check(self, air: Air) -> None:
        if self.site_m is not None and air.flight is None:
            raise ValueError("site_m needs a flight. Add a `flight` section, or leave it out.")
        if self.azimuth_deg is not None and self.site_m is None:
            raise ValueError("azimuth_deg needs site_m. Add that, or leave it out.")
        if self.on_s is not None and self.off_s is not None and self.off_s <= self.on_s:
            raise ValueError("off_s must come after on_s. For a pause, list the cell twice.")
        if any(later.at_s <= earlier.at_s for earlier, later in pairwise(self.path_changes)):
            raise ValueError("path_changes are out of order. List them by rising at_s.")
        carrier, radio = self.carrier(air.radio), air.radio
        if abs(carrier.frequency_hz - radio.center_frequency_hz) > radio.sample_rate_hz / 2:
            raise ValueError(
                f"its frequency, {carrier.frequency_hz / 1e6:.10g} MHz, is outside the band. Move"
                " it, or change receiver.center_frequency_hz or receiver.sample_rate_hz."
            )


def lobe_db(angle_deg: FloatArray, width_deg: float, floor_db: float) -> FloatArray:
    """The parabolic antenna pattern of TR 38.901 7.3."""
    return -np.minimum(12 * (np.asarray(angle_deg) / width_deg) ** 2, floor_db)
