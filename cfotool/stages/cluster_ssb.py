"""Group a stretch's detections into cells and CFO-coherent blocks, for any technology."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from cfotool.arrays import IntArray, Rows
from cfotool.receiver.burst_timing import HALF_FRAME_S, SAME_CELL_S, BurstTiming, half_frame_index
from cfotool.receiver.interface import Findings, Stretch
from cfotool.results.radio_tables import BLOCKS, BURSTS, CLEAR_SCORE, SIGNAL_COLUMNS
from cfotool.settings import Settings

PERIODS = (32, 16, 8, 4, 2, 1)  # in half frames
PERIOD_BURSTS = 6  # with fewer, the missed bursts of a weak cell could mimic a longer period
PERIOD_SHARE = 0.9  # of the bursts must keep a period; the rest are false alarms
MARGIN_S = 50e-6  # more than neighbouring cells differ in timing
DRIFT_STEPS = 4  # half frames; over fewer, the noise of timing swamps any drift
DRIFT_SPAN_S = 0.5  # over which the drift is measured


@dataclass(frozen=True)
class Chain:
    """Detections of one cell whose burst sets keep one timing, in order of time."""

    rows: Rows
    steps: IntArray  # half frames since its first burst set
    period: int

    @property
    def signal(self) -> tuple[float, float, int]:
        return self.rows[["offset_hz", "scs_hz", "pci"]][0].item()


def cluster(detections: Rows, stretch: Stretch, settings: Settings) -> Findings:
    """Rows of /blocks and /bursts."""
    rate_hz = stretch.sample_rate_hz
    chains = [
        chain for chain in _chains(detections, rate_hz) if not _is_false_alarm(chain, stretch)
    ]
    blocks, bursts = [], []
    for start, stop in _runs(chains, stretch):
        own = [chain for chain in chains if start <= np.median(chain.rows["sample"]) < stop]
        edges = _edges(start, stop, own, settings.cluster.block_s, rate_hz)
        run = BLOCKS.rows(len(edges) - 1, block_start=edges[:-1], block_stop=edges[1:], after_gap=0)
        run["time_s"] = stretch.time_s((edges[:-1] + edges[1:]) / 2)
        run["after_gap"][0] = start > stretch.start
        blocks.append(run)
        bursts += [_bursts(chain, edges, rate_hz) for chain in own]
    rows = BURSTS.join(bursts)
    order = np.argsort(rows["block_start"], kind="stable")
    return Findings({BLOCKS.name: BLOCKS.join(blocks), BURSTS.name: rows[order]})


def _chains(detections: Rows, rate_hz: float) -> list[Chain]:
    keys = np.stack([detections[name] for name in ("offset_hz", "scs_hz", "pci")])
    order = np.lexsort((detections["burst_sample"], *keys))
    changes = np.flatnonzero(np.diff(keys[:, order]).any(axis=0)) + 1
    signals = [detections[part] for part in np.split(order, changes) if len(part)]
    return [chain for rows in signals for chain in _link(rows, rate_hz)]


def _link(rows: Rows, rate_hz: float) -> list[Chain]:
    """Split one PCI's detections by timing: two cells, or one before and after dropped samples."""
    times_s = rows["burst_sample"] / rate_hz
    new_burst = np.diff(times_s, prepend=-np.inf) > SAME_CELL_S
    firsts = np.flatnonzero(new_burst)
    columns = (times_s[firsts], rows["period_s"][firsts], half_frame_index(rows[firsts]))
    latest: list[tuple[BurstTiming, int]] = []  # each chain's latest burst set, and its step
    labels = []
    for timing in map(BurstTiming, *(column.tolist() for column in columns)):
        index = next(
            (i for i, (last, _) in enumerate(latest) if last.leads_to(timing)), len(latest)
        )
        if index == len(latest):
            latest.append((timing, 0))
        last, step = latest[index]
        latest[index] = timing, step + round((timing.time_s - last.time_s) / HALF_FRAME_S)
        labels.append((index, latest[index][1]))
    chain, steps = np.array(labels)[np.cumsum(new_burst) - 1].T
    return [_periodic(rows[chain == i], steps[chain == i]) for i in range(len(latest))]


def _periodic(rows: Rows, steps: IntArray) -> Chain:
    """The chain at the longest period that nearly all of its burst sets keep."""
    period, bursts = round(rows["period_s"].min() / HALF_FRAME_S), np.unique(steps)
    kept = np.ones(len(rows), bool)
    for longer in (each for each in PERIODS if each > period and len(bursts) >= PERIOD_BURSTS):
        counts = np.bincount(bursts % longer)
        if counts.max() >= PERIOD_SHARE * len(bursts):
            period, kept = longer, steps % longer == counts.argmax()
            break
    order = np.flatnonzero(kept)[np.argsort(rows["sample"][kept])]
    return Chain(rows[order], steps[order], period)


def _is_false_alarm(chain: Chain, stretch: Stretch) -> bool:
    """One unproven burst set, where there was time for more."""
    length_s = (stretch.stop - stretch.start) / stretch.sample_rate_hz
    alone = np.ptp(chain.steps) == 0 and length_s > 2 * chain.period * HALF_FRAME_S
    return bool(alone and chain.rows["sfn"].max() < 0)


def _runs(chains: list[Chain], stretch: Stretch) -> list[tuple[int, int]]:
    """The spans between dropped samples: where every chain ends, and a cell starts another."""
    clear = [(chain, chain.rows["sample"][chain.rows["score"] > CLEAR_SCORE]) for chain in chains]
    marks = [(chain, samples) for chain, samples in clear if 2 * len(samples) > len(chain.rows)]
    marks = marks or [(chain, chain.rows["sample"]) for chain in chains]
    groups: list[tuple[float, float, set[tuple[float, float, int]]]] = []
    for chain, samples in sorted(marks, key=lambda mark: mark[1][0]):
        first, last, signals = samples[0], samples[-1], {chain.signal}
        if groups and first <= groups[-1][1]:
            first, earlier, others = groups.pop()
            last, signals = max(last, earlier), signals | others
        groups.append((first, last, signals))
    edges, margin = [stretch.start], MARGIN_S * stretch.sample_rate_hz
    for (_, last, before), (first, _, after) in pairwise(groups):
        if before & after:
            edges += [int(last - margin), int(first + margin)]  # either SSB may be cut in two
    runs = zip(edges[::2], [*edges[1::2], stretch.stop], strict=True)
    return [(start, stop) for start, stop in runs if stop > start]


def _edges(start: int, stop: int, chains: list[Chain], block_s: float, rate_hz: float) -> IntArray:
    """Block edges, each put off until just before a burst set so that none is cut in two."""
    length = block_s * rate_hz
    inner = start + length * np.arange(1, round((stop - start) / length))
    if chains and len(inner):
        chain = max(chains, key=lambda each: each.rows["score"].sum())
        cycle = min(chain.period, 4) * HALF_FRAME_S * rate_hz
        known = chain.rows["burst_sample"]
        nearby = known[np.searchsorted(known, inner).clip(max=len(known) - 1)]
        inner += (nearby - MARGIN_S * rate_hz - inner) % cycle
        inner = inner[np.diff(inner, append=stop) > cycle / 8]
    return np.concatenate([[start], np.rint(inner), [stop]]).astype(np.int64)


def _bursts(chain: Chain, edges: IntArray, rate_hz: float) -> Rows:
    """A row for each block in which the chain has detections, timed by its strongest beam."""
    rows, steps = chain.rows, chain.steps
    samples, beams, scores = (rows[name].copy() for name in ("sample", "beam", "score"))
    cuts = np.searchsorted(samples, edges)
    filled = np.flatnonzero(np.diff(cuts))
    late = rows["burst_sample"] - steps * HALF_FRAME_S * rate_hz
    best, drifts, masks = [], [], []
    for low, high in zip(cuts[filled], cuts[filled + 1], strict=True):
        beam = np.bincount(beams[low:high], scores[low:high]).argmax()
        best.append(low + np.where(beams[low:high] == beam, scores[low:high], -1).argmax())
        near = (beams == beam) & (
            np.abs(steps - steps[best[-1]]) <= DRIFT_SPAN_S / HALF_FRAME_S / 2
        )
        drifts.append(_median_slope(steps[near], late[near]) / (HALF_FRAME_S * rate_hz))
        masks.append(np.bitwise_or.reduce(1 << beams[low:high]))
    copied = ("burst_sample", "sfn", "half_frame", "mib", "cfo_hz", "symbol_phase_rad", "rsrp_db")
    bursts = BURSTS.rows(len(best), **{name: rows[name][best] for name in SIGNAL_COLUMNS + copied})
    bursts["period_s"] = chain.period * HALF_FRAME_S
    bursts["block_start"], bursts["n_ssb"] = edges[filled], np.diff(cuts)[filled]
    bursts["drift_ppm"], bursts["beams"] = np.array(drifts) * 1e6, masks
    return bursts


def _median_slope(steps: IntArray, late: IntArray) -> float:
    """Over pairs half the span apart, so that a jump between two paths counts little."""
    half = (len(steps) + 1) // 2
    apart = steps[half:] - steps[: len(steps) - half]
    usable = apart >= DRIFT_STEPS
    rises = (late[half:] - late[: len(steps) - half])[usable] / apart[usable]
    return float(np.sort(rises)[len(rises) // 2]) if len(rises) else np.nan
