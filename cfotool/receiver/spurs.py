"""Find a receiver's spurs: tones of its own making, which may lie inside any signal.

A spur is a spectral line that is there most of the time. Some signals have such lines too, so a
receiver names the test of steadiness that tells its own signal's lines from a spur.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cfotool.arrays import BoolArray, ComplexArray, FloatArray
from cfotool.dsp.baseband import Baseband
from cfotool.dsp.phasors import energy, phasor, power
from cfotool.dsp.tones import find_tones

# From the amplitudes (tiles, antennas, lines) of some lines, which of them are spurs.
SteadinessTest = Callable[[ComplexArray], BoolArray]

SEARCH_TILES = 32  # 8 ms of NR at 30 kHz, so that a burst set fills less than half
PHASE_RUN_TILES = 5
PHASE_RUN_SHARE = 0.6  # of the power over such a run: the weakest spur keeps 0.8, and noise 0.2
# Of a line from tile to tile. The weakest spur has 0.85, and OFDM data seldom over 0.7.
NEXT_TILE_CORRELATION = 0.8
TINY_ENERGY = np.float32(1e-30)  # keeps silence from dividing by zero


def find_spurs(tiles: ComplexArray, is_steady: SteadinessTest | None = None) -> FloatArray:
    """The spurs in consecutive tiles (tiles, antennas, samples), in cycles a sample."""
    lines = find_tones(tiles)
    if is_steady is None or not len(lines):
        return lines
    count, _, size = tiles.shape
    amplitudes = tiles @ phasor(-np.outer(np.arange(size), lines))
    amplitudes *= phasor(-np.outer(size * np.arange(count), lines))[:, None]
    return lines[is_steady(amplitudes)]


def leading_tiles(band: Baseband, first: int, stop: int) -> ComplexArray:
    """Enough of a band's tiles from `first` to `stop` to find its spurs in. There may be none."""
    tiles = band.tiles(list(range(first, min(first + SEARCH_TILES, stop))))
    return np.stack(tiles) if tiles else np.empty((0, 1, band.hop), np.complex64)


def levelled(tiles: ComplexArray) -> ComplexArray:
    """Tiles of equal energy, which count alike through a change of gain or a loud TDD uplink."""
    return tiles / np.sqrt(energy(tiles) + TINY_ENERGY)[..., None]


def keeps_phase(amplitudes: ComplexArray) -> BoolArray:
    """Lines whose phase holds for several tiles. Those of an idle LTE cell's CRS do not."""
    runs = sliding_window_view(amplitudes, PHASE_RUN_TILES, axis=0)
    coherent, whole = power(runs.mean(axis=-1)), power(runs).mean(axis=-1)
    return coherent.sum(axis=(0, 1)) > PHASE_RUN_SHARE * whole.sum(axis=(0, 1))


def predicts_next_tile(amplitudes: ComplexArray) -> BoolArray:
    """Lines that carry on into the next tile. Those of OFDM subcarriers with data do not."""
    carried = np.abs(np.mean(amplitudes[1:] * amplitudes[:-1].conj(), axis=(0, 1)))
    return carried > NEXT_TILE_CORRELATION * power(amplitudes).mean(axis=(0, 1))
