"""Logs of other receivers and programs, spellings of a position, glitches, and several logs."""

import io
import json
import zipfile
from datetime import UTC, datetime
from functools import reduce
from operator import xor

import numpy as np
import pytest

from cfotool.errors import InputError
from cfotool.flight.logs import read_track, read_tracks
from cfotool.flight.track import Track
from cfotool.settings.flight import TrackSettings

START_S = datetime(2026, 5, 14, 9, 30, tzinfo=UTC).timestamp()
GPS_WEEK, GPS_SECOND = 2418, 4 * 86400 + 34200 + 18  # the same moment
PLACE = (-33.9, -70.6, 600)


@pytest.fixture
def read(tmp_path):
    def read(content, name="log.txt", **options):
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}{name}"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_track(path, TrackSettings(**options))

    return read


def assert_starts_right(track, place=PLACE):
    assert track.utc_s[0] - START_S == pytest.approx(0, abs=1e-3)
    assert track.positions[0, :2] == pytest.approx(place[:2], abs=1e-6)
    assert track.positions[0, 2] == pytest.approx(place[2], abs=0.01)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("lat,N/S,lon,E/W,height", "33.9,S,70.6,W,600"),
        ("lat,,lon,,height", "33.9,South,70.6,West,600"),
        ("lat,lon,alt,lon_dir,lat_dir", "33.9,70.6,600,W,S"),
        ("lat,hem,lon,hem,alt", "-33.9,S,-70.6,W,600"),
        ("lat,NS,lon,EW,alt", "3354.0000,S,07036.0000,W,600"),
        ("lat,lon,alt,ns", "-33.9,-70.6,600,12"),
        ("lat,lon,alt", "33.9S,70.6 W,600 m"),
        ("lat,lon,alt", "S 33.9°,W70.6°,1968.5ft"),
        ("lat,lon,alt(ft)", "33°54'00\"S,70° 36.0' W,600m"),
        ("lat,lon,alt", "-33 54 0,-70:36:00,0.6 km"),
        ("Latitude (°S),Longitude (deg W),alt", "33.9,70.6,600"),
        ("lat,lon,alt\nUTC,deg,[deg],(ft)", "-33.9,-70.6,1968.5"),
    ],
)
def test_a_position_is_the_same_however_it_is_written(read, header, row):
    track = read(f"time,{header}\n2026-05-14T09:30:00Z,{row}\n")
    assert_starts_right(track)
    assert not track.warnings


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("-33.9 N,70.6 W,600", "not both"),
        ("70.6 W,33.9 S,600", "not N or S"),
        ("33.9 S,70.6 O,600", "not an angle"),
        ("33 74 0 S,70.6 W,600", "minutes"),
        ("33.9 S,70.6 W,6 fathoms", "not a number"),
    ],
)
def test_a_position_that_could_be_misread_is_refused(read, row, cause):
    with pytest.raises(InputError, match=f"line 2.*{cause}"):
        read(f"time,lat,lon,alt\n2026-05-14T09:30:00Z,{row}\n")


@pytest.mark.parametrize(
    ("header", "time", "warns"),
    [
        ("gps_time", "2026-05-14 09:30:18", True),
        ("Time (GPST)", "2026/05/14 09:30:18", True),
        ("gps_time", GPS_WEEK * 604_800 + GPS_SECOND, True),
        ("gps_time", "2026-05-14T09:30:00Z", True),
        ("gps_week,tow", f"{GPS_WEEK},{GPS_SECOND}", False),
        ("GWk,GMS", f"{GPS_WEEK},{GPS_SECOND}000", False),
        ("time (UTC+02:00)", "2026-05-14 11:30:00", False),
        ("gps_time,utc", "2026-05-14 09:30:18,2026-05-14 09:30:00", False),
    ],
)
def test_gps_time_and_a_zone_in_the_header_are_turned_into_utc(read, header, time, warns):
    track = read(f"{header},lat,lon,alt\n{time},-33.9,-70.6,600\n")
    assert_starts_right(track)
    assert ["GPS time" in each for each in track.warnings] == [True] * warns


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("2026-05-14T09:30:00Z,7,-70.6,-33.9,600,12", "time,-,lon,lat,alt"),
        ("Zeit;Breite;Länge;Höhe\n14.05.2026 09:30:00;-33,9;-70,6;1968,5", "utc,lat,lon,alt(ft)"),
        ("2026-05-14 09:30:00 33.9 S 70.6 W 600", "date,utc,lat,-,lon,-,alt"),
    ],
)
def test_the_user_names_the_columns_of_a_log_with_no_header(read, text, columns):
    with pytest.raises(InputError, match=r"track\.columns"):
        read(text)
    assert_starts_right(read(text, columns=columns))


@pytest.mark.parametrize(
    "subtitle",
    [
        "2026-05-14 09:30:00,000,716\n[latitude: -33.9] [longitude: -70.6] [altitude: 600.0]",
        "2026-05-14 09:30:00.000\n[latitude : -33.9] [longtitude: -70.6] [rel_alt: 600 abs_alt: 9]",
        "HOME(-70.0,-33.0) 2026.5.14 09:30:00\nGPS(-70.6,-33.9,16) BAROMETER:600.0",
        "2026.05.14 09:30:00\nGPS(-33.9,-70.6,0.0M) BAROMETER:600.0M",
    ],
)
def test_dji_subtitles_are_read_and_their_local_time_is_warned_of(read, subtitle):
    track = read(f"1\n00:00:00,000 --> 00:00:00,016\n{subtitle}\n\n")
    assert_starts_right(track)
    assert "--clock-offset auto" in track.warnings[0]


def test_dji_subtitles_with_no_date_are_refused(read):
    with pytest.raises(InputError, match="no dates"):
        read("1\n00:00:00,000 --> 00:00:01,000\nF/2.8, GPS (-70.6, -33.9, 19), D 2.5m, H 60.0m\n")


def nmea(*bodies):
    return "".join(f"12:00 ${body}*{reduce(xor, body.encode()):02X}\r\n" for body in bodies)


def gga(clock, quality=1):
    return f"GNGGA,{clock},3354.0000,S,07036.0000,W,{quality},09,1.0,600.0,M,30.0,M,,"


def test_nmea_keeps_only_sound_3d_fixes(read):
    text = nmea(
        *("GNGGA,,,,,,0,00,,,,,,,", gga("092958.00", 0), gga("092959.00"), "GNGSA,A,2,1,2,3"),
        *(gga("093000.00"), "GNRMC,093000.00,A,3354.0000,S,07036.0000,W,0,0,140526,,,A"),
        "GNHDT,271.5,T",
    )
    track = read(
        b"\xb5b\x01\x07\0\0" + (text + nmea(gga("093001.00")).replace("54", "55")).encode()
    )
    assert_starts_right(track)
    assert (len(track.utc_s), track.yaw_deg[0]) == (1, 271.5)
    assert "2D fix" in track.warnings[0] and "checksum" in track.warnings[1]


def test_nmea_times_pass_midnight_and_need_a_date(read):
    text = nmea(gga("235959"), gga("000000"))
    with pytest.raises(InputError, match="--start-utc"):
        read(text)
    for track in (
        read(text + nmea("GPZDA,000001,14,05,2026,00,00")),
        read(text, capture_start_utc="2026-05-13T23:50:00Z"),
    ):
        assert (track.utc_s - START_S + 34200).tolist() == [-1, 0]


def kml(body):
    spaces = 'xmlns="http://www.opengis.net/kml/2.2" xmlns:gx="http://www.google.com/kml/ext/2.2"'
    return f'<?xml version="1.0"?><kml {spaces}><Placemark>{body}</Placemark></kml>'


WHEN, ABSOLUTE = "<when>2026-05-14T11:30:00+02:00</when>", "<altitudeMode>absolute</altitudeMode>"


def test_kml_and_kmz_tracks_and_timed_points_are_read(read):
    track = kml(f"<gx:Track>{ABSOLUTE}{WHEN}<gx:coord>-70.6 -33.9 600</gx:coord></gx:Track>")
    point = f"<Point>{ABSOLUTE}<coordinates>-70.6,-33.9,600</coordinates></Point>"
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        archive.writestr("doc.kml", track)
    timed = kml(f"<TimeStamp>{WHEN}</TimeStamp>{point}")
    for found in (read(track), read(timed), read(packed.getvalue(), "a.kmz")):
        assert_starts_right(found)
        assert found.altitude_reference == "mean sea level"
    with pytest.raises(InputError, match="no times"):
        read(kml("<LineString><coordinates>1,2,3 4,5,6</coordinates></LineString>"))


def ecef():
    phi, lam = np.radians(PLACE[:2])
    normal_m = 6378137 / np.sqrt(1 - 0.00669437999014 * np.sin(phi) ** 2)
    across, up = (normal_m + 600) * np.cos(phi), normal_m * (1 - 0.00669437999014) + 600
    return f"{across * np.cos(lam)} {across * np.sin(lam)} {up * np.sin(phi)}"


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("GPST latitude(deg)", "2026/05/14 09:30:18.000  -33.9  -70.6  600.0"),
        ("UTC ,latitude(deg)", "2026/05/14 09:30:00.000, -33.9, -70.6, 600.0,"),
        ("JST latitude(d'\")", "2026/05/14 18:30:00.000 -33 54 00.0  -70 36 00.0  600.0"),
        ("GPST x-ecef(m)", f"{GPS_WEEK} {GPS_SECOND}.000 {ecef()}"),
    ],
)
def test_an_rtklib_solution_is_read_in_its_own_time_system(read, header, row):
    track = read(f"% program : RTKPOST\n%  {header} and so on\n{row} 1 12 0.01\n2026/05/1")
    assert_starts_right(track)
    assert track.altitude_reference == "the WGS 84 ellipsoid"


def test_gpx_points_with_a_2d_fix_are_dropped_and_counted(read):
    points = "".join(
        f'<trkpt lat="{north}" lon="-70.6"><ele>600</ele><time>2026-05-14T09:{time}Z</time>'
        f"<fix>{fix}</fix></trkpt>"
        for north, time, fix in [(-33.9001, "29:59", "2d"), (-33.9, "30:00", "3d")]
    )
    track = read(f'<gpx version="1.1"><trk><trkseg>{points}</trkseg></trk></gpx>')
    assert_starts_right(track)
    assert track.warnings[0].startswith("1 position(s)")


def test_real_subtitles_and_nmea_start_where_they_are_known_to(shared):
    cases = json.loads((shared / "recordings/cases.json").read_text()).values()
    for case in (case for case in cases if case["group"] == "logs"):
        facts = read_track(shared / "recordings" / case["file"], TrackSettings()).describe()
        assert facts["start_utc"] == case["start_utc"]
        assert facts["longitude"] == pytest.approx(case["longitude"], abs=1e-6)


def northwards(speed_mps=15.0, count=1200, held=1):
    """Ten rows a second, each fix repeated `held` times."""
    time_s = np.arange(count) / 10
    north = 46 + speed_mps * (np.arange(count) // held * held / 10) / 111e3
    return np.c_[START_S + time_s, north, np.full(count, 8.0), np.full(count, 500.0)]


@pytest.mark.parametrize(
    ("wrong", "column", "error"),
    [
        (np.r_[300:303], 1, 0.03),
        (np.r_[300], 2, 0.001),
        (np.r_[:40], 1, -0.01),
        (np.r_[1195:1200], 3, 300),
        (np.r_[200:700], 2, 0.01),
        (np.r_[3:1200:7], 1, 1.0),
    ],
    ids=["jump", "80 m", "cold start", "altitude", "50 s", "every seventh"],
)
def test_fixes_that_no_drone_could_reach_are_dropped_and_counted(wrong, column, error, tmp_path):
    fixes = northwards()
    fixes[wrong, column] += error
    track = Track.of(tmp_path, "CSV", fixes, "")
    assert track.utc_s.tolist() == np.delete(fixes[:, 0], wrong).tolist()
    assert track.warnings[0].startswith(f"{len(wrong)} of the 1200 fixes")


def test_a_position_that_creeps_away_and_snaps_back_loses_only_seconds(tmp_path):
    fixes = northwards()
    fixes[500:550, 2] += np.linspace(0, 0.001, 50)
    assert 1170 < len(Track.of(tmp_path, "CSV", fixes, "").utc_s) < 1200


@pytest.mark.parametrize(("speed_mps", "held"), [(40, 10), (150, 1)])
def test_a_fast_flight_or_repeated_fixes_are_no_glitch(speed_mps, held, tmp_path):
    assert not Track.of(tmp_path, "CSV", northwards(speed_mps, held=held), "").warnings


def write_log(path, seconds, header="alt_msl,rel_alt,yaw", values="500,100,-90", north=46):
    rows = (f"{START_S + second},{north},8,{values}\n" for second in seconds)
    path.write_text(f"time,lat,lon,{header}\n{''.join(rows)}")
    return path


def test_a_folder_of_logs_is_one_track_with_yaw_and_take_off(tmp_path):
    write_log(tmp_path / "b.csv", [0, 1])
    write_log(tmp_path / "a.csv", [600, 601])
    write_log(tmp_path / "bench.csv", [])
    (tmp_path / "sites.csv").write_text("pci,lat,lon\n1,46,8\n")
    track = read_track(tmp_path, TrackSettings())
    assert (track.utc_s - START_S).tolist() == [0, 1, 600, 601]
    assert (track.takeoff_altitude_m, track.yaw_deg.tolist()) == (400, [270] * 4)
    assert "2 of 4 logs were left out" in track.warnings[0]


def test_where_logs_overlap_the_first_counts_and_a_far_one_is_warned_of(tmp_path):
    first = write_log(tmp_path / "a.csv", [0, 1, 2])
    second = write_log(tmp_path / "b.csv", [0.5, 1.5, 60], north=46.01)
    track = read_tracks([first, second], TrackSettings())
    assert (track.utc_s - START_S).tolist() == [0, 1, 2, 60]
    assert "1112 m away" in track.warnings[0]


def test_logs_are_joined_on_one_altitude_reference_or_not_at_all(tmp_path):
    first = write_log(tmp_path / "a.csv", [0])
    track = read_tracks([first, write_log(tmp_path / "b.csv", [9], "rel_alt", 90)], TrackSettings())
    assert track.positions[:, 2].tolist() == [100, 90]
    assert track.altitude_reference == "the take-off point"
    with pytest.raises(InputError, match="logs of one kind"):
        read_tracks([first, write_log(tmp_path / "c.csv", [9], "hae", 550)], TrackSettings())
