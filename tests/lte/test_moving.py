"""Right rows where the timing or the CFO steps, the channel fades, and the radio has faults."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.fft

from cfotool.simulation.capture import SceneCapture
from cfotool.simulation.cell import PathChange
from cfotool.simulation.draws import gaussian, generator
from cfotool.simulation.lte import LteCell
from cfotool.simulation.radio import Drop, Radio
from cfotool.simulation.scene import Scene

RADIO = Radio(1.92e6, 1815e6, noise_db=-77)  # -80 dB in a subcarrier
CELL = LteCell(pci=301, rsrp_db=-65, sfn=1021, delay_s=1.7e-3, bandwidth_hz=1.4e6)


def scene(*cells, duration_s=0.2, seed=0, **radio):
    receiver = replace(RADIO, **radio)
    return SceneCapture(Scene(seed=seed, duration_s=duration_s, receiver=receiver, lte=cells), 64)


def altered(capture, change):
    """The capture with a function applied to all its samples."""
    samples = change(capture.read(0, capture.n_samples)).astype(np.complex64)

    def read(start, count):
        at = np.arange(start, start + count)
        return samples.take(at, axis=1, mode="clip") * ((at >= 0) & (at < samples.shape[1]))

    capture.read = read
    return capture


def stepped_scene(seed):
    """A step of 0.3 us to 30 ms anywhere: dropped samples, or a new path up to 6 dB off."""
    rng = generator(seed)
    at_s, cell = rng.uniform(0, 0.25), replace(CELL, pci=int(rng.integers(504)))
    cell = replace(cell, tdd_config=2 if rng.integers(2) else None, traffic=rng.uniform())
    radio = {"duration_s": 0.25, "seed": seed, "clock_error_ppm": rng.uniform(-10, 10)}
    if seed % 2:
        return scene(cell, drops=(Drop(at_s, 10 ** rng.uniform(-6.3, -1.5)),), **radio)
    delay_s = rng.choice([-1, 1]) * 10 ** rng.uniform(-6.5, -4)
    change = PathChange(at_s=at_s, delay_s=delay_s, level_db=rng.uniform(-6, 6))
    return scene(replace(cell, path_changes=(change,)), **radio)


@pytest.mark.parametrize("seed", range(8))
def test_a_step_of_any_size_at_any_place_costs_few_half_frames_and_no_level(
    receive, errors_of, seed
):
    capture = stepped_scene(seed)
    rows = receive(capture)["measurements"]
    errors = errors_of(capture, rows)
    assert 0.9 < rows["n_ssb"].sum() / len(capture.truth()) <= 1
    assert np.abs(errors["rsrp_db"]).max() < 1
    assert np.abs(errors["time_s"]).max() < 2e-6


def test_a_hidden_cell_is_found_again_after_its_own_step(receive, errors_of):
    weak = replace(CELL, pci=307, path_changes=(PathChange(at_s=0.08, delay_s=15e-6),))
    capture = scene(replace(CELL, rsrp_db=-45), weak)
    rows = receive(capture)["measurements"]
    assert rows["n_ssb"][rows["pci"] == 307].sum() >= 35
    assert np.abs(errors_of(capture, rows)["rsrp_db"]).max() < 0.5


@pytest.mark.parametrize("jump_hz", [400, -2000])
def test_no_row_hides_a_jump_of_the_cfo(receive, errors_of, jump_hz):
    """The CRS of two slots cannot see a jump of 2 kHz."""
    capture = scene(replace(CELL, path_changes=(PathChange(at_s=0.135, doppler_hz=jump_hz),)))
    rows = receive(capture, cancel=False)["measurements"]
    errors = errors_of(capture, rows)
    assert rows["n_ssb"].sum() >= 38
    assert np.abs(errors["cfo_hz"]).max() < 15
    assert np.abs(errors["rsrp_db"]).max() < 0.3


@pytest.mark.parametrize("frames", [1, 4])
def test_a_looped_waveform_is_measured_whole(receive, frames):
    capture = scene(replace(CELL, sfn=0, delay_s=0.0), noise_db=None, duration_s=0.16)
    noise = 1e-3 * gaussian(generator(1), 1, capture.n_samples)
    altered(capture, lambda samples: np.tile(samples[:, : 19200 * frames], 16 // frames) + noise)
    tables = receive(capture)
    assert tables["measurements"]["n_ssb"].sum() == 32
    assert tables["measurements"]["rsrp_db"] == pytest.approx(CELL.rsrp_db, abs=0.2)
    assert tables["detections"]["sfn"].max() == frames - 1
    assert not tables["blocks"]["after_gap"].any()


@pytest.mark.parametrize(("fading_hz", "within_db"), [(0.0, 0.25), (40.0, 1.0)])
def test_interference_in_some_subframes_spoils_neither_rsrp_nor_its_error(
    receive, errors_of, fading_hz, within_db
):
    """The bursts are 10 dB over the cell. In fading, what they hide of it is a real loss."""
    capture, rng = scene(replace(CELL, fading_hz=fading_hz), duration_s=0.6), generator(2)
    loud = (rng.random(600) < 0.25).repeat(1920) * 10 ** ((CELL.rsrp_db + 31) / 20)
    altered(capture, lambda samples: samples + loud * gaussian(rng, *samples.shape))
    rows = receive(capture, cancel=False)["measurements"]
    errors_db = errors_of(capture, rows)["rsrp_db"]
    assert np.abs(errors_db).max() < within_db
    assert 0.3 < np.sqrt(np.mean((errors_db / rows["rsrp_std_db"]) ** 2)) < 2


def test_each_quantity_is_that_of_the_antenna_best_for_it(receive):
    """The second antenna has 6 dB more signal, and 16 dB more noise."""
    noise = 10 ** (-43 / 20) * gaussian(generator(3), 96_000)
    capture = scene(CELL, duration_s=0.05, channels=2)
    altered(capture, lambda samples: np.stack([samples[0], 2 * samples[1] + noise]))
    (row,), (first,) = (
        receive(each)["measurements"] for each in (capture, scene(CELL, duration_s=0.05))
    )
    assert row["rsrp_db"] == pytest.approx(CELL.rsrp_db + 6, abs=0.5)
    assert row["sinr_db"] == pytest.approx(15, abs=0.5)
    assert row["rsrq_db"] == pytest.approx(first["rsrq_db"], abs=0.2)


def test_an_antenna_full_of_noise_costs_nothing(receive, assert_true):
    capture = scene(CELL, duration_s=0.05, channels=2)
    noise = 0.3 * gaussian(generator(4), capture.n_samples)
    altered(capture, lambda samples: np.stack([noise, samples[1]]))
    rows = receive(capture)["measurements"]
    assert_true(capture, rows)
    assert rows["sinr_db"] == pytest.approx(15, abs=0.5)


@pytest.mark.parametrize("is_filter", [True, False])
def test_a_narrow_filter_is_told_from_a_ground_bounce(receive, is_filter):
    """Both fall by 3 dB at 1.5 MHz from the centre, but only the filter is not the channel."""
    capture = scene(replace(CELL, bandwidth_hz=10e6), duration_s=0.02, sample_rate_hz=7.68e6)
    ratio = scipy.fft.fftfreq(capture.n_samples, 1 / 7.68e6) / 1.5e6
    gain = (1 + ratio**10) ** -0.5 if is_filter else np.cos(np.pi / 4 * ratio)
    tables = receive(altered(capture, lambda x: scipy.fft.ifft(scipy.fft.fft(x) * gain)), False)
    (row,) = tables["measurements"]
    assert row["rsrp_db"] == pytest.approx(CELL.rsrp_db - (0 if is_filter else 3), abs=0.4)
    assert any("filter" in warning for warning in tables["warnings"]) == is_filter


def test_reaching_the_most_cells_gives_a_warning(receive):
    capture = scene(CELL, duration_s=0.02)
    assert "sic.max_cells" in receive(capture, sic__max_cells=1)["warnings"][0]
    assert not receive(capture)["warnings"]


def test_the_fine_cfo_needs_a_phase_that_runs_on(receive):
    capture = scene(replace(CELL, doppler_hz=137.3), clock_error_ppm=2)
    true_hz = capture.truth()["cfo_hz"].mean()
    assert receive(capture)["measurements"]["cfo_fine_hz"] == pytest.approx(true_hz, abs=0.1)
    rows = receive(scene(replace(CELL, random_phase=True)))["measurements"]
    assert len(rows) == 2
    assert np.isnan(rows["cfo_fine_hz"]).all()
