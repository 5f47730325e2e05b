import numpy as np
import pytest

from cfotool.captures import health
from cfotool.results.health_table import HEALTH, health_totals, health_warnings


@pytest.fixture
def noise():
    return np.random.default_rng(2).normal(size=(20_000, 2))


@pytest.fixture
def rows(write_sigmf, opened, monkeypatch):
    """The health of stored values, in two stretches of several chunks."""
    monkeypatch.setattr(health, "CHUNK_SAMPLES", 4096)

    def count(values, channel=None, **header):
        datatype = f"c{values.dtype.kind}{8 * values.itemsize}_le"
        capture = opened(write_sigmf(values, datatype=datatype, **header), channel=channel)
        spans = ((0, 9000), (9000, capture.n_samples))
        return HEALTH.join([health.inspect(capture, capture.segments[0], *span) for span in spans])

    return count


@pytest.mark.parametrize(
    ("dtype", "rms"), [("i2", 0.5), ("i2", 600), ("i2", 5000), ("f4", 0.1), ("f4", 1)]
)
def test_noise_is_healthy_at_any_level(dtype, rms, rows, noise):
    values = noise * rms
    assert health_warnings(rows((values if dtype == "f4" else values.round()).astype(dtype))) == []


@pytest.mark.parametrize(
    ("dtype", "bits", "step", "zero"),
    [
        ("i2", 16, 1, 0),
        ("i2", 12, 16, 0),
        ("i2", 12, 1, 0),
        ("f4", 12, 1 / 2048, 0),
        ("u1", 8, 1, 128),
    ],
    ids=["16 bits", "a B210 through UHD", "12 bits as they are", "a B210 as floats", "RTL-SDR"],
)
def test_clipping_is_counted_at_the_converters_limit(dtype, bits, step, zero, rows, noise):
    limit = 2 ** (bits - 1)
    codes = (noise * limit / 2).round().clip(-limit, limit - 1)
    found = rows((codes * step + zero).astype(dtype))
    expected = np.count_nonzero((np.abs(codes) >= limit - 1).any(axis=1))
    assert found["clipped"].sum() == pytest.approx(expected, rel=0.03)
    assert "less gain" in health_warnings(found)[0]


@pytest.mark.parametrize("start", [0, 4000, 8990, 19_700])
@pytest.mark.parametrize(("dtype", "zero"), [("i2", 0), ("f4", 0), ("u1", 128)])
def test_a_run_of_zeros_counts_wherever_it_falls(start, dtype, zero, rows, noise):
    values = (np.sign(noise) * 10 + zero).astype(dtype)
    values[start : start + 300] = zero
    values[12_000:12_255] = zero
    assert rows(values)["zeros"].sum() == 300


def test_samples_that_are_not_finite_are_counted(rows, noise):
    values = (noise / 10).astype("f4")
    values[5000:5100], values[15_000, 1] = np.nan, np.inf
    totals = health_totals(rows(values))
    assert totals == {"n_samples": 20_000, "clipped": 0, "zeros": 0, "not_finite": 101}


def test_a_dead_antenna_counts_only_while_it_is_in_use(rows, noise):
    values = np.stack([noise * 100, noise * 0], axis=1).astype("i2")
    assert rows(values, num_channels=2)["zeros"].sum() == 20_000
    assert rows(values, channel=0, num_channels=2)["zeros"].sum() == 0
