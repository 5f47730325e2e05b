"""The delay spread of channels whose paths are known."""

import numpy as np
import pytest

from cfotool.dsp.delay import delay_basis
from cfotool.receiver.delay_spread import DelayProfiler

# Subcarriers, their spacing, the FFT's size, and the delay window in its samples.
NR, LTE = (240, 30e3, 256, (-6, 22)), (601, 15e3, 640, (-30, 60))


def spreads_s(band, delays_s, powers, snr_db):
    count, spacing_hz, size, window = band
    rng, basis = np.random.default_rng(1), delay_basis((1.0,) * count, size, window)
    profiler = DelayProfiler.of(basis, spacing_hz, tuple(np.divide(window, size * spacing_hz)))
    gains = np.sqrt(powers) * np.exp(2j * np.pi * rng.random((20, 10, len(powers))))
    paths = np.exp(-2j * np.pi * np.outer(delays_s, np.arange(count) * spacing_hz))
    noise = np.full((20, 10), 10 ** (-snr_db / 10))
    errors = rng.normal(size=(20, 10, 2 * len(basis))).view(complex) * np.sqrt(noise / 2)[..., None]
    return profiler.spread_s(gains @ paths @ basis.conj().T + errors, noise, np.ones_like(noise))


@pytest.mark.parametrize("band", [NR, LTE])
@pytest.mark.parametrize("snr_db", [3, 40])
def test_an_echo_gives_the_same_spread_in_any_band_and_noise_gives_none(band, snr_db):
    two_paths_s = 1.5e-6 * np.sqrt(0.8 * 0.2)
    assert spreads_s(band, [0, 1.5e-6], [0.8, 0.2], snr_db) == pytest.approx(two_paths_s, rel=0.1)
    assert np.median(spreads_s(band, [0.3e-6], [1.0], snr_db)) < 10e-9


def test_with_no_path_there_is_no_spread():
    assert np.isnan(spreads_s(NR, [0.0], [0.0], 0)).all()
