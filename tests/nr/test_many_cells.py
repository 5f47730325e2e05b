"""Simulated cells that overlap, come and go, or are not there at all."""

from dataclasses import replace

import numpy as np
import pytest

from cfotool.simulation.nr import NrCell
from cfotool.simulation.radio import Drop, Spur

STRONG = NrCell(pci=30, rsrp_db=-45, delay_s=4e-3, echo_db=-12, distortion_db=-35)
WEAK = replace(STRONG, pci=603, rsrp_db=-70, delay_s=4.003e-3, doppler_hz=-150)


def test_a_cell_40_db_under_one_with_its_pss_is_measured_and_decoded(hear):
    heard = hear(STRONG, replace(WEAK, rsrp_db=-85), duration_s=0.2)
    heard.assert_true(rsrp_db=1.0)
    cells = heard.tables["cells"][["pci", "proof", "found_by"]].tolist()
    assert cells == [(30, b"crc", b"detect"), (603, b"crc", b"sic")]
    assert np.median(heard.of(603)["sinr_db"]) == pytest.approx(-40, abs=1)


def test_twelve_synchronised_cells_are_all_heard_over_one_floor_in_every_block(hear):
    rng = np.random.default_rng(3)
    cells = [
        replace(STRONG, pci=int(pci), rsrp_db=level, delay_s=4e-3 + delay_s, doppler_hz=hz)
        for pci, level, delay_s, hz in zip(
            rng.choice(1008, 12, replace=False),
            np.linspace(-50, -80, 12),
            rng.uniform(0, 10e-6, 12),
            rng.uniform(-200, 200, 12),
            strict=True,
        )
    ]
    heard = hear(*cells, duration_s=0.3)
    heard.assert_true(rsrp_db=0.7)
    floors_db = heard.rows["rsrp_db"] - heard.rows["sinr_after_sic_db"]
    assert np.ptp([np.median(floors_db[heard.rows["pci"] == cell.pci]) for cell in cells]) < 2.0


@pytest.mark.parametrize("late_s", [-25e-6, 11e-6, 60e-6, 130e-6, 1.1e-3, 9.3e-3])
def test_a_weak_cell_is_found_at_any_delay(hear, late_s):
    hear(STRONG, replace(WEAK, delay_s=4e-3 + late_s)).assert_true()


@pytest.mark.parametrize(("strong_s", "weak_s"), [(0.02, 0.08), (0.04, 0.01), (0.005, 0.02)])
def test_cells_need_not_share_a_period(hear, strong_s, weak_s):
    cells = replace(STRONG, period_s=strong_s, beams=(0, 1)), replace(WEAK, period_s=weak_s)
    heard = hear(*cells, duration_s=0.2)
    heard.assert_true()
    assert set(heard.of(603)["period_s"]) == {weak_s}


def test_one_pci_at_two_timings_is_two_cells(hear):
    heard = hear(STRONG, replace(WEAK, pci=30, delay_s=11.3e-3, sfn=400), duration_s=0.3)
    heard.assert_true()
    assert heard.tables["cells"]["pci"].tolist() == [30, 30]
    assert len(heard.tables["gaps"]) == 0


def test_cells_on_two_frequencies_are_both_found(hear):
    other = replace(WEAK, ssb_frequency_hz=3600.48e6 + 5.76e6, beams=(1,))
    here = replace(STRONG, ssb_frequency_hz=3600.48e6 - 2.88e6, beams=(1,))
    hear(here, other, duration_s=0.02, sample_rate_hz=23.04e6).assert_true()


@pytest.mark.parametrize("delay_s", [4.003e-3, 13e-3])
def test_a_cell_that_rises_is_heard_within_a_second_and_gets_no_rows_once_gone(hear, delay_s):
    rising = replace(WEAK, delay_s=delay_s, beams=(0, 4), on_s=0.25, off_s=1.45)
    heard = hear(replace(STRONG, beams=(0,)), rising, duration_s=1.7)
    heard.assert_true(coverage=0.6)
    assert heard.of(603)["time_s"].min() < 1.25
    assert heard.of(603)["time_s"].max() > 1.38
    assert len(heard.tables["gaps"]) == 0


@pytest.mark.parametrize("lost_s", [0.3e-3, 7.7e-3, 20e-3, 0.25])
def test_after_dropped_samples_all_cells_lock_again_and_the_gap_is_measured(hear, lost_s):
    cells = (replace(each, beams=(0, 3)) for each in (STRONG, WEAK))
    heard = hear(*cells, duration_s=0.5 + lost_s, drops=(Drop(0.252, lost_s),))
    heard.assert_true(coverage=0.9)
    assert heard.tables["gaps"]["lost_s"] == pytest.approx([lost_s], abs=1e-6)
    assert heard.tables["gaps"]["sample"] / heard.rate_hz == pytest.approx([0.252], abs=0.021)
    assert len(heard.tables["cells"]) == 2


def test_without_cancellation_a_shared_pss_does_not_bias_the_stronger_cell(hear):
    twin = replace(WEAK, rsrp_db=-48, delay_s=4.0002e-3)
    heard = hear(STRONG, twin, cancel=False)
    heard.assert_true(rsrp_db=1.0, cfo_slack_hz=40)
    assert np.isnan(heard.rows["sinr_after_sic_db"]).all()


@pytest.mark.parametrize("rate_hz", [7.68e6, 11.52e6])
def test_a_noise_free_cell_has_no_ghosts(hear, rate_hz):
    clean = NrCell(pci=77, rsrp_db=-40, delay_s=1.00003e-3, beams=(0, 1, 5))
    heard = hear(clean, noise_db=None, sample_rate_hz=rate_hz)
    heard.assert_true(rsrp_db=0.05)
    assert len(heard.rows) == 3


def test_noise_tones_and_traffic_without_ssbs_hold_no_cell(hear):
    loaded = NrCell(pci=5, rsrp_db=-60, beams=(), traffic=0.7, bandwidth_hz=7e6)
    heard = hear(loaded, duration_s=0.2, spurs=(Spur(0.0, -30), Spur(1.01e6, -40)))
    assert len(heard.rows) == len(heard.tables["detections"]) == 0
    assert len(heard.tables["floors"]) == 2


def test_cancellation_goes_on_when_the_strong_cell_restarts_its_frame_count(hear):
    before, after = replace(STRONG, off_s=0.2), replace(STRONG, on_s=0.2, sfn=333)
    heard = hear(before, after, replace(WEAK, rsrp_db=-75), duration_s=0.4)
    heard.assert_true(coverage=0.9)


# At one delay the shared PSS also pulls the CFOs by a few hertz, a limit that the docs state.
@pytest.mark.parametrize(
    ("boost_db", "seed", "slack_hz"), [(0.0, 1, 2), (3.0, 1, 2), (3.0, 2, 2), (3.0, 3, 10)]
)
def test_the_level_of_a_pss_is_not_mistaken_under_cells_that_share_it(
    hear, boost_db, seed, slack_hz
):
    cells = [
        replace(WEAK, pci=pci, rsrp_db=level_db, doppler_hz=hz, pss_boost_db=boost_db)
        for pci, level_db, hz in [(30, -58, 10), (333, -66, -140), (603, -74, 90)]
    ]
    hear(*cells, seed=seed).assert_true(rsrp_db=0.3, cfo_slack_hz=slack_hz)


def test_a_drop_after_the_second_burst_is_a_gap_too(hear):
    often = replace(WEAK, rsrp_db=-60, period_s=0.005)
    heard = hear(STRONG, often, duration_s=0.25, drops=(Drop(0.033, 0.02511),))
    assert heard.tables["gaps"]["lost_s"] == pytest.approx([0.02511], abs=1e-6)
    assert len(heard.tables["cells"]) == 2
