"""Seeded searches for inputs that a reader gets wrong, or answers with a traceback."""

import json
import shutil
from itertools import count, pairwise
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy.io import savemat

from cfotool.captures import stored
from cfotool.captures.health import inspect
from cfotool.errors import InputError

seeded = settings(
    max_examples=60,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
serial = count()

SCALARS = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8)
VALUES = SCALARS | st.integers(0, 1200) | st.lists(SCALARS, max_size=3)
SEGMENT = st.fixed_dictionaries(
    {"sample_start": st.integers(0, 1200)},
    optional={
        "global_index": st.integers(0, 10**6),
        "frequency": st.sampled_from([0, 1e9, 2e9]),
        "datetime": st.datetimes().map(lambda moment: moment.isoformat() + "Z"),
        "geolocation": st.lists(st.floats(-90, 90), min_size=2, max_size=3).map(
            lambda values: {"coordinates": values}
        ),
    },
)
HEADER_KEYS = ["datatype", "sample_rate", "num_channels", "offset", "trailing_bytes", "dataset"]
SEGMENT_KEYS = [
    "sample_start",
    "global_index",
    "header_bytes",
    "frequency",
    "datetime",
    "geolocation",
]


def assert_sound(capture):
    segments = capture.segments
    assert (segments[0].start, segments[0].time_s, segments[-1].stop) == (0, 0, capture.n_samples)
    for one, other in pairwise(segments):
        assert one.start < one.stop == other.start < other.stop
        assert other.time_s >= one.time_s + (one.stop - one.start) / capture.sample_rate_hz - 1e-4
    stop = min(capture.n_samples, 2000)
    assert np.isfinite(capture.read(0, stop)).all()
    assert inspect(capture, segments[0], 0, stop)["n_samples"] == stop


def assert_sound_or_refused(opened, path, **settings):
    try:
        assert_sound(opened(path, **settings))
    except InputError as error:
        assert path.stem in str(error) or str(path.parent) in str(error)


@seeded
@given(
    headers=st.dictionaries(st.integers(0, 499), st.integers(0, 9), max_size=4),
    start=st.integers(-600, 600),
    length=st.integers(0, 700),
)
def test_any_span_is_that_part_of_the_signal(
    headers, start, length, write_sigmf, opened, counts, signal, monkeypatch
):
    monkeypatch.setattr(stored, "CHUNK_BYTES", 777)
    pairs = enumerate(counts.reshape(500, 4))
    data = b"".join(b"H" * headers.get(n, 0) + bytes(pair) for n, pair in pairs)
    captures = [{"sample_start": n, "header_bytes": size} for n, size in sorted(headers.items())]
    capture = opened(write_sigmf(data, captures, num_channels=2))
    padded = np.pad(signal.reshape(500, 2).T, ((0, 0), (600, 900)))
    assert_array_equal(capture.read(start, length), padded[:, 600 + start :][:, :length])


@seeded
@given(captures=st.lists(SEGMENT, max_size=5))
def test_segments_tile_the_file_in_order_of_time(captures, write_sigmf, opened):
    assert_sound(opened(write_sigmf(captures=captures)))


@seeded
@given(
    header=st.dictionaries(st.sampled_from(HEADER_KEYS), VALUES, max_size=1),
    segment=st.dictionaries(st.sampled_from(SEGMENT_KEYS), VALUES, max_size=1),
)
def test_any_value_in_the_metadata_is_read_or_refused(header, segment, write_sigmf, opened):
    captures = [{"sample_start": 0}, {"sample_start": 500} | segment]
    assert_sound_or_refused(opened, write_sigmf(captures=captures, **header))


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    """A folder with a small sound file of each kind."""
    folder, signal = tmp_path_factory.mktemp("originals"), np.exp(1j * np.arange(40.0))
    savemat(folder / "plain.mat", {"fc": 1e9, "run": {"rx": signal, "note": "text"}})
    savemat(folder / "packed.mat", {"rx": signal}, do_compression=True)
    with h5py.File(folder / "a.h5", "w", libver="latest") as file:
        file.create_dataset("rx", data=signal).attrs["fc"] = 1e9
    np.savetxt(folder / "a.csv", signal.view(float).reshape(-1, 2), "%.4f", ",", header="I,Q")
    shutil.copy(Path(__file__).parent / "data/inline.dat", folder)
    (inner := folder / "inner").mkdir()
    (inner / "a.sigmf-meta").write_text(json.dumps({"global": {"core:datatype": "cf64_le"}}))
    signal.tofile(inner / "a.sigmf-data")
    for form in ("tar", "gztar", "zip"):
        shutil.make_archive(folder / "a", form, inner)
    return folder


@pytest.mark.parametrize(
    "name", ["plain.mat", "packed.mat", "a.h5", "a.csv", "inline.dat", "a.tar", "a.tar.gz", "a.zip"]
)
@seeded
@given(seed=st.integers(0, 2**32))
def test_a_damaged_file_is_read_or_refused(name, seed, originals, tmp_path, opened):
    rng, data = np.random.default_rng(seed), bytearray((originals / name).read_bytes())
    if rng.random() < 0.2:
        del data[rng.integers(len(data)) :]
    else:
        for at in rng.integers(len(data), size=3):
            data[at] = rng.integers(256)
    (path := tmp_path / f"{next(serial)}{name}").write_bytes(data)
    assert_sound_or_refused(opened, path, sample_rate_hz=1e6)
