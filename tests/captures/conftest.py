import json

import numpy as np
import pytest

from cfotool.captures import open_capture
from cfotool.settings.capture import CaptureSettings


@pytest.fixture
def counts():
    """I and Q of 1000 samples, which every sample format holds exactly."""
    return np.random.default_rng(1).integers(-100, 100, (1000, 2)).astype("<i2") * 256


@pytest.fixture
def signal(counts):
    return (counts @ [1, 1j] / 32768).astype(np.complex64)


@pytest.fixture(scope="session")
def opened():
    return lambda path, **settings: open_capture(path, CaptureSettings(**settings))


@pytest.fixture(scope="session")
def samples(opened):
    """All of a capture, shape (channels, samples)."""

    def read(path, **settings):
        capture = opened(path, **settings)
        return capture.read(0, capture.n_samples)

    return read


@pytest.fixture
def write_sigmf(tmp_path, counts):
    """Writes a recording at 1 MS/s and returns its metadata file. Keys are without "core:"."""

    def core(fields):
        return {f"core:{key}": value for key, value in fields.items() if value is not None}

    def write(data=counts, captures=({"sample_start": 0},), name="flight", **header):
        header = {"datatype": "ci16_le", "sample_rate": 1e6, "version": "1.2.0"} | header
        document = {
            "global": core(header),
            "captures": list(map(core, captures)),
            "annotations": [],
        }
        meta = tmp_path / f"{name}.sigmf-meta"
        meta.parent.mkdir(parents=True, exist_ok=True)
        meta.write_text(json.dumps(document, indent=1))
        meta.with_suffix(".sigmf-data").write_bytes(bytes(data))
        return meta

    return write
