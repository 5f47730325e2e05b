"""The command line on over-the-air recordings, which no fault of the simulator can flatter."""

import json
from functools import cache

import h5py
import numpy as np
import pytest
from click.testing import CliRunner

from cfotool.cli import cli


def measurements(capture, options, folder):
    words = ["run", str(capture), *options.split(), "-j", "1", "-o", str(folder / "results.h5")]
    assert CliRunner().invoke(cli, words).exit_code == 0
    with h5py.File(folder / "results.h5") as file:
        return {name: column[:] for name, column in file["measurements"].items()}


@pytest.fixture(scope="module")
def measured(shared, tmp_path_factory):
    @cache
    def run(name):
        case = json.loads((shared / "recordings" / "cases.json").read_text())[name]
        capture = shared / "recordings" / case["file"]
        return case, measurements(capture, case["options"], tmp_path_factory.mktemp(name))

    return run


@pytest.mark.parametrize(
    ("name", "pattern", "ports", "bandwidth_hz"),
    [
        ("lte-rtl-1860-fdd-2cell", b"FDD-normal", 2, 20e6),
        ("lte-rtl-2645-tdd-2cell", b"TDD-normal", 2, 20e6),
        ("lte-hackrf-1815-fdd-20mhz", b"FDD-normal", 2, 20e6),
        ("lte-srsran-amarisoft-6rb", b"FDD-normal", 1, 1.4e6),
        ("lte-neg-guardband-801", None, None, None),
    ],
)
def test_real_cells_are_found_and_proven(measured, name, pattern, ports, bandwidth_hz):
    case, rows = measured(name)
    assert np.all(rows["sfn"] >= 0)
    assert bool(len(rows["pci"])) == bool(case["cells"])
    for cell in case["cells"]:
        own = rows["pci"] == cell["pci"]
        assert abs(np.median(rows["cfo_hz"][own]) - cell["cfo_hz"]) < cell["cfo_within_hz"]
        described = [set(rows[column][own]) for column in ("pattern", "ports", "bandwidth_hz")]
        assert described == [{pattern}, {ports}, {bandwidth_hz}]


@pytest.mark.parametrize("name", ["lte-rtl-1860-fdd-2cell", "lte-rtl-2645-tdd-2cell"])
def test_the_difference_of_two_cells_fine_cfos_is_steady(measured, name):
    """The receiver's oscillator is common to both. Their cfo_hz differ by 3 to 18 Hz RMS."""
    case, rows = measured(name)
    first, second = (rows["cfo_fine_hz"][rows["pci"] == cell["pci"]] for cell in case["cells"])
    assert np.isfinite(first - second).sum() >= 7
    assert np.nanstd(first - second) < 0.4


def test_three_dropped_samples_lose_neither_level_nor_the_faintest_cell(shared, tmp_path):
    whole = np.fromfile(
        shared / "recordings" / "lte-rtl-1860-fdd-2cell.bin", "u2", 500_000, offset=128
    )
    np.delete(whole, np.s_[270_000:270_003]).tofile(tmp_path / "cut.bin")
    options = "--rat lte --format cu8 --sample-rate 1.92e6 --max-cfo 60e3"
    rows = measurements(tmp_path / "cut.bin", options, tmp_path)
    for pci, rsrp_db in {142: -58.0, 86: -58.2, 49: -64.3}.items():
        assert rows["n_ssb"][rows["pci"] == pci].sum() >= 50
        assert rows["rsrp_db"][rows["pci"] == pci] == pytest.approx(rsrp_db, abs=1)
