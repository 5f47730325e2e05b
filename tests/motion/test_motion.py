"""The oscillator and the velocity along a flight."""

from dataclasses import replace

import numpy as np
import pytest

from cfotool.errors import InputError
from cfotool.flight.motion.separation import track_warnings
from cfotool.flight.motion.site_list import read_site_list
from cfotool.results.radio_tables import CELLS

ERRORS = ("receiver_cfo_std_hz", "speed_std_mps", "heading_std_deg")


def assert_follows(flight, motion, share=1.0):
    """Within what links of 2 Hz allow: 0.17 m/s each, at 7 to 11 m/s."""
    solved = motion[motion["status"] == b"ok"]
    assert len(solved) >= share * len(motion)
    assert (np.percentile(np.abs(flight.motion_errors(solved)), 90, axis=1) < (3, 0.3, 2.5)).all()


@pytest.mark.parametrize(
    "conditions",
    [
        {},
        {"path": "line"},
        {"path": "hills"},
        {"drift_ppm_per_s": 1e-3},
        {"errors_ppm": [0.01, 0.04, -0.03, 0, 0, -0.02]},
        {"carriers_hz": [3.5e9, 3.5e9, 3.5e9, 3.51e9, 3.51e9, 3.48e9]},
        {"cfo_std_hz": [1, 1, 200, 1, 1, 1]},
    ],
    ids=str,
)
def test_motion_is_recovered(fly, conditions):
    flight = fly(**conditions)
    assert_follows(flight, flight.doppler()[0])


@pytest.mark.parametrize("understated", [1, 5])
def test_standard_errors_match_the_real_spread(fly, understated):
    flight = fly("hills", times_s=np.arange(0, 400, 0.5), drift_ppm_per_s=2e-4)
    flight.rows["cfo_std_hz"] /= understated
    motion = flight.doppler()[0]
    scores = [
        np.std(e / motion[name])
        for e, name in zip(flight.motion_errors(motion), ERRORS, strict=True)
    ]
    assert 0.4 < scores[0] < 1.3
    assert scores[1:] == pytest.approx([1, 1], abs=0.15)


def test_the_velocity_does_not_come_from_the_track_but_is_compared_with_it(fly):
    flight = fly()
    honest = flight.doppler()[0]
    speed_mps = np.linalg.norm(flight.velocity(honest["time_s"]), axis=1)
    assert honest["track_speed_mps"] == pytest.approx(speed_mps, abs=0.01)
    assert not track_warnings(honest)
    flight.track["time_s"] *= 2
    slow = flight.doppler()[0]
    assert (slow["speed_mps"] == honest["speed_mps"]).all()
    assert "differ from the track's" in track_warnings(slow)[0]


def test_wild_links_are_left_out(fly):
    flight = fly()
    count = len(flight.rows) // 2
    wild_hz = (flight.rng.random(count) < 0.06) * flight.rng.normal(0, 1000, count)
    flight.rows["cfo_hz"] += wild_hz.repeat(2)
    motion = flight.doppler()[0]
    assert_follows(flight, motion, 0.92)
    assert np.nanmax(abs(flight.motion_errors(motion)[1])) < 1
    assert motion["n_outliers"].sum() == pytest.approx(np.count_nonzero(wild_hz), abs=4)


@pytest.mark.parametrize("cells", [3, 4])
@pytest.mark.parametrize("block", [0, 40])
def test_a_wild_link_that_cannot_be_named_costs_only_its_block(fly, cells, block):
    flight = fly(masts=[(700, 100), (-500, 600), (-200, -650), (250, 800)][:cells])
    flight.rows["cfo_hz"][block * 2 * cells :][:2] += 400
    motion = flight.doppler()[0]
    assert np.flatnonzero(motion["status"] != b"ok").tolist() == [block]
    assert motion["status"][block] == b"links disagree"


def test_a_step_of_the_oscillator_is_followed(fly):
    flight = fly()
    flight.rows["cfo_hz"] += 300 * (flight.rows["time_s"] > 100)
    motion = flight.doppler()[0]
    error_hz = flight.motion_errors(motion)[0] - 300 * (motion["time_s"] > 100)
    assert abs(error_hz).max() < 8


def test_cells_may_come_and_go(fly):
    flight = fly(errors_ppm=[0, 0, 0.03, 0, 0, 0])
    flight.rows = flight.rows[np.sin(flight.rows["time_s"] / 30 + 2 * flight.rows["cell"]) > -0.6]
    assert_follows(flight, flight.doppler()[0])


def test_a_transmitter_off_frequency_and_a_misplaced_site_are_named(fly):
    flight = fly(errors_ppm=[0, 0, 0, 0.04, 0, 0])
    assert [text[:24] for text in flight.doppler()[1]] == ["PCI 13 transmits +140 Hz"]
    flight = fly()
    flight.sites.positions[1, :2] -= 0.01
    motion, warnings = flight.doppler()
    assert [text[:16] for text in warnings] == ["PCI 11 disagrees"]
    assert_follows(flight, motion)


def test_a_hover_has_a_speed_near_zero_and_no_heading(fly):
    motion = fly("hover").doppler()[0]
    assert motion["speed_mps"].max() < 0.4
    assert np.isnan(motion["heading_deg"]).mean() > 0.9


@pytest.mark.parametrize(
    ("masts", "status"),
    [
        ([(700, 100), (-500, 600)], b"too few directions"),
        ([(700, 100)] * 3 + [(-500, 600)] * 3, b"too few directions"),
        ([(800, 600), (1600, 1200), (-800, -600), (-1200, -900)], b"collinear directions"),
    ],
)
def test_poor_geometry_gives_a_reason_and_no_number(fly, masts, status):
    motion = fly("line", masts).doppler()[0]
    assert set(motion["status"]) == {status}
    assert np.isnan([motion["receiver_cfo_hz"], motion["speed_mps"], motion["heading_deg"]]).all()


def test_one_block_is_enough(fly):
    flight = fly(times_s=np.array([30.0]))
    errors = np.ravel(flight.motion_errors(flight.doppler()[0]))
    assert (abs(errors) < (6, 0.5, 3)).all()


def test_blocks_without_a_position_say_so(fly):
    flight = fly()
    flight.rows["latitude"][flight.rows["time_s"] < 30] = np.nan
    assert flight.doppler()[0]["status"].tolist() == [b"no position"] * 10 + [b"ok"] * 70


def test_a_reused_pci_means_the_nearest_site_on_the_carrier(fly):
    flight = fly()
    rows = np.r_[0, 1, np.arange(6)]
    sites = flight.sites
    positions, frequency_hz = sites.positions[rows], np.array([np.nan, 800e6, *[3.5e9] * 6])
    positions[0, 0] += 0.1
    positions[1, :2] = flight.rows["latitude"][0], flight.rows["longitude"][0]
    flight.sites = replace(
        sites,
        pci=sites.pci[rows],
        positions=positions,
        frequency_hz=frequency_hz,
        identity=sites.identity[rows],
        network=sites.network[rows],
    )
    motion, warnings = flight.doppler()
    assert_follows(flight, motion)
    assert not warnings


def test_cells_missing_from_the_list_are_named(fly):
    flight = fly()
    flight.sites.pci[4] = 99
    assert flight.doppler()[1] == ["sites.csv has no site near the flight for PCI 14."]
    flight.sites.positions[:, 0] *= -1
    with pytest.raises(
        InputError, match=r"none of the cells detected \(PCI 10, 11, 12, 13, 14, 15\)"
    ):
        flight.doppler()


def add_fine_cfo(flight, share):
    """Echoes move `cfo_hz` by far more than its standard error, and leave the fine CFO alone."""
    rows, rng = flight.rows, flight.rng
    has_fine = (rng.random(len(rows) // 2) < share).repeat(2) & (rows["beam"] == 1)
    rows["cfo_fine_hz"][has_fine], rows["cfo_fine_std_hz"][has_fine] = rows["cfo_hz"][has_fine], 0.1
    rows["cfo_hz"] += rng.normal(0, 10, len(rows))


@pytest.mark.parametrize(("share", "median_mps"), [(1.0, 0.01), (0.8, 0.02)])
def test_the_fine_cfo_gives_centimetres_a_second_and_honest_errors(fly, share, median_mps):
    flight = fly(cfo_std_hz=0.1, times_s=np.arange(0.0, 240, 1))
    add_fine_cfo(flight, share)
    motion, warnings = flight.doppler()
    error_mps = flight.motion_errors(motion)[1]
    assert np.nanmedian(abs(error_mps)) < median_mps
    assert 0.6 < np.nanstd(error_mps / motion["speed_std_mps"]) < 1.25
    assert not warnings


@pytest.mark.parametrize("ground_m", [150, 600])
def test_mast_heights_given_as_altitudes_get_a_warning(fly, ground_m):
    flight = fly()
    for rows in (flight.rows, flight.track):
        rows["altitude_m"] += ground_m
    assert any("mast heights" in warning for warning in flight.doppler()[1])
    flight.sites.positions[:, 2] += ground_m
    assert not flight.doppler()[1]


def test_a_list_of_identities_is_matched_by_operator_and_identity(fly, tmp_path):
    flight = fly()
    identity = 2**33 + np.arange(6)
    flight.cells = CELLS.rows(6, cell=np.arange(6), cell_identity=identity, plmn="206-01")
    flight.cells["cell_identity"][5] = -1
    here = f"{flight.rows['longitude'][0]},{flight.rows['latitude'][0]},30"
    lines = ["radio,mcc,net,area,cell,unit,lon,lat,altitude"]
    lines += [f"NR,206,10,7,{identity[0]},0,{here}", f"UMTS,206,1,7,{identity[1]},0,{here}"]
    for number, (latitude, longitude, altitude_m) in zip(
        identity, flight.sites.positions, strict=True
    ):
        lines.append(f"NR,206,1,7,{number},0,{longitude},{latitude},{altitude_m}")
    (path := tmp_path / "s.csv").write_text("\n".join(lines))
    flight.sites = read_site_list(path)
    motion, (warning,) = flight.doppler()
    assert_follows(flight, motion)
    assert "no SIB1 gave that of PCI 15" in warning
