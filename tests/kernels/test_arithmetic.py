"""Each kernel against its definition, in double precision or by scipy."""

import numpy as np
import pytest
import scipy.fft
from scipy import special

from cfotool.captures.coding import Coding, extremes
from cfotool.dsp import significance
from cfotool.dsp.delay import delay_basis, delay_steering, peak_position
from cfotool.dsp.fft import fft, has_kernel, ifft, mean_power
from cfotool.dsp.paths import learn_paths, wiener_filter
from cfotool.dsp.phasors import phasor, power
from cfotool.dsp.spans import Spans
from cfotool.dsp.weights import position_weights
from cfotool.estimators.joint_ml import phase_increment
from cfotool.nr.arrivals import DELAYS, find_arrivals
from cfotool.nr.cell import Cell, Timing
from cfotool.nr.fit import _least_squares
from cfotool.nr.modem import demodulate_ssbs, modulate_ssbs, ramps, sum_along_paths
from cfotool.nr.replica import replica_of
from cfotool.nr.search import _sss_powers
from cfotool.nr.standard import grid, polar
from cfotool.nr.standard.layout import SSB, Pattern
from cfotool.nr.standard.sequences import sss_factors, sss_table


def noise(*shape, seed=1):
    parts = np.random.default_rng(seed).normal(scale=0.5**0.5, size=(*shape, 2))
    return parts.astype(np.float32).view(np.complex64)[..., 0]


def assert_close(found, expected, share=2e-5):
    assert found.shape == expected.shape
    assert np.abs(found - expected).max() <= share * np.abs(expected).max()


@pytest.mark.parametrize(
    "size", [*filter(has_kernel, range(256, 8193, 256)), 44800, 288, 1920, 16800, 128, 5200]
)
def test_the_fft_is_scipys(size):
    values = noise(2, 3, size)
    assert_close(fft(values), scipy.fft.fft(values.astype(complex)), 2e-6)
    assert_close(ifft(values, 1 / size), scipy.fft.ifft(values.astype(complex)), 2e-6)
    assert_close(fft(values[..., :99], size=size), scipy.fft.fft(values[..., :99], size), 2e-6)


@pytest.mark.parametrize("count", [1, 3, 16, 1003])
def test_a_phasor_keeps_its_phase_after_a_billion_cycles(count):
    fractions = np.linspace(-1, 1, count)
    assert_close(phasor(1e9 + fractions), np.exp(2j * np.pi * fractions), 2e-6)


def test_powers_are_right_in_a_column_of_packed_rows():
    rows = np.zeros(1, [("flag", "i1"), ("response", "c8", (37,))])
    rows["response"] = values = noise(1, 37)
    assert_close(power(rows["response"]), np.abs(values) ** 2)
    assert_close(mean_power(noise(5, 37)), np.mean(np.abs(noise(5, 37)) ** 2, axis=0))


@pytest.mark.parametrize(
    "name", ["i1", "u1", "<i2", ">i2", "u2", "i4", "u4", "i8", "f2", ">f4", "f8"]
)
def test_every_stored_type_converts_and_shows_its_extremes(name):
    coding = Coding.of(np.dtype(name))
    counts = np.random.default_rng(1).integers(-100, 100, (77, 1, 2))
    stored, out = (counts + coding.zero).astype(name), np.empty(counts.shape, np.float32)
    coding.convert(stored, out)
    assert np.array_equal(out, counts / coding.full_scale)
    assert extremes(stored) == (stored.min(), stored.max())


@pytest.mark.parametrize("place", [0, 64, 153])
def test_one_nan_anywhere_shows_in_the_extremes(place):
    stored = np.ones((77, 1, 2), np.float32)
    stored.flat[place] = np.nan
    assert np.isnan(extremes(stored)).all()


@pytest.mark.parametrize("count", [1, 2, 17, 48, 320])
def test_tail_probabilities_are_scipys_however_small(count):
    levels, shares = np.geomspace(1e-3, 600, 200), np.geomspace(1e-5, 0.6, 200)
    found = significance.noise_p_value(levels, count), significance.p_value(shares, count, 703)
    expected = special.gammaincc(count, levels), special.betainc(703 - count, count, 1 - shares)
    assert np.allclose(found, expected, rtol=1e-8, atol=1e-280)
    assert significance.p_value(np.array([-1, 0, 1, 2]), count, 703).tolist() == [1, 1, 0, 0]
    for p_value in (0.5, 1e-4, 1e-15):
        level, share = (
            special.gammainccinv(count, p_value),
            special.betainccinv(count, 703 - count, p_value),
        )
        assert significance.level_needed(p_value, count) == pytest.approx(level, rel=1e-8)
        assert significance.share_needed(p_value, count, 703) == pytest.approx(share, rel=1e-8)


def test_whitened_rows_are_orthonormal_and_silent_ones_stay_silent():
    observations = noise(2, 7, 127) + 2 * noise(2, 1, 127, seed=2)
    observations[1, 3] = 0
    whitened, expected = significance.whiten(observations), np.array([np.eye(7)] * 2)
    expected[1, 3, 3] = 0
    assert_close(whitened @ whitened.conj().swapaxes(1, 2), expected, 2e-3)
    columns = noise(127, 5, seed=3)
    assert_close(significance.whiten(observations, observations @ columns), whitened @ columns)


@pytest.mark.parametrize("with_paths", [False, True])
def test_the_wiener_filter_shrinks_each_direction_by_its_own_snr(with_paths):
    weights = noise(3, 5, 19) + 6 * noise(3, 5, 1, seed=2) * noise(3, 1, 19, seed=3)
    precision = np.full((3, 5), 0.2, np.float32)
    paths = learn_paths(weights.swapaxes(1, 2) @ weights.conj()) if with_paths else None
    rows, main = (paths, 5) if with_paths else (np.eye(19)[None], 0)
    along = weights @ rows.conj().swapaxes(1, 2)
    ratios = np.mean(np.abs(along) ** 2, axis=1)
    ratios[:, main:] = ratios[:, main:].mean(axis=1, keepdims=True)
    gains = 1 - 1 / np.maximum(ratios, 1)
    filtered, found = wiener_filter(weights, precision, paths)
    assert_close(found, gains, 1e-4)
    assert_close(filtered, along * gains[:, None] @ rows, 1e-4)


def test_only_a_position_that_is_loud_in_every_repeat_loses_weight():
    rows = noise(2, 20, 2, 401)
    rows[1, :, :, 200:204] *= 10
    rows[0, 7] *= 30  # traffic
    weights = position_weights(Spans.of(rows), 401)
    assert np.allclose(weights.mean(axis=1), 1) and weights[1, 200:204].max() < 0.03
    assert np.delete(weights, np.s_[199:205], axis=1).min() > 0.8


def test_the_phase_increment_is_found_around_the_whole_circle():
    for increment_rad in np.linspace(-3.1, 3.1, 9):
        parts = noise(6, 1, 19) * np.exp(1j * increment_rad * np.arange(4)[:, None]).astype("c8")
        found_rad, _ = phase_increment(parts, np.ones(6, np.float32))
        assert found_rad == pytest.approx(increment_rad, abs=1e-5)


def test_a_peak_is_placed_between_its_samples():
    centres = np.array([1.3, 20.5, 37.8])
    profiles = (100 - (np.arange(40) - centres[:, None]) ** 2).clip(0) ** 2
    assert_close(peak_position(profiles), centres)


def test_the_hadamard_transform_correlates_with_every_sss():
    observed, steering = noise(2, 3, 4, 127), delay_steering(256, -9, 9, 1)[grid.SYNC]
    sums = np.einsum("wbrn,pn,nd->wbrpd", observed, sss_table(), steering, optimize=True)
    powers = np.sum(np.abs(sums) ** 2, axis=2)
    alone, together = _sss_powers(sss_factors(), observed, steering)
    assert_close(alone, powers.max(axis=(0, 3)))
    assert_close(together, powers.sum(axis=1).max(axis=(0, 2)))
    one_sector = _sss_powers(sss_factors().of_sector(2), observed, steering)[1]
    assert_close(one_sector, together * (np.arange(1008) % 3 == 2))


def test_the_polar_list_holds_the_message_when_a_sixth_of_the_bits_are_wrong():
    rng = np.random.default_rng(1)
    for message in rng.integers(0, 2, (20, polar.BCH_BITS)):
        soft = 1 - 2.0 * polar.encode(message) + rng.normal(size=polar.BCH_SENT_BITS)
        assert np.array_equal(polar.decode(soft, 8)[0], message)


class TestSsbs:
    """Two antennas, a boosted PSS, and a span that cuts its first and last burst sets."""

    cell = Cell(421, Timing(Pattern("C", 8), 4, 100.3, 2046, 1e-6), 0.0, mib=5, pss_gain=2**0.5)
    occasions = cell.timing.occasions(5000, 312_000)
    replica = replica_of(cell, occasions)
    rotation = SSB.carrier(1e-3, 0.2)
    coefficients = noise(*occasions.exact.shape, 2, len(replica.subspace.basis))
    grids = grid.ssb_grids(421, 8, occasions.beams, occasions.half_frames, 5)
    grids = (grids * ramps(occasions)[:, :, None])[:, :, None]
    responses = (coefficients @ replica.subspace.basis)[..., None, :]
    received = grids * responses * np.float32([2**0.5, 1, 1, 1])[:, None]

    def test_modulation_is_plain_ofdm(self):
        factors = self.replica.subspace.factors
        signal = modulate_ssbs(self.replica.sent, factors, self.coefficients, self.rotation)
        assert not self.occasions.valid.all()
        assert_close(signal, SSB.modulate(self.received, self.rotation))

    def test_demodulation_weights_the_residual_and_not_the_own_signal(self):
        left, own = noise(2, *self.coefficients.shape[:3], SSB.length)
        weights = np.abs(noise(len(left), SSB.length, seed=2))
        given = Spans.of(left), self.rotation, range(4), weights, own, self.replica.sent
        expected = SSB.demodulate(left * weights[:, None, None] + own, self.rotation)
        assert_close(demodulate_ssbs(*given), expected * self.grids.conj())

    @pytest.mark.parametrize("increment_rad", [0.0, 0.3])
    def test_least_squares_gives_back_the_channels_and_the_increment(self, increment_rad):
        turns = np.exp(1j * increment_rad * (np.arange(4) - 1.5))[:, None].astype("c8")
        products = np.ascontiguousarray(self.received * self.grids.conj() * turns)
        channels, found_rad, _ = _least_squares(self.replica, products, not increment_rad)
        valid = self.occasions.valid[..., None, None]
        assert found_rad == pytest.approx(increment_rad, abs=2e-3)
        assert_close(channels.coefficients, self.coefficients * valid, 0.1 * increment_rad + 1e-4)

    def test_the_correlations_are_those_at_each_delay(self):
        products = np.ascontiguousarray(self.received * self.grids.conj())
        arrival = find_arrivals(products, self.occasions.exact, 421, knows_pbch=True)
        steering = delay_steering(256, DELAYS[0], DELAYS[-1], 0.5)
        assert_close(arrival.correlations, products[..., 1:, :].sum(axis=-2) @ steering)
        assert np.array_equal(arrival.scores > 0, self.occasions.valid)
        sums = sum_along_paths(products, np.ones((1, 3, 256), np.float32), arrival.path_delays)
        assert_close(sums[..., 0] / 703, arrival.gains)


def test_the_delay_basis_is_orthonormal_and_holds_every_path_in_its_window():
    counts = np.repeat([0.0, 3, 4, 3, 0], [8, 56, 127, 57, 8])
    basis = delay_basis(tuple(counts), 256, (-2, 10))
    assert_close((basis * counts) @ basis.conj().T, np.eye(len(basis)))
    paths = delay_steering(256, -2, 10, 0.25).T.conj()
    kept = np.sum(np.abs((paths * counts) @ basis.conj().T) ** 2, axis=1) / counts.sum()
    assert kept.min() > 1 - 1e-4
