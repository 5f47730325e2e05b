import h5py
import numpy as np
import pytest

import cfotool
from cfotool.captures import open_capture


def test_an_array_gives_the_rows_of_its_file_and_writes_nothing(snapshot, tmp_path, monkeypatch):
    cfotool.run(snapshot, tmp_path / "r.h5")
    capture = open_capture(snapshot)
    samples = capture.read(0, capture.n_samples)[0]
    monkeypatch.chdir(tmp_path)
    with (
        cfotool.analyze(samples, 7.68e6, center_frequency_hz=3600.48e6) as found,
        cfotool.open_results("r.h5") as stored,
    ):
        for table in ("measurements", "cells", "channels"):
            assert found.count(table)
            assert found.read(table).tobytes() == stored.read(table).tobytes()
    assert [path.name for path in tmp_path.iterdir()] == ["r.h5"]


@pytest.mark.parametrize(
    ("samples", "rate_hz", "cause"),
    [
        (np.ones(9000), 7.68e6, "float64"),
        (np.ones((9000, 2), complex), 7.68e6, "transpose"),
        (np.ones(0, complex), 7.68e6, "no samples"),
        (np.ones(9000, complex), np.nan, "must be a number"),
    ],
)
def test_an_array_that_cannot_be_samples_is_refused(samples, rate_hz, cause):
    with pytest.raises(cfotool.InputError, match=cause):
        cfotool.analyze(samples, rate_hz)


@pytest.mark.parametrize("options", [{}, {"locking": False}])
def test_results_open_while_h5py_has_them_open(whole, options):
    with h5py.File(whole.path, **options), cfotool.open_results(whole.path) as results:
        assert results.count("cells") == 2


def test_h5py_opens_results_that_are_open(whole):
    with cfotool.open_results(whole.path), h5py.File(whole.path) as file:
        assert len(file["cells/pci"]) == 2


def ofdm_symbols(offset, fft_size, prefix, carriers, shape):
    rng = np.random.default_rng(1)
    data = np.exp(0.5j * np.pi * (rng.integers(4, size=(*shape, carriers)) + 0.5))
    bodies = np.fft.ifft(data, fft_size)
    symbols = np.concatenate([bodies[..., -prefix:], bodies], axis=-1)
    samples = np.arange(symbols.size).reshape(symbols.shape)
    return symbols * np.exp(2j * np.pi * offset * samples / fft_size)


@pytest.mark.parametrize("method", ["fnn", "esprit", "cp"])
def test_blind_cfo_gives_an_offset_for_each_block(method):
    blocks = ofdm_symbols(0.31, 64, 11, 40, (3, 10))
    assert cfotool.blind_cfo(blocks, method=method) == pytest.approx([0.31] * 3, abs=0.01)
    assert cfotool.blind_cfo(blocks[0], method=method) == pytest.approx(0.31, abs=0.01)


@pytest.mark.parametrize("cfo_hz", [-6900.0, 40.0, 3210.0])
def test_the_prefix_settles_which_turn_the_crs_has_seen(cfo_hz):
    symbols = ofdm_symbols(cfo_hz / 15e3 + 0.02, 128, 9, 72, (14,))  # the prefix is 300 Hz off
    first = np.exp(1j * np.arange(24))
    second = first * np.exp(2j * np.pi * cfo_hz * 0.5e-3)
    assert cfotool.cp_crs_cfo(symbols, 128, first, second)[0] == pytest.approx(cfo_hz)


def test_three_directions_tell_motion_from_the_oscillator_and_one_does_not():
    angles = np.array([[0.1, 2.0, 4.0], [1.0, 1.0, 1.001]])
    oscillator, doppler, direction = cfotool.split_doppler(angles, 90 * np.cos(angles - 0.7) - 500)
    assert (oscillator[0], doppler[0], direction[0]) == pytest.approx((500, 90, 0.7))
    assert np.isnan([oscillator[1], doppler[1], direction[1]]).all()
