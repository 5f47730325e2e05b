import shutil
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
from click.testing import CliRunner

from cfotool.cli import cli
from cfotool.simulation.nr import NrCell
from cfotool.simulation.radio import Radio
from cfotool.simulation.recording import write_scene
from cfotool.simulation.route import Flight
from cfotool.simulation.scene import Scene, Snapshots

RADIO = Radio(sample_rate_hz=7.68e6, center_frequency_hz=3600.48e6, noise_db=-80)
CELL = NrCell(pci=101, rsrp_db=-55, beams=(0, 1), doppler_hz=300)
SNAPSHOT_S = 0.006  # holds the half frame of a burst set; the search costs by the millisecond


@pytest.fixture(scope="session")
def simulate(tmp_path_factory):
    """Write a scene as SigMF, by default one burst set of PCI 101, and return its metadata file."""

    def simulate(**changes):
        scene = Scene(**{"duration_s": SNAPSHOT_S, "receiver": RADIO, "nr": (CELL,)} | changes)
        stem = tmp_path_factory.mktemp("scene") / "capture"
        write_scene(scene, stem, 1, lambda done, total: None)
        return stem.with_suffix(".sigmf-meta")

    return simulate


@pytest.fixture(scope="session")
def snapshot(simulate):
    return simulate()


@pytest.fixture(scope="session")
def snapshots(simulate):
    """Four segments, and so four stretches, with a weak cell that only sic finds."""
    weak = NrCell(pci=350, rsrp_db=-75, beams=(0, 1), delay_s=2e-6)
    return simulate(duration_s=3.5, snapshots=Snapshots(SNAPSHOT_S, 1.0), nr=(CELL, weak))


@pytest.fixture(scope="session")
def whole(cfotool, snapshots, tmp_path_factory):
    """The results of `snapshots` from one process, and the table that was printed."""
    path = tmp_path_factory.mktemp("whole") / "r.h5"
    printed = cfotool("run", snapshots, "-o", path, "-j", 1).stdout
    return SimpleNamespace(path=path, printed=printed)


@pytest.fixture(scope="session")
def flight(simulate):
    route = Flight(((0, 0, 50), (25, 0, 50)), speed_mps=10)
    return simulate(duration_s=None, snapshots=Snapshots(SNAPSHOT_S, 1.0), flight=route)


@pytest.fixture(scope="session")
def copy_capture():
    def copy_capture(meta, stem):
        stem.parent.mkdir(parents=True, exist_ok=True)
        for suffix in (".sigmf-data", ".sigmf-meta"):
            copy = shutil.copy(meta.with_suffix(suffix), stem.with_name(stem.name + suffix))
        return copy

    return copy_capture


@pytest.fixture(scope="session")
def cfotool():
    """Run a command in this process, and check its exit status."""

    def cfotool(*words, status=0):
        result = CliRunner().invoke(cli, list(map(str, words)), catch_exceptions=False)
        assert result.exit_code == status, result.stderr
        return result

    return cfotool


@pytest.fixture(scope="session")
def assert_same_tables():
    def columns(path):
        with h5py.File(path) as file:
            return {
                f"{table}/{name}": file[table][name][()] for table in file for name in file[table]
            }

    def assert_same_tables(first, second):
        first, second = columns(first), columns(second)
        assert first.keys() == second.keys()
        for name in first:
            np.testing.assert_array_equal(first[name], second[name], name)

    return assert_same_tables
