import csv
import json

import numpy as np
import pytest

from cfotool.flight.maps.way import Datum, Way, at_map_altitudes
from cfotool.flight.routes import read_route
from cfotool.flight.track import SEA_LEVEL, TAKE_OFF
from cfotool.results.map_tables import VISITS
from cfotool.settings.flight import TrackSettings


@pytest.fixture
def predict(flight, mapped, tmp_path):
    """The summary and the rows, for waypoints in metres east and north."""

    def predict(east_m, north_m, *options, status=0):
        places = np.column_stack(flight.geodetic(np.array(east_m), north_m))
        np.savetxt(tmp_path / "r.csv", places, "%.8f", ",", header="lat,lon", comments="")
        words = "predict", mapped, tmp_path / "r.csv", "-o", tmp_path / "out.csv", *options
        said = " ".join(flight.cfotool(*words, status=status).split())
        if status:
            return said, []
        with (tmp_path / "out.csv").open(newline="") as file:
            return said, list(csv.DictReader(file))

    return predict


def test_waypoints_get_each_cells_level_and_a_summary_of_the_way_between(flight, predict):
    said, rows = predict([0, 200], 25, "--threshold", -67)
    found = {(int(row["point"]), int(row["pci"])): row for row in rows}
    assert len(found) == len(rows) == 6
    for key, expected_db in {(0, 10): -60, (1, 10): -80, (0, 20): -80, (1, 20): -60}.items():
        assert float(found[key]["rsrp_db"]) == pytest.approx(expected_db, abs=0.7)
        assert 0 < float(found[key]["rsrp_std_db"]) < 1.5
    assert (found[1, 30]["status"], found[1, 30]["rsrp_db"]) == ("not heard", "")
    assert (found[0, 30]["best_pci"], found[1, 30]["best_pci"]) == ("10", "20")
    assert float(found[1, 30]["best_sinr_db"]) == pytest.approx(10, abs=0.7)
    # Both cells are under -67 dBFS from 70 m to 130 m, and points are 10 m apart.
    words = said.split()
    assert float(words[words.index("gap") + 1]) == pytest.approx(60, abs=11)
    assert "PCI 10 > 20" in said


def test_one_beam_is_followed_in_steps(flight, predict):
    _, rows = predict([20, 115], 125, "--pci", 10, "--beam", 0, "--step", 50)
    assert [row["point"] for row in rows] == ["0", "0", "1"]
    assert [float(row["rsrp_db"]) for row in rows] == pytest.approx([-62, -66.75, -71.5], abs=0.7)


def test_what_lies_far_from_the_survey_is_not_predicted(predict):
    said, rows = predict([100, 350, 2000], 25, "--pci", 20)
    assert [row["status"] for row in rows] == ["mapped", "extrapolated", "not flown"]
    assert float(rows[1]["rsrp_std_db"]) > 1.5 * float(rows[0]["rsrp_std_db"])
    assert (rows[2]["rsrp_db"], "Unknown" in said) == ("", True)
    assert "near the survey" in predict([5000], 0, status=1)[0]


ITEMS = [(22, 0, 0), (16, 47.0, 8.0), (16, 47.001, 8.0)]
ROUTES = {
    "r.csv": "lat;lon;rel_alt\n47,0;8,0;50\n47,001;8,0;50\n",
    "r.gpx": '<gpx xmlns="http://www.topografix.com/GPX/1/1"><rte>'
    + "".join(f'<rtept lat="{lat}" lon="8"><ele>450</ele></rtept>' for lat in (47, 47.001))
    + "</rte></gpx>",
    "r.kml": "<kml><Placemark><LineString><altitudeMode>absolute</altitudeMode>"
    "<coordinates>8,47,450 8,47.001,450</coordinates></LineString></Placemark></kml>",
    "r.waypoints": "QGC WPL 110\n0 1 0 16 0 0 0 0 46.9 8 400 1\n"
    + "".join(f"1 0 3 {command} 0 0 0 0 {lat} {lon} 50 1\n" for command, lat, lon in ITEMS),
    "r.plan": json.dumps(
        {
            "mission": {
                "items": [
                    {"frame": 3, "command": c, "params": [0, 0, 0, None, *at, 50]}
                    for c, *at in ITEMS
                ]
            }
        }
    ),
}


def route_of(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    return read_route(tmp_path / name, TrackSettings())


@pytest.mark.parametrize("name", ROUTES)
@pytest.mark.parametrize(("reference", "expected_m"), [(SEA_LEVEL, 450), (TAKE_OFF, 50)])
def test_a_planned_route_is_brought_to_the_maps_altitudes(tmp_path, name, reference, expected_m):
    route = route_of(tmp_path, name, ROUTES[name])
    route, warnings = at_map_altitudes(
        route, np.array([0.0]), Datum(reference, 400, SEA_LEVEL), None
    )
    assert route.positions.tolist() == [[47, 8, expected_m], [47.001, 8, expected_m]]
    assert not warnings


@pytest.mark.parametrize(
    ("survey_yaw_deg", "route_yaw", "expected_deg"),
    [(None, "90", 0), (0, "", 0), (0, "90", 90), (70, "90", 90), (70, "", None)],
)
def test_a_routes_heading_is_of_the_kind_that_the_survey_knows(
    tmp_path, survey_yaw_deg, route_yaw, expected_deg
):
    visits = VISITS.rows(5, time_s=range(5), latitude=47 + 1e-4 * np.arange(5), longitude=8)
    visits["has_yaw"], visits["heading_deg"] = survey_yaw_deg is not None, survey_yaw_deg or 0
    route = route_of(tmp_path, "r.csv", f"lat,lon,yaw\n47,8,{route_yaw}\n47.001,8,{route_yaw}\n")
    heading_deg = Way.along(route, 10, visits).heading_deg
    assert (
        heading_deg is None if expected_deg is None else heading_deg == pytest.approx(expected_deg)
    )
