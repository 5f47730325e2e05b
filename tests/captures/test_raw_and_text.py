import os

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from cfotool.captures import iq_text
from cfotool.errors import InputError

RATE = {"sample_rate_hz": 1e6}


@pytest.mark.parametrize(("name", "given"), [("a.dat", True), ("a.{}", False), ("a.dat", False)])
@pytest.mark.parametrize("form", ["sc16", "fc32"])
def test_uhd_files_are_read_by_option_suffix_or_look(
    name, given, form, tmp_path, opened, counts, signal
):
    path = tmp_path / name.format(form)
    (counts if form == "sc16" else signal).tofile(path)
    capture = opened(path, format=form if given else None, **RATE)
    assert_array_equal(capture.read(0, 1000), [signal])
    assert bool(capture.warnings) == (name == "a.dat" and not given)


def test_a_header_is_skipped(tmp_path, samples, counts, signal):
    (tmp_path / "a.sc16").write_bytes(b"abc" + bytes(counts))
    assert_array_equal(samples(tmp_path / "a.sc16", header_bytes=3, **RATE), [signal])


def test_samples_that_are_not_numbers_read_as_zero(tmp_path, samples):
    np.array([1, np.nan, 1 + 1j, complex(1, np.inf), 1e30], "c8").tofile(tmp_path / "a.cf32")
    assert_array_equal(samples(tmp_path / "a.cf32", **RATE), [[1, 0, 1 + 1j, 0, 0]])


@pytest.mark.parametrize(
    ("content", "message"),
    [(None, "does not exist"), (b"", "is empty"), (bytes(8), "sample rate is unknown")],
)
def test_a_missing_empty_or_bare_file_says_so(content, message, tmp_path, opened):
    if content is not None:
        (tmp_path / "a.dat").write_bytes(content)
    with pytest.raises(InputError, match=f"a.dat .*{message}"):
        opened(tmp_path / "a.dat")


def test_a_file_that_shrinks_while_open_gives_a_message(tmp_path, opened, counts):
    counts.tofile(tmp_path / "a.sc16")
    capture = opened(tmp_path / "a.sc16", **RATE)
    os.truncate(tmp_path / "a.sc16", 100)
    with pytest.raises(InputError, match="cut short"):
        capture.read(0, 1000)


def test_systems_without_positional_reads_get_the_same(
    tmp_path, samples, counts, signal, monkeypatch
):
    monkeypatch.delattr(os, "preadv", raising=False)
    counts.tofile(tmp_path / "a.sc16")
    assert_array_equal(samples(tmp_path / "a.sc16", **RATE), [signal])


TEXT_FORMS = {
    "counts": ("", "{i},{q}\n"),
    "a third column of zeros": ("", "{i},{q},0\r\n"),
    "fractions": ("", "{x},{y}\n"),
    "spaces": ("# from the scope\n", "  {x:.9e}   {y:.9e}\n"),
    "a title and a header": ("Capture of I and Q\n\nI,Q\n", "{i},{q},\n"),
    "units": ("I (V)\tQ (V)\n-\t-\n", "{x}\t{y}\n"),
    "named columns": ("time,imag,real,note\n", "{n},{q},{i},ok\n"),
    "decimal commas": ("I;Q\n", "{x_comma};{y_comma}\r"),
    "quoted decimal commas": ("", '"{x_comma}","{y_comma}"\n'),
    "empty rows": ("", "{i},{q}\n,\n\n"),
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("form", TEXT_FORMS)
def test_text_as_it_is_saved_gives_the_signal(
    form, encoding, tmp_path, opened, counts, signal, monkeypatch
):
    monkeypatch.setattr(iq_text, "BLOCK_LINES", 64)
    text, row = TEXT_FORMS[form]
    for n, (i, q) in enumerate(counts[:300].tolist()):
        x, y = i / 32768, q / 32768
        commas = {"x_comma": str(x).replace(".", ","), "y_comma": str(y).replace(".", ",")}
        text += row.format(n=n, i=i, q=q, x=x, y=y, **commas)
    (tmp_path / "a.csv").write_bytes(text.encode(encoding))
    capture = opened(tmp_path / "a.csv", **RATE)
    assert (capture.n_samples, capture.warnings) == (300, ())
    assert_allclose(capture.read(0, 300), [signal[:300]], rtol=1e-6)


def test_the_format_gives_text_its_full_scale(tmp_path, samples):
    (tmp_path / "a.txt").write_text("192,64\n128,128\n")
    assert_array_equal(samples(tmp_path / "a.txt", format="cu8", **RATE), [[0.5 - 0.5j, 0]])


def test_a_cut_last_line_is_dropped_with_a_warning(tmp_path, opened):
    (tmp_path / "a.csv").write_text("10,20\n30,40\n50,-")
    capture = opened(tmp_path / "a.csv", **RATE)
    assert capture.n_samples == 2
    assert "incomplete" in capture.warnings[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2\n3,4\n5,x\n", "line 3: '5,x' is not a number"),
        ("1,2\n#VALUE!,4\n", "line 2"),
        ("1,2\n3\n5,6\n", "line 2: '3' does not have 2 values"),
        ("1,2\n3,4,5,6\n", "line 2"),
        ("0.5\n0.25\n", "real-valued"),
        ("0,5,6\n1,7,8\n", "names them I and Q"),
        ('"1,234",85\n-7,"2,048"\n', "thousands separator"),
        ("I,Q\n", "no rows"),
        ("1," * 5000, "one sample a line"),
    ],
    ids=lambda value: value[:20],
)
def test_text_that_could_be_misread_is_refused(text, message, tmp_path, opened):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        opened(tmp_path / "a.csv", **RATE)
