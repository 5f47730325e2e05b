"""Simulated recordings under wrong labels. Each warning names the value that is true."""

import re

import numpy as np
import pytest

from cfotool.captures import memory_capture, open_capture
from cfotool.diagnosis.excerpt import decode, excerpt
from cfotool.diagnosis.labels import LabelCheck
from cfotool.diagnosis.symbol_length import likely_rates_hz
from cfotool.settings import Settings
from cfotool.settings.capture import CaptureSettings
from cfotool.settings.loader import Overrides
from cfotool.simulation.lte import LteCell
from cfotool.simulation.nr import NrCell
from cfotool.simulation.radio import Radio
from cfotool.simulation.recording import write_scene
from cfotool.simulation.scene import Scene
from cfotool.stages.receivers import receiver_type

RATE_HZ, CENTRE_HZ = 7.68e6, 3600.48e6
CELL = NrCell(pci=101, rsrp_db=-60, beams=(0,), doppler_hz=200)


@pytest.fixture(scope="module")
def record(tmp_path_factory):
    def record(duration_s=0.08, nr=(CELL,), lte=(), **radio):
        stem = tmp_path_factory.mktemp("scene") / "capture"
        receiver = Radio(**{"clock_error_ppm": 1.5} | radio)
        write_scene(
            Scene(duration_s=duration_s, receiver=receiver, nr=nr, lte=lte),
            stem,
            1,
            lambda *_: None,
        )
        capture = open_capture(stem.with_suffix(".sigmf-meta"))
        return capture.read(0, capture.n_samples)[0]

    return record


@pytest.fixture(scope="module")
def clean(record):
    return record()


def check(capture, rat="nr", ssb_frequency_hz=None):
    """The warnings, given the detections of the first burst."""
    values = {"detect.rat": rat, "detect.ssb_frequency_hz": ssb_frequency_hz}
    settings = Overrides(values=values).apply(Settings())
    first = excerpt(capture, capture.segments[0], 0, 0.012 * capture.sample_rate_hz)
    found = decode(first, settings, receiver_type)
    assert len(found)
    labels = LabelCheck(capture, settings, receiver_type)
    labels.observe(found)
    return " ".join(labels.warnings())


def said(samples, rate_hz=RATE_HZ, centre_hz=CENTRE_HZ, rat="nr"):
    return check(memory_capture(samples, rate_hz, centre_hz), rat)


def advised(words, option):
    return float(re.search(rf"{option} ([\d.e]+\d)", words)[1])


def test_right_labels_get_no_warning_even_with_lost_samples_or_a_looped_waveform(clean):
    assert not said(clean)
    assert not said(np.delete(clean, np.s_[200_000:200_040]))
    assert not said(np.tile(clean[:153_600], 4), centre_hz=None)
    assert not said(np.array([clean, 0.3j * clean]))


@pytest.mark.parametrize(("count", "centre_hz"), [(100_000, CENTRE_HZ), (None, None)])
def test_half_the_rate_shows_in_the_band_or_in_the_frame_numbers(count, centre_hz, clean):
    words = said(clean[:count], RATE_HZ / 2, centre_hz)
    assert advised(words, "--sample-rate") == RATE_HZ


def test_twice_the_rate_is_named(record):
    cell = NrCell(pci=101, rsrp_db=-60, beams=(0,), pattern="A4")
    samples = record(0.03, (cell,), center_frequency_hz=2115.85e6, sample_rate_hz=3.84e6)
    assert advised(said(samples, RATE_HZ, 2115.85e6), "--sample-rate") == 3.84e6


def test_two_antennas_read_as_one_are_told_from_half_the_rate(clean):
    assert "--antennas 2" in said(np.c_[clean, 0.8j * clean][:200_000].ravel())


@pytest.mark.parametrize("ppm", [-10, 200, 2000])
def test_a_rate_that_is_slightly_off_is_measured(ppm, clean):
    words = said(clean, RATE_HZ * (1 + ppm * 1e-6))
    assert advised(words, "--sample-rate") == pytest.approx(RATE_HZ, rel=1e-6)


def test_a_wrong_rate_shows_in_lte_too(record):
    radio = {"sample_rate_hz": 1.92e6, "center_frequency_hz": 800e6}
    samples = record(0.2, (), (LteCell(pci=101, rsrp_db=-60),), **radio)
    assert not said(samples, 1.92e6, 800e6, "lte")
    words = said(samples, 1.92e6 * 1.0001, 800e6, "lte")
    assert advised(words, "--sample-rate") == pytest.approx(1.92e6, rel=2e-6)


@pytest.mark.parametrize("shift_hz", [28e3, -10e3])
def test_a_cfo_that_the_drift_contradicts_gives_the_frequency_that_fits(shift_hz, clean):
    words = said(clean * np.exp(2j * np.pi * shift_hz / RATE_HZ * np.arange(len(clean))))
    assert advised(words, "--ssb-frequency") == pytest.approx(CENTRE_HZ + shift_hz, abs=2500)
    assert advised(words, "--center-frequency") == pytest.approx(CENTRE_HZ - shift_hz, abs=2500)


def test_a_poor_radio_with_two_oscillators_is_not_told_that_a_label_is_wrong(record):
    samples = record(clock_error_ppm=4, mixer_cfo_hz=-11e3)
    assert "probably has an oscillator of its own" in said(samples)


def test_the_symbol_phase_gives_the_raster_point(clean):
    assert advised(said(clean, centre_hz=CENTRE_HZ + 1.44e6), "--center-frequency") == CENTRE_HZ


def test_an_antenna_of_noise_or_leakage_is_named(clean):
    noise = np.random.default_rng(1).standard_normal(2 * len(clean), "f4").view("c8")
    assert "Antenna 1" in said(np.array([clean, 0.1 * noise]))
    assert "Antenna 0" in said(np.array([0.01 * clean, clean]))


def test_an_antenna_that_comes_loose_in_flight_is_named(clean):
    half = len(clean) // 2
    capture = memory_capture([clean, np.r_[clean[:half], 0.01 * clean[half:]]], RATE_HZ, CENTRE_HZ)
    labels = LabelCheck(capture, Settings(), receiver_type)
    for start in range(0, len(clean), len(clean) // 4):
        stretch = excerpt(capture, capture.segments[0], start, 0.006 * RATE_HZ)
        found = decode(stretch, Settings(), receiver_type)
        found["score"] = 1000 if start < half else 100
        labels.observe(found)
    assert "Antenna 1" in labels.warnings()[0]


def test_a_raw_file_of_two_antennas_in_turn_is_told_from_a_periodic_signal(clean, tmp_path):
    def of_raw(samples, **settings):
        samples.tofile(tmp_path / "a.dat")
        given = CaptureSettings("cf32", RATE_HZ, CENTRE_HZ, **settings)
        return check(open_capture(tmp_path / "a.dat", given))

    first = clean[: len(clean) // 2]
    assert "--antenna-layout consecutive" in of_raw(np.array([first, 0.5j * first]))
    assert not of_raw(clean)


def test_with_no_cell_found_the_symbols_suggest_the_rate(clean):
    assert likely_rates_hz(clean[:190_000], 10e6)[0] == RATE_HZ


def test_a_generators_waveform_may_break_the_rules_of_its_band(shared):
    """15 kHz at 3.8 GHz, off the raster: its frame numbers show that the rate is right."""
    capture = open_capture(
        shared / "recordings/matlab-casea-l8.mat", CaptureSettings(None, 15.36e6, 3840e6)
    )
    assert not check(capture, ssb_frequency_hz=3838.605e6)
