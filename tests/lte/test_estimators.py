"""The paper's claims, on its own set-up: one subframe of 20 MHz at four antennas."""

import numpy as np
import pytest

from cfotool.estimators.cp_crs import cp_crs_hz, cp_sign_hz
from cfotool.experiments.lte import COLUMNS, PAPER_ERROR_HZ, crs_error_hz, estimates_hz
from cfotool.simulation.draws import generator


def errors_hz(cfo_hz, trials=1, channel="AWGN", snr_db=15.0):
    found = [estimates_hz(generator(cfo_hz, k), channel, snr_db, cfo_hz) for k in range(trials)]
    return dict(zip(COLUMNS, np.array(found).T - cfo_hz, strict=True))


@pytest.mark.parametrize(
    ("cfo_hz", "holding"),
    [
        (-900, {"cp", "crs", "cp-sign", "cp-crs", "cp-crs tuned"}),
        (1100, {"cp", "cp-sign", "cp-crs", "cp-crs tuned"}),
        (-1900, {"cp", "cp-sign", "cp-crs", "cp-crs tuned"}),
        (2100, {"cp", "cp-crs", "cp-crs tuned"}),
        (-7400, {"cp", "cp-crs", "cp-crs tuned"}),
        (11000, {"cp-crs tuned"}),
    ],
)
def test_each_method_holds_within_its_range_and_no_further(cfo_hz, holding):
    assert {name for name, error in errors_hz(cfo_hz).items() if abs(error[0]) < 150} == holding


def test_at_7400_hz_removing_the_coarse_offset_reaches_the_papers_accuracy():
    rms = {name: np.sqrt(np.mean(error**2)) for name, error in errors_hz(7400, 12).items()}
    assert rms["cp-crs tuned"] < 1.6 * crs_error_hz(15.0) < PAPER_ERROR_HZ < rms["cp-crs"]


def test_in_multipath_the_crs_beat_the_prefix():
    errors = errors_hz(500, 8, "multipath", 20.0)
    assert 3 * np.std(errors["cp-crs"]) < np.std(errors["cp"])


def test_the_pss_mends_a_prefix_estimate_that_flipped_at_the_end_of_its_range():
    assert cp_crs_hz(cp_hz=-7490, crs_hz=-520, pss_hz=6800) == 7480


def test_a_sign_that_noise_decides_costs_no_turn():
    assert cp_crs_hz(cp_hz=610, crs_hz=600, pss_hz=-100) == 600
    assert cp_sign_hz(cp_hz=4, crs_hz=-1) == -1
