"""How much of the recorded band the receiver's filter passes, as a cell's CRS show it.

A cell sends its CRS at one level over its whole band. Fading dents that level too, but a filter
differs: it falls steeply, at the same distance on both sides of the band's centre, at every port
and antenna, and it does not rise again.
"""

from __future__ import annotations

import numpy as np

from cfotool.arrays import FloatArray
from cfotool.dsp.phasors import power
from cfotool.lte.carrier import Carrier
from cfotool.lte.cell import Cell
from cfotool.lte.grid import CrsGrid
from cfotool.lte.standard.layout import CENTRE_HALF, HALF_FRAME, SCS_HZ

PROBE_SAMPLES = 8 * HALF_FRAME
SMOOTHED_PILOTS = 12  # 540 kHz
NOISE_SIGMAS = 2.5  # noise gets there at one of the 30 places of a 20 MHz cell one time in six
# Two equal paths fall from -3 dB to -10 dB over a ratio of 1.45 in frequency, and stay under -20 dB
# over a ratio of 1.14. A filter of the fourth order falls over 1.31, and stays down.
STEEP_LEVEL, STEEP_RATIO = 0.1, 1.38
DEEP_LEVEL, DEEP_RATIO = 0.01, 1.2
FLAT_SHARE = 0.85  # of the -3 dB width: such a filter takes 0.1 dB of the mean power within it


def measure_passband_hz(carrier: Carrier, cell: Cell) -> float:
    """From a cell's subframes around the one by which it is known; infinite if no filter shows."""
    start, stop = cell.start - PROBE_SAMPLES / 2, cell.start + PROBE_SAMPLES / 2
    subframes = cell.occasions(start, stop)
    subframes = subframes[carrier.holds(cell, subframes)]
    view = carrier.wide_view(start, stop, [cell])
    if not len(subframes) or min(view.half, 6 * cell.identity.n_rb) < 2 * CENTRE_HALF:
        return np.inf
    return _passband_hz(CrsGrid(view, cell, subframes), carrier.offset_hz + cell.cfo_hz)


def filter_warning(carrier: Carrier) -> str:
    """It names no width, so that all the stretches of a recording give the same warning."""
    rate_hz = carrier.stretch.sample_rate_hz
    return (
        f"The receiver's filter is narrower than the {rate_hz / 1e6:g} MHz that were recorded, so"
        " LTE is measured over less of the cell's band; measured_bandwidth_hz says how much. To"
        " measure all of it, record with a wider filter."
    )


def _passband_hz(grid: CrsGrid, offset_hz: float) -> float:
    """How far from the band's centre the response is flat. The grid lies `offset_hz` from there."""
    hz, levels, deviations = _crs_levels(grid)
    order = np.argsort(np.abs(hz + offset_hz))
    distances_hz, levels = np.abs(hz + offset_hz)[order], levels[order]
    deviations = deviations[order]
    inside = np.cumsum(levels) / np.arange(1, len(levels) + 1)
    passed = np.flatnonzero(levels - deviations > inside / 2)
    if not len(passed):
        return np.inf
    edge_hz, usual = distances_hz[passed[-1]], inside[passed[-1]]
    beyond = _highest_beyond(levels, deviations, SMOOTHED_PILOTS * min(grid.cell.identity.ports, 2))

    def falls_at_hz(level: float) -> float:
        return float(distances_hz[beyond < level * usual].min(initial=np.inf))

    both_sides_hz = min(-hz[0] - offset_hz, hz[-1] + offset_hz)
    steep = falls_at_hz(STEEP_LEVEL) < min(STEEP_RATIO * edge_hz, both_sides_hz)
    deep = DEEP_RATIO * falls_at_hz(DEEP_LEVEL) < distances_hz[-1]
    return float(FLAT_SHARE * edge_hz) if steep or deep else np.inf


def _highest_beyond(levels: FloatArray, deviations: FloatArray, smoothed: int) -> FloatArray:
    """From each place on: the highest level that is sure, or the most that the mean may be."""
    counts = np.arange(1, len(levels) + 1)
    peaks = np.maximum.accumulate((levels - NOISE_SIGMAS * deviations)[::-1])
    mean_deviations = np.sqrt(np.cumsum(deviations[::-1] ** 2) / counts / (1 + counts / smoothed))
    means = np.cumsum(levels[::-1]) / counts + NOISE_SIGMAS * mean_deviations
    return np.maximum(peaks, means)[::-1]


def _crs_levels(grid: CrsGrid) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Frequencies from the carrier's centre, the CRS's power there, and its standard error."""
    ports = range(min(grid.cell.identity.ports, 2))
    columns = np.concatenate([grid.crs(port).columns[:2].ravel() for port in ports])
    # The product of the two slots' pilots holds no noise or traffic on average.
    slots = [grid.pilots(port).reshape(*grid.elements.shape[:2], 2, -1) for port in ports]
    pilots = np.concatenate(slots, axis=-1)[..., np.argsort(columns, kind="stable")]
    pilots /= np.sqrt(power(pilots).mean(axis=(2, 3), keepdims=True)) + np.float32(1e-15)
    products = (pilots[:, :, 1] * pilots[:, :, 0].conj()).reshape(-1, len(columns))
    count = SMOOTHED_PILOTS * len(ports)

    def smoothed(values: FloatArray) -> FloatArray:
        return np.convolve(values, np.full(count, 1 / count), "valid")

    levels = smoothed(products.real.mean(axis=0))
    deviations = np.sqrt(smoothed((products.imag**2).mean(axis=0)) / (count * len(products)))
    hz = smoothed((np.sort(columns) - grid.half) * SCS_HZ)
    return hz, levels, deviations
