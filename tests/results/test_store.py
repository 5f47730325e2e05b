import os
import signal
import subprocess
import sys
from contextlib import suppress

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cfotool import InputError, open_results
from cfotool.results import writer
from cfotool.results.header import Header, stage_settings
from cfotool.results.radio_tables import BLOCKS, CHANNELS, DETECTIONS, MEASUREMENTS
from cfotool.results.writer import write_results
from cfotool.settings import Settings
from cfotool.settings.loader import Overrides

DETECTED = Header().after("detect", Settings())


@pytest.fixture
def path(tmp_path):
    with write_results(tmp_path / "r.h5", DETECTED) as out:
        out.append(DETECTIONS, DETECTIONS.rows(3, pci=7))
        out.warn("from detect")
    return tmp_path / "r.h5"


def add_stage(path, stage, table):
    with (
        open_results(path) as old,
        write_results(path, old.header.after(stage, Settings()), old) as out,
    ):
        out.append(table, table.rows(1))
        out.warn(f"from {stage}")


@settings(derandomize=True, deadline=None, database=None, max_examples=20)
@given(
    table=st.sampled_from([BLOCKS, CHANNELS]),
    counts=st.lists(st.integers(0, 300), min_size=1, max_size=4),
    held_bytes=st.sampled_from([1, 5000, 1 << 22]),
    warning=st.text(st.characters(exclude_characters="\0", exclude_categories=["Cs"])),
)
def test_rows_come_back_bit_for_bit_however_they_were_appended(
    tmp_path_factory, table, counts, held_bytes, warning
):
    path = tmp_path_factory.mktemp("trip") / "r.h5"
    rng = np.random.default_rng(counts)
    parts = [np.frombuffer(rng.bytes(n * table.dtype.itemsize), table.dtype) for n in counts]
    with pytest.MonkeyPatch.context() as patch, write_results(path, DETECTED) as out:
        patch.setattr(writer, "_HELD_BYTES", held_bytes)
        out.warn(warning)
        for part in parts:
            out.append(table, part)
    with open_results(path) as results:
        assert results.read(table).tobytes() == table.join(parts).tobytes()
        assert (
            table.join(list(results.chunks(table, size=97))).tobytes()
            == table.join(parts).tobytes()
        )
        assert results.header.warnings == (("detect", warning),)


def test_h5py_alone_reads_columns_with_their_units(path):
    with h5py.File(path) as file:
        assert (file.attrs["format_version"], file.attrs["stages"]) == (1, "detect")
        assert list(file["detections/pci"]) == [7, 7, 7]
        assert list(file["detections/sfn"]) == [-1, -1, -1]
        assert file["detections/cfo_hz"].attrs["units"] == "Hz"


def test_a_stage_drops_what_it_makes_stale_and_keeps_the_rest(path):
    add_stage(path, "cluster-ssb", BLOCKS)
    add_stage(path, "estimate", MEASUREMENTS)
    add_stage(path, "cluster-ssb", BLOCKS)
    with open_results(path) as results:
        assert results.header.stages == ("detect", "cluster-ssb")
        assert [text for _, text in results.header.warnings] == ["from detect", "from cluster-ssb"]
        assert (results.count(DETECTIONS), MEASUREMENTS in results) == (3, False)


def test_doppler_and_locate_leave_each_other_alone():
    header = DETECTED
    for stage in ("map", "doppler", "locate", "doppler"):
        header = header.after(stage, Settings())
    assert set(header.stages) == {"detect", "map", "doppler", "locate"}


def test_a_setting_that_an_earlier_stage_used_stays_with_a_warning():
    late = Overrides(values={"detect.max_cfo_hz": 5e3, "cluster.block_s": 0.05})
    found, warnings = stage_settings(DETECTED, "cluster-ssb", late)
    assert (found.detect.max_cfo_hz, found.cluster.block_s) == (20e3, 0.05)
    assert len(warnings) == 1 and "run detect again" in warnings[0]


def test_a_newer_format_is_refused(path):
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 2
    with pytest.raises(InputError, match="Upgrade cfotool"):
        open_results(path)


def test_a_file_that_was_cut_short_gets_a_message(path):
    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(InputError, match="damaged"):
        open_results(path)


@pytest.mark.parametrize("name", ["/", "detections", "detections/pci"])
def test_a_damaged_group_or_column_is_neither_read_as_empty_nor_carried_over(path, name):
    with h5py.File(path) as file:
        at = h5py.h5o.get_info(file[name].id).addr
    data = bytearray(path.read_bytes())
    data[at : at + 4] = b"\xff" * 4
    path.write_bytes(data)
    with pytest.raises(InputError, match="damaged"), open_results(path) as results:
        results.read(DETECTIONS)
    with pytest.raises(InputError, match="damaged"):
        add_stage(path, "cluster-ssb", BLOCKS)
    assert path.read_bytes() == data


@pytest.mark.parametrize("kind", ["text", "empty", "hdf5", "link"])
def test_a_file_that_is_not_ours_is_never_replaced(tmp_path, kind):
    theirs = target = tmp_path / "theirs.h5"
    theirs.write_text("" if kind == "empty" else "notes")
    if kind == "hdf5":
        with h5py.File(theirs, "w") as file:
            file.attrs["format_version"] = 1
    if kind == "link":
        (target := tmp_path / "link.h5").symlink_to(theirs)
    before = theirs.read_bytes()
    with pytest.raises(InputError, match="left alone"), write_results(target, DETECTED):
        pass
    assert theirs.read_bytes() == before


def test_of_two_writers_the_last_to_finish_leaves_its_whole_file(path):
    with write_results(path, DETECTED) as slow:
        slow.append(DETECTIONS, DETECTIONS.rows(5))
        with write_results(path, DETECTED) as quick:
            quick.append(DETECTIONS, DETECTIONS.rows(4))
        with open_results(path) as results:
            assert results.count(DETECTIONS) == 4
    with open_results(path) as results:
        assert results.count(DETECTIONS) == 5
    assert list(path.parent.iterdir()) == [path]


def test_ctrl_c_stops_the_write_even_where_python_drops_the_exception(path):
    before, handler = path.read_bytes(), signal.signal(signal.SIGINT, signal.default_int_handler)
    with (
        pytest.raises(KeyboardInterrupt),
        write_results(path, DETECTED),
        suppress(KeyboardInterrupt),
    ):
        signal.raise_signal(signal.SIGINT)
    assert signal.signal(signal.SIGINT, handler) is signal.default_int_handler
    assert path.read_bytes() == before


FILL_THE_DISK = """
import resource, sys
from pathlib import Path
from cfotool import InputError, open_results
from cfotool.results.radio_tables import CHANNELS
from cfotool.results.writer import write_results

path = Path(sys.argv[1])
for room, rows in [(0, 1), (900, 1), (12000, 1), (100_000, 500), (5_000_000, 9000)]:
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, resource.RLIM_INFINITY))
    try:
        with open_results(path) as old:
            with write_results(path, old.header.after("sic", old.header.settings), old) as out:
                out.append(CHANNELS, CHANNELS.rows(rows))
                out.append(CHANNELS, CHANNELS.rows(rows))
    except InputError as error:
        print(error)
"""


@pytest.mark.skipif(os.name != "posix", reason="needs a limit on file size")
def test_a_disk_that_fills_at_any_point_leaves_the_old_results(path):
    before = path.read_bytes()
    done = subprocess.run(
        [sys.executable, "-c", FILL_THE_DISK, path], capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.count(f"Cannot write {path}") == 5
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]
