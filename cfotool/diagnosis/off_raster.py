"""Where in the band a strong PSS lies, on the raster or off it.

In the spectrum of a window that holds a PSS, the products of neighbouring subcarriers have the
signs of the sequence's own products, and a timing error only turns them all alike. So one
correlation along frequency tries every frequency at once, with no search in time.
"""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cfotool.arrays import ComplexArray
from cfotool.dsp.fft import fft, ifft, next_kernel_size
from cfotool.dsp.phasors import power
from cfotool.nr.standard.sequences import SYNC_LENGTH, pss_table

# Noise reaches about 0.35 somewhere in an excerpt; a PSS at 3 dB gives more.
PSS_MATCH = 0.42

_BINS = 2  # for each subcarrier, so that no signal lies far between two
_HOPS = 3  # windows for each symbol
_BATCH_VALUES = 1 << 18


def likeliest_pss(
    samples: ComplexArray, sample_rate_hz: float, scs_hz: float
) -> tuple[float, float]:
    """The likeliest SSB's centre, from the band's, and its share of a perfect match (0 to 1)."""
    length = round(sample_rate_hz / scs_hz)
    if not SYNC_LENGTH < length <= len(samples):
        return 0.0, 0.0
    size, span = _BINS * length, _BINS * (SYNC_LENGTH - 1)
    padded = next_kernel_size(size)  # only the first transform must match the spacing
    signs = np.zeros((3, padded), np.complex64)
    signs[:, :span:_BINS] = pss_table()[:, 1:] * pss_table()[:, :-1]
    templates = fft(signs, 1 / padded).conj()
    windows = sliding_window_view(samples, length)[:: length // _HOPS]
    best = np.zeros(padded)
    for batch in np.array_split(windows, max(len(windows) * size // _BATCH_VALUES, 1)):
        spectra = np.fft.fftshift(fft(batch, size=size), axes=-1)
        # Phases alone, or a tone or a loud neighbour would outweigh the match.
        spectra *= 1 / np.maximum(np.abs(spectra), np.finfo(np.float32).tiny)
        products = fft(np.roll(spectra, -_BINS, axis=-1) * spectra.conj(), size=padded)
        matches = power(ifft(products[:, None] * templates))
        best = np.maximum(best, matches.max(axis=(0, 1)))
    first = int(best[: size - span].argmax())
    centre = first + _BINS * (SYNC_LENGTH + 1) // 2 - size // 2  # the PSS starts 64 below it
    return centre * sample_rate_hz / size, float(np.sqrt(best[first])) / (SYNC_LENGTH - 1)
