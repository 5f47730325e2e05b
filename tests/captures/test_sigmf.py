import hashlib
import subprocess
import sys

import numpy as np
import pytest
import sigmf
from numpy.testing import assert_array_equal

from cfotool.captures.sigmf_meta import METADATA_LIMIT_BYTES
from cfotool.errors import InputError

DATATYPES = ["ci8", "cu8"] + [
    f"c{kind}_{order}"
    for kind in ("i16", "u16", "i32", "u32", "f32", "f64")
    for order in ("le", "be")
]


@pytest.mark.parametrize("datatype", DATATYPES)
def test_every_complex_datatype_gives_the_same_signal(
    datatype, write_sigmf, samples, counts, signal
):
    kind, bits = datatype[1], int(datatype[2:].partition("_")[0])
    values = counts / 32768
    if kind != "f":
        values = (values + (kind == "u")) * 2 ** (bits - 1)
    order = ">" if datatype.endswith("be") else "<"
    meta = write_sigmf(values.astype(f"{order}{kind}{bits // 8}"), datatype=datatype)
    assert_array_equal(samples(meta), [signal])
    assert_array_equal(sigmf.fromfile(str(meta)).read_samples(), signal)


def test_a_recording_that_the_sigmf_package_wrote_is_read(tmp_path, opened, signal):
    signal.tofile(tmp_path / "a.sigmf-data")
    recording = sigmf.SigMFFile(
        data_file=tmp_path / "a.sigmf-data",
        global_info={"core:datatype": "cf32_le", "core:sample_rate": 19.5e6},
    )
    recording.add_capture(0, {"core:frequency": 3.5e9, "core:datetime": "2026-05-04T09:30:00.5Z"})
    recording.tofile(tmp_path / "a.sigmf-meta")
    capture = opened(tmp_path / "a", verify_checksum=True)
    assert (capture.sample_rate_hz, capture.segments[0].center_frequency_hz) == (19.5e6, 3.5e9)
    assert capture.start_utc.isoformat() == "2026-05-04T09:30:00.500000+00:00"
    assert capture.warnings == ()
    assert_array_equal(capture.read(0, 1000), [signal])


@pytest.mark.parametrize("suffix", [".sigmf-meta", ".sigmf-data", "", ".", ".sigmf-"])
def test_either_file_or_the_stem_names_the_recording(suffix, write_sigmf, opened):
    meta = write_sigmf(name="3.5GHz")
    assert opened(meta.parent / f"3.5GHz{suffix}").path == meta


def test_two_channels_are_interleaved_and_one_can_be_picked(write_sigmf, samples, signal):
    meta = write_sigmf(num_channels=2)
    assert_array_equal(samples(meta), [signal[0::2], signal[1::2]])
    assert_array_equal(samples(meta, channel=1), [signal[1::2]])
    with pytest.raises(InputError, match="has 2 channel"):
        samples(meta, channel=2)


def test_swapping_exchanges_i_and_q(write_sigmf, samples, counts, signal):
    assert_array_equal(samples(write_sigmf(counts[:, ::-1].copy()), swap_iq=True), [signal])


def test_repeated_headers_and_a_trailer_are_not_samples(write_sigmf, samples, counts, signal):
    data = b"HEAD!" + bytes(counts[:400]) + b"hdr" + bytes(counts[400:]) + b"trailer"
    captures = [{"sample_start": 0, "header_bytes": 5}, {"sample_start": 400, "header_bytes": 3}]
    assert_array_equal(samples(write_sigmf(data, captures, trailing_bytes=7)), [signal])


def test_core_dataset_names_the_data_and_the_data_finds_its_metadata(write_sigmf, opened):
    meta = write_sigmf(dataset="flight.bin")
    data = meta.with_suffix(".sigmf-data").rename(meta.with_suffix(".bin"))
    assert opened(meta).n_samples == 1000
    assert opened(data).path == meta


@pytest.mark.parametrize("name", ["../other.bin", "..\\other.bin", "{}/other.bin", "link.bin"])
def test_core_dataset_cannot_leave_its_folder(name, tmp_path, write_sigmf, opened):
    (tmp_path / "other.bin").write_bytes(bytes(400))
    meta = write_sigmf(name="inner/flight", dataset=name.format(tmp_path))
    (meta.parent / "link.bin").symlink_to(tmp_path / "other.bin")
    with pytest.raises(InputError, match=r"core:dataset .* folder"):
        opened(meta)


def test_data_cut_in_mid_sample_keeps_its_whole_samples(write_sigmf, opened, counts, signal):
    capture = opened(write_sigmf(bytes(counts)[:-1]))
    assert_array_equal(capture.read(0, capture.n_samples), [signal[:-1]])
    assert "mid-sample" in capture.warnings[0]


def test_the_checksum_is_checked_only_on_request(write_sigmf, opened, counts):
    meta = write_sigmf(counts[::-1].copy(), sha512=hashlib.sha512(counts).hexdigest())
    assert opened(meta).warnings == ()
    with pytest.raises(InputError, match="does not match its core:sha512"):
        opened(meta, verify_checksum=True)
    assert "not verified" in opened(write_sigmf(), verify_checksum=True).warnings[0]


def test_options_override_the_metadata(write_sigmf, opened):
    meta = write_sigmf(captures=[{"sample_start": 0, "frequency": 1e9}])
    capture = opened(
        meta, format="sc8", sample_rate_hz=2e6, center_frequency_hz=2e9, header_bytes=8
    )
    assert (capture.n_samples, capture.sample_rate_hz) == (1996, 2e6)
    assert capture.segments[0].center_frequency_hz == 2e9


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_metadata_saved_on_windows_is_read(encoding, write_sigmf, opened):
    meta = write_sigmf(description="PLACE")
    text = meta.read_text().replace("PLACE", "Linköping").replace("\n", "\r\n")
    meta.write_bytes(text.encode(encoding))
    assert opened(meta).sample_rate_hz == 1e6


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"sample_rate": None}, "does not state its sample rate. Give --sample-rate"),
        ({"sample_rate": 0}, "cannot have a sample rate of 0"),
        ({"sample_rate": "fast"}, "core:sample_rate is"),
        ({"datatype": "rf32_le"}, "real-valued"),
        ({"datatype": "ci12"}, "not a sample format"),
        ({"datatype": None}, "no core:datatype"),
        ({"num_channels": 0}, "core:num_channels"),
        ({"data": b""}, "holds no samples"),
        ({"captures": [{"sample_start": -1}]}, "core:sample_start"),
        ({"captures": [{"datetime": "04/05/2026"}]}, "core:datetime"),
        ({"captures": [{"geolocation": {"coordinates": [15.0, 95.0]}}]}, "core:geolocation"),
    ],
)
def test_bad_metadata_is_named(fields, message, write_sigmf, opened):
    with pytest.raises(InputError, match=f"flight.sigmf-meta.*{message}"):
        opened(write_sigmf(**fields))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ('{"global": {', "not valid JSON.*line 1"),
        ("[]", "not SigMF"),
        ('{"global": {"core:sample_rate": 1, "core:sample_rate": 2}}', "two different values"),
        ("[" * 100 + "]" * 100, "nested more than 64"),
        ("[" * 100_000, "nested more than 64"),
    ],
    ids=["empty", "cut", "a list", "twice", "deep", "deeper than Python goes"],
)
def test_metadata_that_is_not_sigmf_is_refused(text, message, write_sigmf, opened):
    meta = write_sigmf()
    meta.write_text(text)
    with pytest.raises(InputError, match=message):
        opened(meta)


def test_metadata_past_the_limit_is_refused(write_sigmf, opened):
    meta = write_sigmf()
    with meta.open("ab") as file:
        file.truncate(METADATA_LIMIT_BYTES + 1)
    with pytest.raises(InputError, match="larger than 64 MiB"):
        opened(meta)


def test_missing_data_is_named(write_sigmf, opened):
    meta = write_sigmf()
    meta.with_suffix(".sigmf-data").unlink()
    with pytest.raises(InputError, match=r"flight\.sigmf-data, which is missing"):
        opened(meta)


def test_a_terabyte_is_read_where_it_is_asked_for(write_sigmf, opened, signal):
    meta = write_sigmf()
    with meta.with_suffix(".sigmf-data").open("ab") as file:
        file.truncate(2**40)
    capture = opened(meta)
    assert_array_equal(capture.read(0, 1000), [signal])
    assert not np.any(capture.read(2**38 - 10, 20))


def test_opening_sigmf_imports_no_heavy_library(write_sigmf):
    code = "import sys, cfotool.captures as c; c.open_capture(sys.argv[1]); print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code, write_sigmf()], text=True)
    assert not {"sigmf", "scipy", "h5py"} & set(modules.split())
