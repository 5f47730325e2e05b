"""The figures behind the report's charts, against the scenes that made them."""

import json
import re
from types import SimpleNamespace

import numpy as np
import pytest
from click.testing import CliRunner

from cfotool.captures import Segment
from cfotool.cli import cli
from cfotool.receiver.evidence import correlate
from cfotool.report import recording, series

SCENE = """
duration_s: 60 ms
receiver:
  sample_rate_hz: 15.36 MHz
  center_frequency_hz: 3601.92 MHz
  noise_db: -90
  spurs: [{offset_hz: 4.5 MHz, level_db: -40}]
nr:
  - {pci: 5, rsrp_db: -40, beams: [2], ssb_frequency_hz: 3600.48 MHz}
  - {pci: 5, rsrp_db: -50, beams: [2], ssb_frequency_hz: 3600.48 MHz, delay_s: 1 us}
  - {pci: 98, rsrp_db: -75, beams: [2], ssb_frequency_hz: 3600.48 MHz, delay_s: 3 us}
"""


def cfotool(*words, status=0):
    result = CliRunner().invoke(cli, [str(word) for word in words], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output


def page_data(results):
    text = results.with_suffix(".html").read_text("utf-8")
    return json.loads(re.search('type="application/json">(.*?)</script>', text)[1])


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    (folder / "scene.yaml").write_text(SCENE)
    cfotool("simulate", folder / "scene.yaml", "-o", folder / "c")
    cfotool("run", folder / "c.sigmf-meta", "-o", folder / "r.h5", "-j", 1)
    return folder / "r.h5"


@pytest.fixture(scope="module")
def data(results):
    cfotool("report", results)
    return page_data(results)


def evidence(data, pci):
    return next(cell for cell in data["cells"] if cell["pci"] == pci)["beams"]["2"]["evidence"]


def test_a_tone_has_its_frequency_and_level_in_the_spectrum(data):
    (spectrum,) = data["recording"]["bands"][0]["spectra"]
    peak = np.argmax(spectrum["mean_db"][0])
    assert spectrum["first_hz"] + peak * spectrum["step_hz"] == pytest.approx(3606.42e6, abs=1e3)
    assert spectrum["mean_db"][0][peak] == pytest.approx(-40, abs=0.1)
    assert np.median(data["recording"]["level"]["mean_db"]) == pytest.approx(-40, abs=0.1)


def test_an_ssb_is_marked_where_the_level_rises(data):
    mark = data["recording"]["closeUps"][0]["marks"][0]
    level = data["recording"]["level"]
    loud_s = np.array(level["time_s"])[np.array(level["mean_db"][0]) > -22]
    assert np.abs(loud_s - np.mean(mark["time_s"])).min() < 60e-6
    assert mark["frequency_hz"] == pytest.approx([3596.88e6, 3604.08e6])


def test_an_echo_has_its_delay_and_level_in_the_profile(data):
    profile = evidence(data, 5)["profile"]
    delays_s = profile["first_s"] + profile["step_s"] * np.arange(len(profile["level_db"]))
    late_db = np.where(delays_s > 0.5e-6, profile["level_db"], -99)
    assert delays_s[late_db.argmax()] == pytest.approx(1e-6, abs=50e-9)
    assert late_db.max() == pytest.approx(-10, abs=0.5)


def test_a_hidden_cell_comes_out_at_its_snr(data):
    found = evidence(data, 98)
    before, after = found["constellations"]
    assert before["sinr_db"] == pytest.approx(-35.4, abs=1.5)
    assert 11.5 < after["sinr_db"] < 15.5  # its SNR is 15 dB, and a little of the other cell stays
    assert before["bitErrors"] == pytest.approx(0.5, abs=0.07)
    assert after["bitErrors"] < 0.005
    before_db, after_db = map(max, found["correlation"]["scores_db"])
    assert before_db < found["correlation"]["threshold_db"] < after_db - 10


def test_noise_passes_the_threshold_as_often_as_it_should():
    noise = np.random.default_rng(1).normal(size=(2, 5, 1, 2 * 4096)).view(complex)
    found = correlate(noise, np.fft.fft(noise), 4096, 0.05)
    assert found.scores.mean() == pytest.approx(1, abs=0.01)
    assert np.mean(found.scores > found.threshold) == pytest.approx(0.05, abs=0.008)


@pytest.mark.parametrize("length_s", [3, 10, 11.9, 3600])
def test_slices_of_a_long_recording_last_a_whole_period_so_bursts_make_no_beat(length_s):
    count = round(length_s * 30.72e6)
    segments = [Segment(0, count, 0)]
    capture = SimpleNamespace(
        sample_rate_hz=30.72e6, n_samples=count, n_channels=1, segments=segments
    )
    _, starts, counts = zip(*recording._spans(capture, length_s), strict=True)
    assert set(counts) == {614_400}
    assert (starts[0], starts[-1] + counts[-1]) == (0, count)
    assert sum(counts) <= recording.MOST_SAMPLES


def test_tunings_far_apart_get_charts_of_their_own():
    slices = [SimpleNamespace(centre_hz=hz) for hz in (3600e6, 1842e6, 3620e6, 1842e6)]
    bands = recording._bands(slices, 20e6)
    assert [[each.centre_hz / 1e6 for each in band] for band in bands] == [[1842] * 2, [3600, 3620]]


def test_a_long_series_is_thinned_evenly_whatever_its_chunks():
    rows = np.zeros(1000, [(name, float) for name in ("time_s", *series._SINRS)])
    rows["time_s"] = np.arange(1000)
    thinned = series._Series(100)
    for part in np.split(rows, [7, 150, 151, 640]):
        thinned.add(part)
    assert np.concatenate(thinned.parts)["time_s"].tolist() == list(range(0, 1000, 16))
    assert thinned.sinr_counts[0].sum() == 1000


def test_of_many_imported_cells_the_strongest_have_colours_of_their_own(tmp_path):
    lines = [f"{s},46,8.000{s},{pci},{-70 - pci}" for s in range(3) for pci in reversed(range(20))]
    (tmp_path / "t.csv").write_text("\n".join(["time,lat,lon,pci,rsrp", *lines]))
    cfotool("import", tmp_path / "t.csv", "-o", tmp_path / "r.h5")
    cfotool("report", tmp_path / "r.h5")
    cells = sorted(page_data(tmp_path / "r.h5")["cells"], key=lambda cell: cell["pci"])
    colours = [cell["colour"] for cell in cells]
    assert len(set(colours[:17])) == len(set(colours)) == 17
    assert cells[4]["beams"]["0"]["series"]["rsrp_db"] == [-74] * 3


def test_without_the_capture_the_page_has_the_rest(results, data, tmp_path):
    samples = results.with_name("c.sigmf-data")
    moved = samples.rename(tmp_path / "moved")
    try:
        assert "lacks the spectrum" in cfotool("report", results, "-o", tmp_path / "r.html")
    finally:
        moved.rename(samples)
    lacking = page_data(tmp_path / "r.h5")
    assert "recording" not in lacking
    assert evidence(lacking, 5)["profile"] == evidence(data, 5)["profile"]


def test_detections_alone_make_a_page_which_the_next_stage_removes(results, tmp_path):
    early = tmp_path / "early.h5"
    cfotool("detect", results.with_name("c.sigmf-meta"), "-o", early, "-j", 1)
    cfotool("report", early)
    data = page_data(early)
    assert [(cell["pci"], cell["gscn"]) for cell in data["cells"]] == [(5, 7916)]
    assert data["recording"]["closeUps"][0]["marks"][0]["beam"] == 2
    assert "early.html" in cfotool("cluster-ssb", early)
    assert not early.with_suffix(".html").exists()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--tiles http://127.0.0.1/a.png --attribution x", "{z}"),
        ("--tiles http://127.0.0.1/{z}/{x}/{y}.png", "--attribution"),
    ],
)
def test_tiles_need_an_address_and_a_credit(results, words, cause):
    assert cause in cfotool("report", results, *words.split(), status=1)
