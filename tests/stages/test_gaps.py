import numpy as np
import pytest

import cfotool as api
from cfotool.results.radio_tables import BLOCKS, BURSTS
from cfotool.results.timeline import segment_ends_s, time_at
from cfotool.simulation.nr import NrCell
from cfotool.simulation.radio import Drop, Radio
from cfotool.stages import task
from cfotool.stages.cell_list import CellList

RATE_HZ = 1e6


def follow(lost_s, pcis=(1, 2), at_edge=False, stepping=None, frames=lambda frame: frame % 1024):
    """Six blocks in two stretches, with a step before the third, or at the edge."""
    cells, after, times_s, gaps = CellList(RATE_HZ), 3 if at_edge else 2, [], []
    for first in (0, 3):
        index = np.arange(first, first + 3)
        start = index * 100_000
        blocks = BLOCKS.rows(3, block_start=start, block_stop=start + 100_000, after_gap=0)
        blocks["time_s"] = index * 0.1 + 0.05
        blocks["after_gap"] = (index == after) & (not at_edge) & (stepping in (None, pcis))
        bursts = []
        for block in index:
            for pci in pcis:
                late_s = lost_s * (block >= after and pci in (stepping or pcis))
                frame = 2 * int(np.ceil((block * 0.1 + late_s) / 0.02)) + 2
                row = BURSTS.rows(1, pci=pci, block_start=block * 100_000, sfn=frames(frame))
                row["burst_sample"] = (frame * 0.01 - late_s) * RATE_HZ
                row[["offset_hz", "scs_hz", "period_s", "beams", "n_ssb"]] = 0, 3e4, 0.02, 1, 5
                bursts.append(row)
        gaps += (
            cells.observe({"blocks": blocks, "bursts": BURSTS.join(bursts)}).tables["gaps"].tolist()
        )
        times_s += blocks["time_s"].tolist()
    counted_s = times_s[-1] - 0.55
    return counted_s, len(gaps), " ".join(cells.gaps.warnings()), len(cells.summary()["cells"])


@pytest.mark.parametrize("at_edge", [False, True])
@pytest.mark.parametrize("lost_s", [1e-4, 0.02, 0.0213, 1.3, 9.001, -1e-4, -0.043])
def test_a_gap_is_counted_by_the_frame_number_and_keeps_the_cells(lost_s, at_edge):
    counted_s, count, said, cells = follow(lost_s, at_edge=at_edge)
    assert (counted_s, count, cells) == (pytest.approx(lost_s, abs=1e-9), 1, 2)
    assert ("were dropped" if lost_s > 0 else "surplus") in said
    assert "ambiguous" not in said


def test_a_few_samples_are_a_gap_only_where_several_cells_show_it():
    assert follow(3e-6)[:2] == (pytest.approx(3e-6), 1)
    assert follow(3e-6, pcis=(1,))[1:] == (0, "", 1)


@pytest.mark.parametrize("at_edge", [False, True])
@pytest.mark.parametrize("pcis", [(1,), (1, 2)])
def test_a_change_of_path_is_neither_a_gap_nor_a_new_cell(pcis, at_edge):
    assert follow(-40e-6, pcis, at_edge, stepping=(1,))[1:] == (0, "", len(pcis))


def test_without_frame_numbers_the_least_is_counted_and_called_ambiguous():
    counted_s, _, said, _ = follow(0.059, frames=lambda frame: -1)
    assert counted_s == pytest.approx(0.019)
    assert "any multiple of 20 ms" in said


@pytest.mark.parametrize("loop_frames", [2, 4, 16, 30])
def test_a_looped_waveform_has_no_gap_at_the_edge_of_a_stretch(loop_frames):
    found = follow(0, (1,), at_edge=True, frames=lambda frame: frame % loop_frames)
    assert found[1:] == (0, "", 1)


def test_every_table_counts_the_gaps_whether_stages_run_together_or_in_turn(
    cfotool, simulate, tmp_path, monkeypatch, assert_same_tables
):
    monkeypatch.setattr(task, "MAX_STRETCH_S", 0.21)
    cell = NrCell(pci=101, rsrp_db=-55, beams=(0,))
    radio = Radio(
        sample_rate_hz=7.68e6,
        center_frequency_hz=3600.48e6,
        noise_db=-80,
        drops=(Drop(0.11, 0.333),),
    )
    capture = simulate(duration_s=0.4 + 0.333, nr=(cell,), receiver=radio)
    together, in_turn = tmp_path / "together.h5", tmp_path / "in-turn.h5"
    assert "333 ms in all" in cfotool("run", capture, "-o", together, "-j", 1).stderr
    cfotool("detect", capture, "-o", in_turn, "-j", 1)
    for stage in ("cluster-ssb", "cluster-ssb", "estimate", "sic"):
        cfotool(stage, in_turn, "-j", 1)
    assert_same_tables(in_turn, together)
    with api.open_results(together) as results:
        assert segment_ends_s(results) == pytest.approx([0.733], abs=1e-5)
        for table in ("detections", "health", "blocks", "measurements", "floors"):
            rows = results.read(table)
            samples = rows["block_start" if "block_start" in rows.dtype.names else "sample"]
            true_s = samples / 7.68e6 + 0.333 * (samples > 0.11 * 7.68e6)
            assert np.all((rows["time_s"] > true_s - 1e-5) & (rows["time_s"] < true_s + 0.08))
        assert time_at(results, samples) == pytest.approx(true_s, abs=1e-5)
        assert results.read("cells")["last_time_s"] > 0.65
