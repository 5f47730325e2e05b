import numpy as np

import cfotool as api
from cfotool.results.capture_tables import STRETCHES
from cfotool.stages import task


def sizes(*lengths_s):
    stops = np.cumsum(1000 * np.array(lengths_s))
    rows = STRETCHES.rows(len(stops), start=np.append(0, stops[:-1]), stop=stops)
    return task.group_sizes(rows, 1000)


def test_only_many_short_snapshots_are_grouped():
    assert sizes(*[0.1] * 85) == [20, 20, 20, 20, 5]
    assert sizes(*[0.1] * 4) == [1] * 4
    assert sizes(*[0.1] * 5, 5, 5, *[0.1] * 3) == [2, 2, 1, 1, 1, 2, 1]


def test_groups_give_the_same_tables_on_two_workers_and_stage_by_stage(
    cfotool, snapshots, tmp_path, monkeypatch, assert_same_tables
):
    monkeypatch.setattr(task, "LEAST_GROUPS", 2)
    whole, staged = tmp_path / "whole.h5", tmp_path / "staged.h5"
    api.run(snapshots, whole)
    cfotool("detect", snapshots, "-o", staged, "-j", 2)
    for stage in ("cluster-ssb", "estimate", "sic"):
        cfotool(stage, staged, "-j", 1)
    assert_same_tables(staged, whole)
