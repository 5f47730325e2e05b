"""The report, opened from its file in headless Chromium."""

import os
import re
import shutil

import pytest
from selenium import webdriver
from selenium.webdriver.support.wait import WebDriverWait

from cfotool.report import page
from cfotool.results.store import open_results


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
    options.add_argument("--window-size=1300,1000")
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as browser:
        yield browser


class Report:
    def __init__(self, browser, path):
        self.browser = browser
        browser.get("about:blank")
        browser.get(path.as_uri())
        self._wait()

    def _wait(self):
        is_drawn = "return document.body.dataset.drawn === location.hash"
        WebDriverWait(self.browser, 60, 0.05).until(lambda each: each.execute_script(is_drawn))

    def click(self, *names):
        for name in names:
            self.browser.find_element("id", name).click()
            self._wait()

    def text(self, name):
        return self.browser.find_element("id", name).get_attribute("textContent")

    def point_at(self, east_m, north_m):
        """The read-out and the colour at a place of the flight, which starts 65 m into the grid."""
        script = """
            const [x, y] = view.toScreen(arguments[0]), box = view.canvas.getBoundingClientRect();
            const at = {clientX: box.left + x, clientY: box.top + y};
            view.canvas.dispatchEvent(new PointerEvent("pointermove", at));
            return [...view.context.getImageData(x, y, 1, 1).data];
        """
        colour = self.browser.execute_script(script, [east_m + 65, north_m + 65])
        return self.text("readout"), colour


@pytest.fixture
def report(chromium, mapped):
    yield Report(chromium, mapped.with_suffix(".html"))
    assert chromium.get_log("browser") == []


def rsrp_db(readout):
    return float(re.search(r"RSRP: (\S+)", readout)[1])


def test_choosing_a_cell_and_beam_shows_its_map(report, flight):
    assert "Best cell: PCI 20" in report.point_at(180, 20)[0]
    report.click("cell-0", "beam-1")
    for place in [(20, 130), (180, 20)]:
        readout, colour = report.point_at(*place)
        assert rsrp_db(readout) == pytest.approx(flight.rsrp_db(*place)[10, 1], abs=0.7)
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


def test_the_charts_follow_the_cell(report):
    assert "1 of 3 cells" in report.text("cancellation-note")
    report.click("cell-2")
    assert "present: median -20.0 dB" in report.text("sinr-note")
    assert "cancelled: median 10.0 dB" in report.text("sinr-note")
    assert "CFO (Hz)" in report.text("cfo")


def test_names_and_warnings_stay_text_and_nothing_is_loaded(report):
    assert report.browser.title == "Radio map of <b>&flight.h5"
    assert "</script><img src=x" in report.text("warnings")
    assert report.browser.execute_script("return document.images.length") == 0
    assert report.browser.execute_script("return performance.getEntriesByType('resource')") == []


def test_a_thinned_map_keeps_its_place(chromium, mapped, tmp_path, monkeypatch):
    monkeypatch.setattr(page, "MOST_VALUES", 3000)
    with open_results(mapped) as results:
        page.write_report(results, tmp_path / "thin.html")
    report = Report(chromium, tmp_path / "thin.html")
    report.click("cell-1")
    assert "One square in 4" in report.text("map-note")
    assert rsrp_db(report.point_at(150, 70)[0]) == pytest.approx(-65, abs=1.5)
