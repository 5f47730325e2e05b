"""Right rows where timing steps, the channel fades, the network is busy or the radio is faulty."""

from dataclasses import replace

import numpy as np
import pytest

from cfotool.nr.synchronise import synchronise
from cfotool.simulation.cell import PathChange
from cfotool.simulation.nr import NrCell
from cfotool.simulation.radio import Drop

CELL = NrCell(pci=30, rsrp_db=-55, delay_s=4e-3, beams=(0, 3), echo_db=-12, distortion_db=-35)
HIDDEN = replace(CELL, pci=603, rsrp_db=-75, delay_s=4.003e-3, doppler_hz=-150)


def step_anywhere(hear, seed):
    """0.1 us to 30 ms of dropped samples, or a new path for either cell, up to 6 dB off."""
    rng = np.random.default_rng(seed)
    at_s, cells = rng.uniform(0, 0.3), [CELL, HIDDEN][: 1 + seed // 2 % 2]
    radio = {"duration_s": 0.3, "seed": seed, "clock_error_ppm": rng.uniform(-2, 2)}
    if seed % 2:
        return hear(*cells, drops=(Drop(at_s, 10 ** rng.uniform(-7, -1.5)),), **radio)
    delay_s = rng.choice([-1, 1]) * 10 ** rng.uniform(-7, -4)
    change = PathChange(at_s=at_s, delay_s=delay_s, level_db=rng.uniform(-6, 6))
    moved = rng.integers(len(cells))
    cells[moved] = replace(cells[moved], path_changes=(change,))
    return hear(*cells, **radio)


@pytest.mark.parametrize("seed", range(12))
def test_a_step_of_any_size_at_any_place_costs_few_ssbs_and_no_level(hear, seed):
    heard = step_anywhere(hear, seed)
    assert 0.9 < heard.rows["n_ssb"].sum() / len(heard.truth) <= 1
    assert np.abs(heard.level_errors_db()).max() < 1


def test_a_step_is_not_taken_for_drift(hear):
    changed = replace(CELL, path_changes=(PathChange(at_s=0.143, delay_s=2e-6),))
    heard = hear(changed, duration_s=0.4)
    heard.assert_true(rsrp_db=0.1)
    assert heard.rows["drift_ppm"] == pytest.approx(1.3, abs=0.2)
    assert len(heard.tables["gaps"]) == 0


@pytest.mark.parametrize("apart_s", [1.5e-6, 2.5e-6])
def test_two_fading_taps_are_added_ssb_by_ssb(hear, apart_s):
    fading = replace(CELL, beams=(0,), echo_db=0, echoes=1, echo_delay_s=apart_s, fading_hz=8)
    heard = hear(fading, duration_s=0.6)
    assert heard.rows["n_ssb"].sum() == len(heard.truth)
    assert np.abs(heard.level_errors_db(within_s=3e-6)).max() < 0.2


def with_modem(level, share):
    """Noise that is on in a share of the milliseconds."""

    def alter(capture):
        rng, count = np.random.default_rng(5), capture.n_samples
        on = (rng.random(count // 7680 + 1) < share).repeat(7680)[:count]
        noise = level * on * rng.standard_normal(2 * count).view(complex)
        samples = np.pad(capture.read(0, count) + noise, ((0, 0), (count, count)))
        capture.read = lambda at, n: samples[:, count + at :][:, :n].astype(np.complex64)

    return alter


def test_ssbs_that_interference_hits_count_little_and_the_stated_error_is_the_real_one(hear):
    heard = hear(
        replace(CELL, beams=None, rsrp_db=-75), duration_s=0.4, alter=with_modem(0.02, 0.3)
    )
    errors_db = heard.level_errors_db()
    assert heard.rows["n_ssb"].sum() > 0.95 * len(heard.truth)
    assert np.percentile(np.abs(errors_db), 90) < 0.2  # equal weights give over 1 dB
    assert 0.4 < np.sqrt(np.mean((errors_db / heard.rows["rsrp_std_db"]) ** 2)) < 1.4


def test_a_looped_waveform_is_measured_whole(hear):
    def loop(capture):
        once = capture.read(0, 307_200)
        capture.read = lambda at, n: once.take(np.arange(at, at + n), axis=1, mode="wrap")

    heard = hear(replace(CELL, echo_db=None), duration_s=0.2, alter=loop, clock_error_ppm=0.0)
    assert heard.rows["n_ssb"].sum() == len(heard.truth)
    assert np.abs(heard.level_errors_db()).max() < 0.2
    assert len(heard.tables["gaps"]) == 0


def test_a_block_is_cut_where_the_cfo_jumps(hear):
    def jump(capture):
        direct = capture.read

        def read(at, n):
            since_s = np.maximum(np.arange(at, at + n) / 7.68e6 - 0.135, 0)
            return direct(at, n) * np.exp(2j * np.pi * 900 * since_s).astype(np.complex64)

        capture.read = read

    heard = hear(CELL, duration_s=0.3, alter=jump)
    expected_hz = heard.truth["cfo_hz"][0] + 900 * (heard.rows["time_s"] > 0.135)
    assert heard.rows["cfo_hz"] == pytest.approx(expected_hz, abs=15)
    assert heard.rows["n_ssb"].sum() == len(heard.truth)


def test_each_quantity_is_that_of_its_better_antenna(hear):
    def louder_and_noisier(capture):
        both, rng = capture.read, np.random.default_rng(2)

        def read(at, n):
            samples = both(at, n)
            samples[1] = 2 * samples[1] + 0.03 * rng.standard_normal(2 * n).view(complex)
            return samples

        capture.read = read

    plain = replace(CELL, echo_db=None)
    one, two = hear(plain).rows, hear(plain, channels=2, alter=louder_and_noisier).rows
    assert two["rsrp_db"] == pytest.approx(one["rsrp_db"] + 6.02, abs=0.3)
    assert two["sinr_db"] == pytest.approx(one["sinr_db"], abs=1)
    assert two["rsrq_db"] == pytest.approx(one["rsrq_db"], abs=0.3)


def test_reaching_max_cells_is_said(hear):
    assert "sic.max_cells" in hear(CELL, HIDDEN, settings={"sic.max_cells": 1}).warnings[0]
    assert not hear(CELL, HIDDEN).warnings


def test_all_eight_beams_are_kept_when_only_the_guess_of_four_decodes(hear, monkeypatch):
    def drowned(carrier, canceller, cell, reference):
        is_four = cell.timing.pattern.l_max == 4
        return synchronise(carrier, canceller, cell, reference) if is_four else cell

    monkeypatch.setattr("cfotool.nr.acquire.synchronise", drowned)
    heard = hear(replace(CELL, beams=(0, 6), beam_levels_db=(0, -35)), duration_s=0.2)
    assert set(heard.rows["beam"]) == {0, 6}


@pytest.mark.parametrize("seed", range(4))
def test_noise_at_the_timing_before_a_drop_does_not_split_a_faint_cell_in_two(hear, seed):
    faint = NrCell(pci=718, rsrp_db=-101, delay_s=4e-3, beams=tuple(range(8)))
    strong = replace(CELL, delay_s=11e-3)
    heard = hear(strong, faint, duration_s=0.7, seed=seed, drops=(Drop(0.27, 0.1365),))
    assert sorted(heard.tables["cells"]["pci"]) == [30, 718]
    found, sent = (rows[rows["pci"] == 718] for rows in (heard.tables["detections"], heard.truth))
    assert np.abs(found["sample"][:, None] - sent["sample"]).min(axis=1).max() < 10
