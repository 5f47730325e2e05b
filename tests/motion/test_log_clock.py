"""The offset of a log's clock, from simulated measurements."""

from pathlib import Path

import numpy as np
import pytest

from cfotool.experiments.flights import Flight
from cfotool.flight.motion.clock_check import Recording, judge_clock
from cfotool.flight.track import UNSTATED, Track
from cfotool.results.map_tables import PLACE
from cfotool.settings.flight import TrackSettings

START_S = 1.78e9


def judge(shape, ahead_s, given, own_positions=False, snapshots=False):
    flight = Flight.draw(np.random.default_rng(3), shape, fine=True)
    fixes = np.transpose([flight.track[name] for name in ("time_s", *PLACE)])
    track = Track.of(
        Path("log.csv"), "CSV", fixes + np.array([START_S + ahead_s, 0, 0, 0]), UNSTATED
    )
    links, settings = flight.links(), TrackSettings(clock_offset_s=given)
    own = flight.track[10:-10:5] if own_positions else flight.track[:0]
    recordings = [Recording(Path("r.h5"), settings, START_S, links["time_s"].max(), links, own)]
    if snapshots:
        recordings = []
        for time_s in np.unique(links["time_s"]):
            part = links[links["time_s"] == time_s]
            part["time_s"], part["block_start"], part["cell"] = 0, 0, np.arange(len(part))
            recordings.append(Recording(Path("r.h5"), settings, START_S + time_s, 0.1, part, own))
    return judge_clock(recordings, track)


@pytest.mark.parametrize(("shape", "ahead_s"), [("L-shape", 3.4), ("survey pattern", -47.7)])
def test_auto_finds_the_offset_within_its_error(shape, ahead_s):
    verdict = judge(shape, ahead_s, "auto")
    (row,) = verdict.row
    assert row["offset_s"] == verdict.offset_s
    assert abs(row["offset_s"] - ahead_s) < 3 * row["offset_std_s"] < 0.6


def test_the_snapshots_of_a_flight_share_one_offset():
    assert judge("L-shape", 18, "auto", snapshots=True).offset_s == pytest.approx(18, abs=0.5)


def test_a_wrong_clock_gets_a_warning_but_is_not_changed():
    verdict = judge("L-shape", 3.4, 0.0)
    assert verdict.offset_s == 0
    assert "ahead of" in verdict.warnings[0]
    assert "--clock-offset auto" in verdict.warnings[0]


@pytest.mark.parametrize("shape", ["survey pattern", "straight", "circle"])
def test_a_right_clock_gets_no_warning(shape):
    assert not judge(shape, 7200, 7200.0, own_positions=True).warnings


@pytest.mark.parametrize("shape", ["straight", "circle"])
def test_a_flight_with_no_change_of_turn_says_that_it_cannot_tell(shape):
    verdict = judge(shape, 10, "auto")
    assert "cannot tell" in verdict.warnings[0]
    assert verdict.offset_s == 0
    assert np.isnan(verdict.row["offset_s"]).all()


def test_the_captures_own_positions_show_the_offset_of_a_straight_flight():
    (warning,) = judge("straight", 10, 0.0, own_positions=True).warnings
    assert "own positions" in warning
    assert "--clock-offset auto" in warning
    verdict = judge("straight", 10, "auto", own_positions=True)
    assert verdict.offset_s == pytest.approx(10, abs=0.1)
    assert verdict.row["method"] == b"positions"
