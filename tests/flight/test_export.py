import csv
import json
import shutil
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import rasterio
from sigmf import sigmffile

from cfotool.results.radio_tables import MEASUREMENTS
from cfotool.results.store import open_results

KML = {"": "http://www.opengis.net/kml/2.2"}
SAMPLE = Path(__file__).parents[2] / "sample_data/three-cells"


@pytest.fixture
def export(flight, mapped, tmp_path):
    def export(name, *words):
        flight.cfotool("export", mapped, "-o", tmp_path / name, *words)
        return tmp_path / name

    return export


def read_csv(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_csv_holds_the_measurements_exactly(export, mapped):
    with open_results(mapped) as results:
        rows = results.read(MEASUREMENTS)
    lines = read_csv(export("a.csv", "--pci", 20))
    assert [float(line["latitude"]) for line in lines] == rows["latitude"][
        rows["pci"] == 20
    ].tolist()
    assert lines[0]["delay_spread_s"] == ""


def test_csv_says_when_in_what_units_and_whose_cell(export):
    first = read_csv(export("a.csv"))[0]
    assert (first["time_s"], first["time_utc"]) == ("0.25", "2026-05-04T09:30:00.250000Z")
    assert (first["level_units"], first["plmn"], first["tac"]) == ("dBFS", "", "")
    assert read_csv(export("b.csv", "--table", "maps"))[0]["level_units"] == "dBFS"


def test_merged_rows_have_the_utc_of_their_own_capture_or_none(flight, tmp_path):
    settings = {"estimate.calibration_db": -30}
    parts = [
        flight.results(tmp_path / f"{at}.h5", at, 1, fixes_s=[0], dated=at < 50, settings=settings)
        for at in (40, 10, 70)
    ]
    flight.cfotool("map", *parts, "-o", tmp_path / "m.h5", "--set", "map.pictures=none")
    flight.cfotool("export", tmp_path / "m.h5", "--pci", 20, "-o", tmp_path / "m.csv")
    lines = read_csv(tmp_path / "m.csv")
    assert [line["time_utc"][17:22] for line in lines] == [
        "10.25",
        "10.75",
        "40.25",
        "40.75",
        "",
        "",
    ]
    assert lines[0]["level_units"] == "dBm"


def test_a_csv_from_before_todays_columns_is_replaced(export, tmp_path):
    names = [name for name in read_csv(export("a.csv"))[0] if name not in ("time_utc", "rat")]
    (tmp_path / "a.csv").write_bytes(",".join(names).encode() + b"\r\n")
    assert "time_utc" in read_csv(export("a.csv"))[0]


def test_text_is_no_formula_in_a_spreadsheet(export):
    assert read_csv(export("a.csv", "--table", "warnings"))[0]["message"].startswith("'=1+1")


def test_gdal_finds_each_level_at_its_place_in_the_geotiff(export, flight):
    with rasterio.open(export("a.tif", "--pci", 10, "--beam", 1)) as raster:
        assert raster.crs.to_epsg() == 4326
        assert (raster.descriptions[0], raster.units[0]) == ("rsrp_db", "dBFS")
        for place in [(20, 0), (180, 0), (100, 80), (20, 150)]:
            row, column = raster.index(*flight.geodetic(*place)[::-1])
            east_m, north_m, _ = flight.frame.to_enu(*raster.xy(row, column)[::-1])
            # The level changes by 1 dB a square, so half a square's shift would show.
            truth_db = flight.rsrp_db(east_m, north_m)[10, 1]
            assert raster.read(1)[row, column] == pytest.approx(truth_db, abs=0.3)
        assert raster.read(1, masked=True).mask[0, 0]


def test_geojson_squares_lie_where_their_levels_belong(export, flight):
    features = json.loads(export("a.geojson", "--pci", 20).read_text())["features"]
    squares = [each for each in features if each["properties"].get("status") == "measured"]
    assert len(squares) > 90
    for square in squares:
        longitude, latitude = np.transpose(square["geometry"]["coordinates"][0])
        east_m, north_m, _ = flight.frame.to_enu(latitude, longitude).T
        area = (east_m[:-1] @ north_m[1:] - east_m[1:] @ north_m[:-1]) / 2
        assert area == pytest.approx(100, rel=0.001)  # positive: anticlockwise
        assert square["properties"]["rsrp_db"] == pytest.approx(
            east_m[:4].mean() / 10 - 80, abs=0.5
        )


def test_a_sites_ellipse_points_along_its_azimuth(export, flight):
    features = json.loads(export("a.geojson", "--pci", 10).read_text())["features"]
    (ellipse,) = (each for each in features if each["properties"]["kind"] == "error ellipse")
    enu_m = flight.frame.to_enu(*np.transpose(ellipse["geometry"]["coordinates"])[::-1])
    assert enu_m[0, :2] - (-150, 100) == pytest.approx((30, 30 * 3**0.5), abs=0.1)


def test_kml_is_well_formed_with_longitude_first_and_names_as_text(export, flight):
    document = ElementTree.parse(export("a.kml")).find("Document", KML)
    assert document.findtext("name", namespaces=KML).startswith("\u2039b\u203a&flight.h5")
    styles = {f"#{style.get('id')}" for style in document.findall("Style", KML)}
    assert {url.text for url in document.findall(".//styleUrl", KML)} <= styles
    first = document.find(".//LineString/coordinates", KML).text.split()[0]
    assert [float(part) for part in first.split(",")] == pytest.approx([151.2, -33.9, 120])


def test_kml_stands_at_its_altitude_unless_laid_on_the_ground(export):
    square = ElementTree.parse(export("a.kml", "--pci", 30)).find(".//Polygon", KML)
    assert square.findtext("altitudeMode", namespaces=KML) == "absolute"
    assert square.findtext(".//coordinates", namespaces=KML).endswith(",120.00")
    assert "altitudeMode" not in export("a.kml", "--pci", 30, "--on-ground").read_text()


def test_measurements_become_points(export, mapped):
    features = json.loads(export("a.geojson", "--table", "measurements").read_text())["features"]
    with open_results(mapped) as results:
        assert len(features) == results.count(MEASUREMENTS)
    assert features[0]["geometry"]["coordinates"] == pytest.approx([151.2, -33.9], abs=1e-4)


@pytest.mark.parametrize("suffix", [".csv", ".geojson", ".kml", ".tif"])
def test_an_export_replaces_an_earlier_one_but_no_other_file(export, flight, mapped, suffix):
    export(f"a{suffix}", "--pci", 30)
    path = export(f"a{suffix}", "--pci", 30)
    path.write_text("time,lat,lon\n")
    assert "left alone" in flight.cfotool("export", mapped, "-o", path, status=1)
    assert path.read_text() == "time,lat,lon\n"


@pytest.mark.parametrize(
    ("name", "words", "cause"),
    [
        ("a.xlsx", "", ".geojson"),
        ("a.tif", "--pci 11", "Its PCIs are: 10"),
        ("a.tif", "--pci 10 --beam 5", "no map"),
        ("a.kml", "--beam 1", "--pci"),
        ("a.tif", "--altitude 20", "120 m"),
        ("a.csv", "--table nothing", "measurements"),
        ("a.kml", "--table cells", "no positions"),
    ],
)
def test_a_wrong_choice_is_named_and_writes_nothing(flight, mapped, tmp_path, name, words, cause):
    assert cause in flight.cfotool(
        "export", mapped, "-o", tmp_path / name, *words.split(), status=1
    )
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("raw", [False, True])
def test_annotations_mark_the_ssbs_in_a_file_that_sigmf_opens(flight, tmp_path, raw):
    meta = json.loads(SAMPLE.with_suffix(".sigmf-meta").read_text())
    capture = Path(shutil.copy(SAMPLE.with_suffix(".sigmf-data"), tmp_path))
    words = ()
    if raw:
        capture = capture.rename(tmp_path / "raw.dat")
        rate, tuning = meta["global"]["core:sample_rate"], meta["captures"][0]["core:frequency"]
        words = "--format", "ci16", "--sample-rate", rate, "--center-frequency", tuning
    else:
        shutil.copy(SAMPLE.with_suffix(".sigmf-meta"), tmp_path)
    results, target = tmp_path / "r.h5", tmp_path / "ssbs.sigmf-meta"
    flight.cfotool("run", capture, "-o", results, "-j", 1, *words)
    assert "fault" not in flight.cfotool("export", results, "-o", target)
    flight.cfotool("export", results, "-o", tmp_path / "r.csv")
    assert read_csv(tmp_path / "r.csv")[0]["gscn"] == "7916"
    recording = sigmffile.fromfile(str(target))
    recording.validate()
    assert recording.data_file == capture
    marks = [each for each in recording.get_annotations() if "cfotool:pci" in each]
    truth = read_csv(SAMPLE.with_name("three-cells-truth.csv"))
    assert len(marks) > 0.9 * len(truth)
    for mark in marks:
        own = [row for row in truth if f"PCI {row['pci']} beam {row['beam']}" == mark["core:label"]]
        assert min(abs(float(row["sample"]) - mark["core:sample_start"]) for row in own) < 8
        assert mark["core:freq_lower_edge"] + 3.6e6 == pytest.approx(
            float(own[0]["ssb_frequency_hz"])
        )
    flight.cfotool("export", results, "-o", capture.with_suffix(".sigmf-meta"), status=1)


def test_a_fault_that_annotations_inherit_is_named(flight, tmp_path):
    meta = json.loads(SAMPLE.with_suffix(".sigmf-meta").read_text())
    meta["global"]["core:author"] = 7
    shutil.copy(SAMPLE.with_suffix(".sigmf-data"), tmp_path / "c.sigmf-data")
    (tmp_path / "c.sigmf-meta").write_text(json.dumps(meta))
    flight.cfotool("detect", tmp_path / "c.sigmf-meta", "-o", tmp_path / "r.h5", "-j", 1)
    said = flight.cfotool("export", tmp_path / "r.h5", "-o", tmp_path / "ssbs.sigmf-meta")
    assert "global/core:author" in said
