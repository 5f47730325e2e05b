"""The table reader that tracks and site lists share."""

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from cfotool.errors import InputError
from cfotool.text import read_table, read_text

ALIASES = {"lat": ["latitude", "lat"], "alt": ["altitude"], "name": ["name"]}

seeded = settings(
    max_examples=60,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)


@pytest.fixture
def table(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "a.csv").write_bytes(text.encode(encoding))
        return read_table(tmp_path / "a.csv", ALIASES, ["lat", "alt"])

    return read


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"]
)
def test_usual_encodings_and_line_ends_give_the_same_text(encoding, tmp_path):
    (tmp_path / "a").write_bytes("Linköping\r\n58°\rend\n".encode(encoding))
    assert read_text(tmp_path / "a", 1000) == "Linköping\n58°\nend\n"


@pytest.mark.parametrize(
    "text",
    [
        "lat,altitude\n58.4,1234.5\n-1.25,\n",
        "Flight 3, May\n\nAltitude (m), LATITUDE ,x\n1234.5, 58.4 ,a\n,,\nn/a,\u22121.25,b",
        "sep=;\nlat;altitude\n58,4;1.234,5\n-1,25;\n",
        'lat,altitude\n"58,4","1 234,5"\n"-1,25",\n',
        'lat,altitude,\n58.4,"1,234.5",\nlat,altitude,\n-1.25,,\n',
        "# lat   altitude\n  58.4  1234.5\n# landed\n -1.25\n",
        "lat\taltitude\r\n58.4\t1234.5\r\n-1.25\t#N/A\r\n",
    ],
)
def test_tables_as_people_save_them_give_the_same_numbers(text, table):
    found = table(text)
    assert_array_equal(found.numbers("lat"), [58.4, -1.25])
    assert_array_equal(found.numbers("alt"), [1234.5, np.nan])


def test_a_column_with_its_own_decimal_mark_is_read_by_it(table):
    found = table("lat;altitude\n58.4;8,412\n58.5;8,41\n")
    assert_array_equal(found.numbers("lat"), [58.4, 58.5])
    assert_array_equal(found.numbers("alt"), [8.412, 8.41])


def test_the_preferred_alias_wins_and_keeps_its_unit(table):
    columns = table("lat,Latitude,altitude [Feet]\n1,2,3\n").columns
    assert (columns["lat"].cells, columns["alt"].unit) == (["2"], "feet")


def test_a_log_cut_in_mid_row_loses_that_row(table):
    found = table("altitude,lat,name\n" + "100,58.4321,a\n" * 50 + "100,5")
    assert_array_equal(found.numbers("lat"), [58.4321] * 50)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("lat,height\n1,2\n", r"no column for alt \(altitude\)"),
        ("lat,altitude,altitude\n1,2,3\n", "two columns named 'altitude'"),
        ("lat,altitude\n58,4,120,5\n", "line 2 has 4 values under 2 headers"),
        ("altitude,lat\n1,2\n#REF!,3\n", "line 3: altitude '#REF!' is not a number"),
        ('lat,altitude\n58,"1,234"\n', "thousands separator"),
        ("lat;altitude\n58,4;1.234\n", "thousands separator"),
        ("lat;name;altitude\n58.4;0,5;8,412\n", "thousands separator"),
        ("lat;altitude\n58,4;1.5\n58,5;1,234\n", "thousands separator"),
        ("lat,altitude\n\0\0\0\x01\n", "not a text file"),
    ],
)
def test_a_table_that_could_be_misread_is_refused(text, message, table):
    with pytest.raises(InputError, match=message):
        table(text).numbers("alt")


@seeded
@given(
    values=st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=5),
    form=st.sampled_from([",.", ";.", ";,", "\t,", "|."]),
)
def test_any_numbers_come_back_exactly(values, form, table):
    rows = "".join(f"58.4{form[0]}{value!r}\n" for value in values).replace(".", form[1])
    assert table(f"lat{form[0]}altitude\n{rows}").numbers("alt").tolist() == values


@seeded
@given(body=st.text('0123456789.,;-e" \n#', max_size=40))
def test_any_text_is_read_or_refused(body, table):
    try:
        found = table("lat,altitude\n" + body)
        assert len(found.numbers("alt")) == len(found.lines)
    except InputError as error:
        assert "a.csv, line" in str(error)
