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
CALIBRATION = "estimate.calibration_db"

# A stage makes those of a higher rank stale.
_RANK = {
    "detect": 0,
    "cluster-ssb": 1,
    "estimate": 2,
    "import": 2,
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
    """The stamp of the files that each setting names: one, several, or those in a folder."""
    stamps = {}
    for key, value in flatten(settings).items():
        items = value if isinstance(value, tuple) else (value,)
        if paths := [item for item in items if isinstance(item, Path)]:
            stamps[key] = stamp(file for path in paths for file in _files_of(path))
    return stamps


def _files_of(path: Path) -> list[Path]:
    return sorted(filter(Path.is_file, path.iterdir())) if path.is_dir() else [path]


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
        has_levels = "estimate" in self.stages or "import" in self.stages
        calibrated = has_levels and self.settings.estimate.calibration_db is not None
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
    if stage == "map":  # it rewrites the rows in any case, and can shift their levels
        late.pop(CALIBRATION, None)
    warnings = [_stays(key, value) for key, value in late.items()]
    if "import" in header.stages and header.level_units == "dBm":
        late[CALIBRATION] = stored[CALIBRATION]  # another instrument has its own
    return Overrides(values=late).apply(wanted), warnings


def _stays(key: str, value: object) -> str:
    remedy = "use `cfotool calibrate`" if key == CALIBRATION else f"run {stage_of(key)} again"
    shown = "unset" if value is None else spell(value)
    return f"{key} stays {shown}, as {stage_of(key)} had it. To change it, {remedy}."
