"""`cfotool simulate`, and its files as other readers see them."""

import csv
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest
import sigmf
from click.testing import CliRunner

from cfotool.captures import find_captures, open_capture
from cfotool.cli import cli
from cfotool.simulation.capture import SceneCapture
from cfotool.simulation.cell import PathChange
from cfotool.simulation.nr import NrCell
from cfotool.simulation.radio import Drop, Radio, Repeat, Spur
from cfotool.simulation.recording import write_scene
from cfotool.simulation.route import Flight
from cfotool.simulation.scene import Scene, Snapshots, load_scene

SAMPLE_DATA = Path(__file__).parents[2] / "sample_data"
STILL = "duration_s: 30 ms\nreceiver: {channels: 2, format: %s}\nnr: [{pci: 7, beams: [1, 4]}]"
FLIGHT = """
flight: {waypoints_m: [[0, 0, 50], [0, 25, 50]], latitude: -33.9, longitude: 151.2}
nr: [{pci: 7, beams: [0], site_m: [100, 0, 20]}]
"""
SNAPSHOTS = FLIGHT + "snapshots: {length_s: 5 ms}\n"


def simulate(folder, text, *options):
    (folder / "scene.yaml").write_text(text)
    arguments = ["simulate", str(folder / "scene.yaml"), "-o", str(folder / "x"), *options]
    return CliRunner().invoke(cli, arguments, catch_exceptions=False)


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))


@pytest.mark.parametrize(("sample_format", "step"), [("ci16", 2**-15), ("cf32", 0)])
def test_the_sigmf_package_reads_the_samples_of_the_scene(tmp_path, sample_format, step):
    assert simulate(tmp_path, STILL % sample_format).exit_code == 0
    recording = sigmf.fromfile(tmp_path / "x.sigmf-meta")
    recording.validate()
    scene = SceneCapture(load_scene(tmp_path / "scene.yaml"))
    assert abs(recording.read_samples().T - scene.read(0, scene.n_samples)).max() <= step
    truth = rows_of(tmp_path / "x-truth.csv")
    assert [row["beam"] for row in truth] == ["1", "4", "1", "4"]
    assert [float(row["sample"]) for row in truth] == pytest.approx(scene.truth()["sample"])


@pytest.mark.parametrize(
    ("text", "segments"),
    [
        (SNAPSHOTS + "receiver: {drops: [{at_s: 0, length_s: 1 ms}]}", 3),
        (FLIGHT + "receiver: {sample_rate_hz: 100 kHz, drops: [{at_s: 1, length_s: 3 ms}]}", 1),
    ],
)
def test_a_flight_reads_back_with_its_segments_and_positions(tmp_path, text, segments):
    assert simulate(tmp_path, text).exit_code == 0
    sigmf.fromfile(tmp_path / "x.sigmf-meta").validate()
    assert find_captures(tmp_path) == [tmp_path / "x.sigmf-meta"]
    stored = open_capture(tmp_path / "x.sigmf-meta")
    scene = SceneCapture(load_scene(tmp_path / "scene.yaml"))
    assert (len(stored.segments), stored.start_utc) == (segments, scene.start_utc)
    assert not stored.warnings
    for read, made in zip(stored.position_fixes, scene.position_fixes, strict=True):
        assert (read.time_s, read.latitude) == pytest.approx((made.time_s, made.latitude), abs=1e-8)
    fix = rows_of(tmp_path / "x-track.csv")[10]
    assert fix["time_utc"].startswith("2026-01-01T12:00:02.000")
    assert float(fix["latitude"]) == pytest.approx(-33.9 + 20 / 110_920, abs=1e-7)
    (site,) = rows_of(tmp_path / "x-sites.csv")
    assert float(site["longitude"]) == pytest.approx(151.2 + 100 / 92_490, abs=1e-6)


def test_the_file_depends_on_the_seed_and_not_on_the_threads(tmp_path):
    simulate(tmp_path, STILL % "ci16", "--seed", "2")
    scene = load_scene(tmp_path / "scene.yaml")
    for threads in (1, 3):
        write_scene(scene, tmp_path / f"t{threads}", threads, lambda done, total: None)
    other, one, three = ((tmp_path / f"{n}.sigmf-data").read_bytes() for n in ("x", "t1", "t3"))
    assert one == three != other


@pytest.mark.parametrize("name", ["x.sigmf-meta", "x.sigmf-data", "x-track.csv"])
def test_a_file_that_is_not_the_simulators_is_never_replaced(tmp_path, name):
    (tmp_path / name).write_text("precious")
    result = simulate(tmp_path, SNAPSHOTS)
    assert result.exit_code == 1 and name in result.stderr
    assert {path.name for path in tmp_path.iterdir()} == {name, "scene.yaml"}
    assert (tmp_path / name).read_text() == "precious"


def test_simulating_again_removes_its_own_old_track_but_not_the_users(tmp_path):
    simulate(tmp_path, SNAPSHOTS)
    assert simulate(tmp_path, STILL % "ci16").exit_code == 0
    assert not (tmp_path / "x-track.csv").exists()
    (tmp_path / "x-track.csv").write_text("precious")
    assert simulate(tmp_path, STILL % "ci16").exit_code == 0
    assert simulate(tmp_path, SNAPSHOTS).exit_code == 1
    assert (tmp_path / "x-track.csv").read_text() == "precious"


def test_metadata_that_is_not_sigmf_is_never_written(tmp_path, monkeypatch):
    monkeypatch.setattr("cfotool.simulation.recording.SIGMF_VERSION", "one")
    with pytest.raises(Exception, match="core:version"):
        simulate(tmp_path, STILL % "ci16")
    assert [path.name for path in tmp_path.iterdir()] == ["scene.yaml"]


def test_clipping_is_reported(tmp_path):
    assert "clip" in simulate(tmp_path, "duration_s: 5 ms\nnr: [{pci: 1, rsrp_db: -15}]").stderr


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("nr: [{pci: 1, dopler_hz: 5}]", "Did you mean nr[0].doppler_hz?"),
        ("nr: [{rsrp_db: -50}]", "nr[0].pci is missing"),
        ("nr: [{pci: 1}, {pci: 2, pattern: A4, beams: [5]}]", "nr[1]: pattern A4 has beams 0 to 3"),
        ("nr: [{pci: 1, beam_levels_db: [0, -3]}]", "2 values for 8 beams"),
        ("nr: [{pci: 1, ssb_frequency_hz: 3.5 GHz}]", "outside the band"),
        ("nr: [{pci: 1, site_m: [0, 0, 30]}]", "needs a flight"),
        ("flight: {waypoints_m: [[0, 0, 9], [0, 0, 9]]}", "two waypoints"),
        ("snapshots: {length_s: 2, interval_s: 1}", "at least snapshots.length_s"),
        ("duration_s: 1000\nsnapshots: {length_s: 1 ms, interval_s: 1 ms}", "over 100000"),
        ("receiver: {drops: [{at_s: 0, length_s: 1}]}", "no sample"),
        ("nr: [{pci: 1, path_changes: [{at_s: 2}, {at_s: 1}]}]", "out of order"),
        ("start_utc: noon", "start_utc must be a time"),
        ("duration_s: 86400\nreceiver: {sample_rate_hz: 250e6, channels: 8}", "GB are free"),
        ("", "is empty"),
    ],
)
def test_a_bad_scene_gets_one_message_and_no_files(tmp_path, text, words):
    result = simulate(tmp_path, text)
    assert result.exit_code == 1 and words in result.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["scene.yaml"]


@pytest.mark.parametrize("path", sorted(SAMPLE_DATA.glob("*.yaml")), ids=lambda path: path.stem)
def test_every_sample_scene_sends_something(path):
    capture = SceneCapture(load_scene(path))
    assert len(capture.truth(0, round(0.05 * capture.sample_rate_hz)))


def test_the_ready_recording_is_what_its_scene_makes():
    stored = open_capture(SAMPLE_DATA / "three-cells.sigmf-meta")
    scene = SceneCapture(load_scene(SAMPLE_DATA / "three-cells.yaml"))
    assert stored.n_samples == scene.n_samples
    assert np.abs(stored.read(0, 20_000) - scene.read(0, 20_000)).max() < 2**-15
    assert sum(path.stat().st_size for path in SAMPLE_DATA.iterdir()) < 5e6


def test_the_manual_names_every_key_and_its_example_is_a_scene(tmp_path):
    manual = (SAMPLE_DATA.parent / "docs" / "simulation.md").read_text()
    for kind in (Scene, Snapshots, Radio, Spur, Drop, Repeat, NrCell, PathChange, Flight):
        assert [spec.name for spec in fields(kind) if f"`{spec.name}`" not in manual] == []
    (tmp_path / "example.yaml").write_text(manual.split("```yaml")[1].split("```")[0])
    assert len(load_scene(tmp_path / "example.yaml").nr) == 2
