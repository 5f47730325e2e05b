"""CFO from the cyclic prefix, which repeats the end of its symbol one FFT length earlier."""

from __future__ import annotations

import numpy as np

from cfotool.arrays import ComplexArray


def prefix_cfo(symbols: ComplexArray, fft_size: int) -> tuple[float, float]:
    """CFO and its standard error, in subcarriers, within +-0.5.

    `symbols` is (..., samples): any symbols and antennas, each from inside its prefix to its end.
    """
    overlap = symbols.shape[-1] - fft_size
    products = symbols[..., fft_size:] * symbols[..., :overlap].conj()
    total = products.sum(dtype=np.complex128)
    if total == 0:
        return np.nan, np.nan
    # Neighbouring samples need not be independent, so with enough symbols these set the spread.
    parts = products.sum(axis=-1) if products.size >= 16 * overlap else products
    across = (parts * (total.conjugate() / abs(total))).imag
    spread = np.sqrt(np.sum(across**2, dtype=float)) / abs(total)
    return float(np.angle(total) / (2 * np.pi)), float(spread / (2 * np.pi))
