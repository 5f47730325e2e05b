"""One cell's CFO, levels and timing over a block (TS 36.214 5.1)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from cfotool.arrays import ComplexArray, FloatArray, IntArray
from cfotool.dsp.delay import peak_position, rms_spread
from cfotool.dsp.phasors import phasor, power
from cfotool.lte.cell import Cell
from cfotool.lte.cfo import crs_offset_hz, offset_hz
from cfotool.lte.grid import DemodulatedGrid
from cfotool.lte.standard.layout import FFT_SIZE, RATE_HZ
from cfotool.lte.timing import pilot_profiles

# Under this SINR much of what the prefixes repeat may be other cells', with CFOs of their own.
PREFIX_SINR = 10.0
CENTRE_PILOTS = 48  # of a port in a subframe, within six resource blocks
FLOOR_SNR = 40.0  # of those pilots together; with less, no channel stands out of the noise
PATH_SIGMAS = 4.0  # over the noise, for a delay to count towards the spread


@dataclass(frozen=True)
class Measurement:
    """Powers are those of one subcarrier, at the best antenna."""

    cell: Cell  # with the timing and CFO that were measured
    subframes: IntArray
    cfo_hz: float  # by the method that was asked for
    cfo_std_hz: float
    rsrp: float
    rssi: float
    noise: float  # with the other cells present
    noise_left: float  # with whatever has been cancelled gone
    delay_spread_s: float
    response: ComplexArray  # of port 0, shape (subframes, antennas, columns)

    @property
    def owns_prefixes(self) -> bool:
        return self.rsrp > PREFIX_SINR * self.noise_left


def measure(grid: DemodulatedGrid, method: str, cancelled: bool) -> Measurement | None:
    """None where the subframes are silent."""
    best, channel = grid.channel(0).best_antenna, grid.channel(0).at_best_antenna()
    rsrp, noise_left = channel.mean_power, float(channel.noise.mean())
    crs_hz, std_hz = crs_offset_hz(grid)
    if not rsrp > 0 or np.isnan(crs_hz):
        return None
    error_hz = crs_hz
    # Tracking has settled the CRS's ambiguity; others' prefixes must not undo that.
    if method == "cp" or (method != "crs" and rsrp > PREFIX_SINR * noise_left):
        error_hz, std_hz = offset_hz(method, grid)

    whole = grid.windows.read(whole=True) if cancelled else grid.elements
    in_crs_symbols = whole[:, best, grid.windows.rows(grid.crs(0).symbols)]
    fitted = channel.response[:, :, grid.crs(0).columns]
    taken = power(grid.pilots(0, whole)[:, best] - fitted) - power(grid.pilots(0)[:, best] - fitted)
    delay = _strongest_delay(grid)
    columns = np.arange(-grid.half, grid.half + 1)
    return Measurement(
        grid.cell.moved(int(grid.subframes[0]), delay, cfo_hz=crs_hz),
        grid.subframes,
        grid.cell.cfo_hz + error_hz,
        std_hz,
        rsrp,
        rssi=float(power(np.delete(in_crs_symbols, grid.half, axis=-1)).mean()),
        noise=noise_left + max(float(taken.mean()), 0),
        noise_left=noise_left,
        delay_spread_s=_delay_spread(grid) / RATE_HZ,
        response=grid.channel(0).response * phasor(columns * delay / FFT_SIZE),
    )


def is_detected(grid: DemodulatedGrid, false_alarm_rate: float) -> bool:
    """Whether the cell is strong enough to measure, and the PBCH is the one that it should send."""
    matches = grid.frame_matches()[0]
    channel = grid.channel(0).at_best_antenna()
    least = floor(float(np.median(channel.steady_noise)), channel.power.size)
    if not len(matches) or channel.mean_power < least:
        return False
    # Another cell's PBCH is much the same every fourth frame, and counts once.
    repeats = max(len(matches) / 4, 1)
    return bool(matches.sum() / np.sqrt(len(matches) * repeats) > -special.ndtri(false_alarm_rate))


def floor(noise: float, subframes: float) -> float:
    """The least RSRP that is measured in so many subframes."""
    return noise * FLOOR_SNR / (CENTRE_PILOTS * subframes)


def _strongest_delay(grid: DemodulatedGrid) -> float:
    profile = pilot_profiles(grid).sum(axis=0)
    return float(np.interp(peak_position(profile), np.arange(len(profile)), grid.delays))


def _delay_spread(grid: DemodulatedGrid) -> float:
    """In samples at 1.92 MS/s, less the width that the band gives to a single path."""
    channel, columns = grid.channel(0).at_best_antenna(), grid.crs(0).columns[:2].ravel()
    taper = np.cos(np.pi / 2 * (columns - grid.half) / (grid.half + 1)).astype(np.float32) ** 2

    def profile(pilots: ComplexArray) -> FloatArray:
        return power(grid.taps(0, pilots, taper).sum(axis=2)).mean(axis=(0, 1))

    noise = 2 * np.sum(taper**2) * channel.steady_noise.mean()
    paths = profile(channel.pilots) - noise
    paths *= paths > PATH_SIGMAS * noise / np.sqrt(channel.noise.size)
    if not paths.any():
        return np.nan
    single = profile(np.ones_like(channel.pilots[:1, :1]))
    spreads = rms_spread(np.stack([paths, single]), grid.delays)
    return float(np.sqrt(max(spreads[0] ** 2 - spreads[1] ** 2, 0)))
