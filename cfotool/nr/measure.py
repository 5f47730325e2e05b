"""The measurements of TS 38.215 and the channels, from a settled fit."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cfotool.arrays import BoolArray, ComplexArray, FloatArray, Rows
from cfotool.dsp import significance
from cfotool.dsp.phasors import decibels, energy, phasor, power
from cfotool.estimators.prefix import prefix_cfo
from cfotool.nr import grid
from cfotool.nr.cell import ECHO_SAMPLES, Cell
from cfotool.nr.fit import CellFit
from cfotool.nr.layout import SSB, SSB_SUBCARRIERS, SYMBOL
from cfotool.nr.looks import INDEPENDENT_DELAYS, MAX_LOOKS, PILOTS
from cfotool.nr.rows import identity, timing
from cfotool.nr.sequences import PBCH_BITS, SYNC_LENGTH
from cfotool.results.radio_tables import CHANNEL_POINTS, CHANNELS, CLEAR_SCORE, MEASUREMENTS

RESOURCE_BLOCKS = SSB_SUBCARRIERS // 12
CHANNEL_STEP = SSB_SUBCARRIERS // CHANNEL_POINTS
SPREAD_LAG = 2  # subcarriers; short against the coherence bandwidth of the widest span
PREFIX_SKIP = 4  # samples at the prefix's start, which hold the previous symbol's echoes


@dataclass(frozen=True)
class Measured:
    measurements: Rows
    channels: Rows


def measure(fit: CellFit, cell: Cell, heard: BoolArray, method: str) -> Measured:
    """A row for each heard beam, and for each of its SSBs. `cell` is the fit's, reviewed."""
    carrier, slots = fit.carrier, fit.slots
    sent = _sent(fit)
    channels = fit.channels
    channel, basis = channels[..., grid.SYNC], fit.subspace.basis[:, grid.SYNC]
    levels = (energy(channel) - fit.noise * energy(basis).sum()) / SYNC_LENGTH
    share = _shares(levels, sent)

    def mean(values: FloatArray) -> FloatArray:
        return (values * share).sum(axis=(1, 2))

    rsrp, sss = mean(levels), (..., grid.SSS_SYMBOL, grid.SYNC)
    received, power_sum = _with_all_cells(fit)
    rssi, before = mean(power_sum), mean(energy(received - channel * fit.sent[sss]))
    after = mean(energy(fit.looks.products[sss] - channel))

    kept = np.flatnonzero(heard & (rsrp > 0) & sent.any(axis=1))
    first = sent[kept].argmax(axis=1)
    last = sent.shape[1] - 1 - sent[kept, ::-1].argmax(axis=1)
    middle = (slots.exact[kept, first] + slots.exact[kept, last] + SSB.length) / 2
    rows = MEASUREMENTS.rows(
        len(kept),
        **identity(carrier, cell),
        **timing(carrier, cell, slots.beams[kept], slots.exact[kept, first]),
        n_ssb=last - first + 1,
        time_s=carrier.stretch.time_s(middle * carrier.ratio),
        drift_ppm=cell.drift * 1e6,
        rsrp_db=decibels(rsrp[kept]),
        rsrq_db=decibels(RESOURCE_BLOCKS * rsrp[kept] / rssi[kept]),
        sinr_db=decibels(SYNC_LENGTH * rsrp[kept] / before[kept]),
        sinr_after_sic_db=decibels(SYNC_LENGTH * rsrp[kept] / after[kept]),
        measured_bandwidth_hz=SYNC_LENGTH * carrier.channel.scs_hz,
        delay_spread_s=_spread_samples(fit, channels, share)[kept] / carrier.rate_hz,
    )
    by_prefix = method == "cp" and len(kept)
    estimate = _prefix_cfo_hz(fit, sent & heard[:, None]) if by_prefix else fit.final_cfo_hz()
    rows["cfo_hz"], rows["cfo_std_hz"] = estimate
    listed = np.zeros_like(sent)
    listed[kept] = sent[kept]
    return Measured(rows, _channels(fit, cell, channels, listed))


def _with_all_cells(fit: CellFit) -> tuple[ComplexArray, FloatArray]:
    """The SSS as received, and the mean power of a symbol on the block's 240 subcarriers."""
    whole = fit.residual.whole_rows(fit.slots.starts, SSB.length)
    symbol = slice(grid.SSS_SYMBOL * SSB.pitch, (grid.SSS_SYMBOL + 1) * SSB.pitch)
    spectrum = SYMBOL.demodulate(whole[..., symbol], fit.rotation[symbol])[..., 0, :]
    # The few subcarriers outside the block hold much the same in every symbol.
    outside = energy(spectrum) - energy(spectrum[..., grid.OCCUPIED])
    return spectrum[..., grid.SYNC], energy(whole) / SSB.length - outside


def _sent(fit: CellFit) -> BoolArray:
    """The SSBs that count: not those that a strong beam clearly lacks, as when it goes off air."""
    scores = fit.looks.scores
    best = scores.max(axis=1, keepdims=True)
    absent = (best > 3 * CLEAR_SCORE) & (scores < CLEAR_SCORE / 3)
    return fit.slots.valid & (scores > 0) & ~absent & ~fit.looks.pbch_differs


def _shares(levels: FloatArray, sent: BoolArray) -> FloatArray:
    """Weights of a mean over each beam's SSBs on its better antenna, as TS 38.215 asks."""
    share = (sent / np.maximum(sent.sum(axis=1, keepdims=True), 1))[..., None]
    better = (levels * share).sum(axis=1).argmax(axis=1)
    return share * (np.arange(levels.shape[2]) == better[:, None, None])


def _spread_samples(fit: CellFit, channels: ComplexArray, share: FloatArray) -> FloatArray:
    """RMS delay spread of each beam, from how fast its channel decorrelates over frequency."""
    low = slice(grid.EDGE, grid.EDGE + SSB_SUBCARRIERS - SPREAD_LAG)
    high = slice(low.start + SPREAD_LAG, low.stop + SPREAD_LAG)

    def moments(values: ComplexArray) -> ComplexArray:
        pairs = (low, low), (high, high), (low, high)
        return np.array([np.vecdot(values[..., one], values[..., other]) for one, other in pairs])

    noise = moments(fit.subspace.basis).sum(axis=1)[:, None, None, None] * fit.noise
    lower, upper, across = ((moments(channels) - noise) * share).sum(axis=(2, 3))
    levels = lower.real * upper.real
    coherence = power(across) / np.where(levels > 0, levels, np.nan)
    variance = -np.log(coherence.clip(1e-9, 1))
    return np.sqrt(np.abs(variance)) * SSB.fft_size / (2 * np.pi * SPREAD_LAG)


def _prefix_cfo_hz(fit: CellFit, used: BoolArray) -> tuple[float, float]:
    samples = fit.own_samples()[used] * fit.rotation.conj()
    symbols = samples.reshape(-1, SSB.pitch)[:, PREFIX_SKIP:]
    offset, spread = np.array(prefix_cfo(symbols, SSB.fft_size)) * fit.carrier.channel.scs_hz
    return fit.cell.cfo_hz + offset, spread


def _channels(fit: CellFit, cell: Cell, channels: ComplexArray, listed: BoolArray) -> Rows:
    beam, _ = np.nonzero(listed)
    antennas, scs_hz = fit.noise.shape[2], fit.carrier.channel.scs_hz
    points = slice(grid.EDGE + CHANNEL_STEP // 2, grid.OCCUPIED.stop, CHANNEL_STEP)
    place = timing(fit.carrier, cell, fit.slots.beams[beam], fit.slots.exact[listed])
    late = place["sample"] / fit.carrier.ratio - fit.slots.exact[listed]
    cycles = np.outer(late.astype(np.float32), SSB.subcarriers[points] / SSB.fft_size)
    response = channels[..., points][listed] * phasor(cycles)[:, None]
    return CHANNELS.rows(
        len(beam) * antennas,
        pci=cell.pci,
        beam=place["beam"].repeat(antennas),
        sample=place["sample"].repeat(antennas),
        ssb_frequency_hz=fit.carrier.channel.frequency_hz or np.nan,
        antenna=np.tile(np.arange(antennas), len(beam)),
        first_hz=SSB.subcarriers[points.start] * scs_hz,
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


def floor_db(noise: float, looks: int, false_alarm_rate: float) -> float:
    """The RSRP at which a beam of a decoded cell gets a row half the time."""
    looks, known = min(looks, MAX_LOOKS), PILOTS + PBCH_BITS // 2
    share = significance.share_needed(false_alarm_rate / INDEPENDENT_DELAYS, looks, known)
    return float(decibels(noise * (share - looks / known) / (1 - share) / looks))
