import numpy as np
import pytest

from cfotool.dsp.baseband import Baseband, Tuning
from cfotool.dsp.residual import Residual
from cfotool.dsp.tones import find_tones, tone_basis


def tones_reader(rate_hz, frequencies_hz):
    def read(start, count):
        cycles = np.outer(frequencies_hz, np.arange(start, start + count) / rate_hz)
        return np.exp(2j * np.pi * (cycles % 1)).sum(axis=0)[None].astype(np.complex64)

    return read


@pytest.mark.parametrize(
    ("rate_hz", "offset_hz"),
    [(7.68e6, 0), (7.68e6, 30e3), (10e6, 850e3), (19.5e6, -1.2345e6), (56e6, 20e6), (12345678, 0)],
)
def test_a_band_keeps_its_amplitude_phase_and_time_an_hour_into_a_recording(rate_hz, offset_hz):
    inside_hz = np.array([-3.55e6, 1234.5, 3.5e6])
    band = Baseband(
        tones_reader(rate_hz, offset_hz + inside_hz), Tuning(rate_hz, 7.68e6, offset_hz)
    )
    start = round(3600 * 7.68e6) + 17
    error = band.read(start, 9000) - tones_reader(7.68e6, inside_hz)(start, 9000)
    assert np.mean(np.abs(error) ** 2) / 3 < 1e-4


def test_a_tone_outside_the_band_is_70_db_down():
    band = Baseband(tones_reader(46.08e6, [1234.0]), Tuning(46.08e6, 7.68e6, 9.84e6))
    assert np.mean(np.abs(band.read(0, 9000)) ** 2) < 1e-7


@pytest.mark.parametrize("tone_hz", [0.0, 2000.0, -1_234_567.0])
def test_a_spur_is_found_and_removed_down_to_the_noise(tone_hz):
    rng = np.random.default_rng(1)
    spur = tones_reader(7.68e6, [tone_hz])
    noise = (rng.standard_normal((1, 200_000, 2)) * 0.05).astype("f4").view("c8")[..., 0]

    def read(start, count):
        return spur(start, count) + noise[:, start + 1000 : start + 1000 + count]

    band = Baseband(read, Tuning(7.68e6, 7.68e6, 0))
    found = find_tones(np.stack(band.tiles(list(range(24)))))
    assert found * 7.68e6 == pytest.approx([tone_hz], abs=5)
    left = Residual(band, tone_basis(found, band.hop), 1, 10_000, 60_000).read(10_000, 50_000)
    assert np.mean(np.abs(left - noise[:, 11_000:61_000]) ** 2) < 0.005 / 300
