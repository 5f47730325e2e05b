"""Containers of other programs and instruments, each written here from its description."""

import gzip
import io
import pickle
import struct
import tarfile
import zipfile
import zlib
from datetime import UTC, datetime

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat, wavfile

from cfotool.captures import archives, capture_name, complex_text, find_captures, memory_capture
from cfotool.errors import InputError

RATE = {"sample_rate_hz": 1e6}
START = datetime(2026, 5, 4, 9, 30, tzinfo=UTC)


def labels(capture):
    return capture.sample_rate_hz, capture.segments[0].center_frequency_hz, capture.start_utc


@pytest.fixture
def pair(signal):
    return np.array([signal, 1j * signal[::-1]])


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize(
    "form",
    [
        lambda x: x,
        lambda x: x.T.astype(">c16"),
        lambda x: (x[..., None].view("f4") * 32768).astype("i2"),
        lambda x: x.view([("re", "f4"), ("im", "f4")]),
    ],
)
def test_an_npy_file_may_have_any_layout(form, order, tmp_path, pair, opened):
    with (tmp_path / "a.dat").open("wb") as file:  # known by its content
        np.save(file, np.asarray(form(pair), order=order))
    assert_array_equal(opened(tmp_path / "a.dat", **RATE).read(10, 500), pair[:, 10:510])


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_an_npz_file_states_its_labels(save, tmp_path, signal, opened, monkeypatch):
    monkeypatch.setattr(archives, "IN_PLACE_BYTES", 1000)
    start = np.datetime64("2026-05-04T09:30:00")
    save(tmp_path / "a.npz", iq=signal, fs=1e6, fc_mhz=3600, start_time=start, notes={"a": 1})
    capture = opened(tmp_path / "a.npz")
    assert labels(capture) == (1e6, 3.6e9, START)
    assert_array_equal(capture.read(0, 1000), [signal])


def test_a_numpy_file_that_is_not_one_whole_array_is_refused(tmp_path, signal, opened):
    path = tmp_path / "a.npy"
    np.save(path, signal)
    whole = path.read_bytes()
    for content, cause in [(whole[:-8], "cut short"), (2 * whole, "after its array")]:
        path.write_bytes(content)
        with pytest.raises(InputError, match=cause):
            opened(path, **RATE)
    np.save(path, {"iq": signal})
    with pytest.raises(InputError, match="pickled"):
        opened(path, **RATE)


def chunk(name, body, size=None):
    return name + struct.pack("<I", len(body) if size is None else size) + body


def wav(data, bits=16, before=b"", after=b"", size=None, riff=b"RIFF"):
    form = struct.pack("<HHIIHH", 0xFFFE, 2, 10**6, bits * 250_000, bits // 4, bits)
    form += struct.pack("<HHIH14x", 22, bits, 3, 1)
    body = before + chunk(b"fmt ", form) + chunk(b"data", bytes(data), size) + after
    return chunk(riff, b"WAVE" + body)


@pytest.mark.parametrize(
    ("kind", "scale", "zero"), [("u1", 128, 128), ("i2", 2**15, 0), ("i4", 2**31, 0), ("f4", 1, 0)]
)
def test_a_wav_file_of_any_type_has_the_same_levels(kind, scale, zero, tmp_path, pair, samples):
    tracks = np.ascontiguousarray(pair.T).view("f4").astype(float) * scale + zero
    wavfile.write(tmp_path / "a.wav", 10**6, tracks.astype(kind))
    assert_array_equal(samples(tmp_path / "a.wav"), pair)


def test_rf64_24_bits_and_unfinished_headers_are_read(tmp_path, counts, signal, opened):
    packed = (counts.astype("<i4") << 16).view("u1").reshape(-1, 4)[:, 1:].copy()
    sizes, note = chunk(b"ds64", struct.pack("<QQQI", 0, 4000, 1000, 0)), chunk(b"LIST", b"INFOab")
    for content, warnings in [
        (wav(packed, 24, after=note), 0),
        (wav(counts, before=sizes, after=note, size=0xFFFFFFFF, riff=b"RF64"), 0),
        (wav(counts, size=0), 1),
        (wav(counts, size=0xFFFFFFFF), 1),
    ]:
        (tmp_path / "a.wav").write_bytes(content)
        capture = opened(tmp_path / "a.wav")
        assert (capture.n_samples, len(capture.warnings)) == (1000, warnings)
        assert_array_equal(capture.read(0, 1000), [signal])


def auxi(frequency_hz):
    return chunk(b"auxi", struct.pack("<8H16xI", 2026, 5, 1, 4, 9, 30, 0, 0, frequency_hz % 2**32))


CONSOLE = (
    '<?xml version="1.0"?><SDR-XML-Root><Definition RadioCenterFreq="3600000000" '
    f'UTCSeconds="{START.timestamp():.0f}"/></SDR-XML-Root>'
)


@pytest.mark.parametrize(
    ("name", "header", "frequency_hz", "warning"),
    [
        ("a.wav", auxi(3_600_000_000), 3.6e9, ""),
        ("a_4800000kHz.wav", auxi(4_800_000_000), 4.8e9, ""),
        ("a_3500MHz.wav", auxi(3_600_000_000), 3.6e9, "the name 3500 MHz"),
        ("a.wav", chunk(b"auxi", CONSOLE.encode("utf-16-le")), 3.6e9, ""),
        ("SDRSharp_20260504_093000Z_3600000000Hz_IQ.wav", b"", 3.6e9, ""),
        ("HDSDR_20260504_093000Z_3600000kHz_RF.wav", b"", 3.6e9, ""),
        ("baseband_3600000000Hz_09-30-00_04-05-2026.wav", b"", 3.6e9, "no zone"),
        ("n78_20MHz_3.6GHz_20260504T093000Z.wav", b"", 3.6e9, "from the file's name"),
        ("lte_20MHz_20260504T093000Z.wav", b"", None, ""),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_wav_file_has_its_labels_in_its_header_or_its_name(
    name, header, frequency_hz, warning, tmp_path, counts, opened
):
    (tmp_path / name).write_bytes(wav(counts, after=header))
    capture = opened(tmp_path / name)
    assert labels(capture) == (1e6, frequency_hz, START)
    assert [warning in each for each in capture.warnings] == [True] * bool(warning)


def iq_tar(path, data, form, kind, more=""):
    xml = (
        '<?xml version="1.0" encoding="UTF-8"?><RS_IQ_TAR_FileFormat><Samples>1000</Samples>'
        f'<Clock unit="Hz">1e+006</Clock><Format>{form}</Format><DataType>{kind}</DataType>{more}'
        "<DataFilename>a.1ch.bin</DataFilename><UserData><RohdeSchwarz>"
        '<CenterFrequency unit="Hz">3.6e9</CenterFrequency></RohdeSchwarz></UserData>'
        "</RS_IQ_TAR_FileFormat>"
    )
    with tarfile.open(path, "w") as archive:
        for name, content in [("a.xml", xml.encode()), ("a.1ch.bin", data.tobytes())]:
            member = tarfile.TarInfo(name)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
    return path


def test_an_iq_tar_is_read_in_volts(tmp_path, counts, signal, pair, opened, samples):
    scale = f'<ScalingFactor unit="V">{2**-16}</ScalingFactor>'
    path = iq_tar(tmp_path / "a.iq.tar", counts, "complex", "int16", scale)
    assert (labels(opened(path)), capture_name(path)) == ((1e6, 3.6e9, None), "a")
    assert_array_equal(samples(path), [signal / 2])
    two = "<NumberOfChannels>2</NumberOfChannels>"
    assert_array_equal(samples(iq_tar(tmp_path / "b.tar", pair.T, "complex", "float32", two)), pair)
    polar = np.c_[abs(signal), np.angle(signal)].astype("f8")
    path = iq_tar(tmp_path / "c.iq.tar", polar, "polar", "float64")
    assert_allclose(samples(path), [signal], atol=1e-6)
    with pytest.raises(InputError, match="real-valued"):
        opened(iq_tar(tmp_path / "d.iq.tar", counts, "real", "int16"))


@pytest.mark.parametrize("names", [("Y",), ("Y1", "Y2")])
def test_keysights_mat_file_states_a_sample_period(names, tmp_path, pair, opened):
    header = {"XDelta": 1 / 30.72e6, "InputCenter": 3.6e9, "InputZoom": np.uint8(1)}
    savemat(tmp_path / "a.mat", header | dict(zip(names, pair[:, :, None], strict=False)))
    capture = opened(tmp_path / "a.mat")
    assert labels(capture) == (30.72e6, 3.6e9, None)
    assert_array_equal(capture.read(0, 1000), pair[: len(names)])


@pytest.mark.parametrize(
    "spell",
    [
        lambda x: f"{x.real:.9g}{x.imag:+.9g}i",
        lambda x: f" ({x.real:.9e}+{x.imag:.9e}j)",
        lambda x: f"{x.real:.9f} {'-' if x.imag < 0 else '+'} {abs(x.imag):.9f}i",
        lambda x: f"{x.real:.9f}{x.imag:+.9f}i".replace(".", ","),
    ],
)
@pytest.mark.parametrize("by_line", [False, True])
def test_complex_text_has_an_antenna_in_each_column_or_line(
    spell, by_line, tmp_path, pair, samples, monkeypatch
):
    monkeypatch.setattr(complex_text, "BLOCK_CHARACTERS", 5000)
    lines = [";".join(map(spell, row)) for row in (pair if by_line else pair.T)]
    (tmp_path / "a.csv").write_text("\r\n".join(["Var1;Var2", *lines]))
    assert_allclose(samples(tmp_path / "a.csv", **RATE), pair, atol=1e-8)


def test_complex_text_with_a_value_missing_is_refused(tmp_path, opened):
    (tmp_path / "a.txt").write_text("1+2i,3+4i\n" * 20 + "1+2i\n" + "1+2i,3+4i\n")
    with pytest.raises(InputError, match=r"lines of \[1, 2\]"):
        opened(tmp_path / "a.txt", **RATE)


def test_two_antennas_are_read_as_uhd_writes_them(tmp_path, pair, samples, opened, write_sigmf):
    floats = {"format": "float", **RATE}
    pair.tofile(tmp_path / "a.dat")
    one_by_one = {"antennas": 2, "antenna_layout": "consecutive"}
    assert_array_equal(samples(tmp_path / "a.dat", **floats, **one_by_one), pair)
    assert_array_equal(samples(write_sigmf(pair.T.copy(), datatype="cf32_le"), antennas=2), pair)
    (folder := tmp_path / "files").mkdir()
    for index, own in enumerate(pair):
        own.tofile(folder / f"b_ch{index}.dat")
    assert find_captures(folder) == [folder / "b_ch0.dat"]
    assert_array_equal(samples(folder / "b_ch0.dat", **floats), pair)
    assert_array_equal(samples(folder / "b_ch0.dat", **floats, antennas=1), pair[:1])
    assert "b_ch0.dat" in opened(folder / "b_ch1.dat", **floats).warnings[0]


@pytest.mark.parametrize(
    ("name", "coding"), [("short", "ci16"), ("float", "cf32"), ("double", "cf64")]
)
def test_uhds_types_are_formats(name, coding, tmp_path, counts, opened):
    counts.tofile(tmp_path / "a.dat")
    assert opened(tmp_path / "a.dat", format=name, **RATE).coding.name == coding


def zipped(content):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("a.dat", content)
    return buffer.getvalue()


def sdriq(content):
    header = struct.pack("<IQQII", 10**6, 3_600_000_000, 0, 16, 0)
    return header + struct.pack("<I", zlib.crc32(header)) + content


@pytest.mark.parametrize(
    ("wrap", "name"),
    [
        (lambda data: b"TDSm" + data, "TDMS"),
        (lambda data: b"{TYPE: SMU-WV,0}" + data, r"\.wv"),
        (sdriq, "sdriq.*--header-bytes 32 --format ci16 --sample-rate 1000000"),
        (zipped, "zip archive"),
        (gzip.compress, "gzip"),
        (pickle.dumps, "pickle"),
        (lambda data: b"Flight 3: the gain was 40 dB.\n" * 9, "holds text"),
    ],
)
def test_a_known_container_is_named_whatever_its_suffix(wrap, name, tmp_path, counts, opened):
    (tmp_path / "a.dat").write_bytes(wrap(bytes(counts)))
    with pytest.raises(InputError, match=name):
        opened(tmp_path / "a.dat", format="ci16", **RATE)


def test_header_bytes_reads_the_samples_inside_a_container(tmp_path, counts, signal, samples):
    (tmp_path / "a.sdriq").write_bytes(sdriq(bytes(counts)))
    assert_array_equal(samples(tmp_path / "a.sdriq", header_bytes=32, **RATE), [signal])


NOTE = "<setting>gain 40 dB at 25 °C, as set on the panel</setting>\r\n"


@pytest.mark.parametrize(
    ("before", "after"),
    [
        (b"", NOTE.encode() * 800),
        (b"", NOTE.encode("cp1252") + bytes(100)),
        (b"", NOTE.replace("°", "").encode("utf-16-le")),
        (NOTE.encode(), b""),
        (b"", "GAIN 增益四十分贝, усиление".encode() * 20),
        (b"", b"GAIN" + np.random.default_rng(1).bytes(300) + NOTE.encode()),
    ],
    ids=["long", "padded", "utf-16", "before", "other scripts", "binary"],
)
def test_text_beside_the_samples_is_left_out(before, after, tmp_path, signal, opened):
    (tmp_path / "a.dat").write_bytes(before + bytes(signal) + after)
    capture = opened(tmp_path / "a.dat", format="cf32", **RATE)
    assert 999 <= capture.n_samples <= 1000
    assert_array_equal(capture.read(0, capture.n_samples)[0], signal[: capture.n_samples])
    assert [", not samples" in each for each in capture.warnings] == [True]


@pytest.mark.parametrize("kind", ["i1", "<i2"])
def test_samples_whose_bytes_are_letters_are_not_text(kind, tmp_path, opened):
    np.random.default_rng(1).normal(80, 14, 20_000).astype(kind).tofile(tmp_path / "a.dat")
    capture = opened(tmp_path / "a.dat", format=f"ci{8 * np.dtype(kind).itemsize}", **RATE)
    assert (capture.n_samples, capture.warnings) == (10_000, ())


def test_a_folders_models_and_voice_notes_are_not_captures(tmp_path, signal, counts):
    np.save(tmp_path / "a.npy", signal)
    wavfile.write(tmp_path / "b.wav", 10**6, counts)
    np.savez(tmp_path / "model.npz", weights=np.ones((64, 64)))
    wavfile.write(tmp_path / "note.wav", 48_000, counts)
    assert [path.name for path in find_captures(tmp_path)] == ["a.npy", "b.wav"]


def test_an_array_in_memory_is_a_capture(pair):
    assert_array_equal(memory_capture(pair, 1e6).read(0, 1000), pair)
    with pytest.raises(InputError, match="transpose"):
        memory_capture(pair.T, 1e6)
