import json
import os
import shutil
import subprocess
import sys
from types import SimpleNamespace

import h5py
import numpy as np
import pytest

import cfotool as api
from cfotool.captures import Segment
from cfotool.cli import COMMANDS
from cfotool.stages.task import cut


def test_run_ends_with_a_line_for_each_cell_strongest_first(whole):
    assert [line.split()[0] for line in whole.printed.splitlines()[2:]] == ["101", "350"]


def test_the_stages_in_turn_give_what_run_gives(
    cfotool, snapshots, whole, tmp_path, assert_same_tables
):
    path = tmp_path / "r.h5"
    cfotool("detect", snapshots, "-o", path, "-j", 1)
    cfotool("cluster-ssb", path)
    cfotool("estimate", path, "-j", 1)
    cfotool("sic", path, "-j", 1)
    assert_same_tables(path, whole.path)


def test_results_do_not_depend_on_the_number_of_workers(
    snapshots, whole, tmp_path, assert_same_tables
):
    api.run(snapshots, tmp_path / "r.h5", jobs=2)
    assert_same_tables(tmp_path / "r.h5", whole.path)


@pytest.mark.parametrize("length_s", [0.001, 5, 5.3, 10, 10.5, 601.37])
@pytest.mark.parametrize("rate_hz", [19.5e6, 30.72e6])
def test_stretches_cover_each_segment_in_whole_blocks_of_nearly_equal_number(length_s, rate_hz):
    stop = 77 + round(length_s * rate_hz)
    segments = (Segment(0, 77, 0), Segment(77, stop, 1))
    rows = cut(SimpleNamespace(sample_rate_hz=rate_hz, segments=segments))
    assert [*rows["start"], stop] == [0, *rows["stop"]]
    lengths_s = (rows["stop"] - rows["start"])[1:] / rate_hz
    assert lengths_s.max() < 5.41 and np.ptp(lengths_s) < 0.41
    np.testing.assert_allclose(lengths_s[:-1], lengths_s[:-1].round(1))
    assert length_s != 10 or list(lengths_s) == [5, 5]


def test_a_calibration_turns_levels_into_dbm_and_leaves_ratios(cfotool, whole, tmp_path):
    cfotool(
        "sic", whole.path, "-o", tmp_path / "r.h5", "-j1", "--set", "estimate.calibration_db=-30"
    )
    with h5py.File(whole.path) as plain, h5py.File(tmp_path / "r.h5") as calibrated:
        for name, step_db, units in [
            ("measurements/rsrp_db", -30, "dBm"),
            ("cells/rsrp_db", -30, "dBm"),
            ("beams/rsrp_db", -30, "dBm"),
            ("floors/floor_db", -30, "dBm"),
            ("measurements/sinr_db", 0, "dB"),
            ("bursts/rsrp_db", 0, "dBFS"),
        ]:
            np.testing.assert_allclose(calibrated[name], plain[name][:] + step_db)
            assert calibrated[name].attrs["units"] == units


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such names")
def test_later_stages_find_a_capture_whose_name_is_not_utf_8(
    cfotool, snapshot, copy_capture, tmp_path
):
    capture = copy_capture(snapshot, tmp_path / os.fsdecode(b"caf\xe9"))
    cfotool("detect", capture, "-o", tmp_path / "r.h5")
    assert "crc" in cfotool("cluster-ssb", tmp_path / "r.h5").stdout


@pytest.mark.parametrize(
    ("name", "cause"), [("b.sigmf-meta", "is not a regular file"), ("b.sigmf-data", "is missing")]
)
def test_a_pipe_among_the_captures_fails_alone(
    cfotool, snapshot, copy_capture, tmp_path, name, cause
):
    for stem in "ab":
        copy_capture(snapshot, tmp_path / "in" / stem)
    (tmp_path / "in" / name).unlink()
    os.mkfifo(tmp_path / "in" / name)
    ended = cfotool("run", tmp_path / "in", "-o", tmp_path / "out", "-j", 1, status=1)
    assert name in ended.stderr
    assert cause in ended.stderr
    assert (tmp_path / "out" / "a.h5").exists()


def test_a_model_that_would_not_be_used_is_refused(cfotool, snapshot, tmp_path):
    ended = cfotool("run", snapshot, "--model", "m.npz", "-o", tmp_path / "r.h5", status=1)
    assert "Give --rat ofdm" in ended.stderr


def test_a_moved_folder_still_works_but_a_changed_capture_is_refused(
    cfotool, snapshot, copy_capture, tmp_path
):
    capture = copy_capture(snapshot, tmp_path / "old" / "iq" / "a")
    cfotool("detect", capture, "-o", tmp_path / "old" / "out" / "r.h5")
    moved = shutil.move(tmp_path / "old", tmp_path / "new")
    cfotool("cluster-ssb", moved / "out" / "r.h5")
    data = moved / "iq" / "a.sigmf-data"
    data.write_bytes(data.read_bytes()[::-1])
    assert "has changed" in cfotool("estimate", moved / "out" / "r.h5", status=1).stderr
    data.unlink()
    assert "needs its capture" in cfotool("estimate", moved / "out" / "r.h5", status=1).stderr


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        ("estimate {results}", 1, "Run `cfotool cluster-ssb"),
        ("sic {results}", 1, "Run `cfotool cluster-ssb"),
        ("sic {capture}", 1, "start with `cfotool detect`"),
        ("sic missing.h5", 1, "does not exist"),
        ("run missing.dat -o {results}", 1, "missing.dat"),
        ("run {results} -o {results}", 1, "is a results file, not a capture"),
        ("run {capture} -o {capture}", 1, "left alone"),
        ("run {capture} -o {results} --method crs", 1, "one of ml, cp"),
        ("run {capture} -o {results} --set max_cfo=1", 1, "Did you mean detect.max_cfo_hz?"),
        ("run {capture} -o {results} -c missing.yaml", 1, "missing.yaml"),
        ("run {capture} -o {results} --track missing.csv", 1, "missing.csv"),
        ("run {capture} -o {results} --start-utc noon", 1, "'noon' is not a time"),
        ("run {capture} -o {results} --sample-rate 7.68e9", 1, "sample rate of 7.68e+09 Hz"),
        ("run {capture} -o {results} --center-frequency 3600.48", 1, "in hertz"),
        ("run {capture} -o {results}/r.h5", 1, "Cannot write"),
        ("run {capture} -o {results} --sample-rate fast", 2, "must be a number"),
        ("run {capture} -o {results} --set rat", 2, "KEY=VALUE"),
        ("run {capture}", 2, "--output"),
    ],
)
def test_a_mistake_gets_one_message_and_changes_no_file(
    cfotool, snapshot, detected, words, status, message
):
    before = detected.read_bytes(), snapshot.read_bytes()
    words = [word.format(capture=snapshot, results=detected) for word in words.split()]
    result = cfotool(*words, status=status)
    assert message in result.stderr and result.stderr.count("Error:") == 1
    assert (detected.read_bytes(), snapshot.read_bytes()) == before
    assert list(detected.parent.iterdir()) == [detected]


@pytest.fixture(scope="module")
def detected(cfotool, snapshot, tmp_path_factory):
    path = tmp_path_factory.mktemp("detected") / "r.h5"
    cfotool("detect", snapshot, "-o", path)
    return path


@pytest.mark.parametrize(
    ("stage", "table"),
    [("cluster-ssb", "stretches"), ("cluster-ssb", "detections"), ("estimate", "bursts")],
)
def test_a_table_that_was_deleted_is_named(cfotool, whole, tmp_path, stage, table):
    with h5py.File(path := shutil.copy(whole.path, tmp_path), "r+") as file:
        del file[table]
    assert f"/{table} is missing" in cfotool(stage, path, status=1).stderr


def test_a_track_of_another_day_leaves_earlier_results_whole(cfotool, flight, tmp_path):
    path = tmp_path / "r.h5"
    api.run(flight, path)
    with api.open_results(path) as results:
        assert np.isfinite(results.read("measurements")["latitude"]).all()
    before, track = path.read_bytes(), flight.with_name("capture-track.csv")
    words = ("--track", track, "--clock-offset", 86400, "-j", 1)
    assert ".part" not in cfotool("run", flight, "-o", path, *words, status=1).stderr
    assert path.read_bytes() == before and list(tmp_path.iterdir()) == [path]


def test_json_is_all_that_goes_to_standard_output(cfotool, snapshot, tmp_path):
    printed = cfotool("run", snapshot, "-o", tmp_path / "r.h5", "--json").stdout
    (cell,) = json.loads(printed)["captures"][0]["cells"]
    assert (cell["pci"], cell["cfo_hz"]) == (101, pytest.approx(300, abs=40))


def test_help_imports_nothing_heavy_and_every_command_has_examples():
    script = (
        "import sys; from cfotool.cli import COMMANDS, cli\n"
        "for words in ([], *([name] for name in COMMANDS)):\n"
        "    cli([*words, '--help'], standalone_mode=False)\n"
        "assert not {'scipy', 'matplotlib', 'h5py'} & set(sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("Examples:") == 1 + len(COMMANDS)
