"""Plain OFDM through a multipath channel, as in Qasaymeh's experiment on blind CFO estimation."""

from __future__ import annotations

import numpy as np
from scipy import fft

from cfotool.arrays import ComplexArray, FloatArray, IntArray
from cfotool.dsp.phasors import phasor, power
from cfotool.ofdm.waveform import Waveform
from cfotool.simulation.draws import gaussian, qam

CONSTELLATIONS = {
    "bpsk": np.array([1, -1], complex),
    "qpsk": qam(2),
    "8psk": np.exp(2j * np.pi * np.arange(8) / 8),
    "16qam": qam(4),
    "64qam": qam(8),
}


def transmit(
    rng: np.random.Generator, waveform: Waveform, constellation: str, count: int, symbols: int
) -> ComplexArray:
    """`count` runs of random symbols with their prefixes, of unit power, shape (count, samples)."""
    points = CONSTELLATIONS[constellation].astype(np.complex64)
    n_used = len(waveform.carriers)
    grid = np.zeros((count, symbols, waveform.fft_size), np.complex64)
    grid[..., waveform.used] = rng.choice(points, (count, symbols, n_used))
    bodies = fft.ifft(grid, norm="forward") / np.float32(np.sqrt(n_used))
    prefixes = bodies[..., -waveform.prefix_samples :]
    return np.concatenate([prefixes, bodies], axis=-1).reshape(count, -1)


def rayleigh_taps(rng: np.random.Generator, waveform: Waveform, lengths: IntArray) -> ComplexArray:
    """Channels of `lengths` taps with equal mean power, shape (channels, longest).

    Each has unit mean gain over the used carriers, so that a stated SNR holds in every trial.
    """
    longest = int(lengths.max())
    taps = gaussian(rng, len(lengths), longest) * (np.arange(longest) < lengths[:, None])
    response = fft.fft(taps, waveform.fft_size)[:, waveform.used]
    return taps / np.sqrt(power(response).mean(axis=1, keepdims=True))


def received_blocks(
    rng: np.random.Generator,
    waveform: Waveform,
    symbols: int,
    offsets: FloatArray,
    snr_db: FloatArray | float,
    taps: ComplexArray,
    constellation: str = "qpsk",
    late: IntArray | int = 0,
    same_symbols: bool = False,
) -> ComplexArray:
    """Blocks cut from unbroken signals, shape (blocks, symbols, samples).

    `offsets` are in subcarriers. The SNR is that of a sample, over the whole sampled band.
    A block begins `late` samples after its first prefix arrives on the first path.
    Each has new data, or with `same_symbols` the data that every such call gives.
    """
    count, period = len(offsets), waveform.symbol_samples
    source, runs = (np.random.default_rng(0), 1) if same_symbols else (rng, count)
    sent = transmit(source, waveform, constellation, runs, symbols + 2)
    # The convolution is circular, but what wraps round falls in the symbol that is cut off.
    heard = fft.ifft(fft.fft(sent) * fft.fft(taps, sent.shape[1]))
    time = np.arange(symbols * period)
    starts = period + np.broadcast_to(late, count)
    blocks = np.take_along_axis(heard, starts[:, None] + time, axis=1)
    blocks *= phasor(offsets[:, None] * time / waveform.fft_size)
    blocks += gaussian(rng, *blocks.shape) * 10 ** (-np.reshape(snr_db, (-1, 1)) / 20)
    return blocks.reshape(count, symbols, period)


def paper_blocks(
    rng: np.random.Generator,
    waveform: Waveform,
    symbols: int,
    count: int,
    snr_db: FloatArray | float,
    same_symbols: bool = False,
) -> tuple[ComplexArray, FloatArray]:
    """Blocks and their offsets as in the paper: QPSK, known timing, a new channel for each."""
    offsets = rng.random(count)
    taps = rayleigh_taps(rng, waveform, np.full(count, longest_channel(waveform)))
    blocks = received_blocks(
        rng, waveform, symbols, offsets, snr_db, taps, same_symbols=same_symbols
    )
    return blocks, offsets


def longest_channel(waveform: Waveform) -> int:
    """Taps of a channel that the prefix just covers: the paper's 10 for a prefix of 11."""
    return max(waveform.prefix_samples - 1, 1)
