"""The paper's estimator and its experiment."""

import numpy as np
import pytest

from cfotool import experiments
from cfotool.estimators import smoother
from cfotool.estimators.doppler import MAX_DILUTION, dilution, predict_channel, split_offsets


def uplink_hz(angles, oscillator_hz=2670.0, doppler_hz=500.0, direction=2.5):
    return oscillator_hz + doppler_hz * np.cos(angles - direction)


@pytest.mark.parametrize("direction", [0.4, 2.5, -2.5, -0.4])
def test_three_directions_give_the_exact_answer_in_every_quadrant(direction):
    angles = np.radians([10, 100, 215])
    split = split_offsets(angles, uplink_hz(angles, direction=direction))
    found = split.oscillator_hz, split.max_doppler_hz, split.direction_rad
    assert found == pytest.approx((2670, 500, direction))


@pytest.mark.parametrize("width", [np.pi / 4, np.pi / 2, np.pi])
def test_wide_beams_shrink_the_doppler_as_equation_16_says_and_equation_18_undoes_it(width):
    rng = np.random.default_rng(16)
    angles = rng.uniform(0, 2 * np.pi, 200_000)
    seen = angles + rng.uniform(-width / 2, width / 2, len(angles))
    plain = split_offsets(seen, uplink_hz(angles))
    corrected = split_offsets(seen, uplink_hz(angles), beam_width_rad=width)
    error_hz = 4 * 500 * width / np.sqrt(12 * len(angles))  # four standard errors
    assert plain.max_doppler_hz == pytest.approx(2 / width * np.sin(width / 2) * 500, abs=error_hz)
    assert plain.max_doppler_hz < 500 - 5 * error_hz
    assert corrected.max_doppler_hz == pytest.approx(500, abs=1.5 * error_hz)
    assert plain.oscillator_hz == pytest.approx(2670, abs=error_hz)
    assert plain.direction_rad == pytest.approx(2.5, abs=1.5 * error_hz / 500)


def test_the_downlink_has_the_same_doppler_and_the_opposite_oscillator():
    angles = np.radians([10, 100, 215, 300])
    downlink_hz = uplink_hz(angles, oscillator_hz=-2670)
    assert split_offsets(angles, uplink_hz(angles)).downlink_hz(angles) == pytest.approx(
        downlink_hz
    )
    from_below = split_offsets(angles, downlink_hz, uplink=False)
    assert from_below.uplink_hz(angles) == pytest.approx(uplink_hz(angles))


def test_the_predicted_channel_turns_with_the_delay_in_both_terms():
    angles, channel = np.radians([10, 100, 215]), np.array([1, 2j, -0.5])
    split = split_offsets(angles, uplink_hz(angles))
    later = channel * np.exp(2j * np.pi * uplink_hz(angles, oscillator_hz=-2670) * 0.0013)
    assert predict_channel(channel, split, angles, 0.0013) == pytest.approx(later)
    assert predict_channel(channel, split, angles, 0.0) == pytest.approx(channel)


def test_opposite_directions_count_as_two_but_a_narrow_fan_is_degenerate():
    assert dilution(np.radians([0, 180, 90])) < 2
    assert dilution(np.radians([0, 180, 0, 180])) > MAX_DILUTION
    assert dilution(np.radians([40, 42, 44])) > MAX_DILUTION


def test_narrow_beams_and_more_units_help_and_compensation_keeps_most_of_the_rate():
    errors, rates, gains, variants = (
        s.columns for s in experiments.run("doppler", 300, 1, min).sheets
    )
    by_units = np.reshape(errors["max_doppler_nmse_db"], (3, -1))
    assert np.diff(by_units[2]) == pytest.approx(-6, abs=0.7)  # each beam is half the last
    assert (np.diff(by_units, axis=0) < 0).all()
    assert rates["ideal"] == pytest.approx([2 * np.log2(101)] * len(rates["ideal"]))
    assert (np.greater(rates["compensated"], rates["uncompensated"])).all()
    ratios = np.divide(gains["gain_2_devices_percent"], gains["paper_percent"])[[0, -1]]
    assert ((ratios > 0.55) & (ratios < 1.45)).all()
    without_loss = np.equal(variants["variant"], "no path loss")
    assert (np.compress(without_loss, variants["gain_percent"]) > 1.8 * np.array([127, 150])).all()


def test_the_banded_solver_agrees_with_dense_least_squares():
    rng = np.random.default_rng(1)
    count, blocks, cells = 60, 7, 3
    time_s = np.cumsum(rng.uniform(0.5, 2, blocks))
    seen = smoother.Observations(
        value=rng.normal(size=count),
        weight=rng.uniform(1, 3, count),
        block=rng.integers(blocks, size=count),
        state_design=rng.normal(size=(count, 2)),
        cell=rng.integers(cells, size=count),
        cell_design=rng.normal(size=(count, 2)),
    )
    processes = [smoother.random_walk(time_s, 0.4, 5.0), smoother.reverting(time_s, 1.5, 3.0)]
    reduced, std = (
        smoother.Reduced(smoother.Normals(seen, blocks, cells), processes),
        np.full((3, 2), 2.0),
    )

    design = np.zeros((count, blocks + cells, 2))
    design[np.arange(count), seen.block] = seen.state_design
    design[np.arange(count), blocks + seen.cell] = seen.cell_design
    design = design.reshape(count, -1)
    prior = 4 * np.eye(design.shape[1])
    prior[0:14:2, 0:14:2] = 25 + 0.16 * (np.minimum.outer(time_s, time_s) - time_s[0])
    prior[1:14:2, 1:14:2] = 2.25 * np.exp(-abs(np.subtract.outer(time_s, time_s)) / 3)
    covariance = np.linalg.inv(design.T * seen.weight @ design + np.linalg.inv(prior))
    expected = covariance @ (design.T * seen.weight) @ seen.value

    constants = reduced.solve(std)[0]
    assert np.r_[reduced.states(constants), constants].ravel() == pytest.approx(expected)
    own = np.einsum("bibj->bij", covariance[:14, :14].reshape(7, 2, 7, 2))
    assert reduced.state_covariance() + reduced.inherited_covariance(std) == pytest.approx(own)
