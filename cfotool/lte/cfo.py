"""The four CFO methods, on the subframes of one grid.

The grid has the cell's coarse offset removed, so each method measures what is left of the CFO.
Its range then limits nothing, and the subcarriers do not leak into one another.
"""

from __future__ import annotations

import math

import numpy as np
import scipy.fft

from cfotool.arrays import BoolArray, ComplexArray, FloatArray
from cfotool.dsp.phasors import energy, phasor, power
from cfotool.estimators.cp_crs import cp_crs_hz, cp_sign_hz, crs_cfo_hz, pss_cfo
from cfotool.estimators.prefix import prefix_cfo
from cfotool.lte.fit import TINY_POWER, without_outliers
from cfotool.lte.grid import DemodulatedGrid
from cfotool.lte.standard.layout import FFT_SIZE, RATE_HZ, SCS_HZ
from cfotool.lte.windows import Windows

METHODS = ("cp-crs", "cp", "crs", "cp-sign")
MIN_PROFILES = 16  # subframes, antennas and ports; fewer do not show where the paths are
OFFSETS_HZ = np.arange(-7000.0, 7001, 250)  # the four CRS symbols of a subframe repeat at 14 kHz


def offset_hz(method: str, grid: DemodulatedGrid) -> tuple[float, float]:
    """The CFO beyond `grid.cell.cfo_hz`, and its standard error."""
    if method == "cp":
        return _prefix_offset_hz(grid)
    crs_hz, std_hz = crs_offset_hz(grid)
    if method == "crs":
        return crs_hz, std_hz
    cp_hz = _prefix_offset_hz(grid)[0]
    if method == "cp-sign":
        return cp_sign_hz(cp_hz, crs_hz), std_hz
    return cp_crs_hz(cp_hz, crs_hz, pss_offset_hz(grid)), std_hz


def crs_offset_hz(
    grid: DemodulatedGrid, among: BoolArray | slice = slice(None)
) -> tuple[float, float]:
    """The same by the method `crs`, from some of the subframes."""
    slots = _slot_channels(grid)[:, among]
    return crs_cfo_hz(slots[..., 0, :], slots[..., 1, :])


def symbol_taps(grid: DemodulatedGrid, delays: FloatArray) -> ComplexArray:
    """Each CRS symbol on the path at its subframe's delay, with a power of 1/4 in noise.

    The shape is (subframes, ports and antennas, 4 symbols).
    """
    parts = []
    for port in grid.paired_ports:
        pilots, subcarriers = grid.pilots(port), grid.crs(port).columns - grid.half
        flat = without_outliers(pilots.reshape(*pilots.shape[:2], -1))
        path = phasor(-delays[:, None, None, None] * subcarriers / FFT_SIZE)
        scale = np.sqrt(energy(flat) + TINY_POWER)[..., None]
        parts.append(np.vecdot(path, flat.reshape(pilots.shape)) / scale)
    return np.concatenate(parts, axis=1)


def offset_scores(grid: DemodulatedGrid, taps: ComplexArray) -> FloatArray:
    """How well each subframe's `symbol_taps` fit each of OFFSETS_HZ.

    The symbols are unevenly spaced, so this tells apart offsets that differ by 2 kHz.
    """
    times_s = grid.cell.mode.bodies[grid.crs(0).symbols] / RATE_HZ
    return power(taps @ phasor(-np.outer(times_s, OFFSETS_HZ))).sum(axis=1)


def pss_offset_hz(grid: DemodulatedGrid) -> float:
    """A rough value of the same, within a subcarrier."""
    spectra = grid.sync_symbol(grid.cell.mode.pss_symbol), grid.pss_replica
    received, replica = (scipy.fft.ifft(spectrum, FFT_SIZE) for spectrum in spectra)
    return pss_cfo(received, replica) * SCS_HZ


def _prefix_offset_hz(grid: DemodulatedGrid) -> tuple[float, float]:
    symbols = np.arange(2 * grid.cell.mode.slot_symbols)
    samples = Windows(grid.view, grid.cell, grid.subframes, symbols).samples()
    samples /= np.sqrt(grid.channel(0).noise)[:, None, :, None]
    cfo, std = prefix_cfo(samples, FFT_SIZE * grid.view.scale)
    return math.remainder(cfo * SCS_HZ - grid.cell.cfo_hz, SCS_HZ), std * SCS_HZ


def _slot_channels(grid: DemodulatedGrid) -> ComplexArray:
    """Channel values of ports 0 and 1, shape (ports, subframes, antennas, 2 slots, values).

    Each subframe and antenna counts by its own noise. The paper takes the pilots one by one. Given
    enough subframes they are taken by delay, and the delays that hold no path are left out with
    their noise, which helps weak cells.
    """
    by_delay = np.prod(grid.elements.shape[:2]) * len(grid.paired_ports) >= MIN_PROFILES
    parts = []
    for port in grid.paired_ports:
        channel = grid.channel(port)
        if not by_delay:
            slots = channel.pilots.reshape(*channel.pilots.shape[:2], 2, -1)
            parts.append(slots / np.sqrt(channel.steady_noise)[..., None, None])
            continue
        pilots_in_slot = channel.pilots[0, 0].size / 2
        noise = np.sqrt(channel.steady_noise * pilots_in_slot)[..., None, None]
        taps = grid.taps(port, channel.pilots) / noise
        snr = np.maximum(power(taps).mean(axis=(0, 1, 2)) - 1, 0)
        # A product of two noisy values has the variance 1 + 2 snr, and the mean snr.
        parts.append(taps * np.sqrt(snr / (1 + 2 * snr)))
    return np.stack(parts)
