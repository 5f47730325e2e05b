"""`cfotool evaluate`, and the NR experiments at a small size."""

import csv

import numpy as np
import pytest
from click.testing import CliRunner
from matplotlib.image import imread

from cfotool import experiments
from cfotool.cli import cli
from cfotool.experiments import nr_block, nr_bound, nr_false_alarms, nr_sinr
from cfotool.experiments.nr_trials import cfo_bound_hz
from cfotool.simulation.capture import SceneCapture
from cfotool.simulation.nr import NrCell
from cfotool.simulation.radio import Radio
from cfotool.simulation.scene import Scene


def evaluate(*arguments):
    return CliRunner().invoke(cli, ["evaluate", *map(str, arguments)], catch_exceptions=False)


def first_sheet(module, trials):
    return module.run(trials, 1, lambda done, total: None).sheets[0]


def test_with_no_name_it_lists_the_experiments_and_a_wrong_name_is_bad_usage():
    listing = evaluate().stdout
    assert all(name in listing for name in experiments.EXPERIMENTS)
    assert evaluate("nr-bond").exit_code == 2


def test_an_output_that_is_a_file_is_refused_before_any_work(tmp_path):
    (tmp_path / "flight.dat").write_text("precious")
    result = evaluate("all", "-o", tmp_path / "flight.dat")
    assert result.exit_code == 1 and "flight.dat" in result.stderr
    assert (tmp_path / "flight.dat").read_text() == "precious"


def test_a_seed_fixes_the_table_and_a_plot_comes_with_it(tmp_path, monkeypatch):
    monkeypatch.setattr(nr_bound, "SNRS_DB", (10.0,))
    tables = []
    for seed in (3, 3, 4):
        result = evaluate("nr-bound", "--trials", 1, "--seed", seed, "-o", tmp_path)
        assert "bound_hz" in result.stdout
        tables.append((tmp_path / "nr-bound.csv").read_text())
    assert tables[0] == tables[1] != tables[2]
    for row in csv.DictReader(tables[0].splitlines()):
        assert float(row["rmse_hz"]) < 4 * float(row["bound_hz"])
    assert imread(tmp_path / "nr-bound.png").std() > 0


def test_the_bound_is_the_fisher_information_of_the_simulated_samples():
    rate_hz, snr_db = 15.36e6, 7.0
    scene = Scene(receiver=Radio(rate_hz, noise_db=None), nr=(NrCell(pci=42, beams=(0,)),))
    power = abs(SceneCapture(scene).read(0, 5000)[0]) ** 2
    time_s = np.arange(5000) / rate_hz
    moment = power @ (time_s - np.average(time_s, weights=power)) ** 2
    noise = Radio(rate_hz, noise_db=-60 - snr_db).noise_power
    assert cfo_bound_hz(snr_db, 1) == pytest.approx((8 * np.pi**2 * moment / noise) ** -0.5, 0.04)


def test_a_cell_30_db_down_takes_cancellation(monkeypatch):
    monkeypatch.setattr(nr_sinr, "SINRS_DB", (-30.0,))
    sheet = first_sheet(nr_sinr, 1)
    assert sheet.where(receiver="no cancellation")["found"] == [0]
    assert sheet.where(receiver="cancellation")["found"] == [1]
    assert not any(sheet.columns["false_cells"])


def test_drift_sets_the_error_of_a_long_block_at_speed(monkeypatch):
    monkeypatch.setattr(nr_block, "SNRS_DB", (15.0,))
    monkeypatch.setattr(nr_block, "SPEEDS_MPS", (30.0,))
    monkeypatch.setattr(nr_block, "BLOCKS_S", (0.1, 1.0))
    short_hz, long_hz = first_sheet(nr_block, 1).columns["rmse_hz"]
    assert long_hz == pytest.approx(30**2 / (0.0833 * 100) / 12**0.5, rel=0.05)
    assert short_hz < long_hz / 4


def test_no_cell_is_invented(monkeypatch):
    short = {name: (scene, 0.04) for name, (scene, _) in nr_false_alarms._SCENES.items()}
    monkeypatch.setattr(nr_false_alarms, "_SCENES", short)
    columns = first_sheet(nr_false_alarms, 1).columns
    assert columns["cells_found"] == columns["cells_sent"] == [0, 0, 0, 1, 1]
    assert not any(columns["false_cells"])
