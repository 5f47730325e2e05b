"""Where a stretch must be cut: at dropped samples, a cell's step in timing, and a CFO jump."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from cfotool.arrays import FloatArray
from cfotool.dsp.medians import medians
from cfotool.receiver import timing
from cfotool.receiver.burst_timing import SAME_CELL_S
from cfotool.receiver.chains import Chain

MARGIN_S = 50e-6  # more than neighbouring cells differ in timing
WHOLE_DB = 1.0  # an SSB that a drop has cut by a symbol is 2.5 dB weaker than the one before
CFO_JUMP_HZ = 150.0  # from one burst to the next; a drone's turns change its Doppler shift by 5
CFO_JUMP_SIGMAS = 8.0  # traffic gives the errors of single bursts long tails
CFO_RUN = 3  # bursts on each side, whose medians must differ too
_STD_PER_MEDIAN = 1.48  # of the sizes of Gaussian values


@dataclass(frozen=True, order=True)
class Cut:
    """Between a block's end and the next one's start, in samples of the file."""

    stop: int
    start: int
    is_gap: bool  # all cells jumped, so none of their timing holds across it


def find_cuts(chains: list[Chain], rate_hz: float) -> list[Cut]:
    margin, cuts = MARGIN_S * rate_hz, []
    clear = [chain for chain in chains if chain.is_clear]
    for before, after in _breaks(clear or chains):
        cuts.append(_gap(before, after, margin))
    for event in timing.events([chain.track for chain in clear]):
        before, after = (
            (clear[i], int(clear[i].timed[at])) for i, at in (event.before, event.after)
        )
        edge = int(_sample(after) - margin)
        cuts.append(_gap(before, after, margin) if event.is_common else Cut(edge, edge, False))
    cuts += [Cut(edge, edge, False) for edge in _cfo_jumps(clear, margin)]
    return _without_overlaps(cuts)


Ssb = tuple[Chain, int]  # and its row


def _sample(ssb: Ssb) -> float:
    return float(ssb[0].rows["sample"][ssb[1]])


def _breaks(chains: list[Chain]) -> list[tuple[Ssb, Ssb]]:
    """The SSBs around each long drop: where every chain ends, and a cell starts another."""
    groups: list[tuple[Ssb, Ssb, set[object]]] = []
    ends = [((chain, int(chain.timed[0])), (chain, int(chain.timed[-1]))) for chain in chains]
    for first, last in sorted(ends, key=lambda pair: _sample(pair[0])):
        signals: set[object] = {first[0].signal}
        if groups and _sample(first) <= _sample(groups[-1][1]):
            first, earlier, others = groups.pop()
            last, signals = max(last, earlier, key=_sample), signals | others
        groups.append((first, last, signals))
    return [(one[1], other[0]) for one, other in pairwise(groups) if one[2] & other[2]]


def _gap(before: Ssb, after: Ssb, margin: float) -> Cut:
    """The SSBs on either side are left out unless they are whole: the drop may lie in them."""
    stop = _sample(before) + (margin if _is_whole(before, -1) else -margin)
    start = _sample(after) - (margin if _is_whole(after, 1) else -margin)
    return Cut(int(min(stop, start)), int(start), True)


def _is_whole(ssb: Ssb, away: int) -> bool:
    """Whether it is as strong as its beam's next one, counting away from the drop."""
    rows, at = ssb[0].rows, ssb[1]
    same = np.flatnonzero(rows["beam"] == rows["beam"][at])
    others = same[(same - at) * away > 0][::away]
    return not len(others) or rows["rsrp_db"][at] > rows["rsrp_db"][others[0]] - WHOLE_DB


def _cfo_jumps(chains: list[Chain], margin: float) -> list[int]:
    """The samples before which the oscillator jumped, as the strongest cell shows it."""
    if not chains:
        return []
    chain = max(chains, key=lambda each: each.rows["score"].sum())
    rows = chain.rows[chain.clear]
    apart = np.diff(rows["burst_sample"], prepend=-np.inf) > SAME_CELL_S * chain.sample_rate_hz
    cfos_hz, samples = rows["cfo_hz"][apart], rows["sample"][apart]
    return [int(samples[at] - margin) for at in _level_changes(cfos_hz)]


def _level_changes(cfos_hz: FloatArray) -> list[int]:
    if len(cfos_hz) <= CFO_RUN:
        return []
    changes_hz = np.abs(np.diff(cfos_hz))
    least_hz = max(CFO_JUMP_HZ, CFO_JUMP_SIGMAS * _STD_PER_MEDIAN * float(medians(changes_hz)))
    return [
        at
        for at in (np.flatnonzero(changes_hz > least_hz) + 1).tolist()
        if abs(np.median(cfos_hz[at:][:CFO_RUN]) - np.median(cfos_hz[:at][-CFO_RUN:])) > least_hz
    ]


def _without_overlaps(cuts: list[Cut]) -> list[Cut]:
    merged: list[Cut] = []
    for cut in sorted(cuts):
        if merged and cut.stop <= merged[-1].start:
            last = merged.pop()
            cut = Cut(last.stop, max(last.start, cut.start), last.is_gap or cut.is_gap)
        merged.append(cut)
    return merged
