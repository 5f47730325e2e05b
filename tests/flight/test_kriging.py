"""The Gaussian process, on simulated fields whose truth is known."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from cfotool.flight.maps.censoring import mean_with_silent_db
from cfotool.flight.maps.covariance import POSE, Covariance, Pairs
from cfotool.flight.maps.field import Field, levels_at
from cfotool.flight.maps.fitting import fit_covariance
from cfotool.flight.maps.kriging import Readings


def lines(north_m, up_m=50.0, count=40):
    """Lines flown east and west in turn, with a reading every 10 m and every second."""
    leg, step = np.divmod(np.arange(len(north_m) * count), count)
    poses = np.zeros(len(leg), POSE)
    east_m = 10.0 * np.where(leg % 2, count - 1 - step, step)
    poses["place_m"], poses["up_m"] = east_m + 1j * np.take(north_m, leg), up_m
    poses["time_s"], poses["heading"] = np.arange(len(leg)) + 1e3 * up_m, 1 - 2 * (leg % 2)
    poses["flight"] = up_m
    return poses


def fitted(poses, rsrp_db, std_db=0.0, heard=None):
    legs = np.cumsum(np.r_[0, np.diff(poses["place_m"].imag) != 0])
    ones = np.ones(len(poses))
    values = np.column_stack([rsrp_db, ones * np.nan, np.minimum(rsrp_db + 70, -11)])
    readings = Readings(
        poses, legs, ones, values, std_db**2 * ones, ones > 0 if heard is None else heard
    )
    own = readings.take(readings.heard)
    return Field(readings, fit_covariance([own.scaled(max(own.values[:, 0].std(), 1))]))


def predicted(field, targets, averaged=False):
    found = levels_at([field], targets, np.ones((1, len(targets)), bool), averaged, 60)
    return found[0][0, :, 0], found[1][0, :, 0]


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


FLOWN, BETWEEN = lines(50 * np.arange(9)), lines(25 + 50 * np.arange(8))


@pytest.fixture(scope="module")
def shadowing():
    """Errors and stated errors in three fields of 6 dB, and the least RMS error possible."""
    at = np.r_[FLOWN, BETWEEN]["place_m"]
    covariance = 36 * np.exp(-cdist(*[np.c_[at.real, at.imag]] * 2) / 80) + np.eye(len(at))
    n = len(FLOWN)
    draws = np.linalg.cholesky(covariance) @ np.random.default_rng(1).normal(size=(len(at), 3)) - 80
    fields = [fitted(FLOWN, each[:n]) for each in draws.T]
    values, std = np.stack([predicted(field, BETWEEN) for field in fields], axis=-1)
    ideal = np.linalg.solve(covariance[:n, :n], covariance[:n, n:]).T @ (draws[:n] + 80) - 80
    return fields, values - draws[n:], std, rms(ideal - draws[n:])


def test_kriging_comes_within_a_tenth_of_the_best_possible_error(shadowing):
    _, errors, _, bound_db = shadowing
    assert rms(errors) < 1.1 * bound_db


def test_the_stated_errors_are_the_real_ones(shadowing):
    _, errors, std, _ = shadowing
    assert rms(errors / std) == pytest.approx(1, abs=0.15)


def test_withholding_whole_legs_does_not_flatter(shadowing):
    fields, errors, _, _ = shadowing
    for field in fields:
        assert field.figures()["legs"] == 9
        assert rms(errors) < field.figures()["rsrp_error_db"] < 6


def test_a_flown_place_is_surer_than_one_between_lines_but_not_exact(shadowing):
    fields, _, std, _ = shadowing
    assert 1 < predicted(fields[0], FLOWN)[1].mean() < 0.9 * std[:, 0].mean()


def test_rsrq_does_not_overshoot_its_ceiling(shadowing):
    levels_db, _ = levels_at(shadowing[0], BETWEEN, np.ones((3, len(BETWEEN)), bool), True, 60)
    assert levels_db[..., 2].max() == pytest.approx(-11)


def test_an_airframe_that_shades_one_heading_leaves_no_stripes():
    truth_db = -70 - FLOWN["place_m"].real / 40
    noise_db = np.random.default_rng(2).normal(0, 1, len(FLOWN))
    field = fitted(FLOWN, truth_db + 4 * FLOWN["heading"].real + noise_db)
    assert rms(predicted(field, FLOWN, averaged=True)[0] - truth_db) < 0.7
    back = FLOWN.copy()
    back["heading"] *= -1
    assert rms(predicted(field, back)[0] - truth_db - 4 * back["heading"].real) < 0.7
    figures = field.figures()
    assert figures["rsrp_error_db"] == pytest.approx(np.hypot(4, 1), rel=0.15)
    assert figures["rsrp_error_with_heading_db"] < 1.5


def test_flights_at_two_heights_give_the_one_between():
    def truth_db(poses):
        return -80 + 5 * np.sin(poses["place_m"].real / 60) - poses["up_m"] / 5

    low, middle, high = (lines([0, 50, 100], up_m) for up_m in (30, 50, 70))
    poses = np.r_[low, high]
    field = fitted(poses, truth_db(poses) + np.random.default_rng(3).normal(0, 1, len(poses)))
    assert rms(predicted(field, middle)[0] - truth_db(middle)) < 0.7


def test_readings_with_large_errors_count_for_little():
    poses, rng = FLOWN[:160], np.random.default_rng(4)
    std_db = np.where(rng.random(len(poses)) < 0.5, 8, 0.2)
    truth_db = -80 + 5 * np.sin(poses["place_m"].real / 60)
    field = fitted(poses, truth_db + rng.normal(0, std_db), std_db)
    assert rms(predicted(field, poses)[0] - truth_db) < 0.5


def test_passes_that_heard_nothing_pull_a_beam_under_the_floor():
    poses = FLOWN[:200]
    truth_db = -90 - poses["place_m"].real / 20
    level_db = truth_db + np.random.default_rng(5).normal(0, 4, len(poses))
    heard, near_floor = level_db > -103, abs(truth_db + 103) < 2
    ignoring = fitted(poses[heard], level_db[heard])
    counting = fitted(poses, np.maximum(level_db, -103), heard=heard)
    assert (predicted(ignoring, poses)[0] - truth_db)[near_floor].mean() > 2
    assert abs((predicted(counting, poses)[0] - truth_db)[near_floor].mean()) < 1


@pytest.mark.parametrize("spread_db", [1, 5])
@pytest.mark.parametrize("z", [-1, 0, 1])
def test_silent_blocks_restore_the_mean_power_of_a_pass(spread_db, z):
    level_db = np.random.default_rng(6).normal(z * spread_db, spread_db, 20_000)
    power, heard = 10 ** (level_db / 10), level_db > 0
    found_db = mean_with_silent_db(10 * np.log10(power[heard].mean()), heard.mean(), 0.0)
    assert found_db == pytest.approx(10 * np.log10(power.mean()), abs=0.5)


def test_the_slopes_are_the_derivatives_of_the_covariance():
    poses = np.r_[lines([0, 30], 40, 4), lines([10], 60, 4)]
    pairs, logs = Pairs.of(poses), np.log(Covariance())
    slopes = Covariance().with_slopes(pairs, np.ones(len(poses)))[1]
    for step, slope in zip(0.01 * np.eye(len(logs))[:-1], slopes, strict=False):  # but the noise
        up, down = (Covariance(*np.exp(logs + each)).among(pairs) for each in (step, -step))
        assert (up - down) / 0.02 == pytest.approx(slope, abs=1e-4)


@pytest.mark.parametrize("count", [1, 2, 3, 11, 300])
def test_a_constant_at_one_place_stays_constant(count):
    poses = np.zeros(count, POSE)
    values, std = predicted(fitted(poses, np.full(count, -70.0)), FLOWN[:3])
    assert values == pytest.approx(-70, abs=1e-3)
    assert ((std > 0) & (std < 12)).all()
