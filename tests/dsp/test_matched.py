import numpy as np
import pytest

from cfotool.dsp.matched import MatchedFilter, cfo_grid_hz

RATE_HZ, SCS_HZ = 10e6, 15e3


def noise(rng, count):
    return (rng.standard_normal((1, count, 2)) * 0.5**0.5).astype("f4").view("c8")[..., 0]


def search(samples, symbols, false_alarms, threads=1):
    matched = MatchedFilter(symbols, SCS_HZ, RATE_HZ, 192, cfo_grid_hz(20e3, SCS_HZ / 2))
    padded = np.pad(samples, ((0, 0), (0, 30_000)))
    periods = np.arange(4) * 50_000
    return matched.peaks(
        lambda at, n: padded[:, at : at + n], periods, 50_000, [0, 1.2e6], false_alarms, threads
    )


def test_a_repeated_symbol_under_the_noise_is_found_beside_a_strong_tone():
    rng = np.random.default_rng(1)
    symbols = rng.choice([-1.0, 1.0], (3, 127))
    samples = noise(rng, 200_000) + 10 * np.exp(2j * np.pi * 0.1234 * np.arange(200_000))
    hz = (np.arange(127) - 63) * SCS_HZ + 1.2e6 + 10e3
    wave = symbols[2] @ np.exp(2j * np.pi * np.outer(hz, np.arange(666)) / RATE_HZ) * 0.02
    for period in range(4):
        samples[0, period * 50_000 + 31_234 :][:666] += wave
    best = search(samples.astype("c8"), symbols, 1)[0]
    assert (best.symbol, best.offset_hz) == (2, 1.2e6)
    assert best.sample == pytest.approx(31_234, abs=4)
    assert best.cfo_hz == pytest.approx(10e3, abs=4e3)


def test_noise_gives_no_more_false_alarms_than_asked_for_and_silence_none():
    rng = np.random.default_rng(2)
    symbols = rng.choice([-1.0, 1.0], (3, 127))
    assert 20 < len(search(noise(rng, 200_000), symbols, 50)) < 110
    assert search(np.zeros((1, 200_000), "c8"), symbols, 50) == []


def test_threads_find_the_same_peaks():
    rng = np.random.default_rng(3)
    samples, symbols = noise(rng, 200_000), rng.choice([-1.0, 1.0], (3, 127))
    alone = search(samples, symbols, 10)
    assert alone and search(samples, symbols, 10, threads=2) == alone
