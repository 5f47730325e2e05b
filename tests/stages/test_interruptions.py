import json
import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import ExitStack

import pytest

import cfotool as api
from cfotool.runtime.pools import open_workers
from cfotool.stages import runner

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="sends signals to forked workers")

# The command, with any capture counting as long and with a pause in its last stretch.
STALLED = """
import signal, time
from cfotool.cli import main
from cfotool.stages import runner, task

def perform(work):
    time.sleep(60 * (work.parts[0].segment == 3))
    return task.perform(work)

runner.RESUME_FROM_S, runner.perform = 0, perform
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts without it
main()
"""


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.fixture(scope="module")
def expected(whole):
    return whole.path


@pytest.mark.parametrize("how", ["SIGKILL", "SIGINT"])
def test_an_interrupted_run_keeps_the_old_results_and_resumes(
    snapshots, expected, tmp_path, monkeypatch, assert_same_tables, how
):
    target = tmp_path / "r.h5"
    shutil.copy(expected, target)
    command = [sys.executable, "-c", STALLED, "run", snapshots, "-o", target, "-j", "2"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            wait_for(lambda: len(list(tmp_path.glob(".*.resume/*"))) == 3)
        finally:
            process.send_signal(getattr(signal, how))
        said = process.communicate(timeout=30)[1]  # the pipe closes once the workers are gone too
    if how == "SIGINT":
        assert process.returncode == 130 and "Traceback" not in said and "to resume" in said
        assert not list(tmp_path.glob(".*.part"))
    assert target.read_bytes() == expected.read_bytes()

    torn = next(tmp_path.glob(".*.resume/*-1.npz"))
    torn.write_bytes(torn.read_bytes()[:-2000])
    performed, perform = [], runner.perform
    monkeypatch.setattr(runner, "RESUME_FROM_S", 0)
    monkeypatch.setattr(runner, "perform", lambda task: performed.append(task) or perform(task))
    api.run(snapshots, target)
    # The signal may have torn the third as well.
    assert [task.parts[0].segment for task in performed] in ([1, 3], [1, 2, 3])
    assert_same_tables(target, expected)
    assert list(tmp_path.iterdir()) == [target]


def test_work_done_with_other_settings_is_not_resumed(snapshots, tmp_path, monkeypatch):
    performed, perform = [], runner.perform

    def stop_in_the_second(task):
        performed.append(task.parts[0].segment)
        if task.parts[0].segment == 1:
            raise KeyboardInterrupt
        return perform(task)

    monkeypatch.setattr(runner, "RESUME_FROM_S", 0)
    monkeypatch.setattr(runner, "perform", stop_in_the_second)
    for max_cells in (3, 3, 4):
        with pytest.raises(KeyboardInterrupt):
            api.run(snapshots, tmp_path / "r.h5", settings={"sic.max_cells": max_cells})
    assert performed == [0, 1, 1, 0, 1]


def test_an_item_that_kills_its_worker_does_not_take_the_others_along():
    harmless, fatal = signal.SIGWINCH, signal.SIGKILL
    items = [harmless, harmless, fatal, harmless, harmless]
    with open_workers(2) as workers:
        found = list(workers.map(signal.raise_signal, items, lambda item: "died", ahead=3))
    assert found == [None, None, "died", None, None]


def test_a_dask_cluster_that_loses_a_worker_gives_the_same_results(
    cfotool, snapshots, expected, copy_capture, tmp_path, assert_same_tables
):
    distributed = pytest.importorskip("distributed")
    for index in range(4):
        copy_capture(snapshots, tmp_path / "in" / str(index))
    contact, loopback = tmp_path / "scheduler.json", ("--host", "127.0.0.1", "--no-dashboard")
    loopback += ("--dashboard-address", "127.0.0.1:0")
    environment = os.environ | {"DASK_TEMPORARY_DIRECTORY": str(tmp_path)}
    with ExitStack() as stack:

        def start(*words):
            command = [sys.executable, "-m", *map(str, words)]
            process = stack.enter_context(subprocess.Popen(command, env=environment))
            stack.callback(process.kill)
            return process

        scheduler = start("dask", "scheduler", "--port", 0, "--scheduler-file", contact, *loopback)
        wait_for(lambda: contact.exists() and contact.read_text().endswith("}"))
        address = json.loads(contact.read_text())["address"]
        options = ("--nthreads", 1, "--no-nanny", *loopback)
        workers = {
            name: start("dask", "worker", address, "--name", name, *options) for name in "ab"
        }
        client = stack.enter_context(distributed.Client(address, set_as_default=False))
        client.wait_for_workers(2, timeout=120)

        out = tmp_path / "out"
        run = start("cfotool", "run", tmp_path / "in", "-o", out, "--scheduler", address)
        wait_for(lambda: run.poll() is not None or any(out.glob(f".*.{workers['a'].pid}.*.part")))
        assert run.poll() is None, "the worker was never seen in the middle of a capture"
        workers["a"].kill()
        assert run.wait(timeout=120) == 0
        # One capture alone is shared out by stretches.
        cfotool("run", snapshots, "-o", out / "alone.h5", "--scheduler", address)

        with open_workers(scheduler=address) as cluster:
            results = cluster.map(time.sleep, [0, 60, 60], print, ahead=1)
            next(results)
            scheduler.kill()
            with pytest.raises(ConnectionError, match="was lost"):
                next(results)
    for name in ("0", "1", "2", "3", "alone"):
        assert_same_tables(out / f"{name}.h5", expected)


def test_an_address_that_is_not_one_gets_a_message(cfotool, snapshot, tmp_path):
    pytest.importorskip("distributed")
    words = ("-o", tmp_path / "r.h5", "--scheduler", "tcp://127.0.0.1:port")
    assert "No Dask scheduler" in cfotool("run", snapshot, *words, status=1).stderr
