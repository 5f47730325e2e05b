"""The simulated receiver: its band, its oscillator, its noise and its faults."""

from __future__ import annotations

from dataclasses import MISSING, dataclass

import numpy as np

from cfotool.arrays import FloatArray
from cfotool.settings.field import setting

NOISE_BANDWIDTH_HZ = 30e3


@dataclass(frozen=True)
class Spur:
    offset_hz: float = setting(MISSING, "Frequency of the tone, from the band's centre.")
    level_db: float = setting(MISSING, "Its power in dBFS.", minimum=-200, maximum=20)


@dataclass(frozen=True)
class Drop:
    at_s: float = setting(MISSING, "When the recorder loses samples.", minimum=0, maximum=1e6)
    length_s: float = setting(MISSING, "How much it loses.", minimum=0, maximum=1e6)


@dataclass(frozen=True)
class Repeat:
    at_s: float = setting(MISSING, "When the recorder steps back.", minimum=0, maximum=1e6)
    length_s: float = setting(MISSING, "How much it writes a second time.", minimum=0, maximum=1e6)


@dataclass(frozen=True)
class Radio:
    sample_rate_hz: float = setting(7.68e6, "Sample rate.", minimum=1e3, maximum=250e6)
    center_frequency_hz: float = setting(
        3600.48e6, "Frequency at the band's centre.", minimum=1e6, maximum=7.125e9
    )
    channels: int = setting(1, "Antennas.", minimum=1, maximum=8)
    format: str = setting("ci16", "Sample format of the file.", choices=("ci16", "cf32"))
    noise_db: float | None = setting(
        -80.0, "Noise power in 30 kHz, in dBFS; null for none.", minimum=-200, maximum=0
    )
    clock_error_ppm: float = setting(
        0.0, "How fast the oscillator of mixer and sample clock runs.", minimum=-100, maximum=100
    )
    clock_drift_ppm_per_s: float = setting(0.0, "Change of that error.", minimum=-0.1, maximum=0.1)
    mixer_cfo_hz: float = setting(
        0.0, "CFO that the sample clock does not share.", minimum=-1e6, maximum=1e6
    )
    spurs: tuple[Spur, ...] = setting((), "Tones that the receiver makes itself.")
    drops: tuple[Drop, ...] = setting((), "Samples lost with no word in the metadata.")
    repeats: tuple[Repeat, ...] = setting((), "Surplus samples: those that are written twice.")

    @property
    def noise_power(self) -> float:
        """Of one sample."""
        if self.noise_db is None:
            return 0.0
        return 10 ** (self.noise_db / 10) * self.sample_rate_hz / NOISE_BANDWIDTH_HZ

    def ahead_s(self, time_s: FloatArray) -> FloatArray:
        """What the receiver's clock has gained when it shows `time_s`."""
        return 1e-6 * (self.clock_error_ppm + self.clock_drift_ppm_per_s * time_s / 2) * time_s

    def cfo_hz(self, frequency_hz: float, time_s: FloatArray) -> FloatArray:
        """The CFO that the receiver measures at rest: a fast oscillator makes signals look low."""
        error_ppm = self.clock_error_ppm + self.clock_drift_ppm_per_s * np.asarray(time_s)
        return self.mixer_cfo_hz - 1e-6 * error_ppm * frequency_hz
