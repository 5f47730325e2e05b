"""The GSCN, ARFCN and possible bands of a frequency (TS 38.104 5.4, TS 36.101 5.7.3)."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import nrarfcn

RELEASE = 18
ON_RASTER_MHZ = 1e-4  # the rasters' points are at least 5 kHz apart
_COVERED_MHZ = (1.3, 24_000.0)  # from the first GSCN to below FR2


@dataclass(frozen=True)
class ChannelNumbers:
    """A number is -1 where the frequency is not on its raster."""

    gscn: int = -1
    arfcn: int = -1
    possible_bands: str = ""


@lru_cache(maxsize=256)
def nr_numbers(frequency_hz: float) -> ChannelNumbers:
    mhz = frequency_hz / 1e6
    if not _COVERED_MHZ[0] <= mhz <= _COVERED_MHZ[1]:
        return ChannelNumbers()
    gscn, arfcn = nrarfcn.get_gscn_by_frequency(mhz), nrarfcn.get_nrarfcn(mhz)
    bands = nrarfcn.get_bands_by_frequency(mhz, RELEASE)
    return ChannelNumbers(
        gscn if abs(nrarfcn.get_frequency_by_gscn(gscn) - mhz) < ON_RASTER_MHZ else -1,
        arfcn if abs(nrarfcn.get_frequency(arfcn) - mhz) < ON_RASTER_MHZ else -1,
        " ".join(band for band in bands if _in_downlink(mhz, band)),
    )


@lru_cache(maxsize=256)
def lte_numbers(frequency_hz: float, tdd: bool, band: int = -1) -> ChannelNumbers:
    """Each band counts its own EARFCNs, so this is that of `band`, or else of the lowest one."""
    mhz = frequency_hz / 1e6
    if not _COVERED_MHZ[0] <= mhz <= _COVERED_MHZ[1]:
        return ChannelNumbers()
    bands = [
        name
        for name in nrarfcn.get_lte_bands_by_frequency(mhz)
        if _in_downlink(mhz, name) and (nrarfcn.get_duplex_mode(name) == "TDD") == tdd
    ]
    if not bands:
        return ChannelNumbers()
    first, last = nrarfcn.get_lte_earfcn_range(
        f"B{band}" if f"B{band}" in bands else bands[0], "dl"
    )
    own = (number for number in nrarfcn.get_lte_earfcn_by_frequency(mhz) if first <= number <= last)
    return ChannelNumbers(arfcn=next(own, -1), possible_bands=" ".join(bands))


def _in_downlink(mhz: float, band: str) -> bool:
    low, high = nrarfcn.get_frequency_range(band, "dl", RELEASE if band[0] == "n" else None)
    return not isinstance(low, str) and low <= mhz <= high  # an uplink band's edges are "N/A"
