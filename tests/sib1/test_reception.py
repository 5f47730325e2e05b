"""SIB1 from simulated and real air, and the reasons where there is none."""

import json
import shlex
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner

import cfotool
from cfotool.cli import cli
from cfotool.results.radio_tables import MEASUREMENTS
from cfotool.sib1 import nr_message
from cfotool.sib1.mib import NrMib
from cfotool.simulation.capture import SceneCapture
from cfotool.simulation.lte import LteCell
from cfotool.simulation.lte_sib1 import LteSib1
from cfotool.simulation.nr import NrCell
from cfotool.simulation.nr_sib1 import NrSib1
from cfotool.simulation.radio import Radio, Spur
from cfotool.simulation.scene import Scene
from cfotool.stages import identify

WHO = {"plmn": "310-260", "tac": 4711, "cell_identity": 123456789}
IDENTITY = (b"310-260", 4711, 123456789)


def who(cell):
    return cell[list(WHO)].tolist()


def nr_scene(sib1=None, duration_s=0.012, radio=None, **cell):
    cell = {"pci": 17, "beams": (1,), "echo_db": -3.0} | cell
    cell.setdefault("sib1", None if sib1 is None else NrSib1(**WHO, **sib1))
    radio = Radio(**{"sample_rate_hz": 11.52e6, "clock_error_ppm": 2.0} | (radio or {}))
    return Scene(1, duration_s, receiver=radio, nr=(NrCell(**cell),))


def lte_scene(sib1, duration_s=0.007, rate_hz=3.84e6, **cell):
    cell = {"pci": 301, "bandwidth_hz": 3e6, "echo_db": -3.0, "traffic": 0.5} | cell
    cell = LteCell(sib1=LteSib1(**WHO, **sib1), **cell)
    return Scene(1, duration_s, receiver=Radio(rate_hz, 1815.3e6), lte=(cell,))


@pytest.mark.parametrize(
    ("pattern", "rate_hz", "sib1"),
    [
        ("C8", 11.52e6, {"aggregation_level": 4, "k_ssb": 14, "coreset_zero": 1}),
        ("C8", 20e6, {"coreset_zero": 14, "aggregation_level": 16, "interleaved": True}),
        ("B8", 11.52e6, {"scs_common_hz": 15e3, "coreset_zero": 0, "search_space_zero": 15}
         | {"dmrs_type_a_position": 3, "time_allocation": 1}),
        ("A4", 11.52e6, {"scs_common_hz": 30e3, "time_allocation": 10, "mcs": 8}),
        ("A8", 7.68e6, {"search_space_zero": 5, "time_allocation": 7, "versions": (2,), "mcs": 5}),
    ],
)  # fmt: skip
def test_nr_sib1_is_read_in_many_configurations(identified, pattern, rate_hz, sib1):
    scene = nr_scene(sib1, radio={"sample_rate_hz": rate_hz}, pattern=pattern)
    assert who(identified(scene)) == IDENTITY


@pytest.mark.parametrize(
    ("sib1", "cell"),
    [
        ({"band": 66}, {"ports": 1, "bandwidth_hz": 1.4e6}),
        ({"dci_format": "1C", "aggregation_level": 8}, {"ports": 4, "sfn": 2}),
        ({"gap": 1}, {"tdd_config": 0, "prefix": "extended"}),
        ({"gap": 2, "cfi": 1}, {"tdd_config": 2, "bandwidth_hz": 10e6, "rate_hz": 10e6}),
    ],
)
def test_lte_sib1_is_read_in_many_configurations(identified, sib1, cell):
    assert who(identified(lte_scene(sib1, **cell))) == IDENTITY


def test_transmissions_too_weak_alone_are_combined(identified):
    weak = {"sib1": {"mcs": 5, "resource_blocks": 4}, "rsrp_db": -82.5, "echo_db": None}
    alone = identified(nr_scene(**weak))
    assert (alone["sib1_status"], alone["plmn"], alone["tac"]) == (b"too_weak", b"", -1)
    assert who(identified(nr_scene(**weak, duration_s=0.072))) == IDENTITY


def test_a_spur_far_above_the_pdsch_does_not_stop_it(identified):
    scene = nr_scene({}, radio={"spurs": (Spur(-2.013e6, -35.0),)}, rsrp_db=-65.0)
    assert who(identified(scene)) == IDENTITY


def test_an_unknown_frequency_is_made_up_for_by_the_measured_phase(identified):
    scene = nr_scene({"coreset_zero": 1}, pattern="A4", radio={"center_frequency_hz": 1842.05e6})
    step_rad = np.angle(np.exp(-2j * np.pi * 1842.05e6 * 137 / 128 / 15e3))
    assert who(identified(scene, ssb_frequency_hz=np.nan, symbol_phase_rad=step_rad)) == IDENTITY


def test_the_advice_for_a_coreset_outside_the_band_works(identified):
    narrow = nr_scene({"coreset_zero": 10}, radio={"sample_rate_hz": 7.68e6})
    cell = identified(narrow)
    assert cell["sib1_status"] == b"outside_band"
    assert cell["sib1_note"].endswith(b"23.04 MS/s or more, with the centre at 3601.20 MHz.")
    radio = {"sample_rate_hz": 23.04e6, "center_frequency_hz": 3601.2e6}
    wide = nr_scene({"coreset_zero": 10}, radio=radio, ssb_frequency_hz=3600.48e6)
    assert who(identified(wide)) == IDENTITY


@pytest.mark.parametrize(
    ("duration_s", "changed", "status"),
    [
        (0.012, {"mib": -1}, b"no_mib"),
        (0.012, {"mib": NrMib(30e3, 30, 2, 0, 0).pack()}, b"not_sent"),
        (0.012, {}, b"too_short"),
        (0.012, {"sinr_db": -9.0}, b"too_weak"),
        (0.170, {}, b"not_found"),
    ],
)
def test_a_cell_without_sib1_says_why(identified, duration_s, changed, status):
    cell = identified(nr_scene(None, duration_s, {"noise_db": None}), **changed)
    assert (cell["sib1_status"], cell["sib1_hex"]) == (status, b"")
    assert cell["sib1_note"].endswith(b".")


def test_a_message_that_is_no_sib1_is_skipped(identified, monkeypatch):
    monkeypatch.setattr(nr_message, "compose", lambda identity: b"\x7f" + 20 * b"\xff")
    cell = identified(nr_scene({}))
    assert (cell["sib1_status"], cell["plmn"]) == (b"unreadable", b"")


def test_work_does_not_grow_with_the_flight(identified, monkeypatch):
    counts, read = [], SceneCapture.read
    monkeypatch.setattr(
        SceneCapture, "read", lambda self, *span: counts.append(span[1]) or read(self, *span)
    )
    identified(nr_scene(None, 10.0, {"noise_db": None}))
    assert sum(counts) < 0.01 * 11.52e6


def test_each_cell_keeps_its_clearest_distinct_moments():
    time_s = np.arange(1000) * 0.1
    rows = MEASUREMENTS.rows(1000, cell=np.arange(1000) % 2, mib=1, sfn=0, beam=0, time_s=time_s)
    rows["sinr_db"] = -np.abs(time_s - np.where(rows["cell"], 70.1, 20.0))
    kept = identify._clearest(rows)
    assert kept["time_s"][:: identify.MOMENTS] == pytest.approx([20.0, 70.1])
    assert len(kept) == 2 * identify.MOMENTS


@pytest.mark.parametrize(
    ("sib1", "message"),
    [
        ({"mcs": 0, "resource_blocks": 1}, "must hold"),
        ({"aggregation_level": 16}, "too small"),
        ({"plmn": "<b>"}, "like 001-01"),
    ],
)
def test_the_simulator_refuses_a_sib1_that_cannot_be_sent(sib1, message):
    scene = nr_scene({})
    with pytest.raises(ValueError, match=message):
        replace(scene, nr=(replace(scene.nr[0], sib1=NrSib1(**sib1)),))


def test_path_loss_follows_the_calibration_through_the_commands(tmp_path):
    def call(*arguments):
        outcome = CliRunner().invoke(cli, list(map(str, arguments)))
        assert outcome.exit_code == 0, outcome.output
        return outcome.output

    def path_loss_db():
        with cfotool.open_results(results) as opened:
            return opened.read("measurements")["path_loss_db"]

    capture, results = tmp_path / "a.dat", tmp_path / "a.h5"
    air = SceneCapture(nr_scene({"ssb_power_dbm": 18}, echo_db=None))
    air.read(0, air.n_samples).tofile(capture)
    options = ("--format=cf32", "--sample-rate=11.52e6", "--center-frequency=3600.48e6")
    assert "310-260" in call("run", capture, *options, "-o", results, "-j", "1")
    assert np.isnan(path_loss_db()).all()
    call("calibrate", results, "--full-scale", "-30")
    assert path_loss_db() == pytest.approx(18 + 60 + 30, abs=0.3)
    for stage in ("estimate", "sic"):
        assert "310-260" in call(stage, results, "-j", "1")
        assert path_loss_db() == pytest.approx(18 + 60 + 30, abs=0.3)
    call("calibrate", results, "--full-scale", "none")
    assert np.isnan(path_loss_db()).all()
    pytest.importorskip("pycrate_asn1rt")
    (entry,) = json.loads(call("sib1", results))
    assert '"ss-PBCH-BlockPower": 18' in json.dumps(entry["sib1"])


@pytest.mark.parametrize(
    ("name", "identity"),
    [
        ("baseband-n3", (b"001-01", 100, 19088641)),
        ("b210-01", (b"001-01", 1, 12345678)),
        ("lab-pci-57", (b"999-50", 100, 19088741)),  # frequency unknown; a third is filtered off
        ("lte-srsran-amarisoft-6rb", (b"001-01", 1, 27448321)),
    ],
)
def test_real_recordings_give_their_identity(shared, tmp_path, name, identity):
    folder, results = shared / "recordings", tmp_path / "a.h5"
    case = json.loads((folder / "cases.json").read_text())[name]
    arguments = ["run", str(folder / case["file"]), "-o", str(results), "-j", "1"]
    assert CliRunner().invoke(cli, arguments + shlex.split(case["options"])).exit_code == 0
    with cfotool.open_results(results) as opened:
        assert who(opened.read("cells")[0]) == identity
