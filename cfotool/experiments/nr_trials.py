"""What the NR experiments share: random cells and receivers, and the bound on the CFO."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from cfotool.arrays import FloatArray
from cfotool.nr.standard import grid
from cfotool.nr.standard.layout import SSB
from cfotool.nr.standard.sequences import PCIS
from cfotool.simulation.nr import NrCell
from cfotool.simulation.radio import Radio

NOISE_DB = -80.0
SCS_HZ = 30e3
BEAMS = 8
PERIOD_S = 0.02
CLOCK_ERROR_PPM = 2.0  # a B210's worst
DELAY_S = 10e-6  # between the cells of a synchronised network
DOPPLER_HZ = 200.0  # 17 m/s at 3.6 GHz


def random_radio(rng: np.random.Generator, **fields: Any) -> Radio:
    clock_error_ppm = rng.uniform(-CLOCK_ERROR_PPM, CLOCK_ERROR_PPM)
    return replace(Radio(noise_db=NOISE_DB, clock_error_ppm=clock_error_ppm), **fields)


def random_cell(rng: np.random.Generator, snr_db: float, **fields: Any) -> NrCell:
    drawn: dict[str, Any] = {
        "pci": int(rng.integers(PCIS)),
        "sfn": int(rng.integers(1024)),
        "delay_s": rng.uniform(0, DELAY_S),
        "doppler_hz": rng.uniform(-DOPPLER_HZ, DOPPLER_HZ),
    }
    return NrCell(rsrp_db=NOISE_DB + snr_db, **drawn | fields)


def cfo_bound_hz(snr_db: FloatArray | float, n_ssb: FloatArray | float) -> FloatArray:
    """Cramer-Rao bound on the CFO's standard deviation from `n_ssb` SSBs at 30 kHz.

    Each has an unknown gain and phase; all else is known, the PBCH too, and the prefixes count.
    The information is 2 (2 pi)^2 times the signal's second moment in time, over the noise density.
    """
    one = np.zeros(1, int)
    elements = np.count_nonzero(grid.ssb_grids(0, BEAMS, one, one, 0)[0, 0], axis=-1)
    stretch = SSB.symbol_length / SSB.fft_size
    symbols = np.arange(SSB.count) - np.average(np.arange(SSB.count), weights=elements)
    moment_s2 = stretch * elements @ (symbols**2 + 1 / 12) * (stretch / SCS_HZ) ** 2
    return (8 * np.pi**2 * moment_s2 * n_ssb * 10 ** (np.asarray(snr_db) / 10)) ** -0.5
