"""Sites from Doppler and arrival times. The cells are never synchronised here."""

import numpy as np
import pytest

from cfotool.experiments.flights import Flight
from cfotool.experiments.locate import in_ellipses, located

FOUR = [(700, 100), (250, 800), (-850, -150), (-200, -650)]


def ellipse_scores(flight, sites):
    """1 on the ellipse."""
    return in_ellipses(sites, flight.site_errors(sites))


def assert_located(flight, within_m):
    sites = flight.locate()
    assert set(sites["status"]) == {b"ok"}
    assert np.hypot(*flight.site_errors(sites).T).max() < within_m
    assert ellipse_scores(flight, sites).max() < 1.6


def test_sites_are_found_whatever_the_oscillators_and_carriers(fly):
    oscillators = {"drift_ppm_per_s": 1e-3, "errors_ppm": [0.05, -0.02, 0.2, 0]}
    assert_located(fly(masts=FOUR, carriers_hz=[3.5e9, 1.8e9, 3.5e9, 0.8e9], **oscillators), 20)


def test_a_long_flight_is_thinned_but_a_brief_cell_keeps_enough_blocks(fly, monkeypatch):
    monkeypatch.setattr("cfotool.flight.motion.sites.MAX_BLOCKS", 50)
    flight = fly(masts=FOUR, times_s=np.arange(0, 240, 0.1))
    flight.rows = flight.rows[(flight.rows["cell"] > 0) | (flight.rows["time_s"] < 20)]
    sites = flight.locate()
    assert 30 <= sites["n_blocks"].min() < sites["n_blocks"].max() <= 80
    assert np.hypot(*flight.site_errors(sites[1:]).T).max() < 40


def test_the_ellipses_hold_most_sites_and_are_not_needlessly_large(fly):
    flights = [fly(masts=FOUR, seed=seed, times_s=np.arange(0.0, 240, 6)) for seed in range(3)]
    for flight in flights:
        flight.blur_track(1.5)
    scores = np.concatenate([ellipse_scores(flight, flight.locate()) for flight in flights])
    assert np.mean(scores < 1) >= 0.75  # the sites of one flight err together
    assert np.median(scores) > 0.25  # 0.48 for a perfect ellipse


def test_echoes_wild_cfos_and_absences_are_survived(fly):
    flight = fly(masts=FOUR)
    rows, rng = flight.rows, flight.rng
    late = (rng.random(len(rows) // 2) < 0.08).repeat(2)
    rows["burst_sample"] += late * rng.uniform(1, 30, len(rows))
    rows["cfo_hz"] += np.roll(late, 14) * rng.normal(0, 500, len(rows))
    flight.rows = rows[np.sin(rows["time_s"] / 30 + 2 * rows["cell"]) > -0.8]
    assert_located(flight, 25)


def test_a_single_cell_is_located_by_doppler_alone(fly):
    assert_located(fly(masts=FOUR[:1]), 40)


def test_arrival_times_suffice_where_the_track_gives_no_velocity(fly):
    flight = fly(masts=FOUR)
    flight.track = flight.track[::50]
    assert_located(flight, 25)


def test_a_straight_flight_leaves_each_site_and_its_mirror_image(fly):
    flight = fly("line", FOUR[1:3])
    sites = flight.locate()
    assert set(sites["status"]) == {b"ambiguous"}
    misses_m = [np.hypot(*flight.site_errors(sites, which).T) for which in ("", "other_")]
    assert (np.min(misses_m, 0) < sites["semi_major_m"]).all()
    assert (np.max(misses_m, 0) > 500).all()


def test_a_far_site_has_a_direction_but_hardly_a_distance(fly):
    site = fly(masts=[*FOUR, (30e3, 30e3)], range_std_m=2.0).locate()[-1]
    assert site["status"] == b"poor range"
    assert site["azimuth_deg"] == pytest.approx(45, abs=1)


def test_a_hover_or_a_glimpse_gives_a_reason_and_no_position(fly):
    flight = fly("hover", FOUR)
    flight.rows = flight.rows[(flight.rows["cell"] > 0) | (flight.rows["time_s"] < 20)]
    sites = flight.locate()
    assert sites["status"].tolist() == [b"too few blocks"] + [b"too little movement"] * 3
    assert np.isnan(sites["latitude"]).all()


def test_a_known_altitude_is_kept(fly):
    sites = fly("line", FOUR[:2]).locate(site_altitude_m=30.0)
    assert sites["altitude_m"] == pytest.approx(30, abs=2)


def test_a_mast_under_a_level_flight_is_not_put_above_it(fly):
    sites = fly(masts=[(390, 40), (-20, 240), FOUR[2]]).locate()
    assert sites["altitude_m"][:2] == pytest.approx(30, abs=10)


def test_the_wander_of_a_satellite_fix_does_not_pick_a_side_of_a_line(fly):
    flight = fly("line", FOUR[1:3])
    flight.blur_track(1.5)
    assert b"ok" not in flight.locate()["status"]


@pytest.mark.parametrize("trial", [32, 97])  # a drifting oscillator; a second place far away
def test_two_straight_legs_call_no_wrong_place_ok(trial):
    flight = Flight.draw(np.random.default_rng([1, trial]), "L-shape", fine=trial % 2 == 0)
    sites = located(flight, "L-shape")
    ellipses = sites["ellipses"][sites["status"] == "ok"]
    assert len(ellipses)
    assert ellipses.max() < 1.6
