import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from cfotool.errors import InputError

DATA = Path(__file__).parent / "data"
RAMP = np.arange(300) * (1 - 1j) / 1024


@pytest.mark.parametrize("name", ["inline.dat", "detached.dat", "detached.dat.hdr"])
def test_files_that_gnu_radio_wrote_give_samples_gap_and_retune(name, opened):
    capture = opened(DATA / name)
    assert_array_equal(capture.read(0, capture.n_samples), [RAMP])
    assert capture.sample_rate_hz == 1e6
    assert capture.start_utc.isoformat() == "2026-05-04T09:30:00.250000+00:00"
    segments = [(s.start, round(s.time_s, 9), s.center_frequency_hz) for s in capture.segments]
    assert segments == [(0, 0, 3.5e9), (150, 0.01, 3.5e9), (250, 0.0101, 3.6e9)]
    (warning,) = capture.warnings
    assert "lost 9850 samples" in warning


def test_a_killed_recorder_leaves_a_last_run_with_no_length(tmp_path, samples):
    head, _, tail = (DATA / "inline.dat").read_bytes().rpartition(b"bytes\x0b")
    (tmp_path / "a.dat").write_bytes(head + b"bytes\x0b" + bytes(8) + tail[8:])
    assert_array_equal(samples(tmp_path / "a.dat"), [RAMP])


def test_a_cut_file_keeps_what_it_has(tmp_path, opened):
    (tmp_path / "a.dat").write_bytes((DATA / "inline.dat").read_bytes()[:-83])
    capture = opened(tmp_path / "a.dat")
    assert_array_equal(capture.read(0, capture.n_samples), [RAMP[:289]])
    assert "cut short" in capture.warnings[0]


def test_real_items_are_refused(tmp_path, opened):
    shutil.copy(DATA / "detached.dat", tmp_path / "a.dat")
    header = (DATA / "detached.dat.hdr").read_bytes().replace(b"cplx\x00", b"cplx\x01")
    (tmp_path / "a.dat.hdr").write_bytes(header)
    with pytest.raises(InputError, match="real-valued"):
        opened(tmp_path / "a.dat")
