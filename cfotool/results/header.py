"""What a results file says of itself: its capture, its settings and the stages done."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path

from cfotool import __version__
from cfotool.results.table import Column, Table
from cfotool.settings import Settings

FORMAT_VERSION = 1

# A stage makes those of a higher rank stale.
_RANK = {
    "detect": 0,
    "cluster-ssb": 1,
    "estimate": 2,
    "sic": 3,
    "map": 4,
    "doppler": 5,
    "locate": 5,
}

STAGE_OF_SECTION = {
    "capture": "detect",
    "detect": "detect",
    "ofdm": "detect",
    "cluster": "cluster-ssb",
    "estimate": "estimate",
    "sic": "sic",
    "track": "map",
    "map": "map",
    "doppler": "doppler",
    "locate": "locate",
}

SEGMENTS = Table(
    "segments",
    "A row for each part of the capture that was recorded at one frequency with no stated gap",
    (
        Column("start", "i8", "samples", "Its first sample in the file"),
        Column("stop", "i8", "samples", "The sample after its last"),
        Column("time_s", "f8", "s", "Time of its first sample, from the capture's first"),
        Column("center_frequency_hz", "f8", "Hz", "Frequency at the band's centre"),
        Column("latitude", "f8", "deg", "WGS 84, from the capture's metadata"),
        Column("longitude", "f8", "deg", "WGS 84, from the capture's metadata"),
        Column("altitude_m", "f8", "m", "From the capture's metadata"),
    ),
)


def survives(done: str, stage: str) -> bool:
    """Whether the output of the stage `done` still holds after `stage` runs."""
    return done != stage and _RANK[done] <= _RANK[stage]


@dataclass(frozen=True)
class CaptureRecord:
    """Where the capture lies, and how to know it again."""

    path: Path
    fingerprint: str  # of its layout and some of its samples; a copy has the same
    stamp: str  # of its files' sizes and times; any edit changes it
    sample_rate_hz: float
    n_samples: int
    n_channels: int
    start_utc: datetime | None


@dataclass(frozen=True)
class Header:
    settings: Settings = field(default_factory=Settings)
    capture: CaptureRecord | None = None  # None in a file that merges several, or has no capture
    stages: tuple[str, ...] = ()
    warnings: tuple[tuple[str, str], ...] = ()  # stage and message
    version: str = __version__

    @property
    def level_units(self) -> str:
        """Of the levels that estimate and later stages write."""
        calibrated = "estimate" in self.stages and self.settings.estimate.calibration_db is not None
        return "dBm" if calibrated else "dBFS"

    def after(self, stage: str, settings: Settings) -> Header:
        """The header once `stage` has run, less what that made stale."""
        return replace(
            self,
            settings=settings,
            stages=(*(done for done in self.stages if survives(done, stage)), stage),
            warnings=tuple(warning for warning in self.warnings if survives(warning[0], stage)),
        )
