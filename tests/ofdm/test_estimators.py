"""The estimators in the paper's conditions. Errors are in subcarriers, and not wrapped."""

import numpy as np
import pytest

from cfotool import experiments
from cfotool.errors import InputError
from cfotool.estimators.null_carrier import null_carrier, null_energy
from cfotool.experiments import blind_training
from cfotool.ofdm.methods import METHODS, SUBSPACE_METHODS, estimator
from cfotool.ofdm.waveform import Waveform
from cfotool.settings.ofdm import OfdmSettings
from cfotool.simulation import training
from cfotool.simulation.ofdm import paper_blocks

PAPER = Waveform(64, 11, tuple(range(40)))


def waveform(carriers, fft_size=64, prefix=16):
    return Waveform.from_settings(OfdmSettings(fft_size, prefix, carriers))


def errors(method, snr_db, trials, symbols=10, shape=PAPER):
    blocks, offsets = paper_blocks(np.random.default_rng(21), shape, symbols, trials, snr_db)
    estimate = estimator(method, shape, symbols)
    return np.concatenate([estimate(part) for part in np.split(blocks, trials // 20)]) - offsets


@pytest.mark.parametrize("method", [*SUBSPACE_METHODS, "null-carrier"])
@pytest.mark.parametrize("shape", [PAPER, waveform("-26..-1, 1..26"), waveform("2..9, 13", 20, 4)])
def test_without_noise_the_offset_is_recovered_to_1e_4(method, shape):
    assert np.abs(errors(method, np.inf, 40, 40, shape)).max() < 1e-4


def test_at_20_db_the_shipped_network_matches_the_paper():
    assert np.mean(errors("fnn", 20, 400) ** 2) < 1.74e-3


def test_at_0_db_the_shipped_network_matches_the_paper_and_beats_the_subspace_methods():
    mse = np.mean(errors("fnn", 0, 4000) ** 2)
    assert mse < 2.25e-3
    assert all(mse < np.mean(errors(method, 0, 60) ** 2) for method in SUBSPACE_METHODS)


def test_the_posterior_mean_needs_no_model_to_match_the_network():
    assert np.mean(errors("posterior", 0, 400) ** 2) < 2.25e-3
    assert np.mean(errors("posterior", 20, 100) ** 2) < np.mean(errors("fnn", 20, 100) ** 2) / 3
    assert np.abs(errors("posterior", 20, 20, 30, waveform("-26..-1, 1..26"))).max() < 0.005


def test_the_printed_network_learns_only_where_every_example_has_the_same_symbols(monkeypatch):
    monkeypatch.setattr(blind_training, "SYMBOLS", (1,))
    monkeypatch.setattr(training, "MAX_EPOCHS", 8)
    sheet = blind_training.run(4000, 1, lambda done, total: None).sheets[0]
    guess = 1 / 12
    assert sheet.where(data="new")["mse_20_db"][0] > 0.9 * guess
    assert sheet.where(data="same")["mse_20_db"][0] < 0.5 * guess
    assert sheet.where(data="same")["mse_20_db_on_new_data"][0] > 0.9 * guess


def test_the_null_carrier_search_finds_the_least_energy_of_a_direct_computation():
    bodies = paper_blocks(np.random.default_rng(1), PAPER, 2, 8, 5)[0][..., 11:]
    grid = np.linspace(0, 1, 501)
    mixers = np.exp(-2j * np.pi * grid[:, None, None] * np.arange(64) / 64)
    spectra = np.fft.fft(bodies[:, None] * mixers, norm="ortho")
    direct = np.mean(np.abs(spectra[..., 40:]) ** 2, axis=(2, 3))
    assert null_energy(bodies, PAPER.used, grid) == pytest.approx(direct, rel=1e-4)
    assert null_carrier(bodies, PAPER.used) == pytest.approx(grid[direct.argmin(axis=1)], abs=2e-3)


@pytest.mark.parametrize("method", METHODS)
def test_a_silent_block_does_not_stop_the_others(method):
    blocks, offsets = paper_blocks(np.random.default_rng(2), PAPER, 10, 2, 60)
    blocks[0] = 0
    assert estimator(method, PAPER, 10)(blocks)[1] == pytest.approx(offsets[1], abs=0.05)


def test_simulated_blocks_have_the_stated_snr_in_every_trial():
    clean, noisy = (
        paper_blocks(np.random.default_rng(3), PAPER, 100, 5, snr_db)[0] for snr_db in (np.inf, 7)
    )
    ratio = np.mean(np.abs(clean) ** 2, (1, 2)) / np.mean(np.abs(noisy - clean) ** 2, (1, 2))
    assert 10 * np.log10(ratio) == pytest.approx(7, abs=0.2)


def test_the_experiment_covers_every_method_block_length_and_snr():
    columns = experiments.run("blind-cfo", 2, 1, lambda done, total: None).sheets[0].columns
    assert set(columns["symbols"]) == {1, 5, 10}
    assert set(columns["snr_db"]) == {0, 5, 10, 15, 20}
    assert all(np.isfinite(columns[method]).all() for method in METHODS)
    assert columns["fnn"][-1] < 1e-3


def test_the_experiment_on_weak_recordings_finds_their_offsets():
    columns = experiments.run("blind-recordings", 3, 1, lambda done, total: None).sheets[0].columns
    assert min(columns["found"]) == 1
    assert max(columns["median_square"]) < 2e-3


def test_too_few_symbols_for_a_subspace_are_refused_with_the_number_needed():
    with pytest.raises(InputError, match="needs 3 symbols"):
        estimator("esprit", waveform("-26..-1, 1..26"), 2)


def test_carriers_may_be_counted_from_either_end():
    assert waveform("-26..-1, 1..26") == waveform("38..63,1..25,+26")
    assert waveform(waveform("-3..4, 9").ranges) == waveform("-3..4, 9")


@pytest.mark.parametrize("text", ["40", "", "0-39", "39..0", "0..64", "-33..0", "-5..60", "1..9,9"])
def test_unclear_carriers_are_refused(text):
    with pytest.raises(InputError, match=r"such as 0\.\.39"):
        waveform(text)
