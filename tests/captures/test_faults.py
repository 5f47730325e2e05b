import numpy as np
import pytest

from cfotool.captures.faults import sample_warnings
from cfotool.captures.health import inspect


@pytest.fixture
def said(write_sigmf, opened):
    """The warnings about I and Q of shape (samples, antennas, 2), rounded to 8 bits."""

    def said(values):
        data = np.ascontiguousarray(values.round(), "i1")
        capture = opened(write_sigmf(data, datatype="ci8", num_channels=values.shape[1]))
        health = inspect(capture, capture.segments[0], 0, capture.n_samples)
        return " ".join(sample_warnings(capture, health))

    return said


@pytest.fixture
def noise():
    return np.random.default_rng(1).normal(0, 1, (100_000, 2, 2))


def test_a_dead_i_q_or_antenna_is_named(said, noise):
    assert not said(10 * noise)
    assert said(noise[:, :1] * [10, 0]).startswith("Q of the recording is dead")
    assert said(noise * [[10, 10], [0.5, 10]] + 3).startswith("I of antenna 1")
    assert "copy of I" in said(10 * noise[:, :1, [0, 0]])
    words = said(noise * [[10], [0]])
    assert "antenna 1" in words and "zeros" not in words


@pytest.mark.parametrize("counts", [0.01, 0.15, 0.4])
def test_a_weak_recording_is_told_of_its_gain_and_not_of_zeros(counts, said, noise):
    levels = np.where(np.arange(len(noise)) % 50_000 < 4000, 1.5, counts)
    words = said(noise[:, :1] * levels[:, None, None])
    assert "gain of the recording is too low" in words and "zeros" not in words


def test_zeros_in_a_recording_with_enough_gain_are_still_zeros(said, noise):
    noise[20_000:40_000] = 0
    words = said(2 * noise)
    assert "stretches of zeros" in words and "gain" not in words
