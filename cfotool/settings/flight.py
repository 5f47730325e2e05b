"""Settings of tracks and maps."""

from dataclasses import dataclass


@dataclass(frozen=True)
class TrackSettings:
    pass


@dataclass(frozen=True)
class MapSettings:
    pass
