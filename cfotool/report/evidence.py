"""Each beam's evidence for the page: its delay profile, correlation peak and PBCH symbols."""

from __future__ import annotations

from collections.abc import Iterator
from importlib import import_module

import numpy as np
import scipy.fft

from cfotool.arrays import ComplexArray, Rows
from cfotool.captures import Capture
from cfotool.dsp.phasors import decibels, power
from cfotool.progress import Progress
from cfotool.receiver.evidence import Constellation, Evidence
from cfotool.receiver.interface import Stretch
from cfotool.report.excerpts import Excerpt, rows_in_blocks
from cfotool.report.packing import Data, rounded
from cfotool.report.signals import same_signal
from cfotool.report.source import segment_at
from cfotool.results.radio_tables import BLOCKS, CHANNELS, MEASUREMENTS
from cfotool.results.store import Results

LONGEST_EXCERPT_S = 0.1  # five burst sets; a longer block is cut to this
KAISER_BETA = 6.0  # sidelobes 44 dB down, so that they are not taken for echoes
PROFILE_POINTS = 240
PROFILE_RANGE_DB = 60.0
EARLY_SHARE = 0.25  # of the delays, which repeat, are shown before the strongest path
SYMBOL_STEPS = 100  # in a constellation's RMS amplitude
_EXAMINERS = {b"nr": "cfotool.nr.evidence", b"lte": "cfotool.lte.evidence"}


def evidence_data(
    results: Results, capture: Capture | None, excerpts: list[Excerpt], progress: Progress
) -> dict[tuple[int, int], Data]:
    """By cell and beam. With no capture there is only the delay profile, from /channels."""
    starts = [excerpt.block_start for excerpt in excerpts]
    measurements, channels = (rows_in_blocks(results, t, starts) for t in (MEASUREMENTS, CHANNELS))
    found: dict[tuple[int, int], Data] = {}
    for done, excerpt in enumerate(excerpts, 1):
        rows = measurements[measurements["block_start"] == excerpt.block_start]
        rows = rows[np.isin(rows["rat"], list(_EXAMINERS))]
        block = channels[channels["block_start"] == excerpt.block_start]
        for row in rows:
            if (key := (int(row["cell"]), int(row["beam"]))) in excerpt.beams:
                own = block[same_signal(block, row) & (block["beam"] == row["beam"])]
                found[key] = {"time_s": row["time_s"], "profile": _delay_profile(own)}
        for each in examine(results, capture, rows, excerpt.beams) if capture else ():
            if (each.cell, each.beam) in excerpt.beams:
                found[each.cell, each.beam] |= _packed(each)
        progress(done, len(excerpts))
    return found


def examine(
    results: Results, capture: Capture, rows: Rows, wanted: list[tuple[int, int]]
) -> Iterator[Evidence]:
    """Cancel again in one block, given its rows, on the carriers that hold the wanted beams."""
    if not len(rows):
        return
    start, blocks = int(rows["block_start"][0]), results.read(BLOCKS)
    stop = int(blocks["block_stop"][blocks["block_start"] == start][0])
    # Cut short, the excerpt must still reach each cell's first SSB.
    latest = int(rows["sample"].max() + LONGEST_EXCERPT_S * capture.sample_rate_hz / 10)
    stop = min(stop, max(start + round(LONGEST_EXCERPT_S * capture.sample_rate_hz), latest))
    stretch = Stretch(capture, segment_at(capture, start), start, stop)
    carriers = rows[["rat", "offset_hz", "scs_hz"]]
    for carrier in np.unique(carriers[np.isin(rows["cell"], [cell for cell, _ in wanted])]):
        examiner = import_module(_EXAMINERS[carrier["rat"]])
        yield from examiner.examine(stretch, rows[carriers == carrier], results.header.settings)


def _delay_profile(channels: Rows) -> Data | None:
    """The mean over SSBs and antennas, in dB from its peak."""
    responses = np.nan_to_num(channels["response"])
    if not responses.any():
        return None
    tapered = responses * np.kaiser(responses.shape[1], KAISER_BETA)
    early = round(EARLY_SHARE * PROFILE_POINTS)
    profile = np.roll(power(scipy.fft.ifft(tapered, PROFILE_POINTS)).mean(axis=0), early)
    step_s = 1 / (PROFILE_POINTS * float(channels["step_hz"][0]))
    level_db = decibels(np.maximum(profile / profile.max(), 10 ** (-PROFILE_RANGE_DB / 10)))
    return {"first_s": -early * step_s, "step_s": step_s, "level_db": rounded(level_db, 1)}


def _packed(evidence: Evidence) -> Data:
    sent = evidence.sent
    return {
        "n_cancelled": evidence.n_cancelled,
        "correlation": {
            "first_s": evidence.delays_s[0],
            "step_s": evidence.delays_s[1] - evidence.delays_s[0],
            "scores_db": rounded(decibels(evidence.correlation.scores), 1),
            "threshold_db": decibels(evidence.correlation.threshold),
            "n_bursts": evidence.correlation.n_bursts,
        },
        "constellations": [_symbols(each, sent) for each in evidence.constellations or ()],
        "sent": None if sent is None else "".join(map(str, _quadrants(sent))),
    }


def _quadrants(symbols: ComplexArray) -> np.ndarray:
    """The pair of bits that each stands for."""
    return 2 * (symbols.real < 0) + (symbols.imag < 0)


def _symbols(constellation: Constellation, sent: ComplexArray | None) -> Data:
    symbols = np.nan_to_num(constellation.symbols).astype(complex)
    step = max(float(np.median(np.abs(symbols))), 1.0) / SYMBOL_STEPS
    bits = None if sent is None else np.bitwise_count(_quadrants(symbols) ^ _quadrants(sent))
    return {
        "step": step,
        "parts": np.rint(symbols.view(float) / step).clip(-1e6, 1e6).astype(int),
        "sinr_db": constellation.sinr_db,
        "bitErrors": None if bits is None else bits.mean() / 2,
    }
