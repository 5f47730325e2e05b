"""The receiver on simulated scenes, through detect, cluster-ssb and estimate or sic."""

from dataclasses import replace

import numpy as np
import pytest

from cfotool.errors import InputError
from cfotool.lte.receiver import LteReceiver
from cfotool.receiver.interface import Stretch
from cfotool.settings.loader import Overrides
from cfotool.simulation.capture import SceneCapture
from cfotool.simulation.lte import LteCell
from cfotool.simulation.nr import NrCell
from cfotool.simulation.radio import Drop, Radio, Spur
from cfotool.simulation.scene import Scene

RADIO = Radio(1.92e6, 1815e6, noise_db=-77)  # -80 dB in a subcarrier
CELL = LteCell(pci=301, rsrp_db=-65, sfn=1021, delay_s=1.7e-3)


def scene(*cells, duration_s=0.05, **radio):
    return SceneCapture(Scene(duration_s=duration_s, receiver=replace(RADIO, **radio), lte=cells))


@pytest.mark.parametrize(
    ("fields", "rate_hz", "pattern"),
    [
        ({"ports": 1, "bandwidth_hz": 1.4e6}, 1.92e6, b"FDD-normal"),
        ({"ports": 4, "prefix": "extended", "bandwidth_hz": 3e6}, 2.4e6, b"FDD-extended"),
        ({"ports": 2, "tdd_config": 0, "bandwidth_hz": 5e6}, 5e6, b"TDD-normal"),
        ({"ports": 4, "tdd_config": 2, "prefix": "extended"}, 2.048e6, b"TDD-extended"),
    ],
)
def test_every_kind_of_cell_is_read_at_any_rate(receive, assert_true, fields, rate_hz, pattern):
    cell = replace(CELL, traffic=0.5, **fields)
    capture = scene(cell, sample_rate_hz=rate_hz, clock_error_ppm=7)
    rows = receive(capture)["measurements"]
    assert_true(capture, rows)
    described = rows[["pattern", "ports", "bandwidth_hz"]][0].item()
    assert described == (pattern, cell.ports, cell.bandwidth_hz)


@pytest.fixture(scope="module")
def far_off():
    return scene(CELL, duration_s=0.1, clock_error_ppm=-50, mixer_cfo_hz=-151_000)


@pytest.mark.parametrize("method", LteReceiver.methods)
def test_each_method_measures_far_past_its_range_with_a_clock_50_ppm_off(
    receive, assert_true, far_off, method
):
    rows = receive(far_off, detect__max_cfo_hz=65e3, estimate__method=method)["measurements"]
    assert_true(far_off, rows, cfo_hz=40 if method == "cp" else 10)
    np.testing.assert_allclose(rows["drift_ppm"], -50, atol=0.5)


def test_the_standard_error_is_the_real_spread(receive):
    capture = scene(replace(CELL, rsrp_db=-77), duration_s=1.2)
    rows = receive(capture, cancel=False, cluster__block_s=0.04)["measurements"]
    assert np.sqrt(np.mean((rows["cfo_hz"] / rows["cfo_std_hz"]) ** 2)) == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize(("ports", "traffic", "rsrq_db"), [(1, 0, -3.0), (1, 1, -10.8)])
def test_rsrq_follows_the_load_and_sinr_the_noise(receive, ports, traffic, rsrq_db):
    cell = replace(CELL, rsrp_db=-55, ports=ports, traffic=traffic, bandwidth_hz=5e6)
    (row,) = receive(scene(cell, sample_rate_hz=7.68e6))["measurements"]
    # In subframes 0 and 5 the PBCH adds a little, and its empty elements take a little.
    assert row["rsrq_db"] == pytest.approx(rsrq_db, abs=0.8)
    assert row["sinr_db"] == pytest.approx(25, abs=0.4)
    assert row["measured_bandwidth_hz"] == 4.5e6


def test_an_idle_cells_crs_are_not_taken_for_spurs(receive):
    (row,) = receive(scene(CELL, noise_db=None))["measurements"]
    assert row["sinr_db"] > 35
    assert row["rsrp_db"] == pytest.approx(CELL.rsrp_db, abs=0.02)


@pytest.mark.parametrize(
    "fields", [{"tdd_config": 0, "uplink_db": 30}, {"mbsfn": (1, 2, 3, 6, 7, 8)}], ids=str
)
def test_uplink_and_mbsfn_subframes_do_not_touch_the_levels(receive, assert_true, fields):
    capture = scene(replace(CELL, **fields))
    rows = receive(capture)["measurements"]
    assert_true(capture, rows)
    assert rows["sinr_db"][0] == pytest.approx(15, abs=1)


def test_a_cell_is_read_through_a_spur_a_gain_step_and_8_bit_samples(
    receive, assert_true, monkeypatch
):
    capture = scene(CELL, duration_s=0.2, clock_error_ppm=3, spurs=(Spur(0.0, -35),))
    clean = capture.read

    def read(start, count):
        gain = np.where(np.arange(start, start + count) < 30_000, 4, 20)
        return (np.round(128 * gain * clean(start, count)) / 128).astype(np.complex64)

    monkeypatch.setattr(capture, "read", read)
    rows = receive(capture)["measurements"]
    assert_true(capture, rows, rsrp_db=27)
    assert rows["rsrp_db"][-1] == pytest.approx(CELL.rsrp_db + 26, abs=0.5)


@pytest.mark.parametrize("delay_s", [0.0, 3.3e-3, 8.35e-3])
def test_ten_milliseconds_with_no_centre_frequency_are_enough(receive, assert_true, delay_s):
    capture = scene(replace(CELL, delay_s=delay_s), duration_s=0.01, mixer_cfo_hz=-17e3)
    capture.segments = (replace(capture.segments[0], center_frequency_hz=None),)
    rows = receive(capture)["measurements"]
    assert_true(capture, rows, cfo_hz=25, rsrp_db=1)
    assert np.isnan(rows["ssb_frequency_hz"][0])


def test_a_carrier_off_centre_is_measured_at_two_antennas(receive, assert_true):
    capture = scene(replace(CELL, frequency_hz=1816.3e6), sample_rate_hz=6e6, channels=2)
    tables = receive(capture, detect__ssb_frequency_hz=1816.3e6)
    assert_true(capture, tables["measurements"])
    channels = tables["channels"]
    assert channels["antenna"].tolist() == [0, 1] * 10
    np.testing.assert_allclose(np.abs(channels["response"]), 10 ** (CELL.rsrp_db / 20), rtol=0.15)


def test_two_equal_paths_have_half_their_distance_as_delay_spread(receive):
    first = replace(CELL, ports=1, rsrp_db=-55)
    capture = scene(first, replace(first, delay_s=first.delay_s + 2e-6), sample_rate_hz=7.68e6)
    (row,) = receive(capture)["measurements"]
    assert row["delay_spread_s"] == pytest.approx(1e-6, rel=0.05)


@pytest.mark.parametrize(
    ("pci", "late_s"),
    [(307, 0.0), (304, 1e-6), (12, 2e-6), (12, 5e-3), (307, 2.33e-3)],
    ids=["same CRS and timing", "same PSS", "CRS under data", "other half", "unsynchronised"],
)
def test_a_cell_20_db_under_a_lightly_loaded_one_is_found(receive, assert_true, pci, late_s):
    strong = replace(CELL, rsrp_db=-45, traffic=0.1)
    weak = replace(CELL, pci=pci, sfn=40, delay_s=CELL.delay_s + late_s, doppler_hz=90, traffic=0.5)
    capture = scene(strong, weak, duration_s=0.1)
    rows = receive(capture)["measurements"]
    assert_true(capture, rows, cfo_hz=25, rsrp_db=1)
    assert np.all(rows["sinr_after_sic_db"] >= rows["sinr_db"])


def test_cancelling_colliding_crs_gives_the_weak_cell_its_snr_back(receive):
    capture = scene(replace(CELL, rsrp_db=-45), replace(CELL, pci=307), duration_s=0.1)
    assert receive(capture, cancel=False)["measurements"]["pci"].tolist() == [301]
    _, weak = receive(capture)["measurements"]
    assert weak["sinr_db"] == pytest.approx(-20, abs=1)
    assert weak["sinr_after_sic_db"] == pytest.approx(15, abs=1.5)


def test_a_neighbours_prefixes_do_not_move_a_weak_cell_by_a_turn(receive, assert_true):
    weak = replace(CELL, pci=12, doppler_hz=2500)
    capture = scene(replace(CELL, rsrp_db=-55, traffic=0.3), weak, duration_s=0.1)
    assert_true(capture, receive(capture)["measurements"], cfo_hz=25, rsrp_db=1)
    assert "neighbour" in receive(capture, estimate__method="cp")["warnings"][0]


def test_a_hidden_cell_is_picked_up_when_it_rises_and_dropped_when_it_goes(receive):
    weak = replace(CELL, pci=307, on_s=0.1, off_s=0.4)
    capture = scene(replace(CELL, rsrp_db=-45), weak, duration_s=0.6)
    rows = receive(capture, detect__search_interval_s=0.2)["measurements"]
    assert np.round(rows["time_s"][rows["pci"] == 307], 2).tolist() == [0.25, 0.35]


@pytest.mark.parametrize("lost_s", [0.01234, 0.04], ids=["odd", "a whole PBCH period"])
def test_the_cell_is_found_again_after_dropped_samples(receive, lost_s):
    capture = scene(CELL, duration_s=0.4, drops=(Drop(0.1305, lost_s),))
    tables = receive(capture)
    assert tables["blocks"]["after_gap"].sum() == 1
    truth, rows = capture.truth(), tables["measurements"]
    first = truth[np.abs(truth["sample"][:, None] - rows["sample"]).argmin(axis=0)]
    assert np.array_equal(rows["sfn"], first["sfn"])
    assert rows["n_ssb"].sum() >= len(truth) - 2


def test_stretches_share_out_the_half_frames_exactly():
    capture = scene(replace(CELL, delay_s=0.0), duration_s=0.2)
    settings, cut = Overrides(values={"detect.rat": "lte"}).apply(), 20 * 9600 + 823
    stretches = (
        Stretch(capture, capture.segments[0], *span) for span in ((0, cut), (cut, 384_000))
    )
    found = [LteReceiver(part, settings).detect().tables["detections"] for part in stretches]
    assert [len(rows) for rows in found] == [20, 20]


@pytest.mark.parametrize(
    "capture",
    [
        scene(noise_db=None),
        scene(duration_s=0.001),
        scene(duration_s=0.2, spurs=(Spur(45e3, -30), Spur(-300e3, -50))),
        SceneCapture(Scene(nr=(NrCell(pci=3, pattern="A4", traffic=1.0),), duration_s=0.04)),
    ],
    ids=["silence", "a millisecond", "noise and tones", "NR"],
)
def test_no_cell_is_invented(receive, capture):
    tables = receive(capture)
    assert len(tables["detections"]) == len(tables["measurements"]) == 0
    assert len(tables["floors"]) == len(tables["blocks"])


def test_a_band_that_cannot_hold_the_carrier_is_refused(receive):
    with pytest.raises(InputError, match=r"at least 1\.92"):
        receive(scene(sample_rate_hz=1e6))
    with pytest.raises(InputError, match="--ssb-frequency"):
        receive(scene(), detect__ssb_frequency_hz=1816e6)


def test_a_scene_with_impossible_subframes_is_refused():
    with pytest.raises(ValueError, match="mbsfn"):
        scene(replace(CELL, mbsfn=(5,)))
    with pytest.raises(ValueError, match="tdd_config"):
        scene(replace(CELL, uplink_db=10))


@pytest.mark.parametrize("cfo_hz", np.arange(0, 2600, 500))
def test_a_faint_cell_is_found_wherever_its_cfo_lies_between_the_searchs_steps(
    receive, assert_true, cfo_hz
):
    capture = scene(replace(CELL, ports=1, rsrp_db=-81), duration_s=0.03, mixer_cfo_hz=cfo_hz)
    rows = receive(capture, cancel=False, detect__max_cfo_hz=5e3)["measurements"]
    assert_true(capture, rows, cfo_hz=120, rsrp_db=1.5)


def test_an_unplugged_antenna_costs_nothing(receive, assert_true, monkeypatch):
    capture = scene(CELL, channels=2)
    both = capture.read
    monkeypatch.setattr(capture, "read", lambda *span: both(*span) * np.float32([[0], [1]]))
    rows = receive(capture, cancel=False)["measurements"]
    assert_true(capture, rows)
    assert rows["sinr_db"][0] == pytest.approx(15, abs=0.5)
    assert np.isnan(rows["sinr_after_sic_db"][0])
