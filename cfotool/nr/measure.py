"""A cell's rows for one block: the measurements of TS 38.215, and each SSB's channel."""

from __future__ import annotations

from functools import cache

import numpy as np

from cfotool.arrays import BoolArray, ComplexArray, FloatArray, IntArray, Rows
from cfotool.dsp import significance
from cfotool.dsp.phasors import decibels
from cfotool.estimators.prefix import prefix_cfo
from cfotool.nr.carrier import Carrier
from cfotool.nr.cell import DelayWindow
from cfotool.nr.demodulate import INDEPENDENT_DELAYS, MAX_OBSERVATIONS, PILOTS
from cfotool.nr.echoes import CHANNEL_STEP, POINTS, Path, Ssbs, Strongest, listed_ssbs, ssbs_of
from cfotool.nr.fit import Fit, final_cfo_hz
from cfotool.nr.levels import RssiMeter, matching
from cfotool.nr.replica import Subspace
from cfotool.nr.rows import identity, timing_columns
from cfotool.nr.standard import grid
from cfotool.nr.standard.layout import SSB, SSB_ELEMENTS, SSB_SUBCARRIERS
from cfotool.nr.standard.sequences import PBCH_BITS, SYNC_LENGTH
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


def measure(carrier: Carrier, paths: list[Path], rssi: RssiMeter, method: str) -> tuple[Rows, Rows]:
    """Rows of /measurements and /channels, from a cell's paths with the strongest first."""
    main, occasions = paths[0], paths[0].fit.replica.occasions
    lefts = [path.residual.rows(path.fit.replica.occasions.starts, SSB.length) for path in paths]
    errors = [path.fit.weighted(left) for path, left in zip(paths, lefts, strict=True)]
    parts = [ssbs_of(main, errors[0])] + [
        ssbs_of(path, error).at(*matching(occasions, path.fit.replica.occasions))
        for path, error in zip(paths[1:], errors[1:], strict=True)
    ]
    listed = listed_ssbs(parts)
    kept = np.flatnonzero(listed.any(axis=1))
    if not len(kept):
        return MEASUREMENTS.rows(), CHANNELS.rows()
    best = Strongest(parts)
    columns, weights, antenna = _levels(best, listed, kept, rssi.of(main.residual, occasions))
    spread_s = _delay_spread_s(carrier, paths, parts, kept, weights, antenna)

    beam, burst = np.nonzero(listed)
    samples, counts = best.samples[listed], listed[kept].sum(axis=1)
    last = counts.cumsum() - 1
    first = last - counts + 1
    rows = MEASUREMENTS.rows(
        len(kept),
        **identity(carrier, main.cell),
        **timing_columns(carrier, main.cell, occasions.beams[kept], samples[first]),
        **columns,
        n_ssb=burst[last] - burst[first] + 1,
        time_s=carrier.stretch.time_s(
            (samples[first] + samples[last] + SSB.length) * carrier.ratio / 2
        ),
        drift_ppm=main.cell.timing.drift * 1e6,
        measured_bandwidth_hz=SYNC_LENGTH * carrier.point.scs_hz,
        delay_spread_s=spread_s,
    )
    # An echo beyond the prefix loses to the FFT window twice the share by which it is late.
    late = np.nan_to_num(spread_s * carrier.rate_hz - HARMLESS_SPREAD).clip(0)
    rows["rsrp_std_db"] = np.hypot(rows["rsrp_std_db"], DB_PER_SHARE * 2 * late / SSB.fft_size)
    if method == "cp":
        used = parts[0].seen & ~parts[0].absent
        rows["cfo_hz"], rows["cfo_std_hz"] = _prefix_cfo_hz(carrier, main.fit, lefts[0], used)
    else:
        rows["cfo_hz"], rows["cfo_std_hz"] = final_cfo_hz(carrier, main.fit, errors[0])
        rows["cfo_std_hz"] /= main.kept_shares[kept].mean()
    has_power = np.isfinite(rows["rsrp_db"])
    shown = has_power.repeat(counts)
    responses = best.responses[listed][shown]
    beams = occasions.beams[beam[shown]]
    return rows[has_power], _channel_rows(carrier, main.cell.pci, beams, samples[shown], responses)


def _levels(
    best: Strongest, listed: BoolArray, kept: IntArray, rssi: FloatArray
) -> tuple[dict[str, FloatArray], FloatArray, IntArray]:
    """The level columns of the beams `kept`; also their SSBs' weights, at their best antennas."""
    antennas = best.total.shape[-1]

    def links(values: FloatArray) -> FloatArray:
        """Shape (beams * antennas, bursts)."""
        return values[kept].swapaxes(1, 2).reshape(len(kept) * antennas, -1)

    own, per_own = links(best.total), links(best.levels.per_own)
    counted = listed[kept].repeat(antennas, axis=0)
    noise_variance = links(best.levels.noise_variance) + 1e-80
    trust = counted / np.sqrt(noise_variance)
    usual = (np.vecdot(trust, own).clip(0) + counted.sum(axis=1)) / trust.sum(axis=1)
    weights, variance = mean_weights(own, usual[:, None] * per_own + noise_variance, usual, counted)
    gain, variance = _from_whole_ssb(np.vecdot(weights, links(best.levels.tilt)), variance, usual)
    own, direct = own + gain[:, None], links(best.levels.own) + gain[:, None]
    even = counted / counted.sum(axis=1, keepdims=True)
    rsrp, direct, others, left, around = (
        np.vecdot(shares, values).reshape(len(kept), antennas)
        for shares, values in (
            (weights, own),
            (weights, direct),
            (even, links(best.levels.others)),
            (even, links(best.levels.left)),
            (even, np.tile(rssi.T, (len(kept), 1))),
        )
    )
    std, beams = (
        np.hypot(np.sqrt(variance).reshape(rsrp.shape), MODEL_ERROR * rsrp),
        range(len(kept)),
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
    return columns, weights.reshape(len(kept), antennas, -1)[beams, antenna], antenna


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


def _delay_spread_s(
    carrier: Carrier,
    paths: list[Path],
    parts: list[Ssbs],
    kept: IntArray,
    weights: FloatArray,
    antenna: IntArray,
) -> FloatArray:
    """Within the first path's window, and between the paths that each SSB has at once."""
    fit, at = paths[0].fit, (kept, slice(None), antenna)
    profiler = _profiler(fit.replica.subspace, fit.replica.window, carrier.point.scs_hz)
    within_s = profiler.spread_s(
        paths[0].channels.coefficients[at], paths[0].channels.noise[at], weights
    )
    if len(parts) == 1:
        return within_s
    owns = np.array([part.levels.own[at].clip(0) * part.seen[kept] for part in parts]) + 1e-40
    delays_s = (
        np.array([(part.samples - parts[0].samples)[kept] for part in parts]) / carrier.rate_hz
    )
    delays_s -= np.average(delays_s, axis=0, weights=owns)
    between = np.vecdot(weights, np.average(delays_s**2, axis=0, weights=owns))
    return np.sqrt(np.nan_to_num(within_s) ** 2 + between)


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
    carrier: Carrier, pci: int, beams: IntArray, samples: FloatArray, responses: ComplexArray
) -> Rows:
    """From responses (SSBs, antennas, points)."""
    count, antennas, _ = responses.shape
    ssb, antenna = np.divmod(np.arange(count * antennas), antennas)
    return CHANNELS.rows(
        len(ssb),
        pci=pci,
        beam=beams[ssb],
        sample=samples[ssb] * carrier.ratio,
        ssb_frequency_hz=carrier.point.frequency_hz or np.nan,
        antenna=antenna,
        first_hz=SSB.subcarriers[POINTS.start] * carrier.point.scs_hz,
        step_hz=CHANNEL_STEP * carrier.point.scs_hz,
        response=responses.reshape(-1, CHANNEL_POINTS),
    )


def floor_db(noise: float, observations: int, false_alarm_rate: float) -> float:
    """The RSRP at which a beam of a decoded cell gets a row half the time."""
    count, known = min(observations, MAX_OBSERVATIONS), PILOTS + PBCH_BITS // 2
    share = significance.share_needed(false_alarm_rate / INDEPENDENT_DELAYS, count, known)
    return float(decibels(noise * (share - count / known) / (1 - share) / count))
