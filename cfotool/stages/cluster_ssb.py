"""The cluster-ssb stage: a stretch's detections become cells and CFO-coherent blocks."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from cfotool.arrays import IntArray, Rows
from cfotool.receiver.burst_timing import HALF_FRAME_S
from cfotool.receiver.chains import Chain, chains_of
from cfotool.receiver.cuts import MARGIN_S, Cut, find_cuts
from cfotool.receiver.interface import Findings, Stretch
from cfotool.receiver.timing import DRIFT_SIGMAS
from cfotool.results.radio_tables import BLOCKS, BURSTS, SIGNAL_COLUMNS
from cfotool.settings import Settings

DRIFT_SPAN_S = 0.5  # over which a block's drift is measured
USEFUL_DRIFT_STD = 1e-6  # a drift that is known less well than this is left to -CFO / frequency


def cluster(detections: Rows, stretch: Stretch, settings: Settings) -> Findings:
    """Rows of /blocks and /bursts."""
    rate_hz = stretch.sample_rate_hz
    chains = [each for each in chains_of(detections, rate_hz) if not _is_false(each, stretch)]
    parts = []
    for start, stop, after_gap in _spans(find_cuts(chains, rate_hz), stretch):
        edges = _edges(start, stop, chains, settings.cluster.block_s, rate_hz)
        span = BLOCKS.rows(
            len(edges) - 1, block_start=edges[:-1], block_stop=edges[1:], after_gap=0
        )
        span["time_s"] = stretch.time_s((edges[:-1] + edges[1:]) / 2)
        span["after_gap"][0] = after_gap
        parts.append(span)
    blocks = BLOCKS.join(parts)
    bursts = BURSTS.join([_bursts(chain, blocks) for chain in chains])
    order = np.argsort(bursts["block_start"], kind="stable")
    return Findings({BLOCKS.name: blocks, BURSTS.name: bursts[order]})


def _is_false(chain: Chain, stretch: Stretch) -> bool:
    """One unproven burst set, where there was time for more."""
    length_s = (stretch.stop - stretch.start) / stretch.sample_rate_hz
    alone = np.ptp(chain.half_frames) == 0 and length_s > 2 * chain.period * HALF_FRAME_S
    return bool(alone and chain.rows["sfn"].max() < 0)


def _spans(cuts: list[Cut], stretch: Stretch) -> Iterator[tuple[int, int, bool]]:
    """The start and stop of what lies between the cuts, and whether a gap comes before it."""
    start, after_gap = stretch.start, False
    for cut in (*cuts, Cut(stretch.stop, stretch.stop, False)):
        if (stop := min(cut.stop, stretch.stop)) > start:
            yield start, stop, after_gap
            after_gap = False
        start, after_gap = max(cut.start, start), after_gap or cut.is_gap


def _edges(start: int, stop: int, chains: list[Chain], block_s: float, rate_hz: float) -> IntArray:
    """Block edges, each put off until just before a burst set so that none is cut in two."""
    length = block_s * rate_hz
    inner = start + length * np.arange(1, round((stop - start) / length))
    parts = (slice(*np.searchsorted(chain.rows["sample"], [start, stop])) for chain in chains)
    inside = [
        (chain, chain.rows[part])
        for chain, part in zip(chains, parts, strict=True)
        if part.stop > part.start
    ]
    if inside and len(inner):
        chain, rows = max(inside, key=lambda pair: pair[1]["score"].sum())
        cycle = min(chain.period, 4) * HALF_FRAME_S * rate_hz
        known = rows["burst_sample"]
        nearby = known[np.searchsorted(known, inner).clip(max=len(known) - 1)]
        inner += (nearby - MARGIN_S * rate_hz - inner) % cycle
        inner = inner[np.diff(inner, append=stop) > cycle / 8]
    return np.concatenate([[start], np.rint(inner), [stop]]).astype(np.int64)


def _bursts(chain: Chain, blocks: Rows) -> Rows:
    """A row for each block in which the chain has detections, timed by its strongest beam."""
    rows = chain.rows
    samples, beams, scores, cfos_hz = (
        rows[name].copy() for name in ("sample", "beam", "score", "cfo_hz")
    )
    lows, highs = (np.searchsorted(samples, blocks[edge]) for edge in ("block_start", "block_stop"))
    filled = highs > lows
    best, means_hz, masks = [], [], []
    for own in map(slice, lows[filled], highs[filled]):
        beam = np.bincount(beams[own], scores[own]).argmax()
        best.append(own.start + np.where(beams[own] == beam, scores[own], -1).argmax())
        means_hz.append(cfos_hz[own] @ scores[own] / scores[own].sum())
        masks.append(np.bitwise_or.reduce(1 << beams[own]))
    copied = ("burst_sample", "sfn", "half_frame", "mib", "symbol_phase_rad", "rsrp_db")
    bursts = BURSTS.rows(len(best), **{name: rows[name][best] for name in SIGNAL_COLUMNS + copied})
    bursts["period_s"] = chain.period * HALF_FRAME_S
    bursts["block_start"], bursts["n_ssb"] = blocks["block_start"][filled], (highs - lows)[filled]
    bursts["cfo_hz"], bursts["beams"] = means_hz, masks
    bursts["drift_ppm"] = [
        1e6 * _drift(chain, each / chain.sample_rate_hz) for each in samples[best]
    ]
    return bursts


def _drift(chain: Chain, time_s: float) -> float:
    near = np.abs(chain.track.arrivals.time_s - time_s) <= DRIFT_SPAN_S / 2
    drift, std = chain.track.measured_drift(near.nonzero()[0])
    expected = chain.expected_drift or 0.0
    return drift if std < max(USEFUL_DRIFT_STD, abs(drift - expected) / DRIFT_SIGMAS) else np.nan
