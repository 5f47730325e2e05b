"""Loading the kernels, and what they do with arguments that do not fit."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import cfotool
from cfotool.dsp.spans import Spans
from cfotool.kernels import LANES, kernel

ROOT = Path(__file__).resolve().parents[2]
SAMPLE = ROOT / "sample_data" / "three-cells"


def python(*words, cwd=ROOT, **environment):
    command = [sys.executable, *map(str, words)]
    return subprocess.run(
        command, cwd=cwd, env=os.environ | environment, capture_output=True, text=True
    )


@pytest.mark.parametrize("lanes", [4, 8])
def test_a_narrower_processor_gets_the_same_results(lanes, tmp_path):
    if lanes >= LANES:
        pytest.skip("this processor has no wider vectors")
    found = np.show_config(mode="dicts")["SIMD Extensions"]["found"]
    wider = [name for name in found if lanes == 4 or "512" in name or name == "X86_V4"]
    without = {"NPY_DISABLE_CPU_FEATURES": " ".join(wider)}
    assert (
        python("-c", "import cfotool.kernels as k; print(k.LANES)", **without).stdout
        == f"{lanes}\n"
    )
    tests = python(
        "-m",
        "pytest",
        "-q",
        "-p",
        "no:cacheprovider",
        Path(__file__).with_name("test_arithmetic.py"),
        **without,
    )
    assert tests.returncode == 0, tests.stdout

    python("-m", "cfotool", "run", SAMPLE, "-o", tmp_path / "narrow.h5", **without)
    cfotool.run(SAMPLE, tmp_path / "wide.h5")
    with (
        cfotool.open_results(tmp_path / "narrow.h5") as one,
        cfotool.open_results(tmp_path / "wide.h5") as other,
    ):
        narrow, wide = one.read("measurements"), other.read("measurements")
    assert np.array_equal(narrow[["pci", "beam", "sfn"]], wide[["pci", "beam", "sfn"]])
    for name, error in (("rsrp_db", "rsrp_std_db"), ("cfo_hz", "cfo_std_hz")):
        assert np.all(np.abs(narrow[name] - wide[name]) < 0.05 * wide[error])


@pytest.mark.parametrize("fault", ["has not been compiled", "has changed since it was compiled"])
def test_a_checkout_that_needs_compiling_says_so(fault, tmp_path):
    skipped = ["__pycache__", *(["*.so", "*.pyd"] if "not" in fault else [])]
    shutil.copytree(ROOT / "cfotool", tmp_path / "cfotool", ignore=shutil.ignore_patterns(*skipped))
    (tmp_path / "cfotool" / "kernels" / "new.h").write_text("// new\n")
    done = python("-m", "cfotool", "run", SAMPLE, "-o", "r.h5", cwd=tmp_path)
    assert done.returncode == 1 and "Traceback" not in done.stderr
    assert fault in done.stderr and "pip install -e ." in done.stderr
    assert python("-m", "cfotool", "--help", cwd=tmp_path).returncode == 0


def test_an_nr_run_does_not_wait_for_scipy(tmp_path):
    done = python("-X", "importtime", "-m", "cfotool", "run", SAMPLE, "-o", tmp_path / "r.h5")
    assert done.returncode == 0 and "cfotool.nr.fit" in done.stderr and "scipy" not in done.stderr


@pytest.mark.parametrize(
    ("arguments", "fault"),
    [
        ((np.zeros(4, "f4"), np.zeros(4, "c8")), "another type"),
        ((np.zeros(4, ">f8"), np.zeros(4, "c8")), "another type"),
        ((np.zeros(8)[::2], np.zeros(4, "c8")), "contiguous"),
        ((np.zeros(4), np.frombuffer(bytes(32), "c8")), "read-only"),
        ((np.zeros(4), np.zeros(3, "c8")), "out.is"),
        ((np.zeros(4), None), "out.is"),
        ((np.zeros(4),), "more arguments"),
        ((np.zeros(4), np.zeros(4, "c8"), 1), "fewer arguments"),
    ],
)
def test_an_argument_that_does_not_fit_is_refused(arguments, fault):
    with pytest.raises(ValueError, match=fault):
        kernel("phasors")(*arguments)


@pytest.mark.parametrize("start", [-1, 91])
def test_a_span_outside_its_samples_is_refused_and_nothing_is_written(start):
    left = Spans(np.zeros((1, 100), "c8"), np.array([[0, start]]))
    with pytest.raises(ValueError, match="hold"):
        kernel("subtract")(left, np.ones((1, 2, 1, 10), "c8"), None, np.empty(2, "f4"))
    assert not left.samples.any()


def test_a_call_keeps_no_reference_to_its_arguments():
    cycles, out = np.zeros(4), np.zeros(4, "c8")
    before = sys.getrefcount(cycles), sys.getrefcount(out)
    kernel("phasors")(cycles, out)
    with pytest.raises(ValueError, match="fewer"):
        kernel("phasors")(cycles, out, out)
    assert (sys.getrefcount(cycles), sys.getrefcount(out)) == before
