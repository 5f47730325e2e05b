"""Detections sorted into chains: each is one cell, for as long as its bursts keep their timing."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cfotool.arrays import IntArray, Rows
from cfotool.receiver import timing
from cfotool.receiver.burst_timing import (
    FRAME_CYCLE_S,
    HALF_FRAME_S,
    SAME_CELL_S,
    BurstTiming,
    burst_timings,
)
from cfotool.results.radio_tables import CLEAR_SCORE

PERIODS = (32, 16, 8, 4, 2, 1)  # in half frames
PERIOD_BURSTS = 6  # with fewer, the missed bursts of a weak cell could mimic a longer period
PERIOD_SHARE = 0.9  # of the bursts must keep a period; the rest are false alarms
NR_SUBCARRIERS, LTE_SUBCARRIERS = 240, 72  # over which a detection is timed


@dataclass(frozen=True)
class Chain:
    """In order of time."""

    rows: Rows
    half_frames: IntArray  # since its first burst set
    period: int
    sample_rate_hz: float

    @property
    def signal(self) -> tuple[float, float, int, bytes]:
        return self.rows[["offset_hz", "scs_hz", "pci", "rat"]][0].item()

    @cached_property
    def clear(self) -> IntArray:
        """The rows that have a timing of their own. A fainter SSB has that of its neighbours."""
        return np.flatnonzero(self.rows["score"] > CLEAR_SCORE)

    @property
    def is_clear(self) -> bool:
        return 2 * len(self.clear) > len(self.rows)

    @cached_property
    def timed(self) -> IntArray:
        """The rows that its track is made of."""
        return self.clear if self.is_clear else np.arange(len(self.rows))

    @cached_property
    def expected_drift(self) -> float | None:
        """With one oscillator for mixer and sample clock, timing drifts by -CFO / frequency."""
        drift = -float(self.rows["cfo_hz"].mean() / self.rows["ssb_frequency_hz"][0])
        return None if np.isnan(drift) else drift

    @cached_property
    def track(self) -> timing.Track:
        rows, rate_hz = self.rows.take(self.timed), self.sample_rate_hz
        subcarriers = LTE_SUBCARRIERS if rows["ports"][0] > 0 else NR_SUBCARRIERS
        arrivals = timing.Arrivals(
            time_s=rows["sample"] / rate_hz,
            late_s=rows["burst_sample"] / rate_hz - self.half_frames[self.timed] * HALF_FRAME_S,
            scores=rows["score"].clip(1),
            beams=rows["beam"],
            resolution_s=1 / (subcarriers * rows["scs_hz"][0]),
        )
        return timing.track(arrivals, self.expected_drift)


def chains_of(detections: Rows, sample_rate_hz: float) -> list[Chain]:
    names = ("offset_hz", "scs_hz", "pci")
    keys = np.stack([*(detections[name] for name in names), detections["rat"] == b"lte"])
    order = np.lexsort((detections["burst_sample"], *keys))
    changes = np.flatnonzero(np.diff(keys[:, order]).any(axis=0)) + 1
    signals = [detections.take(part) for part in np.split(order, changes) if len(part)]
    return [chain for rows in signals for chain in _link(rows, sample_rate_hz)]


def _link(rows: Rows, rate_hz: float) -> list[Chain]:
    """Split one PCI's detections by timing: two cells, or one before and after a long drop."""
    times_s = rows["burst_sample"] / rate_hz
    new_burst = np.diff(times_s, prepend=-np.inf) > SAME_CELL_S
    latest: list[tuple[BurstTiming, int]] = []  # each chain's last burst set, and its half frame
    labels = []
    for burst in burst_timings(rows.compress(new_burst), rate_hz):
        fitting = (index for index, (last, _) in enumerate(latest) if _continues(last, burst))
        # A chain that ended long ago allows for so much drift that it may fit too.
        index = max(fitting, key=lambda each: latest[each][0].time_s, default=len(latest))
        if index == len(latest):
            latest.append((burst, 0))
        last, count = latest[index]
        latest[index] = burst, count + round((burst.time_s - last.time_s) / HALF_FRAME_S)
        labels.append((index, latest[index][1]))
    chain, half_frames = np.array(labels)[np.cumsum(new_burst) - 1].T
    return [
        _periodic(rows.compress(chain == i), half_frames[chain == i], rate_hz)
        for i in range(len(latest))
    ]


def _continues(last: BurstTiming, burst: BurstTiming) -> bool:
    """A generator that loops its waveform keeps the timing, and sets the frame number back."""
    if last.leads_to(burst):
        return True
    set_back = last.lost_s(burst)[0] > FRAME_CYCLE_S / 2
    return set_back and last.leads_to(replace(burst, half_frame_index=-1))


def _periodic(rows: Rows, half_frames: IntArray, rate_hz: float) -> Chain:
    """The chain at the longest period that nearly all of its burst sets keep."""
    period, bursts = (
        round(rows["period_s"].min() / HALF_FRAME_S),
        np.array([*{*half_frames.tolist()}]),
    )
    kept = np.ones(len(rows), bool)
    for each in PERIODS if len(bursts) >= PERIOD_BURSTS else ():
        counts = np.bincount(bursts % each)
        if counts.max() >= PERIOD_SHARE * len(bursts):
            period, kept = each, half_frames % each == counts.argmax()
            break
    order = np.flatnonzero(kept)[np.argsort(rows["sample"][kept])]
    return Chain(rows.take(order), half_frames[order], period, rate_hz)
