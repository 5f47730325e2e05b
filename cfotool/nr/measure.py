"""A cell's rows for one block: the measurements of TS 38.215, and each SSB's channel."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cfotool.arrays import BoolArray, ComplexArray, FloatArray, IntArray, Rows
from cfotool.dsp import significance
from cfotool.dsp.phasors import decibels
from cfotool.estimators.prefix import prefix_cfo
from cfotool.nr.arrivals import INDEPENDENT_DELAYS, known_elements
from cfotool.nr.carrier import Carrier
from cfotool.nr.cell import DelayWindow
from cfotool.nr.demodulate import MAX_OBSERVATIONS
from cfotool.nr.echoes import Path, Ssbs, Strongest, listed_ssbs, ssbs_of
from cfotool.nr.fit import Fit, final_cfo_hz
from cfotool.nr.levels import CHANNEL_STEP, OWN, POINTS, RssiMeter, SsbLevels, matching
from cfotool.nr.replica import Subspace
from cfotool.nr.rows import identity, timing_columns
from cfotool.nr.standard import grid
from cfotool.nr.standard.layout import SSB, SSB_ELEMENTS, SSB_SUBCARRIERS
from cfotool.nr.standard.sequences import SYNC_LENGTH
from cfotool.receiver.delay_spread import DelayProfiler
from cfotool.receiver.levels import DB_PER_SHARE, best_antenna, mean_weights
from cfotool.results.radio_tables import CHANNEL_POINTS, CHANNELS, MEASUREMENTS

RESOURCE_BLOCKS = SSB_SUBCARRIERS // 12
PREFIX_SKIP = 4  # samples at the prefix's start, which hold the previous symbol's echoes
HARMLESS_SPREAD = SSB.prefix / 4  # samples; a channel with less lies within the prefix
BESIDE_SHARE = 1 - SSB.count * SYNC_LENGTH / SSB_ELEMENTS
USUAL_TILT = 0.04  # of the level, which echoes 12 dB down give
TILT_SIGMAS = 2.0
MODEL_ERROR = 0.002  # of the level: what the delay window and the resampler miss, 0.01 dB


class _Heard(NamedTuple):
    """A cell's SSBs in a block."""

    paths: list[Path]  # the strongest first
    parts: list[Ssbs]  # of each
    best: Strongest
    listed: BoolArray  # (beams, bursts)
    kept: IntArray  # the beams that have any listed

    @classmethod
    def on(cls, paths: list[Path]) -> _Heard:
        occasions = paths[0].fit.replica.occasions
        parts = [ssbs_of(paths[0])] + [
            ssbs_of(path).at(*matching(occasions, path.fit.replica.occasions)) for path in paths[1:]
        ]
        listed = listed_ssbs(parts)
        return cls(paths, parts, Strongest(parts), listed, listed.any(axis=1).nonzero()[0])


def measure(
    carrier: Carrier, cells_paths: list[list[Path]], rssi: RssiMeter, method: str
) -> tuple[Rows, Rows]:
    """A block's rows of /measurements and /channels, from each cell's paths, strongest first.

    All cells' beams are worked on together, as arrays (beams, bursts, ...).
    """
    cells = [cell for cell in map(_Heard.on, cells_paths) if len(cell.kept)]
    if not cells:
        return MEASUREMENTS.rows(), CHANNELS.rows()
    bursts = max(cell.listed.shape[1] for cell in cells)

    def stacked(values_of: Callable[[_Heard], NDArray[Any]], mode: Any = "edge") -> NDArray[Any]:
        return np.concatenate([_padded(values_of(cell), bursts, mode) for cell in cells])[kept]

    def rssi_of(cell: _Heard) -> FloatArray:
        main = cell.paths[0]
        return rssi.of(main.residual, main.fit.replica.occasions)[None].repeat(len(cell.listed), 0)

    kept = np.concatenate([cell.listed.any(axis=1) for cell in cells])
    listed = stacked(lambda cell: cell.listed, "constant")
    samples = stacked(lambda cell: cell.best.samples)
    levels, total = stacked(lambda cell: cell.best.levels), stacked(lambda cell: cell.best.total)
    columns, weights, antenna = _levels(levels, total, listed, stacked(rssi_of))
    first, last = listed.argmax(axis=1), bursts - 1 - listed[:, ::-1].argmax(axis=1)
    first_sample, last_sample = (samples[np.arange(len(samples)), at] for at in (first, last))
    edges = accumulate((len(cell.kept) for cell in cells), initial=0)
    places = [slice(*pair) for pair in pairwise(edges)]
    each_cell = list(zip(cells, places, strict=True))
    rows = MEASUREMENTS.join([_rows(carrier, c, first_sample[at], method) for c, at in each_cell])
    spread_s = _delay_spreads_s(carrier, each_cell, weights, antenna)
    # An echo beyond the prefix loses to the FFT window twice the share by which it is late.
    late = np.fmax(spread_s * carrier.rate_hz - HARMLESS_SPREAD, 0)
    columns |= {
        "rsrp_std_db": np.hypot(columns["rsrp_std_db"], DB_PER_SHARE * 2 * late / SSB.fft_size),
        "n_ssb": last - first + 1,
        "time_s": carrier.stretch.time_s(
            (first_sample + last_sample + SSB.length) * carrier.ratio / 2
        ),
        "delay_spread_s": spread_s,
    }
    for name, values in columns.items():
        rows[name] = values
    has_power = np.isfinite(rows["rsrp_db"])
    shown = np.nonzero(listed & has_power[:, None])
    responses = stacked(lambda cell: cell.best.responses)[shown]
    pcis, beams = rows["pci"][shown[0]], rows["beam"][shown[0]]
    return rows.compress(has_power), _channel_rows(carrier, pcis, beams, samples[shown], responses)


def _padded(values: NDArray[Any], bursts: int, mode: Any) -> NDArray[Any]:
    missing = bursts - values.shape[1]
    widths = [(0, missing if axis == 1 else 0) for axis in range(values.ndim)] if missing else []
    return np.pad(values, widths, mode) if missing else values


def _rows(carrier: Carrier, cell: _Heard, first_samples: FloatArray, method: str) -> Rows:
    """With the columns that say which cell it is and when it was heard, and its CFO."""
    main, occasions = cell.paths[0], cell.paths[0].fit.replica.occasions
    left = main.residual.spans(occasions.starts)
    if method == "cp":
        used = cell.parts[0].seen & ~cell.parts[0].absent
        cfo_hz, std_hz = _prefix_cfo_hz(carrier, main.fit, left.rows(SSB.length), used)
    else:
        cfo_hz, std_hz = final_cfo_hz(carrier, main.fit, left)
        std_hz *= len(cell.kept) / main.kept_shares[cell.kept].sum()
    return MEASUREMENTS.rows(
        len(cell.kept),
        **identity(carrier, main.cell) | {"cfo_hz": cfo_hz},
        **timing_columns(carrier, main.cell, occasions.beams[cell.kept], first_samples),
        cfo_std_hz=std_hz,
        drift_ppm=main.cell.timing.drift * 1e6,
        measured_bandwidth_hz=SYNC_LENGTH * carrier.point.scs_hz,
    )


def _levels(
    side_by_side: FloatArray, total: FloatArray, listed: BoolArray, rssi: FloatArray
) -> tuple[dict[str, FloatArray], FloatArray, IntArray]:
    """The beams' level columns; also their SSBs' weights, at their best antennas."""
    count, _, antennas = total.shape

    def links(values: FloatArray) -> FloatArray:
        """Shape (beams * antennas, bursts)."""
        return values.swapaxes(1, 2).reshape(count * antennas, -1)

    levels = SsbLevels(*map(links, side_by_side.transpose(3, 0, 1, 2)))
    own, per_own = links(total), levels.per_own
    counted = listed.repeat(antennas, axis=0)
    noise_variance = levels.noise_variance + 1e-80
    trust = counted / np.sqrt(noise_variance)
    usual = (np.vecdot(trust, own).clip(0) + counted.sum(axis=1)) / trust.sum(axis=1)
    weights, variance = mean_weights(own, usual[:, None] * per_own + noise_variance, usual, counted)
    gain, variance = _from_whole_ssb(np.vecdot(weights, levels.tilt), variance, usual)
    own, direct = own + gain[:, None], levels.own + gain[:, None]
    even = counted / counted.sum(axis=1, keepdims=True)
    rsrp, direct, others, left, around = (
        np.vecdot(shares, values).reshape(count, antennas)
        for shares, values in (
            (weights, own),
            (weights, direct),
            (even, levels.others),
            (even, levels.left),
            (even, links(rssi)),
        )
    )
    std, beams = (
        np.hypot(np.sqrt(variance).reshape(rsrp.shape), MODEL_ERROR * rsrp),
        np.arange(count),
    )

    def ratio_db(level: FloatArray, over: FloatArray) -> FloatArray:
        over = over + 1e-40
        return decibels((level / over)[beams, best_antenna(level, std, over)])

    antenna = best_antenna(rsrp, std)
    columns = {
        "rsrp_db": decibels(rsrp[beams, antenna]),
        "rsrp_std_db": DB_PER_SHARE * std[beams, antenna] / np.maximum(rsrp[beams, antenna], 1e-40),
        "rsrq_db": ratio_db(rsrp, around / RESOURCE_BLOCKS),
        "sinr_db": ratio_db(direct, others),
        "sinr_after_sic_db": ratio_db(rsrp, left),
    }
    return columns, weights.reshape(count, antennas, -1)[beams, antenna], antenna


def _from_whole_ssb(
    tilt: FloatArray, variance: FloatArray, level: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """What to add to a level on the SSS's subcarriers, and its variance then.

    The PBCH beside them has a third more elements. It counts as far as the `tilt` between the two
    may be noise, and so only for a faint SSB.
    """
    from_noise = variance * BESIDE_SHARE
    from_channel = np.maximum(tilt**2 - TILT_SIGMAS**2 * from_noise, (USUAL_TILT * level) ** 2)
    trust = from_noise / (from_noise + from_channel)
    return -trust * tilt, variance - trust * from_noise


def _delay_spreads_s(
    carrier: Carrier, cells: list[tuple[_Heard, slice]], weights: FloatArray, antenna: IntArray
) -> FloatArray:
    """Within each first path's window, and between the paths that each SSB has at once."""
    spreads_s, rows = np.empty(len(weights)), np.arange(len(weights))
    alike: dict[tuple[Subspace, DelayWindow, int], list[tuple[Any, ...]]] = {}
    for cell, place in cells:
        replica, main = cell.paths[0].fit.replica, cell.parts[0]
        at = cell.kept, slice(None), antenna[place]
        own = alike.setdefault((replica.subspace, replica.window, cell.listed.shape[1]), [])
        own.append((rows[place], main.coefficients[at], main.noise[at]))
    for (subspace, window, bursts), own in alike.items():
        places, coefficients, noise = map(np.concatenate, zip(*own, strict=True))
        profiler = _profiler(subspace, window, carrier.point.scs_hz)
        spreads_s[places] = profiler.spread_s(coefficients, noise, weights[places, :bursts])
    for cell, place in cells:
        if len(cell.parts) > 1:
            between = _variance_between_paths(cell, weights[place], antenna[place])
            within = np.nan_to_num(spreads_s[place]) ** 2
            spreads_s[place] = np.sqrt(within + between / carrier.rate_hz**2)
    return spreads_s


def _variance_between_paths(cell: _Heard, weights: FloatArray, antenna: IntArray) -> FloatArray:
    """Of their delays, in samples squared."""
    parts, kept = cell.parts, cell.kept
    owns = [part.levels[kept, :, antenna, OWN].clip(0) * part.seen[kept] + 1e-40 for part in parts]
    delays = np.array([(part.samples - parts[0].samples)[kept] for part in parts])
    delays -= np.average(delays, axis=0, weights=owns)
    return np.vecdot(weights[:, : delays.shape[2]], np.average(delays**2, axis=0, weights=owns))


@cache
def _profiler(subspace: Subspace, window: DelayWindow, scs_hz: float) -> DelayProfiler:
    first_s, last_s = (edge / (scs_hz * SSB.fft_size) for edge in window)
    return DelayProfiler.of(subspace.basis[:, grid.OCCUPIED], scs_hz, (first_s, last_s))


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
