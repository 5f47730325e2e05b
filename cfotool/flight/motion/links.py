"""What doppler and locate need of /measurements: one row for each cell and block."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from scipy.constants import speed_of_light

from cfotool.arrays import BoolArray, FloatArray, IntArray, Rows
from cfotool.receiver.burst_timing import HALF_FRAME_S
from cfotool.results.map_tables import PLACE, SOURCES
from cfotool.results.radio_tables import MEASUREMENTS
from cfotool.results.store import Results

HALF_FRAME_M = HALF_FRAME_S * speed_of_light
MPS_PER_PPM = speed_of_light * 1e-6
SAME_PATH_M = 15.0  # a beam that arrives further from the strongest has taken another way
# Timing error from 127 subcarriers of 30 kHz at 0 dB, by the Cramer-Rao bound.
RANGE_STD_M, RANGE_STD_SCS_HZ = 3.0, 30e3
# A beam with a fine CFO speaks for its cell, unless it is so much weaker than the strongest that
# it may have come by a reflection.
FINE_PREFERRED_DB = 10.0
LEAST_STD_MPS = 0.01  # no link gets all the weight, however good it claims to be
FEWEST_BLOCKS = 10  # for a cell's site to be fitted: it has six unknowns of its own

COPIED = ("block_start", "cell", "pci", "ssb_frequency_hz", "time_s")
COLUMNS = (
    *COPIED,
    *PLACE,
    *("cfo_hz", "cfo_std_hz", "drift_ppm", "burst_sample", "sample", "n_ssb", "period_s"),
    *("scs_hz", "sinr_db", "sinr_after_sic_db", "cfo_fine_hz", "cfo_fine_std_hz"),
)
LINK = np.dtype(
    [
        *((name, "i8") for name in COPIED[:3]),
        *((name, "f8") for name in (*COPIED[3:], *PLACE)),
        ("shift_mps", "f8"),  # CFO times wavelength
        ("shift_std_mps", "f8"),
        ("is_fine", "?"),  # whether the shift is from the fine CFO
        ("range_m", "f8"),  # arrival within the half frame times c, from the block's start
        ("range_std_m", "f8"),
        ("range_rate_mps", "f8"),
        ("first_s", "f8"),  # when the range was measured, from the block's start
        ("lead_s", "f8"),  # how long before time_s that was
    ]
)


def read_links(results: Results, blocks: IntArray | None = None) -> Rows:
    """The links of a results file, of one capture or of a merge; of all blocks or of some."""
    sources = results.read(SOURCES)
    if capture := results.header.capture:
        sources = SOURCES.rows(1, start=0, sample_rate_hz=capture.sample_rate_hz)
    chunks = results.chunks(MEASUREMENTS, COLUMNS)
    if blocks is not None:
        chunks = (rows[np.isin(rows["block_start"], blocks)] for rows in chunks)
    return gather_links(chunks, sources)


def gather_links(chunks: Iterable[Rows], sources: Rows) -> Rows:
    """Links in order of block and cell, from chunks of /measurements that have `COLUMNS`.

    `sources` has the start and the sample rate of each capture, as /sources has.
    """
    links = np.concatenate([np.empty(0, LINK), *(_links(rows, sources) for rows in chunks)])
    return links[_leaders(links, links["range_std_m"])[0]]  # a block may lie in two chunks


def block_means(block: IntArray, values: FloatArray | BoolArray) -> FloatArray:
    return np.bincount(block, values) / np.bincount(block)


def listed(pcis: IntArray) -> str:
    """For a message."""
    return ", ".join(map(str, np.unique(pcis)))


def fold(range_m: FloatArray) -> FloatArray:
    """The equivalent range nearest to zero."""
    return range_m - HALF_FRAME_M * np.round(range_m / HALF_FRAME_M)


def _links(rows: Rows, sources: Rows) -> Rows:
    rows = rows[np.isfinite(rows["cfo_hz"] + rows["time_s"]) & (rows["ssb_frequency_hz"] > 0)]
    sinr_db = np.nan_to_num(np.fmax(rows["sinr_after_sic_db"], rows["sinr_db"])).clip(-60, 60)
    weight = 10 ** (sinr_db / 10)
    is_fine = np.isfinite(rows["cfo_fine_hz"] + rows["cfo_fine_std_hz"])
    best, link = _leaders(rows, -sinr_db - FINE_PREFERRED_DB * is_fine)
    links = np.empty(len(best), LINK)
    for name in (*COPIED, *PLACE):
        links[name] = rows[name][best]

    wavelength_m = speed_of_light / links["ssb_frequency_hz"]
    cfo_hz = np.where(is_fine, rows["cfo_fine_hz"], rows["cfo_hz"])[best]
    std_hz = np.where(is_fine, rows["cfo_fine_std_hz"], rows["cfo_std_hz"])[best]
    links["shift_mps"], links["is_fine"] = cfo_hz * wavelength_m, is_fine[best]
    links["shift_std_mps"] = np.fmax(std_hz * wavelength_m, LEAST_STD_MPS)
    # The timing drifts as the carrier does, which is measured far better. Only a difference that
    # all rows share is believed, as behind a down-converter.
    apart_mps = rows["drift_ppm"][best] * MPS_PER_PPM + links["shift_mps"]
    apart_mps = apart_mps[np.isfinite(apart_mps)]
    rate_mps = (np.median(apart_mps) if len(apart_mps) else 0.0) - links["shift_mps"]

    source = np.searchsorted(sources["start"], rows["block_start"], "right") - 1
    sample_rate_hz = sources["sample_rate_hz"][source]
    first_s = (rows["sample"] - rows["block_start"]) / sample_rate_hz
    range_m = (rows["burst_sample"] - rows["block_start"]) / sample_rate_hz * speed_of_light
    later_m = fold(range_m - range_m[best][link] - rate_mps[link] * (first_s - first_s[best][link]))
    same = np.abs(later_m) < SAME_PATH_M
    same[best] = True
    total = np.bincount(link[same], weight[same])
    links["range_m"] = range_m[best] + np.bincount(link[same], (weight * later_m)[same]) / total
    links["range_std_m"] = RANGE_STD_M * RANGE_STD_SCS_HZ / rows["scs_hz"][best] / np.sqrt(total)
    links["range_rate_mps"], links["first_s"] = rate_mps, first_s[best]
    links["lead_s"] = np.nan_to_num((rows["n_ssb"] - 1) / 2 * rows["period_s"])[best]
    return links


def _leaders(rows: Rows, rank: FloatArray) -> tuple[IntArray, IntArray]:
    """The row of least rank of each block and cell, and for every row the number of its group."""
    order = np.lexsort((rank, rows["cell"], rows["block_start"]))
    first = np.ones(len(order), bool)
    first[1:] = (np.diff(rows["block_start"][order]) != 0) | (np.diff(rows["cell"][order]) != 0)
    group = np.empty(len(order), int)
    group[order] = np.cumsum(first) - 1
    return order[first], group
