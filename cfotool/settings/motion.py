"""Settings of doppler and locate."""

from dataclasses import dataclass


@dataclass(frozen=True)
class DopplerSettings:
    pass


@dataclass(frozen=True)
class LocateSettings:
    pass
