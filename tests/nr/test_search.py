"""The savings of the search: across a band, and from one snapshot to the next."""

from dataclasses import replace

import numpy as np
import pytest

from cfotool.nr.acquire import Acquirer
from cfotool.nr.receiver import NrReceiver
from cfotool.nr.standard.bands import band_spacings_hz
from cfotool.receiver.interface import Stretch
from cfotool.results.radio_tables import name_rat
from cfotool.settings import Settings
from cfotool.simulation.capture import SceneCapture
from cfotool.simulation.nr import NrCell
from cfotool.simulation.radio import Radio
from cfotool.simulation.scene import Scene
from cfotool.stages.cluster_ssb import cluster

RADIO = Radio(sample_rate_hz=7.68e6, center_frequency_hz=3600.48e6, noise_db=-85, clock_error_ppm=1)
STRONG = NrCell(pci=101, rsrp_db=-50, beams=(0, 1), sfn=40)
NEXT = NrCell(pci=348, rsrp_db=-54, beams=(0, 1), sfn=700, delay_s=2e-6)
HIDDEN = NrCell(pci=770, rsrp_db=-75, beams=(0, 1), sfn=40, delay_s=4e-6)


def receive(*cells, before=None, radio=RADIO, duration_s=0.04):
    """The tables of one stretch, and its truth."""
    capture = SceneCapture(Scene(duration_s=duration_s, receiver=radio, nr=cells))
    stretch = Stretch(capture, capture.segments[0], 0, capture.n_samples, before or {})
    receiver = NrReceiver(stretch, Settings())
    tables = dict(receiver.detect().tables)
    tables |= cluster(tables["detections"], stretch, Settings()).tables
    tables |= receiver.sic(tables["blocks"], tables["bursts"]).tables
    return {name: name_rat(rows, "nr") for name, rows in tables.items()}, capture.truth()


def later(cell, **changes):
    """The cell three seconds on, in a snapshot that starts at another point of the frame."""
    moved = replace(cell, sfn=(cell.sfn + 300) % 1024, delay_s=cell.delay_s + 7.3e-3)
    return replace(moved, doppler_hz=150, **changes)


def assert_true(tables, truth):
    rows = tables["measurements"]
    assert set(rows["pci"]) == set(truth["pci"])
    for row in rows:
        own = truth[(truth["pci"] == row["pci"]) & (truth["beam"] == row["beam"])]
        sent = own[abs(own["sample"] - row["sample"]).argmin()]
        assert abs(sent["sample"] - row["sample"]) < 2 and row["sfn"] == sent["sfn"]
        assert abs(row["rsrp_db"] - sent["rsrp_db"]) < 1
        assert abs(row["cfo_hz"] - sent["cfo_hz"]) < 5 * row["cfo_std_hz"] + 2


@pytest.fixture(scope="module")
def first():
    return receive(STRONG, NEXT, HIDDEN)[0]


def test_the_cells_of_the_snapshot_before_are_not_acquired_again(first, monkeypatch):
    monkeypatch.setattr(Acquirer, "acquire", lambda *arguments: None)
    assert_true(*receive(*map(later, (STRONG, NEXT, HIDDEN)), before=first))


@pytest.mark.parametrize(
    "cells",
    [
        pytest.param((later(STRONG), later(HIDDEN, pci=55)), id="two leave and one comes"),
        pytest.param((later(STRONG), NEXT), id="one falls out of step"),
        pytest.param((later(STRONG), later(NEXT, sfn=3)), id="one restarts its frame numbers"),
        pytest.param((later(NEXT), later(STRONG, rsrp_db=-72)), id="the strongest sinks"),
    ],
)
def test_a_snapshot_is_not_misled_by_the_one_before(first, cells):
    assert_true(*receive(*cells, before=first))


def test_a_jump_of_the_oscillator_between_snapshots_loses_no_cell(first):
    radio = replace(RADIO, clock_error_ppm=-3)
    assert_true(*receive(later(STRONG), later(NEXT), before=first, radio=radio))


def test_a_faint_cell_is_found_on_another_raster_point_than_a_strong_one():
    radio = replace(RADIO, sample_rate_hz=11.52e6, center_frequency_hz=1842e6)
    strong = NrCell(pci=7, rsrp_db=-60, pattern="A4", beams=(0,), ssb_frequency_hz=1839.65e6)
    faint = replace(strong, pci=500, rsrp_db=-95, ssb_frequency_hz=1844.55e6, delay_s=3e-3)
    found = receive(strong, faint, radio=radio, duration_s=0.2)[0]["detections"]
    places = np.unique(found[["pci", "ssb_frequency_hz"]]).tolist()
    assert places == [(7, 1839.65e6), (500, 1844.55e6)]


@pytest.mark.parametrize(
    ("mhz", "khz"),
    [(1842, [15]), (2140, [15, 30]), (2320, [30]), (3500, [30]), (2440, [15, 30])],
    ids=["n3", "n66", "n40", "n78", "no band"],
)
def test_the_spacings_are_those_of_the_band(mhz, khz):
    assert band_spacings_hz(1e6 * mhz) == tuple(1e3 * each for each in khz)


def test_a_faint_cell_is_found_at_the_spacing_that_the_strong_one_does_not_use():
    radio = replace(RADIO, sample_rate_hz=12.345e6, center_frequency_hz=2140e6)
    strong = NrCell(pci=7, rsrp_db=-60, pattern="A4", beams=(0,), ssb_frequency_hz=2137.25e6)
    faint = NrCell(pci=500, rsrp_db=-98, pattern="B4", beams=(0,), ssb_frequency_hz=2142.15e6)
    found = receive(strong, replace(faint, delay_s=5e-3), radio=radio, duration_s=0.2)[0]
    assert np.unique(found["detections"][["pci", "scs_hz"]]).tolist() == [(7, 15e3), (500, 30e3)]
