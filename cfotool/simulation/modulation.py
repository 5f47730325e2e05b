"""OFDM modulation for cells, whose prefixes differ in length from symbol to symbol."""

from __future__ import annotations

import numpy as np
import scipy.fft

from cfotool.arrays import ComplexArray, IntArray


def ofdm_samples(grids: ComplexArray, fft_size: int, prefixes: IntArray) -> ComplexArray:
    """Samples of grids (..., symbols, columns), whose subcarrier 0 is column `columns // 2`."""
    half = grids.shape[-1] // 2
    spectra = np.zeros((*grids.shape[:-1], fft_size), np.complex64)
    spectra[..., : grids.shape[-1] - half] = grids[..., half:]
    spectra[..., -half:] = grids[..., :half]
    bodies = scipy.fft.ifft(spectra, norm="forward", overwrite_x=True)
    parts = [
        part
        for symbol, prefix in enumerate(prefixes)
        for part in (bodies[..., symbol, -prefix:], bodies[..., symbol, :])
    ]
    return np.concatenate(parts, axis=-1)
