"""One cell's CFO, levels and timing over a block (TS 36.214 5.1)."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from cfotool.arrays import ComplexArray, FloatArray, IntArray
from cfotool.dsp.delay import peak_position
from cfotool.dsp.phasors import phasor, power
from cfotool.estimators.cp_crs import SLOT_RATE_HZ
from cfotool.lte.cell import Cell
from cfotool.lte.cfo import crs_offset_hz, offset_hz
from cfotool.lte.fit import TINY_POWER, delay_profiler
from cfotool.lte.grid import DemodulatedGrid
from cfotool.lte.levels import Levels, holds_cell, levels_of
from cfotool.lte.standard.layout import FFT_SIZE
from cfotool.lte.timing import pilot_profiles, sharpened

# Under this SINR much of what the prefixes repeat may be other cells', with CFOs of their own.
PREFIX_SINR = 10.0
RESOURCE_BLOCK = 12  # subcarriers
CENTRE_PILOTS = 48  # of a port in a subframe, within six resource blocks
FLOOR_SNR = 40.0  # of those pilots together; with less, no channel stands out of the noise
RETUNE_HZ = 30.0  # an error of the predicted CFO that costs RSRP 0.015 dB


@dataclass(frozen=True)
class Measurement:
    """Powers are those of one subcarrier. Each quantity is that of the antenna best for it."""

    cell: Cell  # with the timing, frame number and CFO that were measured
    subframes: IntArray
    cfo_hz: float  # by the method that was asked for
    cfo_std_hz: float
    rsrp: float
    rsrp_std: float
    rsrq: float
    sinr: float  # with the other cells present
    sinr_after_sic: float  # with whatever has been cancelled gone
    noise_left: float  # at the antenna of that SINR
    repeated_share: float  # of that noise: other cells' CRS, which are alike in every frame
    delay_spread_s: float
    response: ComplexArray  # of port 0, shape (subframes, antennas, columns)

    @property
    def owns_prefixes(self) -> bool:
        return self.sinr_after_sic > PREFIX_SINR


def settled(grid: DemodulatedGrid) -> DemodulatedGrid:
    """The grid to measure: at its own drift and CFO, and with no end at which the cell is gone."""
    grid = sharpened(grid)
    held = np.flatnonzero(holds_cell(grid.channel(0).at_clearest_antenna()))
    if len(subframes := grid.subframes[held[0] : held[-1] + 1]) < len(grid.subframes):
        grid = DemodulatedGrid(grid.view, grid.cell, subframes)
    error_hz, std_hz = crs_offset_hz(grid)
    if abs(error_hz) > max(RETUNE_HZ, std_hz):
        cell = grid.cell.moved(grid.cell.subframe, 0, cfo_hz=error_hz)
        grid = DemodulatedGrid(grid.view, cell, subframes)
    return grid


def measure(grid: DemodulatedGrid, method: str, cancelled: bool) -> Measurement | None:
    """None where the subframes are silent."""
    fit = grid.channel(0)
    levels, noise_left = levels_of(fit), fit.noise.mean(axis=0)
    strongest, clearest = levels.best_antenna(), levels.best_antenna(over=noise_left)
    crs_hz, std_hz = crs_offset_hz(grid)
    if not levels.rsrp[strongest] > 0 or np.isnan(crs_hz):
        return None
    error_hz = crs_hz
    # Tracking has settled the CRS's ambiguity; others' prefixes must not undo that.
    if method == "cp" or (method != "crs" and levels.best_ratio(noise_left) > PREFIX_SINR):
        error_hz, std_hz = offset_hz(method, grid)
    if method != "cp":
        std_hz = math.hypot(std_hz, _repeated_error_hz(grid, levels, clearest))

    rssi, cancelled_power = _uncancelled_powers(grid, cancelled)
    delay, first = _strongest_delay(grid), int(grid.subframes[0])
    renumbered = 10 * int(grid.frame_numbers.slips[0])
    return Measurement(
        replace(grid.cell.moved(first, delay, cfo_hz=crs_hz), subframe=first + renumbered),
        grid.subframes + renumbered,
        grid.cell.cfo_hz + error_hz,
        std_hz,
        rsrp=float(levels.rsrp[strongest]),
        rsrp_std=float(levels.rsrp_std[strongest]),
        rsrq=levels.best_ratio(RESOURCE_BLOCK * rssi),
        sinr=levels.best_ratio(noise_left + cancelled_power),
        sinr_after_sic=levels.best_ratio(noise_left),
        noise_left=float(noise_left[clearest]),
        repeated_share=float(levels.repeated_share[clearest]),
        delay_spread_s=_delay_spread_s(grid, clearest, levels.weights[:, clearest]),
        response=fit.response * phasor(np.arange(-grid.half, grid.half + 1) * delay / FFT_SIZE),
    )


def is_detected(grid: DemodulatedGrid, false_alarm_rate: float) -> bool:
    """Whether the cell is strong enough to measure, and the PBCH is one that it sends."""
    matches, fit = grid.frame_numbers.matches, grid.channel(0).at_clearest_antenna()
    least = floor(float(np.median(fit.steady_noise)), fit.power.size)
    if not len(matches) or levels_of(fit).rsrp[0] < least:
        return False
    # Another cell's PBCH is much the same every fourth frame, and counts once.
    repeats = max(len(matches) / 4, 1)
    return bool(matches.sum() / np.sqrt(len(matches) * repeats) > -special.ndtri(false_alarm_rate))


def floor(noise: float, subframes: float) -> float:
    """The least RSRP that is measured in so many subframes."""
    return noise * FLOOR_SNR / (CENTRE_PILOTS * subframes)


def _repeated_error_hz(grid: DemodulatedGrid, levels: Levels, antenna: int) -> float:
    """What others' CRS do to the CFO alike in every frame, which the subframes' scatter hides."""
    pilots = grid.crs(0).columns.size * len(grid.paired_ports)
    repeated = levels.repeated_share[antenna] * levels.noise[antenna]
    ratio = repeated / max(levels.rsrp[antenna], TINY_POWER)
    # The phase between two slots has the variance 2 ratio / pilots, in subframe 0 and in 5.
    return SLOT_RATE_HZ / (2 * math.pi) * math.sqrt(ratio / pilots)


def _strongest_delay(grid: DemodulatedGrid) -> float:
    profile = pilot_profiles(grid).sum(axis=0)
    return float(np.interp(peak_position(profile), np.arange(len(profile)), grid.delays))


def _uncancelled_powers(grid: DemodulatedGrid, cancelled: bool) -> tuple[FloatArray, FloatArray]:
    """At each antenna, a subcarrier's power in the CRS symbols, and what sic took off a pilot."""
    crs = grid.crs(0)
    whole = grid.windows.read(whole=True) if cancelled else grid.elements
    in_crs_symbols = np.delete(whole[:, :, grid.windows.rows(crs.symbols)], grid.half, axis=-1)
    fitted = grid.channel(0).response[:, :, crs.columns]
    taken = power(grid.pilots(0, whole) - fitted) - power(grid.pilots(0) - fitted)
    rssi = power(in_crs_symbols).mean(axis=(0, 2, 3)) + TINY_POWER
    return rssi, np.maximum(taken.mean(axis=(0, 2, 3)), 0)


def _delay_spread_s(grid: DemodulatedGrid, antenna: int, weights: FloatArray) -> float:
    fit = grid.channel(0)
    profiler = delay_profiler(grid.crs(0).columns.tobytes(), grid.half, grid.delay_window)
    coefficients, noise = fit.coefficients[:, antenna], fit.steady_noise[:, antenna]
    return float(profiler.spread_s(coefficients, noise, weights))
