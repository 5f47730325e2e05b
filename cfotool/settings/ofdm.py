"""The waveform of a signal with no known pilots."""

from dataclasses import dataclass


@dataclass(frozen=True)
class OfdmSettings:
    pass
