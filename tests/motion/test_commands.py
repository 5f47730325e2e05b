"""doppler and locate as a user runs them."""

import json

import numpy as np
import pytest
from click.testing import CliRunner

from cfotool.cli import cli
from cfotool.errors import InputError
from cfotool.flight.motion.site_list import read_site_list
from cfotool.flight.track import SEA_LEVEL, TAKE_OFF
from cfotool.results.header import Header
from cfotool.results.map_tables import SOURCES, TRACK
from cfotool.results.radio_tables import MEASUREMENTS
from cfotool.results.store import open_results
from cfotool.results.writer import write_results
from cfotool.settings import Settings

SCENE = """
start_utc: 2026-05-04T09:30:00Z
receiver: {sample_rate_hz: 1.92e6, center_frequency_hz: 1815e6, noise_db: -95, clock_error_ppm: 1.5}
snapshots: {length_s: 20 ms, interval_s: 6 s}
flight:
  latitude: 46
  longitude: 8
  speed_mps: 15
  waypoints_m: [[-200, -200, 80], [200, -200, 80], [200, 200, 80], [-200, 200, 80], [-200, 0, 80]]
lte:
  - {pci: 100, site_m: [320, 260, 30], rsrp_db: -50, traffic: 0}
  - {pci: 305, site_m: [280, -310, 30], rsrp_db: -50, traffic: 0}
  - {pci: 42, site_m: [-400, 20, 30], rsrp_db: -50, traffic: 0}
"""
ANGLES_DEG = np.array([10, 95, 170, 260])


def cfotool(*words, status=0):
    result = CliRunner().invoke(cli, list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def write_flight(path, flight, stage="map"):
    """As a merge of two captures, of which the second has twice the rate."""
    rows, second = flight.rows.copy(), 40 * 10**6
    for name in ("sample", "burst_sample"):
        rows[name] += (rows[name] - rows["block_start"]) * (rows["block_start"] >= second)
    header = Header(stages=("detect", "cluster-ssb")).after("estimate", Settings())
    with write_results(path, header.after(stage, Settings())) as writer:
        writer.append(MEASUREMENTS, rows)
        writer.append(SOURCES, SOURCES.rows(2, start=[0, second], sample_rate_hz=[7.68e6, 15.36e6]))
        writer.append(TRACK, flight.track)
        writer.group("track", "").attrs["altitude_reference"] = SEA_LEVEL
    sites = np.c_[flight.sites.pci, flight.sites.positions]
    np.savetxt(path.with_suffix(".csv"), sites, "%.10g", ",", header="pci,lat,lon,alt", comments="")
    return path


def write_units(path, header="angle_deg,offset_hz", angles=ANGLES_DEG, offset_scale=1.0):
    offsets = (2670 + 445.3 * np.cos(np.radians(ANGLES_DEG - 200))) * offset_scale
    np.savetxt(path, np.c_[angles, offsets], "%.10g", ",", header=header, comments="")
    return path


def test_a_simulated_lte_flight_gives_its_oscillator_speed_and_sites(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "scene.yaml").write_text(SCENE)
    cfotool("simulate", "scene.yaml", "-o", "f")
    few = ("-j", 1, "--set", "map.pictures=none", "--set", "map.grid_m=50")
    cfotool("run", "f.sigmf-meta", "--rat", "lte", "--track", "f-track.csv", "-o", "f.h5", *few)
    summary = json.loads(cfotool("doppler", "f.h5", "--sites", "f-sites.csv", "--json").stdout)
    assert summary["receiver_cfo_hz"] == pytest.approx(-1.5 * 1815, abs=2)
    assert summary["speed_mps"] == pytest.approx(15, abs=0.3)

    wrong = cfotool("map", "f.h5", "--clock-offset", 4, "-o", "g.h5").stderr
    assert "--clock-offset auto" in " ".join(wrong.split())
    cfotool("map", "g.h5", "--clock-offset", "auto")
    with open_results("g.h5") as results:
        assert results.read("log_clock")["offset_s"] == pytest.approx([0], abs=0.3)

    report = (tmp_path / "f.html").read_text()
    cfotool("locate", "f.h5")
    assert (tmp_path / "f.html").read_text() != report
    truth = read_site_list(tmp_path / "f-sites.csv")
    with open_results("f.h5") as results:
        assert results.header.stages[-2:] == ("doppler", "locate")
        sites = np.sort(results.read("sites"), order="pci")
    expected = truth.positions[np.argsort(truth.pci)]
    assert sites["latitude"] == pytest.approx(expected[:, 0], abs=3e-4)  # 33 m
    assert sites["longitude"] == pytest.approx(expected[:, 1], abs=4e-4)


def test_merged_captures_of_different_rates_are_one_flight(tmp_path, fly):
    flight = fly(masts=[(700, 100), (250, 800), (-850, -150), (-200, -650)])
    source = write_flight(tmp_path / "r.h5", flight)
    before = source.read_bytes()
    assert "ok" in cfotool("locate", source, "-o", tmp_path / "s.h5").stdout
    assert source.read_bytes() == before
    with open_results(tmp_path / "s.h5") as results:
        sites = results.read("sites")
    assert abs(flight.site_errors(sites)).max() < 15
    assert sites["range_residual_m"].max() < 0.6


def test_each_lack_has_its_message_and_leaves_the_file_whole(tmp_path, fly):
    def refusal(flight, *words, stage="map"):
        path = write_flight(tmp_path / "r.h5", flight, stage)
        before = path.read_bytes()
        message = cfotool("doppler", path, *words, status=1).stderr
        assert path.read_bytes() == before
        return message

    flight, sites = fly(), ("--sites", tmp_path / "r.csv")
    assert "give --sites" in refusal(flight)
    assert "cannot be read" in refusal(flight, "--sites", tmp_path / "absent.csv")
    assert "cfotool map" in refusal(flight, *sites, stage="sic")
    flight.rows["latitude"] = np.nan
    assert "--track" in refusal(flight, *sites)
    flight.rows["ssb_frequency_hz"] = np.nan
    assert "--center-frequency" in refusal(flight, *sites)


def test_a_flight_that_heard_nothing_gives_empty_tables(tmp_path, fly):
    flight = fly()
    flight.rows = flight.rows[:0]
    path = write_flight(tmp_path / "r.h5", flight)
    assert "no measurement" in cfotool("doppler", path, "--sites", tmp_path / "r.csv").stderr
    assert "no measurement" in cfotool("locate", path).stderr
    with open_results(path) as results:
        assert len(results.read("motion")) == len(results.read("sites")) == 0


@pytest.mark.parametrize(
    ("header", "angles", "scale"),
    [
        ("angle_deg,offset_hz", ANGLES_DEG, 1),
        ("Azimuth,CFO (kHz)", ANGLES_DEG, 1e-3),
        ("angle_rad,offset", np.radians(ANGLES_DEG), 1),
    ],
)
def test_a_csv_of_radio_units_gives_the_papers_estimate(tmp_path, header, angles, scale):
    path = write_units(tmp_path / "u.csv", header, angles, scale)
    words = ("--center-frequency", "26.7 GHz", "--delay", "0.1 ms", "--json")
    (device,) = json.loads(cfotool("doppler", path, *words).stdout)
    found = [device[key] for key in ("oscillator_hz", "direction_deg", "speed_mps")]
    assert found == pytest.approx([2670, 200, 5], abs=1e-3)
    for link in device["links"]:
        assert link["downlink_hz"] == pytest.approx(link["measured_hz"] - 2 * 2670)
        assert link["channel_turn_deg"] == pytest.approx(360e-4 * link["downlink_hz"])


def test_the_link_sets_the_sign_and_the_beam_width_the_correction(tmp_path):
    words = ("--link", "downlink", "--beam-width", 90, "--json")
    (device,) = json.loads(cfotool("doppler", write_units(tmp_path / "u.csv"), *words).stdout)
    assert device["oscillator_hz"] == pytest.approx(-2670)
    assert device["max_doppler_hz"] == pytest.approx(445.3 * np.pi / 4 / np.sin(np.pi / 4))


def test_devices_are_separate_and_poor_ones_get_a_reason(tmp_path):
    rows = ["a,0,5,1", "b,0,1,1", "a,120,5,1", "b,360,2,1", "b,90,3,1", "a,240,5,1"]
    rows += ["c,50,1,1", "c,51,2,1", "c,52,3,1"]
    (path := tmp_path / "u.csv").write_text("\n".join(["device,angle,offset,std", *rows]))
    a, b, c = json.loads(cfotool("doppler", path, "--json").stdout)
    assert (a["oscillator_hz"], a["oscillator_std_hz"]) == pytest.approx((5, 3**-0.5))
    assert (b["status"], c["status"]) == ("too few directions", "collinear directions")
    assert "collinear directions" in cfotool("doppler", path).stdout


def test_small_angles_with_no_unit_are_not_guessed(tmp_path):
    path = write_units(tmp_path / "u.csv", "angle,offset", np.radians(ANGLES_DEG))
    assert "degrees or radians" in cfotool("doppler", path, status=1).stderr


def test_a_site_list_from_a_spreadsheet_reads_the_same(tmp_path):
    text = "Sites\r\nName;Lon;Lat;PCI;Altitude MSL (ft);Frequency (MHz)\r\n"
    text += "A;15,58;58,4;7;100;3509,76\r\n"
    (path := tmp_path / "s.csv").write_text(text, "utf-16", newline="")
    sites = read_site_list(path)
    assert [*sites.pci, *sites.positions[0]] == pytest.approx([7, 58.4, 15.58, 30.48])
    assert sites.frequency_hz == pytest.approx([3509.76e6])
    assert not sites.reference_warnings(SEA_LEVEL)
    assert "take-off" in sites.reference_warnings(TAKE_OFF)[0]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("", "no sites"),
        ("1.5,58,15,", "line 2: pci '1.5' is not a whole number"),
        ("7,,15,", "line 2: lat '' is no value"),
        ("7,158,15,", "out of range"),
        ("7,58,15,3500", "Put its unit in the header"),
    ],
)
def test_a_faulty_site_list_names_the_fault(tmp_path, row, message):
    (path := tmp_path / "s.csv").write_text(f"pci,lat,lon,frequency\n{row}\n")
    with pytest.raises(InputError, match=message):
        read_site_list(path)


def test_an_identity_must_be_exact_unless_a_pci_stands_beside_it(tmp_path):
    (path := tmp_path / "s.csv").write_text("nci,lat,lon\n1.23457E+10,58,15\n")
    with pytest.raises(InputError, match="rounded by a spreadsheet"):
        read_site_list(path)
    path.write_text("cell,pci,lat,lon\nChurch North,7,58,15\n")
    assert read_site_list(path).pci.tolist() == [7]
