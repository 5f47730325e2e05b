"""The strongest path's gain in each half frame, whose phase gives the fine CFO."""

from __future__ import annotations

import numpy as np

from cfotool.arrays import ComplexArray, FloatArray
from cfotool.dsp.phasors import phasor, power
from cfotool.estimators.cp_crs import SLOT_RATE_HZ
from cfotool.lte.grid import DemodulatedGrid
from cfotool.lte.measure import Measurement
from cfotool.lte.standard.layout import FFT_SIZE
from cfotool.receiver.burst_timing import HALF_FRAME_S
from cfotool.receiver.fine_cfo import PathGains

PORTS = 2  # each counts as one more antenna, and one that the cell lacks as a silent one


def path_gains(grid: DemodulatedGrid, found: Measurement, ratio: float) -> PathGains:
    """From the CRS of subframes 0 and 5. `ratio` is the file's sample rate over 1.92 MS/s."""
    cell, (count, antennas) = grid.cell, grid.elements.shape[:2]
    starts = found.cell.times(found.subframes)
    delay = float(starts[0] - cell.times(grid.subframes[0]))
    slots: ComplexArray = np.zeros((count, antennas, PORTS, 2), np.complex64)
    noise: FloatArray = np.ones((count, antennas, PORTS))
    for port in grid.paired_ports:
        fit, subcarriers = grid.channel(port), grid.crs(port).columns[:2].ravel() - grid.half
        taper = np.cos(np.pi / 2 * subcarriers / (grid.half + 1)) ** 2  # keeps echoes out
        taper /= taper.sum()
        on_path = taper * phasor(subcarriers * delay / FFT_SIZE)
        slots[:, :, port] = fit.pilots.reshape(count, antennas, 2, -1) @ on_path
        noise[:, :, port] = fit.steady_noise * (taper @ taper) / 2
    slots, noise = slots.reshape(count, -1, 2), noise.reshape(count, -1)
    gain = slots.mean(axis=-1)
    increments = (slots[..., 1] * slots[..., 0].conj() / noise).sum(axis=1)
    snr = np.maximum((power(gain) / noise).sum(axis=1), 1)
    middles = starts + cell.mode.bodies[grid.crs(0).symbols].mean() + FFT_SIZE / 2
    return PathGains(
        pci=cell.pci,
        period_s=HALF_FRAME_S,
        beam=np.zeros(count, int),
        burst_sample=starts * ratio,
        sample=middles * ratio,
        gain=gain * grid.windows.removed_rotation(middles)[:, None],
        noise=noise,
        cfo_hz=cell.cfo_hz + SLOT_RATE_HZ / (2 * np.pi) * np.angle(increments),
        cfo_std_hz=SLOT_RATE_HZ / (2 * np.pi) * np.sqrt(2 / snr),
        repeats_errors=found.repeated_share / 2,  # subframes 0 and 5 are two draws
    )
