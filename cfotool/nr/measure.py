"""The measurements of TS 38.215 and the channels, from a settled fit."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from cfotool.arrays import BoolArray, ComplexArray, FloatArray, Rows
from cfotool.dsp import significance
from cfotool.dsp.phasors import decibels, energy, phasor, power
from cfotool.dsp.residual import Residual
from cfotool.estimators.prefix import prefix_cfo
from cfotool.nr.carrier import Carrier
from cfotool.nr.cell import ECHO_SAMPLES, Cell
from cfotool.nr.demodulate import INDEPENDENT_DELAYS, MAX_OBSERVATIONS, PILOTS
from cfotool.nr.fit import Fit, final_cfo_hz
from cfotool.nr.replica import Subspace
from cfotool.nr.rows import identity, timing_columns
from cfotool.nr.standard import grid
from cfotool.nr.standard.layout import SSB, SSB_SUBCARRIERS, SYMBOL
from cfotool.nr.standard.sequences import PBCH_BITS, SYNC_LENGTH
from cfotool.results.radio_tables import CHANNEL_POINTS, CHANNELS, CLEAR_SCORE, MEASUREMENTS

RESOURCE_BLOCKS = SSB_SUBCARRIERS // 12
CHANNEL_STEP = SSB_SUBCARRIERS // CHANNEL_POINTS
SPREAD_LAG = 2  # subcarriers; short against the coherence bandwidth of the widest window
PREFIX_SKIP = 4  # samples at the prefix's start, which hold the previous symbol's echoes

_LOW = slice(grid.EDGE, grid.OCCUPIED.stop - SPREAD_LAG)
_HIGH = slice(grid.EDGE + SPREAD_LAG, grid.OCCUPIED.stop)
_POINTS = slice(grid.EDGE + CHANNEL_STEP // 2, grid.OCCUPIED.stop, CHANNEL_STEP)
_POINT_CYCLES = SSB.subcarriers[_POINTS] / SSB.fft_size  # in a sample of delay


@dataclass(frozen=True)
class Measured:
    measurements: Rows
    channels: Rows


def measure(
    carrier: Carrier, residual: Residual, cell: Cell, fit: Fit, detected: BoolArray, method: str
) -> Measured:
    """A row for each detected beam, and for each of its SSBs."""
    occasions, sent = fit.replica.occasions, _sent(fit)
    uncancelled = residual.rows(occasions.starts, SSB.length)
    channels, error = fit.responses, fit.weighted(uncancelled)
    channel, sss = channels[..., grid.SYNC], (..., grid.SSS_SYMBOL, grid.SYNC)
    received, left, rssi = _around(residual, fit, error)
    moments = _moments(channels) - _noise_moments(fit.replica.subspace) * fit.channels.noise
    powers = [
        moments[0].real / SYNC_LENGTH,
        rssi / RESOURCE_BLOCKS,
        energy(received - channel * fit.replica.sent[sss]) / SYNC_LENGTH,
        energy(left) / SYNC_LENGTH,
    ]
    means = _beam_means(np.concatenate([powers, moments[1:]]), sent)
    kept = detected & (means[0].real > 0)
    levels_db = decibels(means[:4, kept].real)
    rsrq_db, sinr_db, after_sic_db = levels_db[0] - levels_db[1:]

    listed = sent & kept[:, None]
    beam, burst = np.nonzero(listed)
    exact, counts = occasions.exact[listed], listed.sum(axis=1)[kept]
    place, last = timing_columns(carrier, cell, occasions.beams[beam], exact), counts.cumsum() - 1
    first = last - counts + 1
    rows = MEASUREMENTS.rows(
        len(first),
        **identity(carrier, cell),
        **{name: values[first] for name, values in place.items()},
        n_ssb=burst[last] - burst[first] + 1,
        time_s=carrier.stretch.time_s(
            (exact[first] + exact[last] + SSB.length) * carrier.ratio / 2
        ),
        drift_ppm=cell.timing.drift * 1e6,
        rsrp_db=levels_db[0],
        rsrq_db=rsrq_db,
        sinr_db=sinr_db,
        sinr_after_sic_db=after_sic_db,
        measured_bandwidth_hz=SYNC_LENGTH * carrier.point.scs_hz,
        delay_spread_s=_spread_samples(*means[4:, kept]) / carrier.rate_hz,
    )
    by_prefix = method == "cp" and len(rows)
    estimate = (
        _prefix_cfo_hz(carrier, fit, uncancelled, listed)
        if by_prefix
        else final_cfo_hz(carrier, fit, error)
    )
    rows["cfo_hz"], rows["cfo_std_hz"] = estimate
    return Measured(
        rows, _channels(carrier, cell.pci, channels[..., _POINTS][listed], exact, place)
    )


def _around(
    residual: Residual, fit: Fit, error: ComplexArray
) -> tuple[ComplexArray, ComplexArray, FloatArray]:
    """The SSS's subcarriers as received and with all cells cancelled, and the SSB's RSSI."""
    whole = residual.whole_rows(fit.replica.occasions.starts, SSB.length)
    symbol = slice(grid.SSS_SYMBOL * SSB.symbol_length, (grid.SSS_SYMBOL + 1) * SSB.symbol_length)
    both = np.array([whole[..., symbol], error[..., symbol]])
    spectrum, left = SYMBOL.demodulate(both, fit.cfo.rotation[symbol], overwrite=True)[..., 0, :]
    # The few subcarriers outside the block hold much the same in every symbol.
    outside = energy(spectrum) - energy(spectrum[..., grid.OCCUPIED])
    return spectrum[..., grid.SYNC], left[..., grid.SYNC], energy(whole) / SSB.length - outside


def _sent(fit: Fit) -> BoolArray:
    """The SSBs that count: not those that a strong beam clearly lacks, as when it goes off air."""
    scores = fit.grid.scores
    best = scores.max(axis=1, keepdims=True)
    absent = (best > 3 * CLEAR_SCORE) & (scores < CLEAR_SCORE / 3)
    return fit.replica.occasions.valid & (scores > 0) & ~absent & ~fit.grid.pbch_differs


def _beam_means(values: ComplexArray, sent: BoolArray) -> ComplexArray:
    """Means of (kinds, beams, bursts, antennas) over each beam's SSBs, shape (kinds, beams).

    As TS 38.215 asks, they are of the better antenna: the one on which the first kind is larger.
    """
    share = sent / np.maximum(sent.sum(axis=1, keepdims=True), 1)
    means = (share[:, None] @ values)[:, :, 0]
    return means[:, np.arange(len(sent)), means[0].real.argmax(axis=1)]


def _moments(channels: ComplexArray) -> ComplexArray:
    """Energy on the SSS's subcarriers, and the three sums that `_spread_samples` takes."""
    pairs = (grid.SYNC, grid.SYNC), (_LOW, _LOW), (_HIGH, _HIGH), (_LOW, _HIGH)
    return np.array([np.vecdot(channels[..., one], channels[..., other]) for one, other in pairs])


@cache
def _noise_moments(subspace: Subspace) -> ComplexArray:
    """What noise of unit power adds to the moments of a fitted channel."""
    return _moments(subspace.basis).sum(axis=1)[:, None, None, None]


def _spread_samples(lower: ComplexArray, upper: ComplexArray, across: ComplexArray) -> FloatArray:
    """RMS delay spread, from how fast a channel decorrelates over frequency."""
    levels = lower.real * upper.real
    coherence = power(across) / np.where(levels > 0, levels, np.nan)
    variance = np.abs(np.log(coherence.clip(1e-9, 1)))
    return np.sqrt(variance) * (SSB.fft_size / (2 * np.pi * SPREAD_LAG))


def _prefix_cfo_hz(
    carrier: Carrier, fit: Fit, left: ComplexArray, used: BoolArray
) -> tuple[float, float]:
    samples = (left + fit.signal)[used] * fit.cfo.rotation.conj()
    symbols = samples.reshape(-1, SSB.symbol_length)[:, PREFIX_SKIP:]
    offset, spread = np.array(prefix_cfo(symbols, SSB.fft_size)) * carrier.point.scs_hz
    return fit.cfo.hz + offset, spread


def _channels(
    carrier: Carrier, pci: int, response: ComplexArray, fitted_at: FloatArray, place: dict[str, Any]
) -> Rows:
    """Rows of channels (SSBs, antennas, points), moved from the fit's timing to their `place`."""
    count, antennas, _ = response.shape
    late, scs_hz = place["sample"] / carrier.ratio - fitted_at, carrier.point.scs_hz
    response *= phasor(late.astype(np.float32)[:, None, None] * _POINT_CYCLES)
    ssb, antenna = np.divmod(np.arange(count * antennas), antennas)
    return CHANNELS.rows(
        len(ssb),
        pci=pci,
        beam=place["beam"][ssb],
        sample=place["sample"][ssb],
        ssb_frequency_hz=carrier.point.frequency_hz or np.nan,
        antenna=antenna,
        first_hz=SSB.subcarriers[_POINTS.start] * scs_hz,
        step_hz=CHANNEL_STEP * scs_hz,
        response=response.reshape(-1, CHANNEL_POINTS),
    )


def merge_echoes(parts: list[Measured], ratio: float, sample_rate_hz: float) -> Measured:
    """One row for each beam: a distant echo adds its power and delay to the stronger path's."""
    rows = MEASUREMENTS.join([part.measurements for part in parts])
    channels = CHANNELS.join([part.channels for part in parts])
    keys = rows["pci"] * 8 + rows["beam"]
    if len(np.unique(keys)) == len(rows):
        return Measured(rows, channels)
    source = np.repeat(np.arange(len(parts)), [len(part.channels) for part in parts])
    owner = np.repeat(np.arange(len(parts)), [len(part.measurements) for part in parts])
    kept, listed = np.ones(len(rows), bool), np.ones(len(channels), bool)
    for index in np.argsort(-rows["rsrp_db"]):
        row, cycle = rows[index], rows["period_s"][index] * sample_rate_hz
        steps = np.rint((rows["sample"] - row["sample"]) / cycle)
        late = rows["sample"] - row["sample"] - steps * cycle * (1 + row["drift_ppm"] * 1e-6)
        other_frame = (steps == 0) & (rows["sfn"] != row["sfn"]) & (rows["sfn"] >= 0)
        paths = kept & (keys == keys[index]) & (np.abs(late) < ECHO_SAMPLES * ratio)
        paths &= ~(other_frame & (row["sfn"] >= 0))
        if not kept[index] or paths.sum() == 1:
            continue
        level, delay_s = 10 ** (rows["rsrp_db"][paths] / 10), late[paths] / sample_rate_hz
        delay_s -= np.average(delay_s, weights=level)
        squares = delay_s**2 + np.nan_to_num(rows["delay_spread_s"][paths]) ** 2
        row["delay_spread_s"] = np.average(squares, weights=level) ** 0.5
        gain_db = decibels(level.sum()) - row["rsrp_db"]
        for column in ("rsrp_db", "rsrq_db", "sinr_after_sic_db"):
            row[column] += gain_db
        paths[index] = False
        kept &= ~paths
        listed &= ~(np.isin(source, owner[paths]) & (channels["beam"] == row["beam"]))
    return Measured(rows[kept], channels[listed])


def floor_db(noise: float, observations: int, false_alarm_rate: float) -> float:
    """The RSRP at which a beam of a decoded cell gets a row half the time."""
    observations, known = min(observations, MAX_OBSERVATIONS), PILOTS + PBCH_BITS // 2
    share = significance.share_needed(false_alarm_rate / INDEPENDENT_DELAYS, observations, known)
    return float(decibels(noise * (share - observations / known) / (1 - share) / observations))
