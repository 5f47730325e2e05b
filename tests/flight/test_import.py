import numpy as np
import pytest

from cfotool.errors import InputError
from cfotool.flight.surveys.table import Hints, read_survey
from cfotool.results.radio_tables import CELLS, MEASUREMENTS
from cfotool.results.store import open_results

QUICK = "--set", "map.pictures=none"
LONG = """time,lat,lon,alt,pci,ssb_index,nr-arfcn,SS-RSRP (dBm),ssSinr,rsrq
2026-05-04T09:30:00Z,47.00001,8.00001,120,7,1,640032,-80.5,12,-11
2026-05-04T09:30:00Z,47.00001,8.00001,120,9,0,640032,-91,,
2026-05-04T09:30:01Z,47.00011,8.00001,120,7,1,640032,-82,10,-12
"""
WIDE = """Time,Latitude,Longitude,PCI (LTE detected) - 1,RSRP (LTE detected) - 1,\
Physical cell identity (LTE pcell),RSRP (LTE pcell),EARFCN,RS SNR
23:59:59.500,47.00001,8.00001,,,110,-79.0,1300,
23:59:59.500,47.00001,8.00001,,,,,,19.0
00:00:00.500,,,27, -88.0,110,-80.0,1300,n/a
00:00:01.500,47.00021,8.00001,n/a,n/a,27,-81.0,1300,

Exported by a drive-test tool
"""


@pytest.fixture
def survey(tmp_path):
    def survey(text, encoding="utf-8", **hints):
        (tmp_path / "t.csv").write_text(text, encoding)
        return read_survey(tmp_path / "t.csv", Hints(**hints))

    return survey


def listed(found, *names):
    return found.measurements[list(names)].tolist()


@pytest.mark.parametrize("saved", ["as it is", "by a German spreadsheet"])
def test_a_long_table_gives_a_row_for_each_level(survey, saved):
    german = LONG.replace(",", ";").replace(".", ",")
    found = survey(LONG) if saved == "as it is" else survey(f"Flug 3\n\n{german}", "utf-16")
    assert listed(found, "time_s", "pci", "beam", "rsrp_db", "rat", "ssb_frequency_hz") == [
        (0, 7, 1, -80.5, b"nr", 3600.48e6),
        (0, 9, 0, -91, b"nr", 3600.48e6),
        (1, 7, 1, -82, b"nr", 3600.48e6),
    ]
    assert listed(found, "sinr_db", "rsrq_db")[2] == (10, -12)
    assert (found.start_utc.isoformat(), found.warnings) == ("2026-05-04T09:30:00+00:00", ())


def test_a_wide_table_with_sparse_rows_is_read_across_midnight(survey):
    found = survey(WIDE, altitude_m=95)
    expected = [(0, 110, -79), (1, 27, -88), (1, 110, -80), (2, 27, -81)]
    assert listed(found, "time_s", "pci", "rsrp_db") == expected
    assert set(listed(found, "rat", "ssb_frequency_hz")) == {(b"lte", 1815e6)}
    assert found.measurements["sinr_db"] == pytest.approx([19, *[np.nan] * 3], nan_ok=True)
    assert found.fixes[["time_s", "altitude_m"]].tolist() == [(0, 95), (2, 95)]
    assert found.start_utc is None


@pytest.mark.parametrize(
    ("headers", "hints"),
    [
        ("Serving PCI,Serving Cell RSRP,N1_PCI,N1_RSRP", {}),
        ("pci_1,rsrp_1,pci_2,rsrp_2", {}),
        ("LTE PCI,LTE RSRP,NR PCI,NR SS-RSRP", {}),
        ("Zelle A,Pegel A,Zelle B,Pegel B", {"columns": {"pci": "Zelle *", "rsrp": "Pegel *"}}),
        ("x,RSRP PCI 5,y,PCI_6_RSRP", {}),
    ],
)
def test_each_cell_of_a_row_is_paired_with_its_own_level(survey, headers, hints):
    found = survey(f"t,lat,lon,{headers}\n0,47,8,5,-70,6,-90\n", **hints)
    assert listed(found, "pci", "rsrp_db") == [(5, -70), (6, -90)]


@pytest.mark.parametrize(
    "times",
    [("11:59:59 AM", "12:00:01 PM"), ("59:59.0", "00:01.0"), ("10", "12"), ("0.5", "0.50002315")],
)
def test_times_need_no_date(survey, times):
    found = survey("time,lat,lon,pci,rsrp\n" + "".join(f"{t},47,8,1,-70\n" for t in times))
    assert found.measurements["time_s"].tolist() == [0, 2]


def test_positions_that_share_a_second_keep_their_own_levels(survey):
    rows = [f"12:00:01,47.000{k},8,{pci},-7{k}\n" for pci in (1, 2) for k in (1, 2)]
    found = survey("time,lat,lon,pci,rsrp\n" + "".join(rows))
    assert listed(found, "time_s", "rsrp_db") == [(0, -71), (0, -71), (0.5, -72), (0.5, -72)]


def test_numbers_that_stand_for_none_are_left_out_and_counted(survey):
    levels = (-70, 2147483647, 0, -71)
    found = survey(
        "t,lat,lon,rsrp\n" + "".join(f"{t},47,8,{db}\n" for t, db in enumerate(levels)), pci=3
    )
    assert listed(found, "pci", "rsrp_db") == [(3, -70), (3, -71)]
    assert "2 values of 'rsrp'" in found.warnings[0]


@pytest.mark.parametrize(
    ("text", "hints", "words"),
    [
        ("t,lat,lon,pci,level\n0,47,8,1,-70", {}, "--column rsrp=HEADER"),
        ("t,lat,lon,cell id,rsrp\n0,47,8,5885799,-70", {}, "--column pci=HEADER"),
        ("t,y,x,pci,rsrp\n0,47,8,1,-70", {}, "--column latitude=HEADER"),
        ("t,lat,lon,pci,rsrp\n0,47,8,1,-70", {"columns": {"sinr": "q"}}, "no column 'q'"),
        ("t,lat,lon,pci,rsrp\n0,47,8,1,50\n1,47,8,1,51\n2,47,8,1,52", {}, "is no RSRP"),
        ("t,lat,lon,pci,rsrp_dbfs\n0,47,8,1,-70", {"units": "dBm"}, "both in dBm and in dBFS"),
        ("t,lat,lon,pci,rsrp,ss rsrp\n0,47,8,1,-70,-71", {}, "Choose one"),
        ("t,lat,lon,pci,rsrp\n9:30,47,8,1,-70\n9:30,47.1,8,1,-70", {}, "lost their seconds"),
        ("t,lat,lon,pci,rsrp\n0,0,0,1,-70", {}, "no position"),
    ],
)
def test_a_doubtful_table_is_refused_with_the_way_out(survey, text, hints, words):
    with pytest.raises(InputError, match=words):
        survey(text, **hints)


def test_an_import_joins_a_capture_only_in_the_same_units(flight, tmp_path):
    latitude, longitude = flight.geodetic(5, 0)
    (tmp_path / "t.csv").write_text(
        f"t,lat,lon,alt,pci,ss rsrp,freq\n0,{latitude},{longitude},120,10,-75,3600.48"
    )
    phone, both = tmp_path / "phone.h5", tmp_path / "both.h5"
    assert "RSRP dBm" in flight.cfotool("import", tmp_path / "t.csv", "-o", phone)
    flight.cfotool("export", phone, "-o", tmp_path / "phone.csv")
    words = "map", phone, flight.results(tmp_path / "b210.h5", length_s=1, fixes_s=[0]), "-o", both
    assert "dBFS" in flight.cfotool(*words, status=1)
    flight.cfotool(*words, "--set", "estimate.calibration_db=-15", *QUICK)
    with open_results(both) as results:
        assert results.header.level_units == "dBm"
        assert sorted(results.read(CELLS)["pci"]) == [10, 20, 30]
        rows = results.read(MEASUREMENTS)
    assert rows["rsrp_db"][(rows["pci"] == 10) & (rows["beam"] == 0)] == pytest.approx(
        [-75] * 3, abs=1
    )


def test_the_beams_of_one_sweep_share_a_block(flight, tmp_path):
    rows = [f"{t + beam / 1e3},47,8,1,{beam},-70\n" for t in (10, 11) for beam in range(3)]
    (tmp_path / "t.csv").write_text("t,lat,lon,pci,beam,rsrp\n" + "".join(rows))
    flight.cfotool("import", tmp_path / "t.csv", "-o", tmp_path / "r.h5")
    with open_results(tmp_path / "r.h5") as results:
        assert results.read(MEASUREMENTS)["block_start"].tolist() == [0, 0, 0, 1, 1, 1]
