"""The command line on over-the-air recordings, which no fault of the simulator can flatter."""

import json
from functools import cache

import h5py
import numpy as np
import pytest
from click.testing import CliRunner

from cfotool.cli import cli


@pytest.fixture(scope="module")
def measured(shared, tmp_path_factory):
    @cache
    def run(name):
        case = json.loads((shared / "recordings" / "cases.json").read_text())[name]
        capture, output = shared / "recordings" / case["file"], tmp_path_factory.mktemp(name)
        words = ["run", str(capture), *case["options"].split(), "-j", "1", "-o", f"{output}/r.h5"]
        assert CliRunner().invoke(cli, words).exit_code == 0
        with h5py.File(output / "r.h5") as file:
            return case, {key: column[:] for key, column in file["measurements"].items()}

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
