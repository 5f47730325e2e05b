"""Where in a recorded band to look for SSBs."""

from __future__ import annotations

from cfotool.errors import InputError
from cfotool.nr.carrier import RasterPoint
from cfotool.nr.standard.bands import band_spacings_hz
from cfotool.nr.standard.layout import SSB_SUBCARRIERS, raster_hz
from cfotool.receiver.interface import Stretch
from cfotool.settings.radio import DetectSettings

SPACINGS_HZ = (15e3, 30e3)


def raster_points(
    stretch: Stretch, settings: DetectSettings
) -> tuple[list[RasterPoint], list[RasterPoint]]:
    """The raster points that the standard or the user names, and others to try after them."""
    rate_hz, path = stretch.sample_rate_hz, stretch.capture.path
    centre_hz, asked_hz = stretch.segment.center_frequency_hz or None, settings.ssb_frequency_hz
    spacings_hz = (settings.scs_hz,) if settings.scs_hz else SPACINGS_HZ
    reach_hz = {scs: (rate_hz - SSB_SUBCARRIERS * scs) / 2 for scs in spacings_hz}
    if max(reach_hz.values()) < 0:
        raise InputError(
            f"{path} has {rate_hz / 1e6:g} MS/s, and an SSB is"
            f" {SSB_SUBCARRIERS * spacings_hz[0] / 1e6:g} MHz wide."
            " Check --sample-rate and --scs, or give --rat lte for LTE."
        )

    def at(offset_hz: float, frequency_hz: float | None) -> list[RasterPoint]:
        fitting = [scs for scs in spacings_hz if abs(offset_hz) <= reach_hz[scs]]
        return [RasterPoint(offset_hz, frequency_hz, scs) for scs in fitting]

    if centre_hz is None:
        if asked_hz and abs(asked_hz) > rate_hz:  # no offset, so the SSB's own frequency
            return at(0.0, asked_hz), []
        named = at(asked_hz or 0.0, None)
    elif asked_hz is not None:
        named = at(asked_hz - centre_hz, asked_hz)
    else:
        raster = raster_hz(centre_hz - rate_hz / 2, centre_hz + rate_hz / 2).tolist()
        usual: list[RasterPoint] = []
        others: list[RasterPoint] = []
        for hz in raster:
            for point in at(hz - centre_hz, hz):
                allowed = settings.scs_hz or point.scs_hz in band_spacings_hz(hz)
                (usual if allowed else others).append(point)
        return (usual, others) if usual else (others, [])
    if not named and len(stretch.capture.segments) == 1:
        raise InputError(
            f"{path} holds {rate_hz / 1e6:g} MHz around {(centre_hz or 0) / 1e6:g} MHz, so no whole"
            f" SSB at {(asked_hz or 0) / 1e6:g} MHz. Check --ssb-frequency and --center-frequency."
        )
    return named, []
