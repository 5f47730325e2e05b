"""HDF5 and MATLAB files."""

import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.io import loadmat, savemat

from cfotool.errors import InputError


def compound(values, names):
    return np.rec.fromarrays(values.T, names=names)


FORMS = {
    "complex64": lambda counts, signal: signal,
    "big-endian complex128": lambda counts, signal: signal.astype(">c16"),
    "row": lambda counts, signal: signal[None],
    "column": lambda counts, signal: signal[:, None],
    "N x 2": lambda counts, signal: counts,
    "2 x N": lambda counts, signal: counts.T,
    "N x 2 of default integers": lambda counts, signal: counts.astype(np.int64),
    "N x 2 floats": lambda counts, signal: counts / 32768,
}
COMPOUND_FORMS = {
    "real, imag": lambda counts, signal: compound(counts / 32768, "real,imag"),
    "r, i": lambda counts, signal: compound(counts, "r,i"),
    "Q, I": lambda counts, signal: compound(counts[:, ::-1], "Q,I"),
}
TWO_CHANNELS = {
    "2 x N": lambda counts, signal: np.stack([signal, -signal]),
    "N x 2": lambda counts, signal: np.stack([signal, -signal], axis=1),
    "2 x N x 2": lambda counts, signal: np.stack([counts, -counts]),
    "N x 2 x 2": lambda counts, signal: np.stack([counts, -counts], axis=1),
}


def save_hdf5(folder, variables):
    with h5py.File(folder / "a.h5", "w") as file:
        file.update(variables)
    return folder / "a.h5"


def save_mat(folder, variables, compressed=False):
    savemat(folder / "a.mat", variables, do_compression=compressed)
    return folder / "a.mat"


def save_compressed_mat(folder, variables):
    return save_mat(folder, variables, compressed=True)


every_container = pytest.mark.parametrize("save", [save_hdf5, save_mat, save_compressed_mat])


@every_container
@pytest.mark.parametrize("form", FORMS)
def test_each_shape_of_array_gives_the_signal(form, save, tmp_path, opened, counts, signal):
    capture = opened(save(tmp_path, {"rx": FORMS[form](counts, signal), "fs": 1e6}))
    assert (capture.n_samples, capture.sample_rate_hz) == (1000, 1e6)
    assert_array_equal(capture.read(123, 456), [signal[123:579]])


@pytest.mark.parametrize("form", COMPOUND_FORMS)
def test_compound_types_give_the_signal(form, tmp_path, samples, counts, signal):
    path = save_hdf5(tmp_path, {"rx": COMPOUND_FORMS[form](counts, signal)})
    assert_array_equal(samples(path, sample_rate_hz=1e6), [signal])


@every_container
@pytest.mark.parametrize("form", TWO_CHANNELS)
def test_the_short_axis_holds_the_antennas(form, save, tmp_path, opened, counts, signal):
    capture = opened(save(tmp_path, {"rx": TWO_CHANNELS[form](counts, signal), "fs": 1e6}))
    assert_array_equal(capture.read(10, 990), [signal[10:], -signal[10:]])


def test_the_nearest_attributes_describe_a_dataset(tmp_path, opened, signal):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.attrs.update({"sample_rate": 1e6, "start_time": "2026-05-04T11:30:00+02:00"})
        file.create_dataset("run/iq", data=signal).attrs["SampleRate"] = [30.72e6]
        file["run"].attrs.update({"center_freq_MHz": "3500", "latitude": 58.4, "longitude": 15.5})
    capture = opened(tmp_path / "a.h5")
    assert (capture.sample_rate_hz, capture.segments[0].center_frequency_hz) == (30.72e6, 3.5e9)
    assert capture.start_utc.isoformat() == "2026-05-04T09:30:00+00:00"
    assert capture.segments[0].position[:2] == (58.4, 15.5)


def test_a_matlab_structure_is_looked_into(tmp_path, opened, signal):
    wave = {
        "type": "Downlink",
        "Fs": 15.36e6,
        "cells": np.array([1, "a"], object),
        "waveform": signal,
    }
    capture = opened(save_compressed_mat(tmp_path, {"Fs": 1.0, "fc": 2e9, "waveStruct": wave}))
    assert (capture.sample_rate_hz, capture.segments[0].center_frequency_hz) == (15.36e6, 2e9)
    assert_array_equal(capture.read(0, 1000), [signal])


@every_container
def test_two_long_arrays_need_a_choice(save, tmp_path, samples, signal):
    path = save(tmp_path, {"rx": signal, "tx": -signal, "taps": signal[:8], "fs": 1e6})
    with pytest.raises(InputError, match=r"'rx', 'tx'\. .*capture\.dataset"):
        samples(path)
    assert_array_equal(samples(path, dataset="tx"), [-signal])
    with pytest.raises(InputError, match="no I and Q in 'other'"):
        samples(path, dataset="other")


@every_container
def test_real_data_an_absent_rate_and_a_cut_file_are_refused(save, tmp_path, opened, signal):
    with pytest.raises(InputError, match="real-valued"):
        opened(save(tmp_path, {"rx": signal.real, "fs": 1e6}))
    (folder := tmp_path / "complex").mkdir()
    path = save(folder, {"rx": signal})
    with pytest.raises(InputError, match="--sample-rate"):
        opened(path)
    (cut := path.with_stem("cut")).write_bytes(path.read_bytes()[:-500])
    with pytest.raises(InputError, match="Copy it again"):
        opened(cut)


@every_container
def test_a_small_table_beside_real_data_is_not_taken_for_samples(save, tmp_path, opened, signal):
    with pytest.raises(InputError, match="real-valued"):
        opened(save(tmp_path, {"rx": signal.real, "limits": np.ones((3, 2)), "fs": 1e6}))


def test_files_from_matlab_itself_agree_with_other_readers(shared, samples):
    v5, v73 = shared / "recordings/matlab-casea-l8.mat", shared / "recordings/b210-01.mat"
    assert_array_equal(samples(v5, sample_rate_hz=1e6), loadmat(v5)["waveform"].astype("c8"))
    with h5py.File(v73) as file:
        expected = file["waveform"][()].view("c8")
    assert_array_equal(samples(v73, sample_rate_hz=1e6), expected)
