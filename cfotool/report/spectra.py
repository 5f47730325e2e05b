"""Short-time spectra of samples, and pictures of them."""

from __future__ import annotations

import io

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view
from PIL import Image

from cfotool.arrays import ComplexArray, FloatArray
from cfotool.dsp.phasors import power
from cfotool.report.legend import POWER_RAMP, Quantity, blend
from cfotool.report.packing import Data, data_address

HANN_BINS = 1.5  # the noise bandwidth of the window
SILENCE_DB = -160.0  # stands for exact zeros, far under any converter's noise
MOST_ROWS = 256  # of a picture
_SHADES = 63  # and one more for "nothing recorded"; few shades keep the PNG small
_WIDEST_SCALE_DB = 70.0  # so that a filter's skirts or a spur do not take all the colours


def frame_powers(samples: ComplexArray, size: int, hop: int) -> FloatArray:
    """Shape (antennas, frames, size), lowest frequency first. A full-scale tone has power 1."""
    if samples.shape[-1] < size:
        samples = np.pad(samples, ((0, 0), (0, size - samples.shape[-1])))
    window = np.hanning(size + 1)[:-1]
    # Turning every other sample over puts zero frequency in the middle.
    window = (window / window.sum() * (-1) ** np.arange(size)).astype(np.float32)
    frames = sliding_window_view(samples, size, axis=-1)[:, ::hop] * window
    return power(scipy.fft.fft(frames, overwrite_x=True))


def level_db(powers: FloatArray) -> FloatArray:
    return 10 * np.log10(np.maximum(powers, 10 ** (SILENCE_DB / 10)))


def coarser(powers: FloatArray, most: int) -> FloatArray:
    """Means of neighbouring bins, so that at most `most` remain. Sizes are powers of two."""
    bins = min(powers.shape[-1], most)
    return powers.reshape(*powers.shape[:-1], bins, -1).mean(axis=-1)


def picture(levels_db: FloatArray) -> Data:
    """A PNG of levels (times, frequencies) and its colour scale. NaN is left transparent."""
    known = np.isfinite(levels_db)
    sounding = levels_db[known & (levels_db > np.nanmin(levels_db))]
    low, high = np.percentile(sounding, [8, 99.9]) if len(sounding) else (SILENCE_DB, SILENCE_DB)
    low = np.floor(max(low, high - _WIDEST_SCALE_DB))
    scale = Quantity("", "", POWER_RAMP, low, max(np.ceil(high), low + 20))
    shades = np.where(known, scale.shades(np.nan_to_num(levels_db), _SHADES), _SHADES)
    image = Image.fromarray(np.ascontiguousarray(shades.T[::-1], np.uint8))
    image.putpalette(blend(POWER_RAMP, _SHADES).tobytes() + bytes(3))
    content = io.BytesIO()
    image.save(content, "png", transparency=_SHADES, compress_level=3)
    address = data_address(content.getvalue(), "image/png")
    return {"address": address, "low": scale.low, "high": scale.high, "ramp": POWER_RAMP}
