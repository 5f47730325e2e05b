"""Draw the manual's pictures of the report and the maps, from simulated recordings.

    python docs/draw_report_images.py

It needs the `test` extra, Chromium and its driver, and takes a few minutes.
"""

import argparse
import base64
import io
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image
from selenium import webdriver
from selenium.webdriver.support.wait import WebDriverWait

IMAGES = Path(__file__).parent / "images"
SCENES = Path(__file__).parents[1] / "sample_data"
# By file: the scene, the PCI to choose, the width, and the first and last element in view.
VIEWS = {
    "constellation": ("forty-db-down", 770, 900, "#evidence .pair", "#evidence .pair"),
    "report-evidence": ("dense", None, 1280, "header", "#evidence-section"),
    "report-recording": ("dense", None, 1280, "#recording-section", "#recording-section"),
    "report": ("demo-flight", None, 1280, "header", "#map-section"),
}
BOX = """
    const box = (selector) => document.querySelector(selector).getBoundingClientRect();
    const [first, last] = [...arguments].map(box);
    const [x, y] = [first.left, first.top].map((edge) => Math.max(edge - 12, 0));
    return {x, y, width: innerWidth - 2 * x, height: last.bottom + 8 - y, scale: 1};
"""


def cfotool(*words: object) -> None:
    subprocess.run([sys.executable, "-m", "cfotool", *map(str, words)], check=True)


def make_report(scene: str, folder: Path) -> None:
    results = folder / f"{scene}.h5"
    if not results.exists():
        cfotool("simulate", SCENES / f"{scene}.yaml", "-o", folder / scene)
        track = folder / f"{scene}-track.csv"
        flown = ("--track", track) if track.exists() else ()
        cfotool("run", folder / f"{scene}.sigmf-meta", *flown, "-o", results)
    if (folder / f"{scene}-track.csv").exists():
        cfotool("locate", results)
    cfotool("report", results)


def open_chromium() -> webdriver.Chrome:
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium") or ""
    flags = "headless disable-gpu disable-quic disable-background-networking disable-sync"
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    for flag in (*flags.split(), "disable-component-update", *["no-sandbox"] * is_root):
        options.add_argument(f"--{flag}")
    options.add_argument("--hide-scrollbars")
    return webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver")))


def photograph(browser: webdriver.Chrome, name: str, folder: Path) -> None:
    scene, pci, width, first, last = VIEWS[name]
    size = {
        "width": width,
        "height": 900,
        "deviceScaleFactor": 1 if pci is None else 1.5,
        "mobile": False,
    }
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
    browser.get((folder / f"{scene}.html").resolve().as_uri())
    if pci is not None:
        browser.execute_script(f"choose('cell', DATA.cells.find((c) => c.pci === {pci}).cell)")
    is_drawn = "return document.body.dataset.drawn === location.hash"
    WebDriverWait(browser, 60).until(lambda _: browser.execute_script(is_drawn))
    view = {"captureBeyondViewport": True, "clip": browser.execute_script(BOX, first, last)}
    png = base64.b64decode(browser.execute_cdp_cmd("Page.captureScreenshot", view)["data"])
    picture = Image.open(io.BytesIO(png)).convert("RGB")
    if name == "report-recording":  # its noise takes four times the room in full colour
        picture = picture.quantize(method=Image.Quantize.MAXCOVERAGE)
    picture.save(IMAGES / f"{name}.png", optimize=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--keep", type=Path, help="keep the recordings here, and use them again")
    with tempfile.TemporaryDirectory() as scratch:
        folder = parser.parse_args().keep or Path(scratch)
        for scene in dict.fromkeys(view[0] for view in VIEWS.values()):
            make_report(scene, folder)
        (overview,) = (folder / "demo-flight-maps").glob("overview-*.png")
        shutil.copyfile(overview, IMAGES / "demo-map.png")
        with open_chromium() as browser:
            for name in VIEWS:
                photograph(browser, name, folder)


if __name__ == "__main__":
    main()
