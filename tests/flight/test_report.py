"""The report, opened from its file in headless Chromium, which can reach only this machine."""

import io
import math
import os
import re
import shutil
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pytest
import rasterio
from PIL import Image
from rasterio.warp import transform
from selenium import webdriver
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.support.select import Select
from selenium.webdriver.support.wait import WebDriverWait

from cfotool.report import map_data, page
from cfotool.results.store import open_results

SAMPLES = Path(__file__).parents[2] / "sample_data"
DESKTOP, PHONE = 1280, 390
RED, BLUE = [255, 0, 0, 255], [0, 0, 255, 255]


@pytest.fixture(scope="module")
def chromium():
    program, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (program and driver):
        pytest.skip("chromium and chromedriver are not installed")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    flags = "headless disable-gpu disable-quic disable-background-networking disable-sync"
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    for flag in (*flags.split(), "disable-component-update", *["no-sandbox"] * is_root):
        options.add_argument(f"--{flag}")
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as browser:
        yield browser


class Report:
    def __init__(self, browser, path, choices="", width=DESKTOP):
        self.browser, self.run = browser, browser.execute_script
        size = {"width": width, "height": 900, "deviceScaleFactor": 1, "mobile": False}
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
        browser.get("about:blank")
        browser.get(path.as_uri() + choices)
        self.wait()

    def wait(self, condition="document.body.dataset.drawn === location.hash"):
        WebDriverWait(self.browser, 60, 0.05).until(lambda _: self.run(f"return {condition}"))

    def click(self, *names):
        for name in names:
            self.run("byId(arguments[0]).click()", name)
            self.wait()

    def text(self, name):
        """What a reader sees of an element."""
        return self.run(f"const e = byId('{name}'); return e.checkVisibility() ? e.innerText : ''")

    def count(self, selector):
        return self.run("return document.querySelectorAll(arguments[0]).length", selector)

    def point_at(self, east_m, north_m, canvas="map"):
        """The read-out and the colour at a place of the flight, which starts 65 m into the grid."""
        script = """
            const [x, y] = view.toScreen(arguments[0]), box = view.canvas.getBoundingClientRect();
            const at = {clientX: box.left + x, clientY: box.top + y};
            view.canvas.dispatchEvent(new PointerEvent("pointermove", at));
            return [...byId(arguments[1]).getContext("2d").getImageData(x, y, 1, 1).data];
        """
        colour = self.run(script, [east_m + 65, north_m + 65], canvas)
        return self.text("readout"), colour

    def check_is_sound(self):
        """It fits the window, shows no value that went missing, and has loaded nothing."""
        assert self.run("return document.documentElement.scrollWidth <= innerWidth")
        assert not re.search(
            "NaN|undefined|null|Infinity", self.run("return document.body.innerText")
        )
        assert self.run("return performance.getEntriesByType('resource')") == []
        assert self.browser.get_log("browser") == []


def figure(text, label):
    return float(re.search(rf"{label} (\S?[\d.]+)", text)[1].replace("\N{MINUS SIGN}", "-"))


@pytest.fixture(scope="module")
def pages(flight, tmp_path_factory):
    """Reports of whole runs, by name. The demo flight has fewer snapshots than its scene."""
    folder = tmp_path_factory.mktemp("reports")
    noise = np.random.default_rng(1).normal(0, 3000, (12_000, 2))
    noise[5000:6000] *= 20
    noise.clip(-32768, 32767).astype("<i2").tofile(folder / "noise.dat")
    for name, scene, old, new in (
        ("lte", "lte-two-cells", "duration_s: 0.5", "duration_s: 0.1"),
        ("demo", "demo-flight", "interval_s: 2 s", "interval_s: 150 s"),
    ):
        text = (SAMPLES / f"{scene}.yaml").read_text()
        assert old in text
        (folder / "scene.yaml").write_text(text.replace(old, new))
        flight.cfotool("simulate", folder / "scene.yaml", "-o", folder / name)
    runs = {
        "ground": (SAMPLES / "three-cells",),
        "noise": (folder / "noise.dat", "--format", "ci16", "--sample-rate", 7.68e6),
        "lte": (folder / "lte.sigmf-meta", "--rat", "lte"),
        "demo": (folder / "demo.sigmf-meta", "--grid", 30, "--set", "map.pictures=none"),
    }
    for name, words in runs.items():
        assert "cfotool report" in flight.cfotool(
            "run", *words, "-o", folder / f"{name}.h5", "-j", 1
        )
        flight.cfotool("report", folder / f"{name}.h5")
    return {name: folder / f"{name}.html" for name in runs}


@pytest.mark.parametrize("width", [DESKTOP, PHONE])
class TestEachKindOfCapture:
    def test_with_no_positions_a_hidden_cell_shows_its_evidence(self, chromium, pages, width):
        report = Report(chromium, pages["ground"], width=width)
        assert report.count("#gallery button") == 3
        assert report.count("#close-up .ssb") == 4
        assert not report.text("map-section")
        report.click("cell-2")
        assert "PCI 770" in report.text("evidence-of")
        assert figure(report.text("before-title"), "SINR") < -20
        assert figure(report.text("after-title"), "SINR") == pytest.approx(10, abs=2)
        assert "dB over the threshold" in report.text("correlation-note")
        assert re.search(r"GSCN\s+7916.*cellBarred\s+notBarred", report.text("identity"), re.DOTALL)
        assert figure(report.text("series-note"), "CFO") == pytest.approx(-2860, abs=40)
        report.check_is_sound()

    def test_with_no_cell_the_recording_and_its_clipping_show(self, chromium, pages, width):
        report = Report(chromium, pages["noise"], width=width)
        assert "Nothing was found" in report.text("silence")
        assert "clipped" in report.text("faults")
        assert figure(report.text("level-note"), "peak is at") == 0
        assert report.count("#level .fault") == 1
        assert report.count("#recording image") == 2
        report.check_is_sound()

    def test_lte_has_evidence_and_no_beams(self, chromium, pages, width):
        report = Report(chromium, pages["lte"], "#cell=1", width)
        assert report.text("evidence-of") == "PCI 304"
        assert figure(report.text("before-title"), "SINR") < -15
        assert figure(report.text("after-title"), "SINR") > 8
        assert "EARFCN" in report.text("identity")
        assert not report.text("beams")
        report.check_is_sound()

    def test_the_demo_flight_has_a_map_and_evidence(self, chromium, pages, width):
        report = Report(chromium, pages["demo"], width=width)
        assert report.count("#gallery button") == report.count("#cell-table tbody tr") == 7
        assert "of the mapped area" in report.text("coverage")
        report.click("cell-0", "beam-3", "show-rsrq_db")
        assert "beam 3" in report.text("evidence-of")
        assert "RSRQ" in report.text("legend")
        assert report.count("#cfo .errors") > 0
        report.check_is_sound()


@pytest.fixture
def report(chromium, mapped):
    yield Report(chromium, mapped.with_suffix(".html"))
    assert chromium.get_log("browser") == []


def test_choosing_a_cell_and_beam_shows_its_map(report, flight):
    assert "Best cell: PCI 20" in report.point_at(180, 20)[0]
    report.click("cell-0", "beam-1")
    for place in [(20, 130), (180, 20)]:
        readout, colour = report.point_at(*place)
        assert figure(readout, "RSRP:") == pytest.approx(flight.rsrp_db(*place)[10, 1], abs=0.7)
        shown = [float(part) for part in readout.splitlines()[0].split(",")]
        assert shown == pytest.approx(flight.geodetic(*place), abs=3e-5)
        assert colour[3] == 255
    assert "cross-validated" in report.text("map-note")


def test_not_heard_is_grey_and_not_flown_is_blank(report):
    report.click("cell-2")
    readout, colour = report.point_at(150, 53)
    assert (readout.splitlines()[1], colour) == ("not heard", [0x7B, 0x83, 0x8C, 255])
    readout, colour = report.point_at(-58, -58)
    assert (readout.splitlines()[1], colour[3]) == ("not flown", 0)


def test_the_measured_view_is_blank_between_the_lines_and_its_scale_fits(report):
    report.click("cell-1", "view-measured")
    assert figure(report.point_at(150, 52)[0], "RSRP:") == pytest.approx(-65, abs=0.5)
    assert report.point_at(150, 25)[1][3] == 0
    scale = report.browser.find_element("css selector", "#legend svg").get_attribute("aria-label")
    assert [int(end) for end in re.findall(r"-\d+", scale)] == pytest.approx([-80, -60], abs=1)
    assert report.count("#legend svg text") > 4


def test_coverage_counts_a_silent_square_as_not_covered(chromium, mapped):
    # PCI 20 passes -70.5 east of 95 m, and PCI 30 is heard only west of that.
    path, flown = mapped.with_suffix(".html"), "and in"
    rising = Report(chromium, path, "#cell=1&least_rsrp_db=-70.5&view=coverage").text("coverage")
    patchy = Report(chromium, path, "#cell=2&least_rsrp_db=-95").text("coverage")
    assert figure(rising, "dBFS in") == pytest.approx(51.5, abs=3)
    assert figure(rising, flown) + figure(patchy, flown) == pytest.approx(100, abs=0.1)
    assert figure(patchy, "dBFS in") == pytest.approx(48.5, abs=3)


def test_the_charts_follow_the_cell(report):
    assert "1 of 3 cells" in report.text("cells-note")
    assert "run cfotool report" in report.text("evidence-note")
    report.click("cell-2")
    assert figure(report.text("spread-note"), "present: median") == -20
    assert figure(report.text("spread-note"), "cancelled: median") == 10


def test_dragging_across_one_chart_zooms_all_and_a_threshold_can_be_typed(report):
    chart = report.browser.find_element("css selector", "#rsrp svg")
    report.run("arguments[0].scrollIntoView({block: 'center'})", chart)
    ActionChains(report.browser, 0).drag_and_drop_by_offset(chart, 60, 0).perform()
    ticks_s = [float(tick) for tick in report.text("cfo").split()[:3]]
    assert 40 < ticks_s[0] < ticks_s[2] < 60  # of 100 s
    field = report.browser.find_element("id", "threshold")
    field.send_keys(Keys.CONTROL + "a" + Keys.NULL, "-59", Keys.ENTER)
    report.wait("location.hash && document.body.dataset.drawn === location.hash")
    assert figure(report.text("coverage"), "at least") == -59


def test_names_and_warnings_stay_text(report):
    assert report.browser.title == "Report on <b>&flight.h5"
    assert "</script><img src=x" in report.text("warnings")
    assert report.count("img") == 0
    report.check_is_sound()


def test_a_thinned_map_keeps_its_place(chromium, mapped, tmp_path, monkeypatch):
    monkeypatch.setattr(map_data, "MOST_VALUES", 3000)
    with open_results(mapped) as results:
        page.write_report(results, tmp_path / "thin.html")
    report = Report(chromium, tmp_path / "thin.html", "#cell=1")
    assert "One square in 4" in report.text("map-note")
    assert figure(report.point_at(150, 70)[0], "RSRP:") == pytest.approx(-65, abs=1.5)


def test_a_picture_in_utm_lies_at_its_place(chromium, flight, mapped, tmp_path):
    """It is red, with a blue square whose north-west corner is 100 m east and north."""
    latitude, longitude = flight.geodetic(100, 100)
    (east_m,), (north_m,) = transform("EPSG:4326", "EPSG:32756", [longitude], [latitude])
    bands = np.zeros((3, 200, 200), np.uint8)
    bands[0], bands[:, 100:140, 100:140] = 255, np.reshape(BLUE[:3], (3, 1, 1))
    place = {
        "crs": "EPSG:32756",
        "transform": rasterio.Affine(1, 0, east_m - 100, 0, -1, north_m + 100),
    }
    with rasterio.open(
        tmp_path / "a.tif", "w", "GTiff", 200, 200, 3, dtype="uint8", **place
    ) as file:
        file.write(bands)
    flight.cfotool("report", mapped, "--background", file.name, "-o", tmp_path / "r.html")
    report = Report(chromium, tmp_path / "r.html")
    report.wait("view.ground.image.complete")
    for place, colour in (
        ((102, 98), BLUE),
        ((98, 98), RED),
        ((102, 102), RED),
        ((-20, 0), [0] * 4),
    ):
        assert report.point_at(*place, "ground")[1] == pytest.approx(colour, abs=40)
    report.check_is_sound()


@pytest.mark.parametrize(
    ("corner", "cause"),
    [(None, "does not say where"), ((8, 46), "do not overlap"), ((3e5, 6e6), "a.prj")],
)
def test_a_picture_that_cannot_be_placed_is_refused(flight, mapped, tmp_path, corner, cause):
    Image.new("RGB", (8, 8)).save(tmp_path / "a.png")
    if corner:
        np.savetxt(tmp_path / "a.pgw", [1e-3, 0, 0, -1e-3, *corner])
    options = "--background", tmp_path / "a.png", "-o", tmp_path / "r.html"
    assert cause in flight.cfotool("report", mapped, *options, status=1)


@pytest.fixture
def tile_server(flight):
    """Its world is blue east of a meridian and south of a parallel, and red elsewhere."""
    latitude, longitude = flight.geodetic(100, 100)
    corner = (longitude + 180) / 360, 0.5 - math.asinh(math.tan(math.radians(latitude))) / math.tau

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            server.asked.append(self.path)
            zoom, *tile = map(int, re.findall(r"\d+", self.path))
            east, south = (
                (at + np.arange(256) / 256) / 2**zoom > edge
                for at, edge in zip(tile, corner, strict=True)
            )
            content = io.BytesIO()
            Image.fromarray(
                np.where(np.outer(south, east)[..., None], BLUE, RED).astype(np.uint8)
            ).save(content, "png")
            self.send_response(200)
            self.end_headers()
            self.wfile.write(content.getvalue())

        def log_message(self, *words):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.asked = []
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        yield server
        server.shutdown()


def test_tiles_load_only_when_asked_and_lie_at_their_place(
    chromium, flight, mapped, tmp_path, tile_server
):
    address = f"http://127.0.0.1:{tile_server.server_port}/{{z}}/{{x}}/{{y}}.png"
    options = "--tiles", address, "--attribution", "<i>Our</i> tiles"
    flight.cfotool("report", mapped, *options, "-o", tmp_path / "r.html")
    report = Report(chromium, tmp_path / "r.html", "#background=tiles")
    report.click("zoom-in", "fit-flight")
    assert not tile_server.asked
    assert not report.text("attribution")
    Select(chromium.find_element("id", "backgrounds")).select_by_value("tiles")
    tiles = "[...view.ground.tiles.values()]"
    report.wait(f"{tiles}.length && {tiles}.every((tile) => tile.hasFailed === false)")
    assert report.text("attribution") == "<i>Our</i> tiles"
    assert len(set(tile_server.asked)) == len(tile_server.asked) < 50
    # A canvas with another server's pictures cannot be read back, so it is photographed.
    report.run("byId('map').style.opacity = 0; byId('map').scrollIntoView({block: 'center'})")
    photo = Image.open(io.BytesIO(chromium.find_element("id", "ground").screenshot_as_png)).convert(
        "RGBA"
    )
    for place, colour in (((103, 97), BLUE), ((97, 97), RED), ((103, 103), RED)):
        x, y = report.run("return view.toScreen(arguments[0])", [m + 65 for m in place])
        assert list(photo.getpixel((round(x), round(y)))) == colour
    assert chromium.get_log("browser") == []


def test_openstreetmap_is_not_offered_to_a_page_that_can_send_no_referrer(report):
    assert report.count("#backgrounds option[value=tiles]:disabled") == 1
