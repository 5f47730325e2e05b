"""LTE behind the stages' interface."""

from __future__ import annotations

from functools import partial
from typing import ClassVar

import numpy as np

from cfotool.arrays import Rows
from cfotool.lte.blocks import BlockMeter
from cfotool.lte.carrier import Carrier
from cfotool.lte.cfo import METHODS
from cfotool.lte.detect import detect
from cfotool.lte.rows import detection_rows
from cfotool.receiver.blocks import findings_of, measure_blocks
from cfotool.receiver.interface import Findings, Stretch
from cfotool.results.radio_tables import DETECTIONS
from cfotool.settings import Settings


class LteReceiver:
    stages: ClassVar[tuple[str, ...]] = ("detect", "cluster-ssb", "estimate", "sic", "map")
    methods: ClassVar[tuple[str, ...]] = METHODS

    def __init__(self, stretch: Stretch, settings: Settings) -> None:
        self._settings = settings
        self._carrier = Carrier(stretch, settings.detect.ssb_frequency_hz)

    def detect(self) -> Findings:
        carrier = self._carrier
        observations = detect(carrier, self._settings.detect) if carrier.is_recorded else []
        rows = DETECTIONS.join([detection_rows(carrier, batch) for batch in observations])
        return Findings({DETECTIONS.name: rows[np.argsort(rows["sample"], kind="stable")]})

    def estimate(self, blocks: Rows, bursts: Rows) -> Findings:
        return self.measure(blocks, bursts, cancel=False)

    def sic(self, blocks: Rows, bursts: Rows) -> Findings:
        return self.measure(blocks, bursts, cancel=True)

    def measure(self, blocks: Rows, bursts: Rows, cancel: bool) -> Findings:
        new_meter = partial(BlockMeter, self._carrier, self._settings, cancel)
        parts = measure_blocks(blocks, bursts, new_meter) if self._carrier.is_recorded else ()
        return findings_of(parts, blocks)
