"""Search a stretch now and then, and track each cell that is found both ways from there."""

from __future__ import annotations

import heapq
from dataclasses import dataclass, replace

import numpy as np

from cfotool.lte.acquire import find_cells
from cfotool.lte.carrier import Carrier
from cfotool.lte.cell import Cell
from cfotool.lte.search import CFO_STEP_HZ, PSS_HALF_FRAMES, SEARCH_SAMPLES, Search
from cfotool.lte.standard.layout import HALF_FRAME, RATE_HZ
from cfotool.lte.track import Observations, track
from cfotool.results.radio_tables import DETECTIONS
from cfotool.settings.radio import DetectSettings

PSS_SAMPLES = PSS_HALF_FRAMES * HALF_FRAME
MIN_SEARCHES = 3  # in a short stretch, whose start may be spoilt while the receiver settles
# So close to a PSS that has been reported, another of that PCI is taken to be the same one.
SAME_PSS_SAMPLES = HALF_FRAME / 10


@dataclass(frozen=True)
class _Track:
    batches: list[Observations]

    @property
    def pci(self) -> int:
        return self.batches[0].cell.pci

    @property
    def first(self) -> float:
        return float(self.batches[0].pss_times[0])

    @property
    def last(self) -> float:
        return float(self.batches[-1].pss_times[-1])

    def cell_at(self, time: float) -> Cell:
        return min(self.batches, key=lambda batch: np.abs(batch.pss_times - time).min()).cell


def detect(
    carrier: Carrier, settings: DetectSettings, found_at: float | None = None
) -> list[Observations]:
    """`found_at` is the time at which a scan found the carrier."""
    tracks: list[_Track] = []
    searched: list[float] = []
    pending = _schedule(carrier, settings.search_interval_s)
    if found_at is not None:
        heapq.heappush(pending, found_at)
    while pending:
        at = heapq.heappop(pending)
        if any(abs(at - earlier) < HALF_FRAME for earlier in searched):
            continue
        searched.append(at)
        for cell in _search(carrier, settings, at, tracks):
            start, stop = _untracked_span(
                carrier, at, [old for old in tracks if old.pci == cell.pci]
            )
            if batches := track(carrier.centre_view, cell, start, max(at, start), stop):
                tracks.append(new := _Track(batches))
                # Where a track ends early, the cell may go on at another timing or CFO.
                if new.last < stop - 2 * HALF_FRAME:
                    heapq.heappush(pending, new.last + HALF_FRAME)
                if new.first > start + 2 * HALF_FRAME:
                    heapq.heappush(pending, max(new.first - HALF_FRAME - PSS_SAMPLES, start))
    return [batch for each in tracks for batch in each.batches]


def _schedule(carrier: Carrier, interval_s: float) -> list[float]:
    length = carrier.stop - carrier.start
    interval = max(min(interval_s * RATE_HZ, length / MIN_SEARCHES), PSS_SAMPLES)
    return (carrier.start + np.arange(0, max(length - PSS_SAMPLES, 1), interval)).tolist()


def _covers(carrier: Carrier, old: _Track, at: float) -> bool:
    """Whether a track holds all the PSS that a search from `at` sums."""
    horizon = min(at + PSS_SAMPLES, carrier.last_pss)
    return old.first < at + HALF_FRAME and old.last > horizon - HALF_FRAME


def _search(
    carrier: Carrier, settings: DetectSettings, at: float, tracks: list[_Track]
) -> list[Cell]:
    known = [old.cell_at(at) for old in tracks if old.first < at + PSS_SAMPLES and old.last > at]
    stop = min(at + SEARCH_SAMPLES, carrier.latest)
    view = carrier.centre_view(at, at + SEARCH_SAMPLES)
    search = Search(round(at), round(stop), 0.0, settings.max_cfo_hz, settings.false_alarm_rate)
    if narrow := _near_former_cfos(carrier, search):
        found = list(find_cells(view, narrow, known))
        if found or known:
            return found
    return list(find_cells(view, search, known))


def _near_former_cfos(carrier: Carrier, search: Search) -> Search | None:
    """The search narrowed to the CFOs of the snapshot before, if that had cells."""
    rows = carrier.stretch.before.get(DETECTIONS.name, DETECTIONS.rows())
    cfos_hz = rows["cfo_hz"][(rows["rat"] == b"lte") & (rows["offset_hz"] == carrier.offset_hz)]
    if not len(cfos_hz) or np.ptp(cfos_hz) > CFO_STEP_HZ / 2:
        return None
    return replace(search, cfo_hz=float(np.median(cfos_hz)), max_offset_hz=CFO_STEP_HZ / 2)


def _untracked_span(carrier: Carrier, at: float, tracks: list[_Track]) -> tuple[float, float]:
    """The span around a search that one PCI's tracks have not reported yet.

    A track that runs right through the search is another cell's with that PCI, and sets no limit.
    """
    others = [old for old in tracks if not _covers(carrier, old, at)]
    ends = [old.last + SAME_PSS_SAMPLES for old in others if old.first < at + HALF_FRAME]
    starts = [old.first - SAME_PSS_SAMPLES for old in others if old.first >= at + HALF_FRAME]
    half_sample = 0.5 / carrier.ratio
    return max([carrier.start - half_sample, *ends]), min([carrier.last_pss - half_sample, *starts])
