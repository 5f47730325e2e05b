"""The waveform of a signal with no known pilots."""

from __future__ import annotations

from dataclasses import dataclass

from cfotool.settings.field import setting


@dataclass(frozen=True)
class OfdmSettings:
    fft_size: int = setting(
        64, "Samples in a symbol's body, at the capture's rate.", minimum=8, maximum=32768
    )
    prefix_samples: int = setting(11, "Samples in the cyclic prefix.", minimum=1, maximum=16384)
    used_carriers: str = setting(
        "0..39",
        "Ranges of carriers that hold data, 0 being the centre frequency: -26..-1, 1..26.",
    )
    symbols_per_block: int = setting(
        10, "Symbols from which one CFO is estimated.", minimum=1, maximum=1000
    )
