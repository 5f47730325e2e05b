"""The SSB spacings that the operating bands allow (TS 38.104 table 5.4.3.3-1)."""

from __future__ import annotations

from functools import cache

import nrarfcn
from nrarfcn.tables import get_table

from cfotool.nr.standard.layout import usual_spacings_hz

RELEASE = 17  # later ones add channels of 3 MHz, which lie on a raster of their own
EDGE_HZ = 5e6  # the table leaves out the GSCNs at a band's edges, and a lab may use them


def band_spacings_hz(frequency_hz: float) -> tuple[float, ...]:
    """Those of every band around a frequency. Outside all bands, any that is usual there."""
    usual = usual_spacings_hz(frequency_hz)
    if len(usual) == 1:
        return usual
    allowed = {scs for low, high, scs in _ranges_hz() if low <= frequency_hz <= high}
    return tuple(scs for scs in usual if scs in allowed) or usual


@cache
def _ranges_hz() -> list[tuple[float, float, float]]:
    """The lowest and highest SSB frequency of each band and spacing, and that spacing."""
    table, ranges = get_table("applicable_ss_raster_fr1", RELEASE), []
    for row in table.data:
        first, last, listed, scs_khz = (
            table.get_cell(row, name) for name in ("gscn_first", "gscn_last", "note", "scs")
        )
        gscns = (first, last) if first else (min(listed), max(listed))
        low, high = (1e6 * nrarfcn.get_frequency_by_gscn(gscn) for gscn in gscns)
        ranges.append((low - EDGE_HZ, high + EDGE_HZ, 1e3 * scs_khz))
    return ranges
