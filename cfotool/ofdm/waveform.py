"""What is known of a signal with no pilots: its FFT size, prefix and used carriers."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cfotool.arrays import BoolArray
from cfotool.errors import InputError
from cfotool.settings.ofdm import OfdmSettings

_RANGE = re.compile(r"\s*([+-]?\d{1,6})\s*(?:\.\.\s*([+-]?\d{1,6})\s*)?")


@dataclass(frozen=True)
class Waveform:
    fft_size: int
    prefix_samples: int
    carriers: tuple[int, ...]  # FFT bins in use, from 0 to fft_size - 1, in rising order

    @classmethod
    def from_settings(cls, settings: OfdmSettings) -> Waveform:
        if 2 * settings.prefix_samples > settings.fft_size:
            raise InputError(
                f"ofdm.prefix_samples is {settings.prefix_samples}, more than half of"
                f" ofdm.fft_size ({settings.fft_size}). Give both in samples at the capture's rate."
            )
        carriers = _parse_carriers(settings.used_carriers, settings.fft_size)
        return cls(settings.fft_size, settings.prefix_samples, carriers)

    @property
    def symbol_samples(self) -> int:
        return self.fft_size + self.prefix_samples

    @cached_property
    def used(self) -> BoolArray:
        """Which FFT bins hold data, shape (fft_size,)."""
        used = np.zeros(self.fft_size, bool)
        used[list(self.carriers)] = True
        return used

    @property
    def ranges(self) -> str:
        """The carriers as `ofdm.used_carriers` takes them."""
        bins = np.array(self.carriers)
        runs = np.split(bins, np.flatnonzero(np.diff(bins) > 1) + 1)
        return ",".join(f"{run[0]}..{run[-1]}" for run in runs)

    def __str__(self) -> str:
        return f"FFT size {self.fft_size}, prefix {self.prefix_samples}, carriers {self.ranges}"


def _parse_carriers(text: str, fft_size: int) -> tuple[int, ...]:
    def refusal(cause: str) -> InputError:
        return InputError(
            f"ofdm.used_carriers is {text[:80]!r}: {cause}. List ranges of carriers, counted from"
            " the centre frequency, such as 0..39 or -26..-1, 1..26."
        )

    bins: set[int] = set()
    for part in text.split(","):
        if not (match := _RANGE.fullmatch(part)):
            raise refusal("that is not a list of ranges")
        first, last = int(match[1]), int(match[2] or match[1])
        if not -fft_size <= 2 * first <= 2 * last < 2 * fft_size:
            raise refusal(f"a range must rise, within {-(fft_size // 2)}..{fft_size - 1}")
        more = {carrier % fft_size for carrier in range(first, last + 1)}
        if len(more) <= last - first or more & bins:
            raise refusal(f"with an FFT of {fft_size}, that names a carrier twice")
        bins |= more
    if len(bins) < 2:
        raise refusal("that names one carrier, not a number of them")
    return tuple(sorted(bins))
