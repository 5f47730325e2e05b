import numpy as np
import pytest
from numpy.testing import assert_array_equal

from cfotool.captures import capture_files, capture_identity, find_captures
from cfotool.errors import InputError

digital_rf = pytest.importorskip("digital_rf")

RATE = 10_000
FIRST = 1777887000 * RATE + 250  # in mid-file


def record(folder, parts, tunings=((0, 3.5e9),), continuous=False):
    """Write {index from the start: samples} with the Digital RF library, 300 samples a file."""
    (folder / "metadata").mkdir(parents=True)
    options = {"is_continuous": continuous, "marching_periods": False}
    with digital_rf.DigitalRFWriter(
        str(folder), parts[0].dtype, 3, 30, FIRST, RATE, 1, **options
    ) as writer:
        for index, values in parts.items():
            writer.rf_write(values, index)
    notes = digital_rf.DigitalMetadataWriter(str(folder / "metadata"), 3600, 1, RATE, 1, "metadata")
    for index, hz in tunings:
        notes.write(FIRST + index, {"center_frequencies": np.array([hz])})
    return folder


@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize("floats", [False, True])
def test_a_channel_gives_its_samples_and_no_filler(
    continuous, floats, tmp_path, opened, counts, signal
):
    folder = record(tmp_path / "ch0", {0: signal if floats else counts}, continuous=continuous)
    for path in (tmp_path, folder, folder / "drf_properties.h5"):
        capture = opened(path)
        assert_array_equal(capture.read(0, capture.n_samples), [signal])
    (segment,) = capture.segments
    assert (capture.sample_rate_hz, segment.center_frequency_hz) == (RATE, 3.5e9)
    assert capture.start_utc.isoformat() == "2026-05-04T09:30:00.025000+00:00"


def test_gaps_and_retunes_cut_segments(tmp_path, opened, counts, signal):
    parts = {0: counts[:400], 5000: counts[400:]}
    capture = opened(record(tmp_path / "ch0", parts, tunings=[(0, 1e9), (5100, 2e9)]))
    segments = [(s.start, round(s.time_s, 9), s.center_frequency_hz) for s in capture.segments]
    assert segments == [(0, 0, 1e9), (400, 0.5, 1e9), (500, 0.51, 2e9)]
    assert_array_equal(capture.read(0, 1000), [signal])


def test_filler_inside_a_continuous_recording_reads_as_zero(tmp_path, opened, counts, signal):
    capture = opened(
        record(tmp_path / "ch0", {0: counts[:400], 500: counts[400:]}, continuous=True)
    )
    assert_array_equal(capture.read(398, 4), [[*signal[398:400], 0, 0]])


def test_channels_recorded_together_are_antennas(tmp_path, samples, counts, signal):
    record(tmp_path / "flight/ch0", {0: counts})
    record(tmp_path / "flight/ch1", {0: -counts})
    assert find_captures(tmp_path) == [tmp_path / "flight"]
    assert_array_equal(samples(tmp_path / "flight"), [signal, -signal])
    assert set(capture_files(tmp_path / "flight")) == set(tmp_path.rglob("*.h5"))
    assert capture_identity(tmp_path / "flight/ch0") != capture_identity(tmp_path / "flight/ch1")


def test_channels_at_different_frequencies_are_separate_captures(tmp_path, opened, counts):
    folders = [record(tmp_path / f"ch{n}", {0: counts}, [(0, n * 1e9)]) for n in (1, 2)]
    assert find_captures(tmp_path) == folders
    with pytest.raises(InputError, match="Name one"):
        opened(tmp_path)
