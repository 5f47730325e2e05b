"""LTE behind the stages' interface."""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache, partial
from typing import ClassVar

import numpy as np

from cfotool.arrays import Rows
from cfotool.lte.blocks import BlockMeter
from cfotool.lte.carrier import Carrier, named_offset_hz
from cfotool.lte.cell import Cell
from cfotool.lte.cfo import METHODS
from cfotool.lte.detect import PSS_SAMPLES, detect
from cfotool.lte.passband import measure_passband_hz
from cfotool.lte.rows import cell_of, detection_rows
from cfotool.lte.scan import RASTER_HZ, scan
from cfotool.lte.standard.layout import RATE_HZ
from cfotool.lte.track import Observations
from cfotool.receiver.blocks import BlockRows, findings_of, measure_blocks, with_fine_cfo
from cfotool.receiver.interface import Findings, Stretch
from cfotool.results.radio_tables import DETECTIONS
from cfotool.settings import Settings

KEPT_CARRIERS = 1  # with its samples, so that measuring need not tune and filter them again
DRIFT_HALF_FRAMES = 10  # give the drift to a few ppm, where a raster step is 27 ppm at 3.7 GHz


class LteReceiver:
    stages: ClassVar[tuple[str, ...]] = ("detect", "cluster-ssb", "estimate", "sic", "map")
    methods: ClassVar[tuple[str, ...]] = METHODS

    def __init__(self, stretch: Stretch, settings: Settings) -> None:
        self._stretch, self._settings = stretch, settings
        self._named_hz = named_offset_hz(stretch, settings.detect.ssb_frequency_hz)
        tuned = partial(Carrier, stretch, named_hz=settings.detect.ssb_frequency_hz)
        self._carrier_at = lru_cache(KEPT_CARRIERS)(tuned)

    def detect(self) -> Findings:
        parts, warnings = [], []
        for carrier, batches in self._carriers():
            if carrier.offset_hz != self._named_hz and (doubt := _raster_doubt(carrier, batches)):
                warnings.append(doubt)
            else:
                parts += [detection_rows(carrier, batch) for batch in batches]
        rows = DETECTIONS.join(parts)
        order = np.argsort(rows["sample"], kind="stable")
        return Findings({DETECTIONS.name: rows[order]}, tuple(warnings))

    def estimate(self, blocks: Rows, bursts: Rows) -> Findings:
        return self._measure(blocks, bursts, cancel=False)

    def sic(self, blocks: Rows, bursts: Rows) -> Findings:
        return self._measure(blocks, bursts, cancel=True)

    def _carriers(self) -> Iterator[tuple[Carrier, list[Observations]]]:
        """The carrier that was named, or else the one at the centre and all that a scan finds."""
        if self._named_hz is None:
            return
        stretch, settings = self._stretch, self._settings.detect
        carrier = self._carrier_at(self._named_hz)
        batches = detect(carrier, settings)
        yield carrier, batches
        if settings.ssb_frequency_hz is not None:
            return
        known: dict[float, Cell] = {self._named_hz: batches[0].cell} if batches else {}
        last = max(stretch.stop - round(PSS_SAMPLES * carrier.ratio), stretch.start + 1)
        interval = round(settings.search_interval_s * RATE_HZ * carrier.ratio)
        for start in range(stretch.start, last, interval):
            for offset_hz, cell in scan(stretch, start, settings, known).items():
                known[offset_hz], carrier = cell, self._carrier_at(offset_hz)
                yield carrier, detect(carrier, settings, start / carrier.ratio)

    def _measure(self, blocks: Rows, bursts: Rows, cancel: bool) -> Findings:
        parts: list[BlockRows] = []
        empty_hz = [] if self._named_hz is None else [self._named_hz]  # gives the floor
        for offset_hz in np.unique(bursts["offset_hz"]).tolist() or empty_hz:
            own = bursts[(bursts["offset_hz"] == offset_hz) & (bursts["sfn"] >= 0)]
            parts += self._measure_carrier(self._carrier_at(offset_hz), blocks, own, cancel)
        return findings_of(parts, blocks)

    def _measure_carrier(
        self, carrier: Carrier, blocks: Rows, bursts: Rows, cancel: bool
    ) -> list[BlockRows]:
        passband_hz = np.inf
        if len(bursts):
            strongest = bursts[np.nan_to_num(bursts["rsrp_db"], nan=-np.inf).argmax()]
            passband_hz = measure_passband_hz(carrier, cell_of(carrier, strongest))
        # One meter serves across gaps, since it moves the hidden cells with the detected ones.
        meter = BlockMeter(carrier, self._settings, cancel, passband_hz)
        return with_fine_cfo(
            measure_blocks(blocks, bursts, lambda: meter), self._stretch.sample_rate_hz
        )


def _raster_doubt(carrier: Carrier, batches: list[Observations]) -> str | None:
    """A receiver that is 100 kHz off makes a carrier appear on the next raster point."""
    longest = max(batches, key=lambda batch: len(batch.subframes), default=None)
    if longest is None or len(longest.subframes) < DRIFT_HALF_FRAMES:
        return None
    excess_hz = -longest.cell.drift * carrier.frequency_hz - longest.cell.cfo_hz
    if not abs(excess_hz) > RASTER_HZ / 2:
        return None
    other_hz = carrier.frequency_hz - RASTER_HZ * round(excess_hz / RASTER_HZ)
    return (
        f"The LTE carrier that appears at {carrier.frequency_hz / 1e6:.1f} MHz was left out. The"
        f" drift of its timing implies a large CFO, and a carrier at {other_hz / 1e6:.1f} MHz."
        " Give a larger --max-cfo, such as 100e3, or name the carrier with --ssb-frequency."
    )
