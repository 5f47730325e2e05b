import h5py
import numpy as np
import pytest

from cfotool.flight.maps.store import BEST_BEAM, Maps, Status
from cfotool.results.map_tables import SOURCES, TRACK, VISITS
from cfotool.results.radio_tables import CELLS, FLOORS, MEASUREMENTS
from cfotool.results.store import open_results

QUICK = "--set", "map.pictures=none"


def edit(path, table, **columns):
    with h5py.File(path, "r+") as file:
        for name, values in columns.items():
            file[table][name][:] = values


@pytest.fixture
def value_at(flight):
    """The values of the square at a place: those of a PCI and beam, or of the overview."""

    def value_at(path, east_m, north_m, pci=None, beam=BEST_BEAM, layer=0):
        with open_results(path) as results:
            maps = Maps.of(results)
            index = maps.index
            own = (index["pci"] == pci) & (index["beam"] == beam) & (index["layer"] == layer)
            grids = maps.overview(layer) if pci is None else maps.signal(np.flatnonzero(own)[0])
        square = maps.grid.squares(*flight.geodetic(east_m, north_m))
        return {name: grid.flat[square] for name, grid in grids.items()}

    return value_at


def off_route_m(flight, path, table=MEASUREMENTS):
    with open_results(path) as results:
        rows = results.read(table)
    enu_m = flight.frame.to_enu(rows["latitude"], rows["longitude"])
    return np.hypot(*(enu_m[:, :2].T - flight.route(rows["time_s"])))


@pytest.mark.parametrize("table", [MEASUREMENTS, FLOORS])
def test_rows_are_placed_on_the_track(flight, mapped, table):
    assert off_route_m(flight, mapped, table).max() < 0.01


def test_levels_are_averaged_in_linear_power(flight, tmp_path, value_at):
    def levels(east_m, north_m):
        return {(1, 0): np.array([-60.0, -80.0])}

    path = flight.results(tmp_path / "r.h5", length_s=1, levels=levels, fixes_s=[0])
    flight.cfotool("map", path, *QUICK)
    square = value_at(path, 0, 0, pci=1)
    assert (square["rsrp_db"], square["sinr_db"]) == pytest.approx((-62.97, 7.03), abs=0.01)
    assert square["measured_rsrp_db"] == pytest.approx(-62.97, abs=0.01)
    assert 3 < square["rsrp_std_db"] < 8  # a single pass says little of the next


def test_a_row_with_a_large_error_counts_for_little_but_in_the_plain_mean(
    flight, tmp_path, value_at
):
    def levels(east_m, north_m):
        return {(1, 0): np.array([-60.0, -80.0])}

    path = flight.results(tmp_path / "r.h5", length_s=1, levels=levels, fixes_s=[0])
    edit(path, "measurements", rsrp_std_db=[30, 0.1], rsrq_db=-12)
    edit(path, "cells", ssb_power_dbm=15)
    flight.cfotool("map", path, "--set", "estimate.calibration_db=-10", *QUICK)
    square = value_at(path, 0, 0, pci=1)
    assert square["measured_rsrp_db"] == pytest.approx(-72.97, abs=0.01)
    assert square["rsrp_db"] == pytest.approx(-90, abs=0.6)
    assert (square["rsrq_db"], square["path_loss_db"]) == pytest.approx((-12, 105), abs=0.6)


def test_a_beam_heard_in_half_the_blocks_does_not_read_high(flight, tmp_path, value_at):
    level_db = np.random.default_rng(1).normal(-106, 3, 50)  # the floor is -105

    def levels(east_m, north_m):
        return {(1, 0): np.where(level_db > -105, level_db, np.nan)}

    path = flight.results(tmp_path / "r.h5", length_s=25, levels=levels, fixes_s=[0])
    flight.cfotool("map", path, *QUICK)
    square, truth_db = value_at(path, 0, 0, pci=1), 10 * np.log10(np.mean(10 ** (level_db / 10)))
    assert square["measured_rsrp_db"] > truth_db + 2
    assert square["rsrp_db"] == pytest.approx(truth_db, abs=0.5)


@pytest.mark.parametrize(("pci", "beam"), [(10, 0), (10, 1), (20, 0)])
def test_kriging_fills_in_between_the_lines(flight, mapped, value_at, pci, beam):
    square = value_at(mapped, 60, 70, pci, beam)
    assert square["status"] == Status.KRIGED
    assert square["rsrp_db"] == pytest.approx(flight.rsrp_db(60, 70)[pci, beam], abs=0.7)
    assert 0 < square["rsrp_std_db"] < 1


def test_not_heard_differs_from_not_flown(mapped, value_at):
    places = {
        (40, 50): Status.MEASURED,
        (150, 50): Status.NOT_HEARD,
        (150, 70): Status.NOT_HEARD_NEARBY,
        (-55, -55): Status.NOT_FLOWN,
    }
    for place, status in places.items():
        square = value_at(mapped, *place, pci=30)
        assert square["status"] == status
        assert np.isfinite(square["rsrp_db"]) == (status == Status.MEASURED)
    assert value_at(mapped, 150, 50)["floor_db"] == pytest.approx(-105)


@pytest.mark.parametrize(
    ("place", "pci", "beam", "interferers"),
    [((20, 0), 10, 0, 0), ((20, 130), 10, 1, 0), ((180, 20), 20, 0, 0), ((110, 20), 20, 0, 1)],
)
def test_the_overview_has_the_best_cell_and_its_rivals(
    mapped, value_at, place, pci, beam, interferers
):
    square = value_at(mapped, *place)
    assert (square["best_pci"], square["best_beam"]) == (pci, beam)
    assert square["interferers"] == interferers
    assert square["best_sinr_db"] == pytest.approx(square["best_rsrp_db"] + 70, abs=0.01)


def test_there_is_a_picture_for_each_cell_and_not_for_each_beam(mapped):
    names = {path.name for path in mapped.with_name(f"{mapped.stem}-maps").iterdir()}
    assert names == {f"{stem}-120m.png" for stem in ("overview", "pci-10", "pci-20", "pci-30")}


def test_stale_pictures_go_and_the_users_own_stay(flight, tmp_path):
    path = flight.results(tmp_path / "r.h5", length_s=1, fixes_s=[0])
    flight.cfotool("map", path)
    (tmp_path / "r-maps/mine.png").write_bytes(b"mine")
    assert len(list((tmp_path / "r-maps").iterdir())) == 2
    flight.cfotool("map", path, *QUICK)
    assert [each.name for each in (tmp_path / "r-maps").iterdir()] == ["mine.png"]


def test_a_page_that_is_not_a_report_is_left_alone(flight, tmp_path):
    (tmp_path / "r.html").write_text("notes")
    path = flight.results(tmp_path / "r.h5", length_s=1, fixes_s=[0])
    assert "left alone" in flight.cfotool("map", path, status=1)
    assert (tmp_path / "r.html").read_text() == "notes"


def test_each_altitude_has_its_layer_and_those_between_are_filled(flight, tmp_path, value_at):
    time_s = np.arange(0, 101, 0.25)
    track = flight.track(tmp_path / "t.csv", time_s, np.where(time_s < 50, 40, 100))
    path = flight.results(tmp_path / "r.h5")
    said = flight.cfotool("map", path, "--track", track, *QUICK)
    assert all(words in said for words in ("above mean sea level", "40 m (", "60 m (filled)"))
    assert value_at(path, 100, 75, layer=1)["any_status"] == Status.KRIGED
    assert value_at(path, 100, 0, layer=1)["any_status"] == Status.NOT_FLOWN  # nothing flew above
    assert value_at(path, 100, 0, layer=0)["any_status"] == Status.MEASURED
    assert value_at(path, 100, 0, layer=3)["any_status"] == Status.NOT_FLOWN
    assert value_at(path, 100, 150, layer=3)["any_status"] == Status.MEASURED


def test_a_track_with_no_altitude_makes_one_layer(flight, tmp_path):
    track = flight.track(tmp_path / "t.csv", altitude_m=np.nan)
    path = flight.results(tmp_path / "r.h5", length_s=10)
    assert "no altitude" in flight.cfotool("map", path, "--track", track, *QUICK)
    assert off_route_m(flight, path).max() < 0.01


def test_a_flight_that_heard_nothing_is_mapped_as_not_heard(flight, tmp_path, value_at):
    path = flight.results(tmp_path / "r.h5", length_s=2, levels=lambda *_: {}, fixes_s=[0, 1, 2])
    flight.cfotool("map", path)
    assert value_at(path, 8, 0)["any_status"] == Status.NOT_HEARD


def test_rows_in_a_long_gap_get_no_position(flight, tmp_path):
    track = flight.track(tmp_path / "t.csv", np.r_[0:6, 15:21])
    path = flight.results(tmp_path / "r.h5", length_s=20)
    assert "20 of 40 blocks" in flight.cfotool("map", path, "--track", track, *QUICK)
    assert (
        np.isnan(off_route_m(flight, path, FLOORS)).tolist()
        == [False] * 10 + [True] * 20 + [False] * 10
    )


def test_a_track_of_another_time_shows_both_spans_until_the_offset_is_given(flight, tmp_path):
    track = flight.track(tmp_path / "t.csv", ahead_s=7200)
    path = flight.results(tmp_path / "r.h5", length_s=10)
    before = path.read_bytes()
    message = flight.cfotool("map", path, "--track", track, status=1)
    assert all(
        f"2026-05-04T{at}" in message for at in ("11:30:00", "11:31:40", "09:30:00", "09:30:10")
    )
    assert path.read_bytes() == before
    flight.cfotool("map", path, "--track", track, "--clock-offset", 7200, *QUICK)
    assert off_route_m(flight, path).max() < 0.01


def test_an_undated_capture_needs_its_start_time(flight, tmp_path):
    words = "map", flight.results(tmp_path / "r.h5", length_s=10, dated=False), *QUICK
    track = "--track", flight.track(tmp_path / "t.csv")
    assert "--track" in flight.cfotool(*words, status=1)
    assert "--start-utc" in flight.cfotool(*words, *track, status=1)
    flight.cfotool(*words, *track, "--start-utc", "2026-05-04T11:30:00+02:00")
    assert off_route_m(flight, words[1]).max() < 0.01


def test_positions_in_the_metadata_are_interpolated(flight, tmp_path):
    path = flight.results(tmp_path / "r.h5", length_s=10, fixes_s=np.arange(11))
    flight.cfotool("map", path, *QUICK)
    assert off_route_m(flight, path).max() < 0.01


def test_mapping_again_works_after_the_log_has_gone(flight, tmp_path):
    path, track = flight.results(tmp_path / "r.h5", length_s=10), flight.track(tmp_path / "t.csv")
    flight.cfotool("map", path, "--track", track, *QUICK)
    track.unlink()
    flight.cfotool("map", path, "--grid", 5)
    assert off_route_m(flight, path).max() < 0.01


def test_too_fine_a_grid_is_refused_at_once(flight, tmp_path):
    path, track = flight.results(tmp_path / "r.h5"), flight.track(tmp_path / "t.csv")
    message = flight.cfotool("map", path, "--track", track, "--grid", 0.1, status=1)
    assert "limit is 4,000,000" in message


def test_a_folder_of_snapshots_merges_into_one_flight(flight, tmp_path, value_at):
    def levels(east_m, north_m):  # in another order in each file
        return dict(sorted(flight.rsrp_db(east_m, north_m).items(), key=lambda pair: pair[1][0]))

    for k in range(12):
        flight.results(tmp_path / f"{11 - k}.h5", 2 * k, 0.02, levels=levels, warnings=["Clipped."])
    flight.results(tmp_path / "late.h5", 500, 0.02)
    words = "map", tmp_path, "--track", flight.track(tmp_path / "t.csv"), *QUICK
    before = (tmp_path / "0.h5").read_bytes()
    for _ in range(2):  # the second time, the merged file lies in the folder
        message = flight.cfotool(*words, "-o", tmp_path / "all.h5")
    assert "11.h5 and 11 more: Clipped." in message
    assert "Not on the maps: late.h5" in message
    assert (tmp_path / "0.h5").read_bytes() == before
    assert np.nanmax(off_route_m(flight, tmp_path / "all.h5")) < 0.01
    with open_results(tmp_path / "all.h5") as results:
        cells, rows = results.read(CELLS), results.read(MEASUREMENTS)
        assert results.count(SOURCES) == 13
        assert np.diff(results.read(TRACK)["time_s"]) == pytest.approx(0.5, abs=1e-5)
    assert sorted(cells["pci"]) == [10, 20, 30]
    assert (cells["pci"][rows["cell"]] == rows["pci"]).all()
    assert value_at(tmp_path / "all.h5", 160, 0, 20)["rsrp_db"] == pytest.approx(-64, abs=0.1)


def test_where_the_radio_was_tuned_elsewhere_a_cell_was_not_flown(flight, tmp_path, value_at):
    other = {"levels": lambda east_m, _: {(99, 0): 0 * east_m - 60}, "carrier_hz": 1800e6}
    files = (
        flight.results(tmp_path / "a.h5", 0, 20),
        flight.results(tmp_path / "b.h5", 75, 20, **other),
    )
    track = flight.track(tmp_path / "t.csv")
    flight.cfotool("map", *files, "--track", track, "-o", tmp_path / "all.h5", *QUICK)
    assert value_at(tmp_path / "all.h5", 100, 150, pci=10)["status"] == Status.NOT_FLOWN


def test_a_merge_spares_its_inputs_and_mixes_no_units(flight, tmp_path):
    plain = flight.results(tmp_path / "a.h5", 0, 1, fixes_s=[0])
    calibrated = flight.results(
        tmp_path / "b.h5", 5, 1, fixes_s=[0], settings={"estimate.calibration_db": -20}
    )
    assert "-o" in flight.cfotool("map", plain, calibrated, status=2)
    assert "files to merge" in flight.cfotool("map", plain, calibrated, "-o", plain, status=1)
    assert "dBm" in flight.cfotool("map", plain, calibrated, "-o", tmp_path / "c.h5", status=1)


def test_heights_count_from_take_off_and_headings_are_the_logs_yaw(flight, tmp_path):
    time_s = np.arange(-10, 6.0)  # it stands for 5 s, climbs for 5 s, and flies east
    place = flight.geodetic(10 * time_s.clip(0), 0)
    altitude_m = 400 + 10 * (time_s + 5).clip(0, 5)
    fixes = np.column_stack(
        [flight.start.timestamp() + time_s, *place, altitude_m, 0 * time_s + 10]
    )
    path, track = flight.results(tmp_path / "r.h5", length_s=4), tmp_path / "t.csv"
    words = "map", path, "--track", track, "--above-takeoff", *QUICK
    for header, heading_deg in (("t,lat,lon,alt,yaw", 10), ("t,lat,lon,alt,other", 90)):
        np.savetxt(track, fixes, "%.8f", ",", header=header, comments="")
        assert "take-off point, which is 400 m" in flight.cfotool(*words)
        with open_results(path) as results:
            assert Maps.of(results).altitudes_m == pytest.approx([50], abs=0.5)
            assert results.read(VISITS)["heading_deg"] == pytest.approx(heading_deg, abs=0.1)
    flight.track(track)  # this one begins in the air
    assert "map.takeoff_altitude_m" in flight.cfotool(*words, status=1)


def test_a_merge_keeps_apart_two_cells_with_one_pci(flight, tmp_path):
    def levels(east_m, north_m):
        return {(1, 0): 0 * east_m - 60, (2, 0): 0 * east_m - 70}

    for k, identities in enumerate([(11, -1), (12, 20)]):
        path = flight.results(tmp_path / f"{k}.h5", 2 * k, 1, levels=levels, fixes_s=[0])
        edit(path, "cells", cell_identity=identities)
    said = flight.cfotool("map", tmp_path, "-o", tmp_path / "all.h5", *QUICK)
    assert "different levels" not in said
    with open_results(tmp_path / "all.h5") as results:
        assert results.read(CELLS)[["pci", "cell_identity"]].tolist() == [(1, 11), (2, 20), (1, 12)]
