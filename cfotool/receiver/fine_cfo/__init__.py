"""The fine CFO: the frequency of each beam's strongest path, from its phase across bursts.

The phase from one burst to the next gives the CFO very finely, but only modulo the burst rate.
docs/fine-cfo.md has the method and its limits.
"""

from __future__ import annotations

from collections.abc import Sequence

from cfotool.arrays import Rows
from cfotool.receiver.fine_cfo.continuity import find_arcs
from cfotool.receiver.fine_cfo.gains import PathGains, phase_series
from cfotool.receiver.fine_cfo.multiple import settle_multiples
from cfotool.receiver.fine_cfo.slope import row_frequencies

__all__ = ["PathGains", "add_fine_cfo"]


def add_fine_cfo(rows: Rows, gains: Sequence[PathGains], sample_rate_hz: float) -> None:
    """Fill `cfo_fine_hz` and `cfo_fine_std_hz` in those rows of /measurements where it is sure.

    `rows` and `gains` are those of one carrier in one stretch: all cells and blocks, in any order.
    A row finds its SSBs by `pci`, `beam`, `burst_sample`, `n_ssb` and `period_s`.
    """
    series = phase_series(gains, sample_rate_hz)
    if series is None:
        return
    arcs = find_arcs(series)
    advance = settle_multiples(series, arcs)
    burst_s = rows["burst_sample"] / sample_rate_hz
    rows["cfo_fine_hz"], rows["cfo_fine_std_hz"] = row_frequencies(
        series, arcs, advance, rows, burst_s
    )
