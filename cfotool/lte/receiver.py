"""LTE behind the stages' interface."""

from __future__ import annotations

from typing import ClassVar

import numpy as np

from cfotool.arrays import Rows
from cfotool.dsp.phasors import decibels
from cfotool.lte.blocks import BlockMeter
from cfotool.lte.carrier import Carrier
from cfotool.lte.cfo import METHODS
from cfotool.lte.detect import detect
from cfotool.lte.rows import channel_rows, detection_rows, measurement_row
from cfotool.receiver.interface import Findings, Stretch
from cfotool.results.radio_tables import CHANNELS, DETECTIONS, FLOORS, MEASUREMENTS
from cfotool.settings import Settings

_SHARED_PREFIXES = (
    "The method cp takes in the prefixes of every cell on the carrier, so where a cell's SINR is"
    " low its CFO may be a neighbour's. The default method, cp-crs, tells them apart."
)


class LteReceiver:
    stages: ClassVar[tuple[str, ...]] = ("detect", "cluster-ssb", "estimate", "sic", "map")
    methods: ClassVar[tuple[str, ...]] = METHODS

    def __init__(self, stretch: Stretch, settings: Settings) -> None:
        self._settings = settings
        self._carrier = Carrier(stretch, settings.detect.ssb_frequency_hz)

    def detect(self) -> Findings:
        carrier = self._carrier
        seen = detect(carrier, self._settings.detect) if carrier.is_recorded else []
        rows = DETECTIONS.join([detection_rows(carrier, step) for step in seen])
        return Findings({DETECTIONS.name: rows[np.argsort(rows["sample"], kind="stable")]})

    def measure(self, blocks: Rows, bursts: Rows, cancel: bool) -> Findings:
        carrier, measurements, channels, doubtful = self._carrier, [], [], False
        floors = FLOORS.rows(
            len(blocks), block_start=blocks["block_start"], time_s=blocks["time_s"]
        )
        if carrier.is_recorded:
            floors["ssb_frequency_hz"] = carrier.frequency_hz
            floors["offset_hz"] = carrier.offset_hz
            results = BlockMeter(carrier, self._settings, cancel).measure(blocks, bursts)
            for index, result in enumerate(results):
                floors["floor_db"][index] = decibels(result.floor)
                for occasions, found in result.cells:
                    measurements.append(measurement_row(carrier, result.block, occasions, found))
                    channels.append(channel_rows(carrier, result.block, found))
                    doubtful |= len(result.cells) > 1 and not found.owns_prefixes
        rows = MEASUREMENTS.join(measurements)
        if not cancel:
            rows["sinr_after_sic_db"] = np.nan
        tables = {
            MEASUREMENTS.name: rows,
            CHANNELS.name: CHANNELS.join(channels),
            FLOORS.name: floors,
        }
        warn = doubtful and self._settings.estimate.method == "cp"
        return Findings(tables, (_SHARED_PREFIXES,) if warn else ())
