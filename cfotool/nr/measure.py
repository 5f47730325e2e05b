"""A block's rows: the measurements of TS 38.215, and each SSB's channel.

All cells' beams are worked on together, as arrays that lead with (beams, bursts).
"""

from __future__ import annotations

from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np

from cfotool.arrays import BoolArray, ComplexArray, FloatArray, IntArray, Rows
from cfotool.dsp import significance
from cfotool.dsp.phasors import decibels
from cfotool.estimators.prefix import prefix_cfo
from cfotool.nr.arrivals import INDEPENDENT_DELAYS, known_elements
from cfotool.nr.beam_levels import level_columns
from cfotool.nr.carrier import Carrier
from cfotool.nr.demodulate import MAX_OBSERVATIONS
from cfotool.nr.echoes import CellSsbs, Path, on_all_paths
from cfotool.nr.fit import Fit, final_cfo_hz
from cfotool.nr.levels import CHANNEL_STEP, POINTS, RssiMeter
from cfotool.nr.rows import identity, timing_columns
from cfotool.nr.spreads import delay_spreads_s
from cfotool.nr.standard.layout import SSB
from cfotool.nr.standard.sequences import SYNC_LENGTH
from cfotool.receiver.levels import DB_PER_SHARE
from cfotool.results.radio_tables import CHANNEL_POINTS, CHANNELS, MEASUREMENTS

PREFIX_SKIP = 4  # samples at the prefix's start, which hold the previous symbol's echoes
HARMLESS_SPREAD = SSB.prefix / 4  # samples; a channel with less lies within the prefix


class _Beams(NamedTuple):
    """The fields of `CellSsbs` and `Ssbs` that go into the rows, and the RSSI."""

    listed: BoolArray
    samples: FloatArray
    levels: FloatArray
    total: FloatArray
    responses: ComplexArray
    rssi: FloatArray

    @classmethod
    def of(cls, cell: CellSsbs, meter: RssiMeter, bursts: int) -> _Beams:
        """A cell's kept beams, filled up to so many bursts with SSBs that are not listed."""
        main, best, (count, own) = cell.paths[0], cell.strongest, cell.listed.shape
        rssi = meter.of(main.residual, main.fit.replica.occasions)[None].repeat(count, axis=0)
        beams = cls(cell.listed, best.samples, best.levels, cell.total, best.responses, rssi)
        if (len(cell.kept), own) != (count, bursts):
            beams = cls(*(each[cell.kept[:, None], np.arange(bursts) % own] for each in beams))
            beams.listed[:, own:] = False
        return beams


def measure(
    carrier: Carrier, cells_paths: list[list[Path]], rssi: RssiMeter, method: str
) -> tuple[Rows, Rows]:
    """Rows of /measurements and /channels, from each cell's paths with the strongest first."""
    cells = [cell for cell in map(on_all_paths, cells_paths) if len(cell.kept)]
    if not cells:
        return MEASUREMENTS.rows(), CHANNELS.rows()
    bursts = max(cell.listed.shape[1] for cell in cells)
    each_cell = (_Beams.of(cell, rssi, bursts) for cell in cells)
    beams = _Beams(*map(np.concatenate, zip(*each_cell, strict=True)))
    edges = accumulate((len(cell.kept) for cell in cells), initial=0)
    placed = [(cell, slice(*pair)) for cell, pair in zip(cells, pairwise(edges), strict=True)]

    first, last = beams.listed.argmax(axis=1), bursts - 1 - beams.listed[:, ::-1].argmax(axis=1)
    starts, stops = (beams.samples[np.arange(len(first)), at] for at in (first, last))
    levels, weights, antenna = level_columns(beams.levels, beams.total, beams.listed, beams.rssi)
    spread_s = delay_spreads_s(carrier, placed, weights, antenna)
    # An echo beyond the prefix loses to the FFT window twice the share by which it is late.
    late = np.fmax(spread_s * carrier.rate_hz - HARMLESS_SPREAD, 0)
    levels["rsrp_std_db"] = np.hypot(levels["rsrp_std_db"], DB_PER_SHARE * 2 * late / SSB.fft_size)
    rows = MEASUREMENTS.rows(
        len(first),
        **_cell_columns(carrier, cells, method),
        **_timing_columns(carrier, placed, starts),
        **levels,
        n_ssb=last - first + 1,
        time_s=carrier.stretch.time_s((starts + stops + SSB.length) * carrier.ratio / 2),
        measured_bandwidth_hz=SYNC_LENGTH * carrier.point.scs_hz,
        delay_spread_s=spread_s,
    )
    has_power = np.isfinite(rows["rsrp_db"])
    shown = np.nonzero(beams.listed & has_power[:, None])
    names = rows["pci"][shown[0]], rows["beam"][shown[0]]
    channels = _channel_rows(carrier, *names, beams.samples[shown], beams.responses[shown])
    return rows.compress(has_power), channels


def _cell_columns(carrier: Carrier, cells: list[CellSsbs], method: str) -> dict[str, Any]:
    """Those that are the same in all of a cell's rows."""
    lines = []
    for cell in cells:
        model, (cfo_hz, std_hz) = cell.paths[0].cell, _cfo_hz(carrier, cell, method)
        own = {"cfo_hz": cfo_hz, "cfo_std_hz": std_hz, "drift_ppm": model.timing.drift * 1e6}
        lines.append(identity(carrier, model) | own)
    owner = np.arange(len(cells)).repeat([len(cell.kept) for cell in cells])
    return {name: np.array([line[name] for line in lines])[owner] for name in lines[0]}


def _timing_columns(
    carrier: Carrier, cells: list[tuple[CellSsbs, slice]], starts: FloatArray
) -> dict[str, Any]:
    parts = []
    for cell, place in cells:
        beams = cell.paths[0].fit.replica.occasions.beams[cell.kept]
        parts.append(timing_columns(carrier, cell.paths[0].cell, beams, starts[place]))
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _cfo_hz(carrier: Carrier, cell: CellSsbs, method: str) -> tuple[float, float]:
    """With its standard error."""
    main = cell.paths[0]
    left = main.residual.spans(main.fit.replica.occasions.starts)
    if method == "cp":
        used = cell.parts[0].seen & ~cell.parts[0].absent
        return _prefix_cfo_hz(carrier, main.fit, left.rows(SSB.length), used)
    cfo_hz, std_hz = final_cfo_hz(carrier, main.fit, left)
    return cfo_hz, std_hz * len(cell.kept) / sum(main.kept_shares[cell.kept].tolist())


def _prefix_cfo_hz(
    carrier: Carrier, fit: Fit, left: ComplexArray, used: BoolArray
) -> tuple[float, float]:
    samples = (left + fit.signal)[used] * fit.cfo.rotation.conj()
    symbols = samples.reshape(-1, SSB.symbol_length)[:, PREFIX_SKIP:]
    offset, spread = np.array(prefix_cfo(symbols, SSB.fft_size)) * carrier.point.scs_hz
    return fit.cfo.hz + offset, spread


def _channel_rows(
    carrier: Carrier, pcis: IntArray, beams: IntArray, samples: FloatArray, responses: ComplexArray
) -> Rows:
    """From responses (SSBs, antennas, points)."""
    count, antennas, _ = responses.shape
    ssb, antenna = np.divmod(np.arange(count * antennas), antennas)
    return CHANNELS.rows(
        len(ssb),
        pci=pcis[ssb],
        beam=beams[ssb],
        sample=samples[ssb] * carrier.ratio,
        ssb_frequency_hz=carrier.point.frequency_hz or np.nan,
        antenna=antenna,
        first_hz=SSB.subcarriers[POINTS[0]] * carrier.point.scs_hz,
        step_hz=CHANNEL_STEP * carrier.point.scs_hz,
        response=responses.reshape(-1, CHANNEL_POINTS),
    )


def floor_db(noise: float, observations: int, false_alarm_rate: float) -> float:
    """The RSRP at which a beam of a decoded cell gets a row half the time."""
    count, known = min(observations, MAX_OBSERVATIONS), known_elements(knows_pbch=True)
    share = significance.share_needed(false_alarm_rate / INDEPENDENT_DELAYS, count, known)
    return float(decibels(noise * (share - count / known) / (1 - share) / count))
