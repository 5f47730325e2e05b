"""Carriers anywhere on the raster of a recorded band."""

from dataclasses import replace

import pytest

from cfotool.simulation.capture import SceneCapture
from cfotool.simulation.lte import LteCell
from cfotool.simulation.radio import Radio, Spur
from cfotool.simulation.scene import Scene

RADIO = Radio(7.68e6, 1815e6, noise_db=-77)
CELL = LteCell(pci=301, rsrp_db=-65, bandwidth_hz=1.4e6, delay_s=1.7e-3)


def scene(*cells, duration_s=0.06, **radio):
    return SceneCapture(Scene(duration_s=duration_s, receiver=replace(RADIO, **radio), lte=cells))


def test_two_carriers_off_centre_are_found_beside_a_spur(receive, assert_true):
    loud = replace(CELL, frequency_hz=1813.4e6, bandwidth_hz=3e6, rsrp_db=-50)
    faint = replace(CELL, pci=5, frequency_hz=1817.1e6, rsrp_db=-76, tdd_config=2, traffic=1.0)
    capture = scene(loud, faint, center_frequency_hz=1815.03e6, spurs=(Spur(2.1e6, -40),))
    rows = receive(capture)["measurements"]
    assert_true(capture, rows, cfo_hz=40)
    assert rows[["pci", "ssb_frequency_hz"]].tolist() == [(301, 1813.4e6), (5, 1817.1e6)]


@pytest.mark.parametrize("clock_error_ppm", [-40, 15])
def test_the_clocks_drift_settles_the_raster_point_that_a_large_cfo_leaves_open(
    receive, clock_error_ppm
):
    cell = replace(CELL, frequency_hz=1815.8e6)
    capture = scene(cell, sample_rate_hz=3.2e6, clock_error_ppm=clock_error_ppm)
    rows = receive(capture, cancel=False, detect__max_cfo_hz=100e3)["measurements"]
    assert rows["ssb_frequency_hz"].tolist() == [1815.8e6]


def test_a_cfo_of_a_whole_raster_step_gives_a_warning_and_no_wrong_carrier(receive):
    tables = receive(scene(CELL, sample_rate_hz=1.92e6, clock_error_ppm=50))
    assert not len(tables["measurements"])
    assert "1815.0 MHz" in tables["warnings"][0]
