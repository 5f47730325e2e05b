"""What a results file says of itself: its capture, its settings and the stages done."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path

from cfotool import __version__
from cfotool.settings import Settings
from cfotool.settings.loader import Overrides, flatten
from cfotool.settings.values import spell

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

_STAGE_OF_SECTION = {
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


def survives(done: str, stage: str) -> bool:
    """Whether the output of the stage `done` still holds after `stage` runs."""
    return done != stage and _RANK[done] <= _RANK[stage]


def stamp(paths: Iterable[Path]) -> str:
    """A digest of the files' sizes and times, which any edit changes."""
    found = [path.stat() for path in paths if path.exists()]
    facts = [(status.st_size, status.st_mtime_ns) for status in found]
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]


def stage_of(key: str) -> str:
    """The first stage that a setting, such as "cluster.block_s", affects."""
    return _STAGE_OF_SECTION[key.partition(".")[0]]


def file_stamps(settings: Settings) -> dict[str, str]:
    """The stamp of each file that a setting names."""
    values = flatten(settings).items()
    return {key: stamp([value]) for key, value in values if isinstance(value, Path)}


@dataclass(frozen=True)
class CaptureRecord:
    """Where the capture lies, and how to know it again."""

    path: Path
    fingerprint: str  # of its content; a copy has the same
    stamp: str  # of its files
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
    stamps: Mapping[str, str] = field(default_factory=dict)  # of the files that settings name
    version: str = __version__

    @property
    def level_units(self) -> str:
        """Of the levels that estimate and later stages write."""
        calibrated = "estimate" in self.stages and self.settings.estimate.calibration_db is not None
        return "dBm" if calibrated else "dBFS"

    def after(self, stage: str, settings: Settings) -> Header:
        """The header once `stage` has run, less what that made stale."""
        read = {key: new for key, new in file_stamps(settings).items() if stage_of(key) == stage}
        return replace(
            self,
            stamps={**self.stamps, **read},
            settings=settings,
            stages=(*(done for done in self.stages if survives(done, stage)), stage),
            warnings=tuple(warning for warning in self.warnings if survives(warning[0], stage)),
        )


def stage_settings(header: Header, stage: str, overrides: Overrides) -> tuple[Settings, list[str]]:
    """A file's settings with the overrides, and a warning for each that comes too late.

    What an earlier stage has used stays as it is, so that the stored settings remain true.
    """
    wanted = overrides.apply(header.settings)
    # sic does the work of estimate again.
    redone = (stage, "estimate") if stage == "sic" else (stage,)
    settled = [done for done in header.stages if survives(done, stage) and done not in redone]
    stored = flatten(header.settings)
    late = {
        key: stored[key]
        for key, value in flatten(wanted).items()
        if value != stored[key] and stage_of(key) in settled
    }
    warnings = [
        f"{key} stays {'unset' if value is None else spell(value)}, as {stage_of(key)} had it."
        f" To change it, run {stage_of(key)} again."
        for key, value in late.items()
    ]
    return Overrides(values=late).apply(wanted), warnings
