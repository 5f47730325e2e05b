"""The fine CFO of simulated NR cells, through the whole receiver."""

import numpy as np
import pytest

from cfotool.experiments import fine_cfo
from cfotool.experiments.trials import Trial
from cfotool.simulation.capture import SceneCapture
from cfotool.simulation.cell import PathChange
from cfotool.simulation.nr import NrCell
from cfotool.simulation.radio import Drop, Radio
from cfotool.simulation.scene import Scene


def errors_hz(cancel=True, duration_s=0.3, radio=None, **cell):
    """The time of each row, and its error against the mean of the truth over its SSBs."""
    cell = NrCell(**{"pci": 17, "beams": (0, 3), "doppler_hz": 83, "echo_db": -10} | cell)
    radio = Radio(**{"clock_error_ppm": 1.7, "clock_drift_ppm_per_s": 0.028} | (radio or {}))
    trial = Trial(np.random.default_rng(1), duration_s=duration_s, receiver=radio, nr=(cell,))
    rows, true_hz = trial.measure(cancel), []
    for row in rows:
        own = trial.truth[trial.truth["beam"] == row["beam"]]
        first = np.abs(own["sample"] - row["sample"]).argmin()
        true_hz.append(own["cfo_hz"][first : first + row["n_ssb"]].mean())
    return rows["time_s"], rows["cfo_fine_hz"] - true_hz


@pytest.mark.parametrize(
    "case",
    [
        {"cancel": False},
        {"radio": {"sample_rate_hz": 10e6, "channels": 2, "center_frequency_hz": 3601.2345e6}},
        {"period_s": 0.005, "duration_s": 0.1, "pss_boost_db": 3},
    ],
)
def test_the_fine_cfo_is_the_direct_paths_to_a_tenth_of_a_hertz(case):
    _, errors = errors_hz(**case)
    assert len(errors) and errors == pytest.approx(0, abs=0.1)


def test_a_transmitter_that_starts_each_burst_at_a_new_phase_has_none():
    _, errors = errors_hz(random_phase=True)
    assert len(errors) == 6 and np.isnan(errors).all()


@pytest.mark.parametrize(
    "upset",
    [
        {"radio": {"drops": (Drop(0.25, 1 / 7.68e6),), "center_frequency_hz": 3600.38e6}},
        {"radio": {"drops": (Drop(0.25, 40 / 7.68e6),)}},
        {"path_changes": (PathChange(0.25, 2e-6, -3, doppler_hz=50),)},
    ],
)
def test_dropped_samples_and_a_new_path_give_a_fresh_start(upset):
    time_s, errors = errors_hz(duration_s=0.5, **upset)
    assert np.isfinite(errors[(time_s < 0.18) | (time_s > 0.41)]).all()
    assert np.nanmax(np.abs(errors)) < 0.15


def test_the_bound_is_the_fisher_information_of_the_simulated_samples():
    scene = Scene(receiver=Radio(noise_db=None), nr=(NrCell(pci=42, beams=(0,)),))
    power = abs(SceneCapture(scene).read(0, 700_000)[0].astype(complex)) ** 2
    time_s = np.arange(len(power)) / 7.68e6
    moment = power @ (time_s - np.average(time_s, weights=power)) ** 2
    bound_hz = (8 * np.pi**2 * moment / Radio(noise_db=-67).noise_power) ** -0.5
    assert fine_cfo.fine_bound_hz(7, 5, 0.02) == pytest.approx(bound_hz, rel=0.02)


def test_the_experiment_withholds_a_weak_snapshot_and_nears_the_bound_on_a_strong_one(monkeypatch):
    monkeypatch.setattr(fine_cfo, "SNRS_DB", (0.0, 20.0))
    monkeypatch.setattr(fine_cfo, "_EVIDENCE", fine_cfo._EVIDENCE[1:2])
    columns = fine_cfo.run(1, 1, lambda done, total: None).sheets[0].columns
    assert columns["given"] == [0, 1]
    assert columns["fine_rmse_hz"][1] < 3 * columns["bound_hz"][1]
