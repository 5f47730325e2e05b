import numpy as np
import pytest
from rasterio.warp import transform

from cfotool.flight.geodesy import LocalFrame, metres_per_degree
from cfotool.flight.maps.grid import Grid, sort_into_layers

PLACES = [(58.4, 15.58), (-33.9, 151.2), (0.0, -179.999), (78.2, -20.0)]


@pytest.mark.parametrize(("latitude", "longitude"), PLACES)
def test_local_metres_agree_with_proj(latitude, longitude):
    enu_m = np.random.default_rng(1).uniform(-2000, 2000, (20, 3)) * [1, 1, 0]
    north, east, _ = LocalFrame(latitude, longitude).to_geodetic(enu_m)
    local = f"+proj=aeqd +lat_0={latitude} +lon_0={longitude} +datum=WGS84"
    assert np.transpose(transform("EPSG:4326", local, east, north)) == pytest.approx(
        enu_m[:, :2], abs=1e-3
    )


@pytest.mark.parametrize(("latitude", "longitude"), PLACES)
def test_a_point_comes_back_from_latitude_and_longitude(latitude, longitude):
    frame = LocalFrame(latitude, longitude, 400.0)
    enu_m = np.random.default_rng(2).uniform(-50e3, 50e3, (20, 3))
    assert frame.to_enu(*frame.to_geodetic(enu_m)) == pytest.approx(enu_m, abs=1e-5)


def test_a_degree_at_45_north_has_its_tabulated_length():
    assert metres_per_degree(45) == pytest.approx((78_847, 111_132), abs=1)


def test_a_flight_across_the_date_line_has_a_small_grid():
    latitude, longitude = np.array([-16.8, -16.8]), np.array([179.999, -179.999])
    grid = Grid.covering(latitude, longitude, 10, 0)
    assert grid.shape == (1, 22)
    assert grid.squares(latitude, longitude).tolist() == [0, 21]


@pytest.mark.parametrize("levels_m", [(120,), (130,), (60, 90), (35, 75, 115)])
def test_a_level_flight_is_not_split_by_its_wobble(levels_m):
    altitude_m = np.repeat(levels_m, 200) + np.random.default_rng(3).normal(
        0, 1, 200 * len(levels_m)
    )
    middles_m, layer = sort_into_layers(altitude_m, 20)
    assert np.unique(layer, return_counts=True)[1].tolist() == [200] * len(levels_m)
    assert middles_m[np.unique(layer)] == pytest.approx(levels_m, abs=6)
