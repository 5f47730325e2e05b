"""Files that earlier versions wrote must go on working. formats/make.py makes them."""

import gzip
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from cfotool import open_results
from cfotool.cli import cli
from cfotool.results.header import FORMAT_VERSION
from cfotool.results.radio_tables import CHANNELS, MEASUREMENTS


@pytest.fixture(params=range(1, FORMAT_VERSION + 1))
def kept(request, tmp_path):
    packed = Path(__file__).parent / "formats" / f"version-{request.param}.h5.gz"
    (tmp_path / "r.h5").write_bytes(gzip.decompress(packed.read_bytes()))
    return tmp_path / "r.h5"


def test_a_file_of_each_format_gives_the_values_of_its_scene(kept):
    with open_results(kept) as results:
        header, rows = results.header, results.read(MEASUREMENTS)
        assert results.read(CHANNELS)["response"].shape == (6, 60)
    assert header.stages == ("detect", "cluster-ssb", "estimate", "sic", "map")
    assert (header.settings.detect.max_cfo_hz, header.capture.sample_rate_hz) == (10e3, 7.68e6)
    assert rows[["pci", "beam"]].tolist() == [(101, 0), (101, 1)] * 3
    np.testing.assert_allclose(rows["rsrp_db"], -55, atol=0.3)
    assert (np.abs(rows["cfo_hz"] - 300) < 4 * rows["cfo_std_hz"]).all()
    assert np.isfinite(rows["latitude"]).all()


@pytest.mark.parametrize(
    ("words", "made"),
    [
        ("info r.h5", "r.h5"),
        ("export r.h5 -o a.tif", "a.tif"),
        ("export r.h5 -o a.csv", "a.csv"),
        ("report r.h5 -o a.html", "a.html"),
        ("map r.h5 --grid 5 --set map.pictures=none", "r.html"),
    ],
)
def test_commands_take_a_file_of_each_format_without_its_capture(kept, monkeypatch, words, made):
    monkeypatch.chdir(kept.parent)
    result = CliRunner().invoke(cli, words.split(), catch_exceptions=False)
    assert result.exit_code == 0, result.stderr
    assert Path(made).stat().st_size > 0
