"""The receiver on real recordings and on an independent generator's scenes."""

import subprocess
import sys

import pytest


@pytest.mark.parametrize("names", ["nr", "buried-40"])
def test_results_meet_the_outside_checks(shared, tmp_path, names):
    command = f"{sys.executable} -m cfotool"
    check = [sys.executable, "-B", shared / "acceptance" / "check.py", names]
    run = subprocess.run([*check, "--cfotool", command, "--cache", tmp_path], capture_output=True)
    assert run.returncode == 0, run.stdout.decode()
