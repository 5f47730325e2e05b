import numpy as np
import pytest
from scipy.spatial.distance import cdist

from cfotool.flight.maps.kriging import krige

SQUARES_M = 10.0 * np.mgrid[:40, :41].reshape(2, -1).T
ON_LINE = SQUARES_M[:, 1] % 50 == 0


def kriged(field):
    found = krige(SQUARES_M[ON_LINE], field[ON_LINE], SQUARES_M[~ON_LINE], 10.0)
    return found, found.values - field[~ON_LINE]


@pytest.fixture(scope="module")
def shadowing():
    """Six fields of 6 dB, and the RMS error of the best possible linear predictor."""
    covariance = 36 * np.exp(-cdist(SQUARES_M, SQUARES_M) / 80)
    fields = np.linalg.cholesky(covariance) @ np.random.default_rng(1).normal(
        size=(len(SQUARES_M), 6)
    )
    cross = covariance[ON_LINE][:, ~ON_LINE]
    explained = cross * np.linalg.solve(covariance[ON_LINE][:, ON_LINE], cross)
    return fields - 80, np.sqrt(36 - explained.sum(axis=0).mean())


def test_kriging_comes_within_a_tenth_of_the_best_possible_error(shadowing):
    fields, bound_db = shadowing
    errors = [kriged(field[:, None])[1] for field in fields.T]
    assert np.sqrt(np.mean(np.square(errors))) < 1.1 * bound_db


def test_the_stated_errors_are_the_real_ones(shadowing):
    found, errors = kriged(shadowing[0])
    assert found.error.mean() == pytest.approx(errors.std(), rel=0.2)
    assert np.mean(abs(errors) < 2 * found.std) == pytest.approx(0.95, abs=0.04)


def test_uncertainty_grows_away_from_the_lines(shadowing):
    found, _ = kriged(shadowing[0])
    beside = np.isin(SQUARES_M[~ON_LINE, 1] % 50, (10, 40))
    assert found.std[~beside].mean() > 1.1 * found.std[beside].mean()


def test_white_noise_is_averaged_and_not_followed():
    noise = np.random.default_rng(2).normal(size=(len(SQUARES_M), 1))
    found, _ = kriged(noise)
    assert found.values.std() < 0.3
    assert found.error == pytest.approx(1, rel=0.2)


def test_a_constant_stays_constant():
    found, errors = kriged(np.full((len(SQUARES_M), 2), -70.0))
    assert abs(errors).max() < 1e-6
    assert found.std.max() < 1e-6


@pytest.mark.parametrize("seed", range(12))
def test_any_scatter_of_ten_or_more_squares_can_be_kriged(seed):
    rng = np.random.default_rng(seed)
    side, count = rng.choice([4, 30, 1000]), rng.integers(11, 17)
    squares_m = 10.0 * np.column_stack(np.divmod(rng.choice(side**2, count, replace=False), side))
    values = rng.normal(-80, 5, (10, 2))
    found = krige(squares_m[:10], values, squares_m[10:], 10.0)
    assert abs(found.values + 80).max() < 30
    assert ((found.std > 0) & (found.std < 30)).all()
