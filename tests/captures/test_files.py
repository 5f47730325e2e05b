import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

from cfotool.captures import capture_files, capture_identity, capture_name, find_captures
from cfotool.errors import InputError
from cfotool.results.header import Header
from cfotool.results.writer import write_results


def test_a_tree_yields_each_capture_once_and_nothing_else(tmp_path, write_sigmf, counts, signal):
    write_sigmf(name="may/a")
    write_sigmf(name="may/b", dataset="b.bin").with_suffix(".sigmf-data").rename(
        tmp_path / "may/b.bin"
    )
    shutil.copytree(Path(__file__).parent / "data", tmp_path / "grc")
    with h5py.File(tmp_path / "c.h5", "w") as file:
        file["iq"] = signal
    with write_results(tmp_path / "results.h5", Header()):
        pass
    captures = {
        "uhd.dat": bytes(counts),
        "empty.dat": b"",
        "broken.h5": b"not HDF5",
        "broken.sigmf-meta": b"{",
        "orphan.sigmf-data": bytes(counts),
        "scope.csv": b"1,2\n3,4\n",
    }
    others = {
        "track.csv": b"time,lat,lon\n0,58.4,15.5\n1,58.5,15.6\n",
        "sites.csv": b"lat,lon\n58.4,15.5\n",
        "00000012.BIN": b"\xa3\x95\x80\x80\x59FMT",
        "._uhd.dat": b"resource fork",
        "notes.txt": b"windy",
        "settings.yaml": b"detect: {}",
    }
    for name, content in (captures | others).items():
        (tmp_path / name).write_bytes(content)
    (tmp_path / "may/again").symlink_to(tmp_path)
    expected = [
        "c.h5",
        "grc/detached.dat",
        "grc/inline.dat",
        "may/a.sigmf-meta",
        "may/b.sigmf-meta",
    ]
    assert find_captures(tmp_path) == sorted(tmp_path / name for name in [*expected, *captures])


def test_a_capture_knows_its_files_even_with_broken_metadata(write_sigmf):
    meta = write_sigmf()
    meta.write_text("{")
    assert capture_files(meta.with_suffix("")) == (meta, meta.with_suffix(".sigmf-data"))


@pytest.mark.parametrize("suffix", [".sigmf-meta", ".sigmf-data", ".sigmf", ".sigmf.gz", ".dat"])
def test_a_name_loses_only_the_suffix_of_its_format(suffix, tmp_path):
    assert capture_name(tmp_path / f"n78_3.5GHz{suffix}") == "n78_3.5GHz"


@pytest.mark.parametrize("n_samples", [1000, 2_000_000])
def test_identity_survives_a_copy_but_not_a_new_recording(n_samples, write_sigmf):
    data = np.arange(2 * n_samples).astype("<i2")
    identity = capture_identity(write_sigmf(data))
    assert capture_identity(write_sigmf(data, name="moved/renamed")) == identity
    assert capture_identity(write_sigmf(data, sample_rate=2e6)) != identity
    data[-1] += 1
    assert capture_identity(write_sigmf(data)) != identity


def test_results_and_plain_folders_are_not_captures(tmp_path, opened):
    with write_results(tmp_path / "results.h5", Header()):
        pass
    with pytest.raises(InputError, match="is a results file"):
        opened(tmp_path / "results.h5")
    with pytest.raises(InputError, match="cfotool run FOLDER"):
        opened(tmp_path)
