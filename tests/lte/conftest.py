"""Simulated scenes through detect, cluster-ssb and estimate or sic."""

import numpy as np
import pytest

from cfotool.lte.receiver import LteReceiver
from cfotool.receiver.interface import Stretch
from cfotool.settings.loader import Overrides
from cfotool.stages.cluster_ssb import cluster


def _receive(capture, cancel=True, **values):
    values = {key.replace("__", "."): value for key, value in values.items()}
    settings = Overrides(values={"detect.rat": "lte"} | values).apply()
    stretch = Stretch(capture, capture.segments[0], 0, capture.n_samples)
    receiver = LteReceiver(stretch, settings)
    detected = receiver.detect()
    tables = detected.tables | cluster(detected.tables["detections"], stretch, settings).tables
    found = (receiver.sic if cancel else receiver.estimate)(tables["blocks"], tables["bursts"])
    return tables | found.tables | {"warnings": detected.warnings + found.warnings}


def _errors(capture, rows):
    """Each row against the truth of the half frames that it claims."""
    truth, errors = capture.truth(), []
    for row in rows:
        sent = truth[truth["pci"] == row["pci"]]
        sent = sent[np.abs(sent["sample"] - row["sample"]).argmin() :][: row["n_ssb"]]
        errors.append(
            (
                (row["sample"] - sent["sample"][0]) / capture.sample_rate_hz,
                row["sfn"] - sent["sfn"][0],
                row["cfo_hz"] - sent["cfo_hz"].mean(),
                row["rsrp_db"] - 10 * np.log10(np.mean(10 ** (sent["rsrp_db"] / 10))),
            )
        )
    return np.array(errors, [(name, float) for name in ("time_s", "sfn", "cfo_hz", "rsrp_db")])


def _assert_true(capture, rows, cfo_hz=10.0, rsrp_db=0.5, timing_s=0.3e-6):
    """Every PSS is in one row, and each row is right.

    At 15 dB and 1.92 MS/s, the CRS of two ports in ten subframes give the CFO to 2.3 Hz.
    """
    truth, errors = capture.truth(), _errors(capture, rows)
    assert sorted(rows["pci"].repeat(rows["n_ssb"])) == sorted(truth["pci"])
    assert not errors["sfn"].any()
    assert np.abs(errors["time_s"]).max() < timing_s
    assert np.abs(errors["cfo_hz"]).max() < cfo_hz
    assert np.abs(errors["rsrp_db"]).max() < rsrp_db


@pytest.fixture(scope="session")
def receive():
    return _receive


@pytest.fixture(scope="session")
def errors_of():
    return _errors


@pytest.fixture(scope="session")
def assert_true():
    return _assert_true
