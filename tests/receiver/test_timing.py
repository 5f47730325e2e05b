"""The timing tracker and the weighted mean level, on arrays."""

import numpy as np
import pytest

from cfotool.receiver.levels import mean_weights
from cfotool.receiver.timing import Arrivals, events, track

TIMES_S = np.arange(25) * 0.02


def tracked(late_s, expected=1e-6, seed=0):
    noise_s = np.random.default_rng(seed).normal(0, 3e-9, len(TIMES_S))
    scores, beams = np.full(len(TIMES_S), 300.0), np.zeros(len(TIMES_S), int)
    return track(Arrivals(TIMES_S, late_s + noise_s, scores, beams, 139e-9), expected)


@pytest.mark.parametrize("drift", [1e-6, -27e-6])
@pytest.mark.parametrize("step_s", [0.3e-6, -2e-6, 30e-6])
def test_drift_is_measured_through_a_step_even_against_the_expected_one(drift, step_s):
    found = tracked(drift * TIMES_S + step_s * (TIMES_S > 0.15))
    assert found.drift(1e-6) == pytest.approx(drift, abs=0.05e-6)
    assert [step.late_s for step in found.steps] == pytest.approx([step_s], abs=20e-9)


def test_a_step_is_common_only_if_most_cells_make_it():
    steady = 1e-6 * TIMES_S
    stepped = steady - 1e-6 * (TIMES_S > 0.25)
    for cells, is_common in (
        ((stepped, stepped, stepped), True),
        ((stepped, steady, steady), False),
    ):
        found = events([tracked(late_s, seed=seed) for seed, late_s in enumerate(cells)])
        assert [(event.is_common, event.after[1]) for event in found] == [(is_common, 13)]


def test_paths_that_take_turns_are_no_event():
    assert not events([tracked(1e-6 * TIMES_S + 2e-6 * (np.arange(25) // 4 % 2))])


@pytest.mark.parametrize("fading", [0.0, 0.05, 0.5])
def test_the_mean_level_is_unbiased_and_its_error_is_not_understated(fading):
    rng = np.random.default_rng(1)
    true = 1 + fading * rng.standard_normal((4000, 5))
    deviations = np.where(rng.random(true.shape) < 0.4, 0.5, 0.02)
    levels = true + deviations * rng.standard_normal(true.shape)
    weights, variance = mean_weights(
        levels, deviations**2, np.ones(4000), np.ones(true.shape, bool)
    )
    errors = np.vecdot(weights, levels) - true.mean(axis=1)
    assert abs(errors.mean()) < 0.01
    assert np.mean(np.abs(errors) < 2 * np.sqrt(variance)) > 0.85
    assert errors.std() < 1.2 * (levels - true).mean(axis=1).std()
