"""Simulating, measuring and training from the command line."""

import csv
import shlex
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from click.testing import CliRunner

from cfotool.cli import cli
from cfotool.ofdm.methods import METHODS
from cfotool.ofdm.model import read_model
from cfotool.simulation import training
from cfotool.simulation.capture import SceneCapture
from cfotool.simulation.scene import load_scene

ROOT = Path(__file__).parents[2]
CONFIG = ROOT / "configs" / "blind-ofdm.yaml"
SCENE = ROOT / "sample_data" / "blind-ofdm.yaml"
CFO_HZ, SPACING_HZ = -41e3, 30e3


def cfotool(*arguments, status=0):
    result = CliRunner().invoke(cli, [str(part) for part in arguments], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output


def cfo_hz(path):
    with h5py.File(path) as results:
        return results["measurements/cfo_hz"][:]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("blind")
    cfotool("simulate", SCENE, "-o", folder / "x")
    cfotool("detect", folder / "x.sigmf-meta", "-c", CONFIG, "-o", folder / "detected.h5")
    return folder


@pytest.mark.parametrize("method", METHODS)
def test_every_method_finds_the_offset_of_a_recording(folder, tmp_path, method):
    cfotool("estimate", folder / "detected.h5", "--method", method, "-o", tmp_path / "r.h5")
    found_hz = cfo_hz(tmp_path / "r.h5")
    assert len(found_hz) in (49, 50)
    assert np.median(found_hz) == pytest.approx(CFO_HZ, abs=0.05 * SPACING_HZ)


def test_run_gives_what_detect_and_estimate_give(folder, tmp_path):
    cfotool("estimate", folder / "detected.h5", "-o", tmp_path / "stages.h5")
    cfotool("run", folder / "x.sigmf-meta", "-c", CONFIG, "-o", tmp_path / "run.h5")
    assert cfo_hz(tmp_path / "run.h5").tolist() == cfo_hz(tmp_path / "stages.h5").tolist()


@pytest.mark.parametrize("stage", ["cluster-ssb", "sic", "map"])
def test_the_other_stages_say_that_they_have_no_meaning(folder, stage):
    assert "no meaning" in cfotool(stage, folder / "detected.h5", status=1)


def test_the_scene_is_the_same_however_it_is_read():
    capture = SceneCapture(load_scene(SCENE))
    assert capture.read(33_000, 2000) == pytest.approx(
        capture.read(0, 35_000)[:, 33_000:], abs=1e-6
    )


def test_the_command_in_the_refusal_trains_a_model_that_works(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    waveform = "{fft_size: 32, prefix_samples: 8, used_carriers: '-10..-1, 1..10'}"
    Path("ofdm.yaml").write_text(f"ofdm: {waveform}")
    Path("scene.yaml").write_text(
        "duration_s: 5 ms\nreceiver: {sample_rate_hz: 960e3, clock_error_ppm: 2}\n"
        f"ofdm: [{{waveform: {waveform}, taps: 3}}]"
    )
    cfotool("simulate", "scene.yaml", "-o", "x")
    run = shlex.split("run x.sigmf-meta -c ofdm.yaml --rat ofdm --method fnn -o r.h5")
    command = shlex.split(cfotool(*run, status=1).splitlines()[-1])
    assert command[:2] == ["cfotool", "train"]

    monkeypatch.setattr(training, "MAX_EPOCHS", 8)
    cfotool(*command[1:], "--examples", 2000)
    cfotool(*run, "--model", "model.npz")
    assert np.median(cfo_hz("r.h5")) == pytest.approx(-2 * 3600.48, abs=0.03 * SPACING_HZ)
    losses = list(csv.DictReader(Path("model-loss.csv").read_text().splitlines()))
    assert float(losses[-1]["training_mse"]) < float(losses[0]["training_mse"])
    assert Path("model-loss.png").read_bytes().startswith(b"\x89PNG")


def test_the_printed_network_has_the_papers_layers_and_stops_early(tmp_path):
    cfotool("train", "--inputs", "samples", "--examples", 200, "-o", tmp_path / "m.npz")
    shapes = [weights.shape for weights, _ in read_model(tmp_path / "m.npz").layers]
    assert shapes == [(1280, 256), (256, 128), (128, 64), (64, 32), (32, 1)]
    losses = np.loadtxt(tmp_path / "m-loss.csv", delimiter=",", skiprows=1)[:, 2]
    assert len(losses) == losses.argmin() + 1 + 5


def test_training_does_not_replace_a_file_that_is_no_model(folder):
    before = (folder / "x.sigmf-data").read_bytes()
    assert "left as it is" in cfotool("train", "-o", folder / "x.sigmf-data", status=1)
    assert (folder / "x.sigmf-data").read_bytes() == before


def test_a_data_set_too_large_for_memory_is_refused_at_once(tmp_path):
    assert "Lower --examples" in cfotool(
        "train", "--examples", 10**9, "-o", tmp_path / "m", status=1
    )


def test_only_training_needs_scikit_learn(folder, tmp_path, monkeypatch):
    for name in ("sklearn", "sklearn.neural_network"):
        monkeypatch.setitem(sys.modules, name, None)
    assert 'pip install ".[train]"' in cfotool("train", "-o", tmp_path / "m.npz", status=1)
    assert not list(tmp_path.iterdir())
    cfotool("estimate", folder / "detected.h5", "--method", "fnn", "-o", tmp_path / "r.h5")
