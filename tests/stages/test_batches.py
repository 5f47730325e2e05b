import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from cfotool import open_results
from cfotool.stages import pipeline
from cfotool.stages.batch import mirror

ALL = ["detect", "cluster-ssb", "estimate", "sic"]
AWKWARD = "it's [red] $(touch x) #1; 50%"


@pytest.fixture
def season(snapshot, copy_capture, tmp_path):
    for name in ("may/a", f"june/{AWKWARD}", "june/bad"):
        copy_capture(snapshot, tmp_path / "season" / name)
    (tmp_path / "season/june/bad.sigmf-meta").write_text("{")
    return tmp_path / "season"


@pytest.fixture
def batch(cfotool, tmp_path):
    """Run a batch, and return the stages run on each capture, by its name."""

    def batch(folder, *words, status=0):
        result = cfotool(
            "run", folder, "-o", tmp_path / "out", "--json", "-j1", *words, status=status
        )
        assert result.stdout == (tmp_path / "out" / "summary.json").read_text()
        lines = json.loads(result.stdout)["captures"]
        return {Path(line["capture"]).stem: line["error"] or line["stages_run"] for line in lines}

    return batch


def test_one_bad_capture_fails_the_batch_but_not_the_others(cfotool, season, tmp_path):
    result = cfotool("run", season, "-o", tmp_path / "out", "-j", 2, status=1)
    written = {str(path.relative_to(tmp_path / "out")) for path in tmp_path.rglob("*.h5")}
    assert written == {"may/a.h5", f"june/{AWKWARD}.h5"}
    assert AWKWARD in result.stdout and "bad.sigmf-meta" in result.stderr
    assert "2 done, 0 up to date, 1 failed" in result.stderr
    again = cfotool("run", season, "-o", tmp_path / "out", status=1)
    assert "0 done, 2 up to date, 1 failed" in again.stderr


def test_a_change_redoes_only_the_stages_that_it_touches(
    batch, season, cfotool, tmp_path, assert_same_tables, monkeypatch
):
    folder, words = season / "may", []
    assert batch(folder) == {"a": ALL}
    for change, stages in [
        ("doppler.delay_s=1", []),
        ("sic.max_cells=4", ALL[3:]),
        ("estimate.calibration_db=3", ALL[2:]),
        ("cluster.block_s=10ms", ALL[1:]),
    ]:
        words += ["--set", change]
        assert batch(folder, *words) == {"a": stages}
    cfotool("run", folder / "a", "-o", tmp_path / "fresh.h5", *words)
    assert_same_tables(tmp_path / "fresh.h5", tmp_path / "out" / "a.h5")
    assert batch(folder, *words, "--max-cfo", 5e3) == {"a": ALL}


def test_a_changed_capture_or_version_is_done_again(batch, season, monkeypatch):
    folder = season / "may"
    assert [batch(folder), batch(folder), batch(folder, "--force")] == [
        {"a": x} for x in (ALL, [], ALL)
    ]
    os.utime(folder / "a.sigmf-data", (0, 0))
    assert batch(folder) == {"a": ALL}
    monkeypatch.setattr(pipeline, "__version__", "99")
    assert batch(folder) == {"a": ALL}


def test_an_edited_track_redoes_the_map_alone(batch, flight, tmp_path):
    track = shutil.copy(flight.with_name("capture-track.csv"), tmp_path)
    assert batch(flight.parent, "--track", track) == {"capture": [*ALL, "map"]}
    assert batch(flight.parent, "--track", track) == {"capture": []}
    os.utime(track, (0, 0))
    assert batch(flight.parent, "--track", track) == {"capture": ["map"]}


def test_captures_of_one_name_get_different_results(tmp_path):
    for name in ("x/day/a.dat", "x/day/a.mat", "x/day/b.dat", "y/day/b.dat", "y/day/out/c.dat"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_bytes(b"\xff" * 8)
    out = tmp_path / "y/day/out"
    targets = mirror([tmp_path / "x/day", tmp_path / "y/day"], out).values()
    names = ["x/day/a.dat.h5", "x/day/a.mat.h5", "x/day/b.h5", "y/day/b.h5"]
    assert list(targets) == [out / name for name in names]


def test_several_captures_merge_into_one_results_file(cfotool, season, tmp_path):
    captures = season / "may/a", season / "june" / AWKWARD
    cfotool("run", *captures, "-o", tmp_path / "both.h5", "-j", 1)
    with open_results(tmp_path / "both.h5") as results:
        assert list(results.read("measurements")["pci"]) == [101] * 4
    facts = json.loads(cfotool("info", tmp_path / "both.h5", "--json").stdout)
    assert facts["n_sources"] == 2 and "health" not in facts  # which only the sources know


def test_plain_ofdm_is_refused_a_merge_before_any_work(cfotool, season, tmp_path):
    said = cfotool("run", season, "--rat", "ofdm", "-o", tmp_path / "r.h5", status=1).stderr
    assert "Name a folder" in said and list(tmp_path.iterdir()) == [season]


def test_a_capture_named_by_both_its_files_counts_once(cfotool, season, tmp_path):
    files = sorted(season.glob("may/*"))
    assert list(mirror([*files, season / "may/a"], tmp_path).values()) == [tmp_path / "a.h5"]
    cfotool("run", *files, "-o", tmp_path / "r.h5")
    with open_results(tmp_path / "r.h5") as results:
        assert results.header.capture and results.count("measurements") == 2


def test_a_summary_of_the_users_own_is_not_replaced(cfotool, season):
    (season / "summary.json").write_text("{}")
    assert "not cfotool's" in cfotool("run", season, "-o", season, status=1).stderr


@pytest.mark.skipif(not shutil.which("make"), reason="needs make")
def test_make_brings_a_folder_up_to_date_stage_by_stage(batch, season, tmp_path):
    def make(setting):
        (tmp_path / "my settings.yaml").write_text(setting)
        paths = {"CAPTURES": season / "june", "CONFIG": tmp_path / "my settings.yaml"}
        paths |= {"OUT": tmp_path / "out", "BIN": Path(sys.executable).parent}
        command = ["make", "-j2", "process", *(f"{name}={path}" for name, path in paths.items())]
        done = subprocess.run(
            command, cwd=Path(__file__).parents[2], capture_output=True, text=True
        )
        assert done.returncode and "bad.sigmf-meta" in done.stderr
        lines = [line for line in done.stdout.splitlines() if "touch x" in line]
        return [line.partition('cfotool" ')[2].split()[0] for line in lines]

    assert make("sic: {max_cells: 4}") == ALL
    assert make("") == ["sic"]
    assert batch(season / "june", status=1)[AWKWARD] == []
