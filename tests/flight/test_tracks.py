import itertools
import json
import struct
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from cfotool.errors import InputError
from cfotool.flight.logs import read_track, track_format
from cfotool.flight.track import interpolate
from cfotool.settings.flight import TrackSettings

START = datetime(2026, 5, 14, 9, 30, tzinfo=UTC)
START_S = START.timestamp()
POSITIONS = np.array([(58.4, -15.58, 30.48), (58.4001, -15.5802, 60.96)])


@pytest.fixture
def read(tmp_path):
    folders = (tmp_path / str(number) for number in itertools.count())

    def read(content, name="track.csv", **options):
        path = next(folders) / name
        path.parent.mkdir()
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_track(path, TrackSettings(**options))

    return read


def assert_is_the_flight(track):
    assert track.utc_s - START_S == pytest.approx([0, 1], abs=1e-3)
    assert track.positions == pytest.approx(POSITIONS, abs=1e-5)


def table(first, second, header="time,lat,lon,alt"):
    return f"{header}\n{first},58.4,-15.58,30.48\n{second},58.4001,-15.5802,60.96\n"


@pytest.mark.parametrize(
    "spelling",
    [
        "2026-05-14T09:30:0{}Z",
        "2026-05-14 11:30:0{}.000+02:00",
        "2026-05-14 11:30:0{} UTC+2",
        "2026/05/14 09:30:0{}",
        "14.05.2026 09:30:0{}",
        "14/05/2026 9:30:0{}",
        "5/14/26 9:30:0{} AM",
        "14-May-2026 09:30:0{} GMT",
        "20260514T09300{}Z",
        "177875100{}",
        "177875100{}000",
        "177875100{}000000",
    ],
)
def test_a_time_is_the_same_however_it_is_written(read, spelling):
    assert_is_the_flight(read(table(spelling.format(0), spelling.format(1))))


def test_a_spreadsheets_count_of_days_is_a_time(read):
    assert_is_the_flight(read(table(46156.39583333333, 46156.39584490741)))


@pytest.mark.parametrize(
    "text",
    [
        "LONGITUDE,Alt_ft,Time,Latitude\n-15.58,100,{0},58.4\n-15.5802,200,{1},58.4001",
        "Flight 3\n\ntime;lat;lng;altitude (feet)\n{0};58,4;-15,58;100\n{1};58,4001;-15,5802;200",
        "time,lat,lon,alt\n{1},58.4001,-15.5802,60.96\n{0},58.4,-15.58,30.48\n{0},58.4,-15.58,30.48",
        "time,lat,lon,alt\n1,0,0,0\n{0},58.4,344.42,30.48\n,,,\n{1},58.4001,-15.5802,60.96\n{1},,,",
        "date,time,lat,lon,alt\n2026-05-14,09:30:00,58.4,-15.58,30.48\n"
        "2026-05-14,09:30:01,58.4001,-15.5802,60.96",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_columns_may_come_in_any_order_case_and_unit(read, text, encoding):
    assert_is_the_flight(read(text.format(int(START_S), int(START_S) + 1).encode(encoding)))


def test_an_ambiguous_date_needs_its_order(read):
    text = table("05/04/2026 09:30:00", "05/04/2026 09:30:01")
    with pytest.raises(InputError, match=r"line 2.*track\.date_order"):
        read(text)
    assert read(text, date_order="dmy").describe()["start_utc"].startswith("2026-04-05")
    assert read(text, date_order="mdy").describe()["start_utc"].startswith("2026-05-04")


def test_times_with_no_zone_are_taken_as_utc_with_a_warning(read):
    times = "2026-05-14 09:30:00", "2026-05-14 09:30:01"
    assert "taken as UTC" in read(table(*times)).warnings[0]
    assert not read(table(*times, "datetime(utc),lat,lon,alt")).warnings


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (table(0.0, 0.2), "not a UTC time"),
        (table(45000.0, 45010.0), "not a UTC time"),
        (table("09:30:00", "09:30:01"), "not a date and time"),
        (table("2026-05-14", "2026-05-14"), "not a date and time"),
        (table("2026-05-14 09:30:00 CST", "2026-05-14 09:30:01 CST"), "not a date and time"),
        (table("5/14/2026 9:30", "5/14/2026 9:30"), "lost their seconds"),
        (table(START_S, START_S + 1, "time,lat,lon,alt(fathom)"), "unit"),
        (f"time,lat,lon\n{START_S},584000000,155800000", "in degrees"),
        (f"time,lat,lon\n{START_S},0,0", "satellite fix"),
        (f"time;lat;lon;alt\n{START_S};58.4;15.58;150,125", "decimal mark|thousands"),
        ("time,lat,lon\n", "no rows"),
        ("lat,lon\n1,2", "no column for time"),
        ("", "empty"),
    ],
)
def test_a_table_that_is_no_track_is_refused_with_its_cause(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


def ten_hertz(header, row, first_s=0.7, count=46):
    """Stamped in whole seconds, flying north so that latitude tells the true time."""
    lines = [header]
    for k in range(count):
        moment = START + timedelta(seconds=first_s + k / 10)
        lines.append(row.format(ms=100 * k, at=moment, north=58 + (first_s + k / 10) / 1e4))
    return "\n".join(lines)


def time_errors_s(track):
    return abs(track.utc_s - START_S - (track.positions[:, 0] - 58) * 1e4)


def test_airdata_has_feet_above_the_sea_and_repeats_its_seconds(read):
    header = (
        "time(millisecond),datetime(utc),latitude,longitude,height_above_takeoff(feet),"
        "altitude_above_seaLevel(feet),altitude(feet)"
    )
    track = read(ten_hertz(header, "{ms},{at:%Y-%m-%d %H:%M:%S},{north},15,100,1000,1000"))
    assert len(track.utc_s) == 46
    assert time_errors_s(track).max() < 0.06
    assert (track.positions[0, 2], track.altitude_reference) == (304.8, "mean sea level")


def test_litchi_counts_feet_from_the_take_off_point(read):
    header = (
        "latitude,longitude,altitude(feet),time(millisecond),datetime(utc),datetime(local),isflying"
    )
    track = read(
        ten_hertz(header, "{north},15,100,{ms},{at:%Y-%m-%d %H:%M:%S.%f},2026-05-14 11:30,1")
    )
    assert time_errors_s(track).max() < 1e-3
    assert (track.positions[0, 2], track.altitude_reference) == (30.48, "the take-off point")


def test_rows_that_share_a_second_are_spread_over_it(read):
    track = read(ten_hertz("time,lat,lon", "{at:%Y-%m-%dT%H:%M:%SZ},{north},15"))
    assert len(track.utc_s) == 46
    assert time_errors_s(track).max() < 1e-3


def test_a_counter_restores_the_seconds_that_a_spreadsheet_dropped(read):
    header = "time(millisecond),datetime(utc),latitude,longitude"
    track = read(ten_hertz(header, "{ms},{at:%m/%d/%Y %H:%M},{north},15", first_s=58))
    assert time_errors_s(track).max() < 0.06


def gpx():
    points = "".join(
        f'<trkseg><trkpt lat="{north}" lon="{east}"><ele>{up}</ele>'
        f"<time>2026-05-14T11:30:0{k}+02:00</time></trkpt></trkseg>"
        for k, (north, east, up) in enumerate(POSITIONS)
    )
    root = '<gpx version="1.1" xmlns="http://www.topografix.com/GPX/1/1">'
    return f'<?xml version="1.0" encoding="UTF-16"?>{root}<trk>{points}</trk></gpx>'.encode(
        "utf-16"
    )


def ulog(new_fields=False, nested=False):
    """The nose points east. The newest logs nest the receiver's message in vehicle_gnss."""

    def message(kind, body):
        return struct.pack("<HB", len(body), ord(kind)) + body

    fields, code, scale = "int32_t lat;int32_t lon;int32_t alt", "iii", (1e7, 1e7, 1e3)
    if new_fields:
        fields, code = "double latitude_deg;double longitude_deg;double altitude_msl_m", "ddd"
    fields = f"uint64_t time_utc_usec;{fields};uint8_t fix_type;"
    topic, layouts = "vehicle_gps_position", ["vehicle_attitude:uint64_t timestamp;float[4] q;"]
    if nested:
        layouts.append("sensor_gnss:" + fields.replace("_deg", "").replace("msl_m", "msl"))
        topic, fields = "vehicle_gnss", "sensor_gnss receiver;"
    log = b"ULog\x01\x12\x35\x01" + bytes(8)
    for layout in (*layouts, f"{topic}:uint64_t timestamp;{fields}"):
        log += message("F", layout.encode())
    log += message("A", b"\0\0\0" + topic.encode()) + message("A", b"\0\1\0vehicle_attitude")
    for second, position, fix in [(-1, (1, 1, 1), 0), (0, POSITIONS[0], 3), (1, POSITIONS[1], 3)]:
        values = position if new_fields else np.round(np.multiply(position, scale)).astype(int)
        times = (10 + second) * 10**6, int(START_S + second) * 10**6
        log += message("D", struct.pack(f"<HQQ{code}B", 0, *times, *values, fix))
        log += message("D", struct.pack("<HQ4f", 1, times[0], 0.5**0.5, 0, 0, 0.5**0.5))
    return log


def dataflash(as_text=False):
    """14 May 2026 is Thursday of GPS week 2418, and GPS time is 18 s ahead."""
    columns, first_ms = "TimeUS,I,Status,GMS,GWk,Lat,Lng,Alt", (4 * 86400 + 34200 + 18) * 1000
    fixes = [
        (0, 0, 1, (1, 1, 1)),
        (0, 0, 3, POSITIONS[0]),
        (0.5, 1, 3, (2, 2, 2)),
        (1, 0, 3, POSITIONS[1]),
    ]
    rows = [(int(s * 1e6), i, fix, first_ms + int(s * 1e3), 2418, *at) for s, i, fix, at in fixes]
    if as_text:
        lines = ["FMT, 128, 89, FMT, BBnNZ, Type,Length,Name,Format,Columns"]
        lines += [f"FMT, 130, 31, GPS, QBBIHLLe, {columns}"]
        return "\n".join(
            [*lines, *("GPS, " + ", ".join(map(str, row)) for row in rows), ""]
        ).encode()
    log = b"\xa3\x95\x80" + struct.pack(
        "<BB4s16s64s", 130, 31, b"GPS", b"QBBIHLLe", columns.encode()
    )
    for *head, north, east, up in rows:
        scaled = round(north * 1e7), round(east * 1e7), round(up * 100)
        log += b"\xa3\x95\x82" + struct.pack("<QBBIHiii", *head, *scaled)
    return log


def tlog(version="v20", with_clock=True):
    """The ground station's clock is 40 s fast, and the link's delay varies."""
    from importlib import import_module

    link = import_module(f"pymavlink.dialects.{version}.common").MAVLink(None, srcSystem=1)
    messages = [(-0.5, link.system_time_encode(int((START_S - 0.5) * 1e6), 9500))] * with_clock
    for second, (north, east, up) in enumerate(POSITIONS):
        at = round(north * 1e7), round(east * 1e7), round(up * 1e3)
        position = link.global_position_int_encode(
            10000 + 1000 * second, *at, at[2] - 5000, 0, 0, 0, 9000
        )
        messages.append((1.3 * second, position))
    return b"".join(
        struct.pack(">Q", int((START_S + 40 + s) * 1e6)) + each.pack(link) for s, each in messages
    )


LOGS = {
    "a.gpx": gpx,
    "old.ulg": ulog,
    "new.ulg": lambda: ulog(new_fields=True),
    "newest.ulg": lambda: ulog(new_fields=True, nested=True),
    "00000001.BIN": dataflash,
    "a.log": lambda: dataflash(as_text=True),
    "2.tlog": tlog,
    "1.tlog": lambda: tlog("v10"),
}


@pytest.mark.parametrize("name", LOGS)
def test_every_log_format_gives_the_same_flight(read, name, capfd):
    track = read(LOGS[name](), name)
    assert_is_the_flight(track)
    assert track.altitude_reference == "mean sea level"
    assert capfd.readouterr() == ("", "")


def test_autopilots_give_the_yaw_and_the_take_off_altitude(read):
    assert read(ulog(), "a.ulg").yaw_deg == pytest.approx([90, 90])
    track = read(tlog(), "a.tlog")
    assert (track.yaw_deg.tolist(), track.takeoff_altitude_m) == ([90, 90], 5)


def test_a_tlog_with_no_vehicle_clock_says_whose_clock_it_has(read):
    track = read(tlog(with_clock=False), "a.tlog")
    assert track.utc_s[0] - START_S == pytest.approx(40)
    assert "ground station" in track.warnings[0]


@pytest.mark.parametrize("name", LOGS)
@settings(max_examples=25, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(place=st.floats(0, 0.999), byte=st.integers(0, 255), cut=st.booleans())
def test_a_damaged_log_gives_a_track_or_a_message(read, name, place, byte, cut):
    content = bytearray(LOGS[name]())
    at = int(place * len(content))
    content[at:] = b"" if cut else bytes([byte]) + content[at + 1 :]
    try:
        assert json.dumps(read(bytes(content), name).describe(), allow_nan=False)
    except InputError as error:
        assert name in str(error)


def test_a_dataflash_message_of_no_length_is_refused(read):
    with pytest.raises(InputError, match="no length"):
        read(dataflash().replace(b"\x82\x1fGPS", b"\x82\0GPS"), "a.bin")


def test_xml_entities_are_refused(read):
    with pytest.raises(InputError, match="entities"):
        read('<!DOCTYPE gpx [<!ENTITY a "b">]><gpx>&a;</gpx>', "a.gpx")


@pytest.mark.parametrize("content", [b"12,-7,0\n3,4,0\n", bytes(range(256)), b'{"lat": 1}'])
def test_samples_and_metadata_are_not_taken_for_a_track(tmp_path, content):
    (tmp_path / "a.csv").write_bytes(content)
    assert track_format(tmp_path / "a.csv") is None


def test_real_logs_start_where_and_when_they_are_known_to(shared):
    cases = json.loads((shared / "recordings/cases.json").read_text()).values()
    for case in (case for case in cases if case["group"] == "tracks"):
        track = read_track(shared / "recordings" / case["file"], TrackSettings())
        assert track.utc_s[0] == pytest.approx(
            datetime.fromisoformat(case["start_utc"]).timestamp(), abs=1.01
        )
        assert track.positions[0, :2] == pytest.approx(
            [case["latitude"], case["longitude"]], abs=1e-6
        )


def test_nothing_is_interpolated_across_a_long_gap_or_past_the_ends():
    fixes = np.array([(0, 179.5, 0), (1, -179.5, 10), (2, -179.0, 20)])
    found = interpolate(np.array([0, 1, 30.0]), fixes, np.array([-0.1, 0.25, 1, 15, 30, 30.1]), 5)
    assert found[[1, 2, 4]] == pytest.approx(np.array([(0.25, 179.75, 2.5), *fixes[1:]]))
    assert np.isnan(found[[0, 3, 5]]).all()
