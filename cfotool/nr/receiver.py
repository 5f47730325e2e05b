"""5G NR behind the stages' interface."""

from __future__ import annotations

from functools import lru_cache, partial
from typing import ClassVar

import numpy as np

from cfotool.arrays import Rows
from cfotool.nr.band import raster_points
from cfotool.nr.blocks import EstimateMeter, SicMeter
from cfotool.nr.carrier import Carrier
from cfotool.nr.detect import Detector
from cfotool.nr.finder import Finder
from cfotool.nr.rows import point_of
from cfotool.receiver.blocks import BlockRows, findings_of, measure_blocks, with_fine_cfo
from cfotool.receiver.interface import Findings, Stretch
from cfotool.results.radio_tables import DETECTIONS, MEASUREMENTS
from cfotool.settings import Settings

KEPT_CARRIERS = 3  # with their samples, so that measuring need not tune and filter them again


class NrReceiver:
    stages: ClassVar[tuple[str, ...]] = ("detect", "cluster-ssb", "estimate", "sic", "map")
    methods: ClassVar[tuple[str, ...]] = ("ml", "cp")

    def __init__(self, stretch: Stretch, settings: Settings) -> None:
        self._stretch, self._settings = stretch, settings
        self._usual, self._others = raster_points(stretch, settings.detect)
        self._carrier_at = lru_cache(KEPT_CARRIERS)(partial(Carrier, stretch))

    def detect(self) -> Findings:
        detector = Detector(Finder(self._stretch, self._settings.detect, self._carrier_at))
        rows = detector.detect(self._usual, self._others)
        warnings = () if self._usual else (_NO_RASTER_POINT,)
        return Findings({DETECTIONS.name: rows}, warnings)

    def estimate(self, blocks: Rows, bursts: Rows) -> Findings:
        return self._measure(blocks, bursts, EstimateMeter)

    def sic(self, blocks: Rows, bursts: Rows) -> Findings:
        return self._measure(blocks, bursts, SicMeter)

    def _measure(
        self, blocks: Rows, bursts: Rows, meter: type[EstimateMeter | SicMeter]
    ) -> Findings:
        parts: list[BlockRows] = []
        for offset_hz, scs_hz in sorted(set(bursts[["offset_hz", "scs_hz"]].tolist())):
            own = bursts[(bursts["offset_hz"] == offset_hz) & (bursts["scs_hz"] == scs_hz)]
            strongest = own[np.nan_to_num(own["rsrp_db"], nan=-np.inf).argmax()]
            point = point_of(strongest)
            carrier = self._carrier_at(point, point.tuning_hz(float(strongest["cfo_hz"])))
            measured = measure_blocks(blocks, own, partial(meter, carrier, self._settings))
            parts += with_fine_cfo(measured, self._stretch.sample_rate_hz)
        found = findings_of(parts, blocks)
        warnings = _phase_warnings(found.tables[MEASUREMENTS.name])
        return Findings(found.tables, (*found.warnings, *warnings))


_NO_RASTER_POINT = (
    "No frequency of the synchronisation raster has room for a whole SSB in the recorded band."
    " Check --center-frequency, or give --ssb-frequency."
)


def _phase_warnings(rows: Rows) -> tuple[str, ...]:
    within = rows[np.isfinite(rows["symbol_phase_rad"])]
    cause = "so CFO comes from the phase within symbols, about four times less finely."
    return tuple(
        f"The SSB's frequency is unknown, {cause} Give --center-frequency."
        if np.isnan(hz)
        else f"The symbol phase contradicts an SSB at {hz / 1e6:.3f} MHz, {cause}"
        " Check --center-frequency."
        for hz in (np.unique(within["ssb_frequency_hz"]) if len(within) else ())
    )
