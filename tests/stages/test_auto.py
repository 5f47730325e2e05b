import numpy as np
import pytest

import cfotool as api
from cfotool.simulation.lte import LteCell
from cfotool.simulation.nr import NrCell
from cfotool.simulation.radio import Radio

CENTRE_HZ = 1842.5e6
LTE = {"bandwidth_hz": 1.4e6, "ports": 1, "rsrp_db": -55}


@pytest.fixture(scope="module")
def band(simulate):
    """The NR cell shares its PCI with one of the LTE carriers, and none is at the centre."""
    return simulate(
        duration_s=0.041,
        receiver=Radio(sample_rate_hz=11.52e6, center_frequency_hz=CENTRE_HZ, noise_db=-80),
        nr=(NrCell(pci=101, rsrp_db=-55, beams=(0,), pattern="A4", ssb_frequency_hz=1844.65e6),),
        lte=(
            LteCell(pci=101, frequency_hz=1839.2e6, **LTE),
            LteCell(pci=7, frequency_hz=1841.0e6, **LTE),
        ),
    )


def test_two_lte_carriers_and_an_nr_cell_are_all_found_and_each_row_says_which(
    cfotool, band, tmp_path, assert_same_tables
):
    together, in_turn = tmp_path / "together.h5", tmp_path / "in-turn.h5"
    printed = cfotool("run", band, "--rat", "auto", "-o", together, "-j", 1).stdout
    assert sorted(line.split()[0] for line in printed.splitlines()[2:]) == ["LTE", "LTE", "NR"]
    expected = {(b"nr", 101, 1844.65e6), (b"lte", 101, 1839.2e6), (b"lte", 7, 1841.0e6)}
    with api.open_results(together) as results:
        for table in ("detections", "bursts", "measurements", "channels", "cells", "beams"):
            assert set(results.read(table, ["rat", "pci", "ssb_frequency_hz"]).tolist()) == expected
        np.testing.assert_allclose(results.read("measurements")["rsrp_db"], -55, atol=0.5)
        assert np.isfinite(results.read("floors")["floor_db"]).all()
    cfotool("detect", band, "--rat", "auto", "-o", in_turn, "-j", 1)
    for stage in ("cluster-ssb", "estimate", "sic"):
        cfotool(stage, in_turn, "-j", 1)
    assert_same_tables(in_turn, together)
