"""Recordings as they come, through `cfotool run` and `cfotool info`."""

import json
from pathlib import Path

import h5py
import numpy as np
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose

from cfotool.captures import find_captures
from cfotool.cli import cli

SAMPLE = Path(__file__).parents[2] / "sample_data/three-cells.sigmf-data"
RATE_HZ = 7.68e6
TUNED = {"sample_start": 0, "frequency": 3600.48e6}
PERIOD = 153_600


def cfotool(*words, status=0):
    result = CliRunner().invoke(cli, list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == status, result.stderr
    return result


def info(*words):
    return json.loads(cfotool("info", "--json", *words).stdout)


def run(capture, output):
    """The two strong cells' rows: pci, beam, sample, n_ssb, time_s, cfo_hz, rsrp_db."""
    cfotool("run", capture, "-o", output, "-j", 1, "--scs", 30e3, "--set", "map.pictures=none")
    names = ("pci", "beam", "sample", "n_ssb", "time_s", "cfo_hz", "rsrp_db")
    with h5py.File(output) as file:
        rows = np.column_stack([file["measurements"][name] for name in names])
    return rows[rows[:, 0] != 770]


@pytest.fixture(scope="module")
def scene():
    return np.fromfile(SAMPLE, "<i2").reshape(-1, 2)


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    rows = run(SAMPLE, tmp_path_factory.mktemp("clean") / "clean.h5")
    assert set(rows[:, 0]) == {101, 348}
    return rows


def test_the_same_signal_as_cf32_gives_the_same_results(scene, clean, write_sigmf, tmp_path):
    floats = (scene / 32768).astype(">f4")
    meta = write_sigmf(floats, [TUNED], datatype="cf32_be", sample_rate=RATE_HZ)
    assert_allclose(run(meta, tmp_path / "out.h5"), clean)


def test_a_segment_that_begins_inside_an_ssb_loses_nothing(scene, clean, write_sigmf, tmp_path):
    inside = int(clean[0, 2]) + PERIOD + 400
    data = bytes(scene[:inside]) + b"header" + bytes(scene[inside:]) + b"\0"
    captures = [TUNED, {"sample_start": inside, "header_bytes": 6}]
    meta = write_sigmf(data, captures, sample_rate=RATE_HZ)
    assert_allclose(run(meta, tmp_path / "out.h5"), clean)
    assert "mid-sample" in info(tmp_path / "out.h5")["warnings"][0]


def test_lost_samples_count_in_the_time_of_later_rows(scene, clean, write_sigmf, tmp_path):
    captures = [TUNED, {"sample_start": PERIOD, "global_index": 2 * PERIOD}]
    data = np.delete(scene, np.s_[PERIOD : 2 * PERIOD], axis=0)
    rows = run(write_sigmf(data, captures, sample_rate=RATE_HZ), tmp_path / "out.h5")
    first, later = rows[rows[:, 2] < PERIOD], rows[rows[:, 2] > PERIOD]
    assert_allclose(later[:, :2], clean[:, :2])
    assert_allclose(later[:, 4] - first[:, 4], 0.04, atol=1e-6)
    facts = info(tmp_path / "out.h5")
    assert (len(facts["segments"]), facts["gaps"]) == (2, [])
    assert f"lost {PERIOD} samples" in facts["warnings"][0]


def test_info_shows_the_damage_in_a_capture_and_its_results(scene, write_sigmf, tmp_path):
    floats = (scene / 32768).astype("<f4")
    floats[50_000:51_000], floats[60_000:60_200], floats[70_000:70_030] = 0, np.nan, 1
    meta = write_sigmf(floats, [TUNED], datatype="cf32_le", sample_rate=RATE_HZ)
    assert set(run(meta, tmp_path / "out.h5")[:, 0]) == {101, 348}
    for path in (meta, tmp_path / "out.h5"):
        shown = cfotool("info", path)
        assert "30 clipped, 1000 in stretches of zeros, 200 NaN, of 460800" in shown.stdout
        assert shown.stderr.count("Warning:") == 3
    facts = info(tmp_path / "out.h5")
    assert facts["stages"] == ["detect", "cluster-ssb", "estimate", "sic"]
    assert [cell["pci"] for cell in facts["cells"]][:2] == [101, 348]


def test_exported_annotations_are_not_taken_for_more_captures(scene, tmp_path):
    scene[:PERIOD].tofile(raw := tmp_path / "a.sc16")
    cfotool("detect", raw, "--sample-rate", RATE_HZ, "--scs", 30, "-o", tmp_path / "r.h5")
    for name in ("a-ssbs.sigmf-meta", "elsewhere/a.sigmf-meta"):
        cfotool("export", tmp_path / "r.h5", "-o", tmp_path / name)
    assert find_captures(tmp_path) == [raw]
    assert info(tmp_path / "a-ssbs.sigmf-meta")["n_samples"] == PERIOD
    assert "no samples" in cfotool("info", tmp_path / "elsewhere/a", status=1).stderr


def test_plain_ofdm_is_not_counted_as_a_cell(tmp_path):
    phases = np.random.default_rng(1).integers(4, size=(100, 40))
    bodies = np.fft.ifft(1j**phases, 64)
    np.hstack([bodies[:, -11:], bodies]).astype("c8").tofile(tmp_path / "a.cf32")
    words = ("--sample-rate", 1e6, "--rat", "ofdm", "--method", "cp", "-j", 1)
    line = cfotool("run", tmp_path, "-o", tmp_path / "out", *words).stdout.splitlines()[2]
    assert line.split()[:2] == ["a.cf32", "done"] and "1" not in line.split()
    shown = cfotool("info", tmp_path / "out/a.h5").stdout
    assert "Median CFO Hz" in shown and "\ncells" not in shown


def test_info_gives_a_raw_files_length_and_level(tmp_path):
    (0.1 * np.exp(1j * np.arange(5000))).astype("c8").tofile(tmp_path / "tone.dat")
    facts = info(tmp_path / "tone.dat", "--format", "fc32", "--sample-rate", "1 MHz")
    assert (facts["kind"], facts["duration_s"], facts["level_dbfs"]) == ("capture", 0.005, [-20])


def test_info_gives_a_tracks_first_fix(tmp_path):
    rows = "time,lat,lon\n2026-05-04T09:30:00Z,58.4,15.58\n2026-05-04T09:30:01Z,58.4001,15.58\n"
    (tmp_path / "track.csv").write_text(rows)
    facts = info(tmp_path / "track.csv")
    assert (facts["kind"], facts["latitude"], facts["longitude"]) == ("track", 58.4, 15.58)
    assert facts["start_utc"] == "2026-05-04T09:30:00.000+00:00"


def test_a_name_stays_text_in_the_terminal(write_sigmf):
    shown = cfotool("info", write_sigmf(name="[red]a\x1b[2J")).stdout
    assert "[red]a\\x1b[2J.sigmf-meta" in shown


def test_info_on_a_missing_file_is_one_message(tmp_path):
    assert cfotool("info", tmp_path / "absent", status=1).stderr.count("\n") == 1
