import json
from dataclasses import fields
from pathlib import Path

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from cfotool.errors import InputError
from cfotool.settings import Settings
from cfotool.settings.loader import Overrides, flatten, from_stored, to_stored
from cfotool.settings.reference import reference_yaml
from cfotool.settings.values import build, hints
from cfotool.settings.yaml_text import parse_yaml

CONFIGS = Path(__file__).parents[2] / "configs"
KEYS = list(flatten(Settings()))
seeded = settings(derandomize=True, deadline=None, database=None, max_examples=40)


@pytest.fixture
def load(tmp_path):
    def load(text, base=None, **values):
        path = tmp_path / "settings.yaml"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return Overrides(path, values).apply(base)

    return load


@pytest.mark.parametrize(
    "spelling",
    ["30.72e6", "30.72 MHz", "30720000", "30_720_000", "'30.72E+6'", "30.72M", "30.72 MS/s"],
)
def test_a_rate_is_the_same_number_however_it_is_spelled(load, spelling):
    assert load(f"capture:\n  sample_rate_hz: {spelling}").capture.sample_rate_hz == 30.72e6


def test_yaml_1_1_quirks_do_not_change_a_value(load):
    found = load("capture: {header_bytes: 010, dataset: no}\ndetect.scs_hz: 30\ncluster:\n")
    assert (found.capture.header_bytes, found.capture.dataset) == (10, "no")
    assert found.detect.scs_hz == 30e3


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_on_windows_reads_the_same(load, encoding):
    text = "# d\xe9j\xe0 vu\r\ncluster:\r\n  block_s: 50 ms\r\n"
    assert load(text.encode(encoding)).cluster.block_s == 0.05


def test_an_accented_value_is_taken_from_unicode_but_not_guessed_from_a_code_page(load):
    text = "capture: {dataset: Z\xfcrich}"
    assert load(text).capture.dataset == load(text.encode("utf-16")).capture.dataset == "Z\xfcrich"
    with pytest.raises(InputError, match="Save it as UTF-8"):
        load(text.encode("gbk"))


def test_options_go_over_the_file_which_goes_over_stored_settings(load):
    stored = Overrides(values={"detect.rat": "lte", "sic.max_cells": 3, "map.grid_m": 1}).apply()
    found = load("sic: {max_cells: 4}\nmap: {grid_m: 2}", stored, **{"map.grid_m": "3 m"})
    assert (found.detect.rat, found.sic.max_cells, found.map.grid_m) == ("lte", 4, 3)


def test_a_path_starts_from_the_folder_of_its_yaml_file(load, tmp_path):
    assert load("track: {log: logs/a.csv}").track.log == tmp_path / "logs" / "a.csv"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("detect: {max_cfo: 1}", "Did you mean detect.max_cfo_hz?"),
        ("sample_rate: 1e6", "Did you mean capture.sample_rate_hz?"),
        ("detect: {sample_rate_hz: 1e6}", "Did you mean capture.sample_rate_hz?"),
        ("detetc: {rat: nr}", "Did you mean detect?"),
        ("detect: {rat: umts}", "one of nr, lte, auto, ofdm"),
        ("detect: {max_cfo_hz: lots}", "must be a number"),
        ("detect: {max_cfo_hz: true}", "must be a number"),
        ("detect: {max_cfo_hz: 3 ms}", "unit"),
        ("detect: {max_cfo_hz: 1e999}", "out of range"),
        ("detect: {max_cfo_hz: 1 MHz}", "at most 200000"),
        ("detect:\n  max_cfo_hz: 1,5e3", "decimal point"),
        ("detect:\n  max_cfo_hz:", "no value"),
        ("sic: {max_cells: 2.5}", "whole number"),
        ("sic: {max_cells: [1]}", "single value"),
        ("sic: 3", "max_cells"),
        ("- a", "top level"),
        ("sic: {max_cells: 1}\nsic: {max_cells: 2}", "again on line 2"),
        ("sic: {max_cells: 1}\n---\nsic: {max_cells: 2}", "several YAML documents"),
        ("sic:\n\tmax_cells: 1", "tabs"),
        ("a: " + "[" * 5000, "levels"),
        ("sic:\n  a:\xa01\n  b: 2", "non-breaking"),
        ("a: &a [*a]", "aliases"),
        (
            "a0: &a0 x\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n},' * 9}]\n" for n in range(9)),
            "aliases",
        ),
        ("#" * (2 << 20), "limit"),
    ],
    ids=lambda text: text[:25],
)
def test_a_fault_gets_a_message_that_names_the_file_and_the_cause(load, text, message):
    with pytest.raises(InputError, match=r"settings\.yaml") as caught:
        load(text)
    assert message in str(caught.value)


def test_the_reference_is_in_step_with_the_code_and_holds_the_defaults():
    path = CONFIGS / "reference.yaml"
    assert path.read_text() == reference_yaml(), "run `make reference`"
    assert Overrides(path).apply() == Settings()


@pytest.mark.parametrize("path", sorted(CONFIGS.glob("b*.yaml")), ids=lambda path: path.name)
def test_each_ready_file_loads_and_changes_something(path):
    assert Overrides(path).apply() != Settings()


def test_stored_settings_of_a_later_version_still_load():
    stored = {"detect": {"rat": "lte", "new_key": 1}, "new_section": {}}
    assert from_stored(stored, Path("r.h5")).detect.rat == "lte"


def allowed_values():
    for name, section in hints(Settings).items():
        for spec in fields(section):
            kind, rules = hints(section)[spec.name], spec.metadata
            limits = rules["minimum"], rules["maximum"]
            if rules["choices"]:
                yield f"{name}.{spec.name}", st.sampled_from(rules["choices"])
            elif kind in (float, float | None):
                yield (
                    f"{name}.{spec.name}",
                    st.floats(*limits, allow_nan=False, allow_infinity=False),
                )
            elif kind in (int, int | None):
                yield f"{name}.{spec.name}", st.integers(limits[0], limits[1] or 2**62)
            elif kind is bool:
                yield f"{name}.{spec.name}", st.booleans()


@seeded
@given(st.fixed_dictionaries({}, optional=dict(allowed_values())))
def test_allowed_values_survive_yaml_and_the_results_file_exactly(values):
    chosen = Overrides(values=values).apply()
    assert values.items() <= flatten(chosen).items()
    assert from_stored(json.loads(json.dumps(to_stored(chosen))), Path("r.h5")) == chosen
    assert build(Settings, parse_yaml(yaml.dump(to_stored(chosen)), "a"), "a") == chosen


@seeded
@given(st.sampled_from(KEYS), st.text() | st.text("0123456789.e-+_ kMHz[]{}:,&*!<'\n"))
def test_any_text_gives_settings_or_a_message(key, text):
    try:
        found = Overrides(values={key: parse_yaml(text, "a")}).apply()
    except InputError as error:
        assert str(error).startswith(("a", "Setting"))
    else:
        assert {name for name, _ in flatten(found).items() ^ flatten(Settings()).items()} <= {key}
