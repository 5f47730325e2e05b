"""Stages that replace a results file: what they keep, what they say, and on which systems."""

import errno
import os
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import cfotool as api
from cfotool.results import atomic
from cfotool.runtime.workers import Workers
from cfotool.settings import Settings
from cfotool.stages.pipeline import run


@pytest.fixture(scope="module")
def mapped(cfotool, flight, tmp_path_factory):
    path = tmp_path_factory.mktemp("mapped") / "r.h5"
    cfotool("run", flight, "-o", path, "-j", 1, "--set", "map.pictures=none")
    return path


@pytest.fixture
def copy(mapped, tmp_path):
    shutil.copy(mapped.with_suffix(".html"), tmp_path)
    return Path(shutil.copy(mapped, tmp_path))


def test_a_stage_says_what_it_drops_and_leaves_no_stale_report(cfotool, copy):
    said = cfotool("estimate", copy, "-j", 1).stderr
    assert "no longer has the results of sic, map" in said and "Removed" in said
    assert list(copy.parent.iterdir()) == [copy]


@pytest.mark.parametrize(
    "words", ["calibrate --full-scale -30", "map --set estimate.calibration_db=-30"]
)
def test_finished_results_take_a_calibration_and_lose_nothing(cfotool, mapped, copy, words):
    cfotool("calibrate", copy, "--full-scale", 7)
    cfotool(*words.split(), copy)
    with h5py.File(mapped) as plain, h5py.File(copy) as calibrated:
        assert calibrated.attrs["stages"] == plain.attrs["stages"]
        for name in ("measurements/rsrp_db", "cells/rsrp_db", "floors/floor_db", "maps/rsrp_db"):
            np.testing.assert_allclose(calibrated[name], plain[name][:] - 30, atol=0.01)
            assert calibrated[name].attrs["units"] == "dBm"
        for name in ("measurements/sinr_db", "bursts/rsrp_db"):
            np.testing.assert_array_equal(calibrated[name], plain[name])


@pytest.mark.skipif(not Path("/proc/self/fd").is_dir(), reason="lists open files through /proc")
@pytest.mark.parametrize("words", ["cluster-ssb -j 2", "calibrate --full-scale 0", "map"])
def test_no_stage_renames_over_an_open_file_which_windows_refuses(
    cfotool, copy, monkeypatch, words
):
    replace, renamed = Path.replace, []

    def as_on_windows(draft, target):
        held = {os.path.realpath(link) for link in Path("/proc/self/fd").iterdir()}
        if held & {str(draft), str(target)}:
            raise PermissionError(errno.EACCES, "Access is denied")
        renamed.append(target)
        return replace(draft, target)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    cfotool(*words.split(), copy)
    assert copy in renamed


def test_a_refused_rename_does_not_advise_making_room(cfotool, copy, monkeypatch):
    def refuse(draft, target):
        raise PermissionError(errno.EACCES, "Permission denied")

    before = copy.read_bytes()
    monkeypatch.setattr(Path, "replace", refuse)
    monkeypatch.setattr(atomic, "_RENAME_PAUSES_S", (0,))
    said = cfotool("cluster-ssb", copy, status=1).stderr
    assert "has the file open" in said and "room" not in said
    assert copy.read_bytes() == before and copy.with_suffix(".html").exists()


def test_old_drafts_are_cleared_where_processes_cannot_be_asked_for(tmp_path, monkeypatch):
    monkeypatch.setattr(atomic, "_CAN_ASK_FOR_PROCESSES", False)
    with (
        atomic.scratch_path(tmp_path / "r.h5") as old,
        atomic.scratch_path(tmp_path / "r.h5") as new,
    ):
        old.touch()
        new.touch()
        os.utime(old, (0, 0))
        atomic.remove_abandoned(tmp_path / "r.h5")
        assert list(tmp_path.iterdir()) == [new]


def test_progress_moves_within_a_stretch_and_ends_at_the_whole(snapshot, tmp_path):
    shares = []
    run(snapshot, tmp_path / "r.h5", Settings(), Workers(), lambda a, b: shares.append(a / b))
    assert shares == sorted(shares) and shares[-1] == pytest.approx(1)
    assert any(0 < share < 0.5 for share in shares)
    with api.open_results(tmp_path / "r.h5") as results:
        assert results.count("cells") == 1
