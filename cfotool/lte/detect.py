"""Search a stretch now and then, and track each cell that is found both ways from there."""

from __future__ import annotations

import heapq
from dataclasses import dataclass

import numpy as np

from cfotool.lte.acquire import find_cells
from cfotool.lte.carrier import Carrier
from cfotool.lte.cell import Cell
from cfotool.lte.search import PSS_HALF_FRAMES, SEARCH_SAMPLES, Search
from cfotool.lte.standard.layout import HALF_FRAME, RATE_HZ
from cfotool.lte.track import Observations, track
from cfotool.settings.radio import DetectSettings

PSS_SAMPLES = PSS_HALF_FRAMES * HALF_FRAME
MIN_SEARCHES = 3  # in a short stretch, whose start may be spoilt while the receiver settles


@dataclass(frozen=True)
class _Track:
    batches: list[Observations]

    @property
    def pci(self) -> int:
        return self.batches[0].cell.pci

    @property
    def end(self) -> float:
        """Between its last PSS and the one that did not come."""
        return float(self.batches[-1].pss_times[-1]) + HALF_FRAME / 2

    def cell_at(self, time: float) -> Cell:
        return min(self.batches, key=lambda batch: abs(batch.cell.start - time)).cell


def detect(
    carrier: Carrier, settings: DetectSettings, found_at: float | None = None
) -> list[Observations]:
    """`found_at` is the time at which a scan found the carrier."""
    tracks: list[_Track] = []
    pending, latest = _schedule(carrier, settings.search_interval_s), -np.inf
    if found_at is not None:
        heapq.heappush(pending, found_at)
    while pending:
        at = heapq.heappop(pending)
        if at < latest + HALF_FRAME:
            continue
        latest, horizon = at, min(at + PSS_SAMPLES, carrier.last_pss - HALF_FRAME)
        known = [old.cell_at(at) for old in tracks if old.end > horizon]
        for cell in _search(carrier, settings, at, known):
            # What an earlier track of this cell has reported is not gone over again.
            ends = [old.end for old in tracks if old.pci == cell.pci and old.end <= horizon]
            start = max([carrier.start - 0.5 / carrier.ratio, *ends])
            stop = carrier.last_pss - 0.5 / carrier.ratio
            if batches := track(carrier.centre_view, cell, start, max(at, start), stop):
                tracks.append(_Track(batches))
                if tracks[-1].end < carrier.stop - 2 * HALF_FRAME:  # lost, or samples were dropped
                    heapq.heappush(pending, tracks[-1].end + HALF_FRAME)
    return [batch for each in tracks for batch in each.batches]


def _schedule(carrier: Carrier, interval_s: float) -> list[float]:
    length = carrier.stop - carrier.start
    interval = max(min(interval_s * RATE_HZ, length / MIN_SEARCHES), PSS_SAMPLES)
    return (carrier.start + np.arange(0, max(length - PSS_SAMPLES, 1), interval)).tolist()


def _search(carrier: Carrier, settings: DetectSettings, at: float, known: list[Cell]) -> list[Cell]:
    stop = min(at + SEARCH_SAMPLES, carrier.latest)
    search = Search(round(at), round(stop), 0.0, settings.max_cfo_hz, settings.false_alarm_rate)
    return list(find_cells(carrier.centre_view(at, at + SEARCH_SAMPLES), search, known))
