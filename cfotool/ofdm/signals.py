"""Cut a piece of a recording into packets, the packets into trains, and the trains into blocks."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cfotool.arrays import ComplexArray, IntArray
from cfotool.dsp.phasors import power
from cfotool.ofdm.packets import find_edges
from cfotool.ofdm.timing import FEWEST_SYMBOLS, FRAME_SYMBOLS, Train, find_trains, time_packet
from cfotool.ofdm.waveform import Waveform

# A block with less of its frame's mean power lies before or after a packet too weak to show edges.
SILENT_SHARE = 0.25
# Up to this length a packet is timed as a whole. A longer one has enough frames to pool.
SHORT_PACKET_SYMBOLS = 50


@dataclass(frozen=True)
class Signal:
    """The blocks of one train, in the piece that holds them."""

    samples: ComplexArray  # (antennas, samples)
    waveform: Waveform
    starts: IntArray  # of each block, in the piece
    lengths: IntArray  # symbols in each block; a packet's last may be short
    train: Train

    def symbols(self) -> ComplexArray:
        """Those of every block, shape (antennas, symbols, samples with the prefix)."""
        longest = self.lengths.max()
        return self.blocks(self.starts, longest)[:, np.arange(longest) < self.lengths[:, None]]

    def blocks(self, starts: IntArray, length: int) -> ComplexArray:
        """Shape (antennas, starts, symbols, samples with the prefix)."""
        within = np.arange(length * self.waveform.symbol_samples).reshape(length, -1)
        return self.samples.take(starts[:, None, None] + within, axis=1, mode="clip")


def frame_symbols(block_symbols: int) -> int:
    """A frame is the fewest whole blocks that hold `FRAME_SYMBOLS`."""
    return math.ceil(FRAME_SYMBOLS / block_symbols) * block_symbols


def find_signals(
    samples: ComplexArray,
    recorded: slice,
    waveform: Waveform,
    block_symbols: int,
    false_alarm_rate: float,
) -> Iterator[Signal]:
    """`samples` is (antennas, whole frames and two symbols more), and is zero outside `recorded`.

    A symbol that begins in the last two belongs to the next piece.
    """
    period, slack = waveform.symbol_samples, waveform.prefix_samples
    edges = recorded.start + find_edges(samples[:, recorded], waveform)
    for begin, end in itertools.pairwise([recorded.start, *edges.tolist(), recorded.stop]):
        # An edge is known to a few samples, and an echo puts a symbol's mean delay past it.
        first, stop = max(begin - slack, 0), min(end + slack, samples.shape[1] - period - 1)
        if stop - first < FEWEST_SYMBOLS * period:
            continue
        packet = np.pad(samples[:, begin:end], ((0, 0), (begin - first, 0)))
        for train in _trains(packet, stop - first, waveform, block_symbols, false_alarm_rate):
            starts, lengths = _blocks(packet, stop - first, train, period, block_symbols)
            if len(starts):
                yield Signal(samples, waveform, first + starts, lengths, train)


def _trains(
    packet: ComplexArray, room: int, waveform: Waveform, block_symbols: int, false_alarm_rate: float
) -> list[Train]:
    """`room` is the sample by which the packet's last symbol must end."""
    period, frame = waveform.symbol_samples, frame_symbols(block_symbols)
    symbols = room // period
    length = (math.ceil(symbols / frame) * frame + 2) * period
    padded = np.pad(packet, ((0, 0), (0, max(length - packet.shape[1], 0))))[:, :length]
    trains = find_trains(padded, waveform, frame, false_alarm_rate)
    # Several trains are packets that follow each other with no gap.
    if len(trains) <= 1 and symbols <= SHORT_PACKET_SYMBOLS:
        whole = padded[:, : (symbols + 2) * period]
        if train := time_packet(whole, waveform, frame, false_alarm_rate):
            return [train]
    return trains


def _blocks(
    packet: ComplexArray, room: int, train: Train, period: int, block_symbols: int
) -> tuple[IntArray, IntArray]:
    """The start of each block of a train, and its length in symbols."""
    per_frame = frame_symbols(block_symbols) // block_symbols
    numbers = train.frames[:, None] * per_frame + np.arange(per_frame)
    starts = train.start + numbers * block_symbols * period
    lengths = np.clip((room - starts) // period, 0, block_symbols)
    energy = np.cumsum(power(packet).sum(axis=0), dtype=float)
    before, after = energy.take([starts, starts + lengths * period], mode="clip")
    frame_level = (after - before).sum(axis=1) / np.maximum(lengths.sum(axis=1), 1)
    is_loud = after - before > SILENT_SHARE * lengths * frame_level[:, None]
    # A few symbols left over would give a row much worse than the rest, unless they are all.
    kept = is_loud & ((2 * lengths >= block_symbols) | (numbers == 0))
    return starts[kept], lengths[kept]
