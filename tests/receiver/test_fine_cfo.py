"""The fine CFO's estimator, on gains that are made from a known phase."""

from dataclasses import replace

import numpy as np
import pytest

from cfotool.receiver.fine_cfo import PathGains, add_fine_cfo
from cfotool.results.radio_tables import MEASUREMENTS

RATE_HZ = 7.68e6
ELEMENTS = 550  # that the taper leaves of an SSB
COARSE_STD_HZ = 114  # of one SSB at 0 dB


def beam_gains(rng, cycles, snr_db=15, bursts=50, period_s=0.02, pci=1, beam=0, antennas=1):
    """`cycles` gives the phase at each time."""
    burst_s = 0.004 + np.arange(bursts) * period_s * (1 + 1e-6)
    sample = np.rint((burst_s + 2e-4 * (1 + beam)) * RATE_HZ)
    time_s, noise = sample / RATE_HZ, 10 ** (-snr_db / 10) / ELEMENTS
    gain = np.exp(2j * np.pi * (cycles(time_s)[:, None] + rng.random(antennas)))
    gain += rng.normal(0, (noise / 2) ** 0.5, (bursts, antennas, 2)) @ [1, 1j]
    std_hz = np.full(bursts, COARSE_STD_HZ * 10 ** (-snr_db / 20) / antennas**0.5)
    cfo_hz = frequency_hz(cycles, time_s) + rng.normal(0, std_hz)
    beams, noises = np.full(bursts, beam), np.full(gain.shape, noise)
    return PathGains(pci, period_s, beams, burst_s * RATE_HZ, sample, gain, noises, cfo_hz, std_hz)


def frequency_hz(cycles, time_s):
    return (cycles(time_s + 1e-6) - cycles(time_s - 1e-6)) / 2e-6


def estimate(parts, cycles, n_ssb=5):
    """The error and the stated error of each row, shape (parts, rows)."""
    rows = MEASUREMENTS.join(
        [
            MEASUREMENTS.rows(
                len(part.beam) // n_ssb,
                pci=part.pci,
                beam=part.beam[0],
                period_s=part.period_s,
                n_ssb=n_ssb,
                burst_sample=part.burst_sample[::n_ssb],
                cfo_hz=frequency_hz(cycles, part.sample / RATE_HZ).reshape(-1, n_ssb).mean(axis=1),
            )
            for part in parts
        ]
    )
    add_fine_cfo(rows, parts, RATE_HZ)
    rows = rows.reshape(len(parts), -1)
    return rows["cfo_fine_hz"] - rows["cfo_hz"], rows["cfo_fine_std_hz"]


def ramp(time_s):
    return -6543.2 * time_s + 50 * time_s**2


def rms(values):
    return np.sqrt(np.nanmean(values**2))


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def test_a_snapshot_reaches_the_bound_and_states_its_error(rng):
    parts = [beam_gains(rng, ramp, 22, 5, pci=n // 4, beam=n % 4) for n in range(800)]
    error, std = estimate(parts, ramp)
    bound_hz = (2 * ELEMENTS * 10**2.2 * 10) ** -0.5 / (2 * np.pi * 0.02)
    assert np.isfinite(error).mean() > 0.95
    assert rms(error) == pytest.approx(bound_hz, rel=0.15)
    assert 0.6 < rms(error / std) < 1.1


@pytest.mark.parametrize(
    ("period_s", "bursts", "n_ssb"),
    [
        (0.005, 200, 20),
        (0.01, 100, 100),
        (0.02, 50, 5),
        (0.04, 24, 2),
        (0.08, 24, 1),
        (0.16, 24, 1),
    ],
)
def test_every_period_follows_100_hz_a_second(rng, period_s, bursts, n_ssb):
    parts = [
        beam_gains(rng, ramp, 22, bursts, period_s, n // 8, n % 8, antennas=2) for n in range(40)
    ]
    error, std = estimate(parts, ramp, n_ssb)
    assert np.abs(error).max() < 0.05
    assert rms(error / std) < 1.2


@pytest.mark.parametrize("bursts", [5, 100])
def test_a_random_phase_on_every_burst_gives_none(rng, bursts):
    parts = [
        beam_gains(rng, ramp, 25, bursts, pci=n // 2, beam=n % 2) for n in range(2000 // bursts)
    ]
    phases = np.exp(2j * np.pi * rng.random((len(parts), bursts, 1)))
    parts = [replace(part, gain=part.gain * phases[part.pci]) for part in parts]
    assert np.isnan(estimate(parts, ramp)[0]).all()


@pytest.mark.parametrize(
    ("step", "step_hz"), [(0.02, 0), (0.25, 0), (0.5, 0), (0, 7), (0.3, 50), (0.1, -100)]
)
def test_a_step_of_phase_or_frequency_costs_its_own_row_only(rng, step, step_hz):
    def stepped(time_s):
        return ramp(time_s) + (time_s > 0.45) * (step + step_hz * (time_s - 0.4442))

    error, _ = estimate([beam_gains(rng, stepped, 18)], stepped)
    assert np.flatnonzero(~(np.abs(error[0]) < 0.1)).tolist() == [4]
    assert np.isnan(error[0, 4])


def test_a_step_between_two_rows_costs_neither(rng):
    def stepped(time_s):
        return ramp(time_s) + (time_s > 0.39) * (0.2 + 30 * (time_s - 0.39))

    assert estimate([beam_gains(rng, stepped, 18)], stepped)[0] == pytest.approx(0, abs=0.1)


@pytest.mark.parametrize(("level", "late"), [(0.7, 0), (1, 8)])
def test_a_new_path_that_keeps_the_phase_shows_by_its_level_or_delay(rng, level, late):
    def stepped(time_s):
        return ramp(time_s) + 50 * np.maximum(time_s - 0.3843, 0)

    part = beam_gains(rng, stepped, 15)
    part.gain[20:] *= level
    part.burst_sample[20:] += late
    assert estimate([part], stepped)[0] == pytest.approx(0, abs=0.1)


def test_a_beam_on_another_path_keeps_its_own_multiple(rng):
    parts = [beam_gains(rng, ramp, 20, beam=beam) for beam in range(4)]
    other = beam_gains(rng, lambda time_s: ramp(time_s) + 100 * time_s, 10, beam=4)
    error, _ = estimate([*parts, replace(other, burst_sample=other.burst_sample + 8)], ramp)
    assert error[:4] == pytest.approx(0, abs=0.1)
    assert error[4] == pytest.approx(100, abs=0.2)


def test_a_weak_beam_borrows_the_multiple_that_it_cannot_settle_alone(rng):
    weak, strong = beam_gains(rng, ramp, 0, 5), beam_gains(rng, ramp, 28, 5, beam=1)
    assert np.isnan(estimate([weak], ramp)[0]).all()
    assert estimate([weak, strong], ramp)[0] == pytest.approx(0, abs=0.3)


def test_multiples_are_withheld_and_not_guessed_as_the_signal_weakens(rng):
    parts = [
        beam_gains(rng, ramp, snr, 20, pci=n) for n, snr in enumerate(np.linspace(-8, 18, 1000))
    ]
    error = estimate(parts, ramp)[0][:, 0]
    assert np.isnan(error[:200]).all() and np.isfinite(error[-100:]).all()
    assert np.nanmax(np.abs(error)) < 1


def test_ssbs_that_interference_wipes_out_are_bridged(rng):
    part = beam_gains(rng, ramp, 15)
    lost = [3, 11, 12, 20, 24, 37]
    part.gain[lost], part.noise[lost] = 3j, 10
    assert estimate([part], ramp)[0] == pytest.approx(0, abs=0.15)


def test_an_unresolved_echo_shows_in_the_standard_error(rng):
    part = beam_gains(rng, ramp, 25, 200)
    echo = 1 + 0.15 * np.exp(2j * np.pi * 3 * part.sample / RATE_HZ)
    error, std = estimate([replace(part, gain=part.gain * echo[:, None])], ramp)
    assert np.isfinite(error).all() and rms(error) > 0.2
    assert 0.7 < rms(error / std) < 1.4


@pytest.mark.parametrize("bursts", [1, 2, 3])
def test_too_few_bursts_give_none(rng, bursts):
    assert np.isnan(estimate([beam_gains(rng, ramp, 30, bursts)], ramp, bursts)[0]).all()
