from dataclasses import dataclass

import numpy as np
import pytest

from cfotool.nr.receiver import NrReceiver
from cfotool.receiver.interface import Stretch
from cfotool.settings.loader import Overrides
from cfotool.simulation.capture import SceneCapture
from cfotool.simulation.radio import Radio
from cfotool.simulation.scene import Scene
from cfotool.stages.cell_list import CellList
from cfotool.stages.cluster_ssb import cluster

RADIO = {
    "sample_rate_hz": 7.68e6,
    "center_frequency_hz": 3600.48e6,
    "noise_db": -85.0,
    "clock_error_ppm": 1.3,
}
DISTORTION_DB = -35  # of the strongest transmitter, at most


@dataclass
class Heard:
    """A simulated scene's results beside its truth."""

    tables: dict
    warnings: tuple
    truth: np.ndarray
    rate_hz: float

    @property
    def rows(self):
        return self.tables["measurements"]

    def of(self, pci):
        return self.rows[self.rows["pci"] == pci]

    def sent(self, row, within_s=1e-6):
        """The SSBs that a row claims, which must begin where a true one does."""
        own = self.truth[(self.truth["pci"] == row["pci"]) & (self.truth["beam"] == row["beam"])]
        due = row["sample"] + np.arange(row["n_ssb"]) * row["period_s"] * self.rate_hz
        assert len(own), f"ghost: {row}"
        nearest = np.abs(own["sample"] - due[:, None]).argmin(axis=1)
        assert abs(own["sample"][nearest[0]] - due[0]) < within_s * self.rate_hz, f"ghost: {row}"
        assert np.all(abs(own["sample"][nearest] - due) < 50e-6 * self.rate_hz), f"not sent: {row}"
        return own[nearest]

    def bound_hz(self, row):
        """The Cramer-Rao bound of the row's cell over the row's bursts, from the truth alone."""
        first, last = self.sent(row)["sample"][[0, -1]]
        bursts = self.truth[
            abs(self.truth["sample"] - (first + last) / 2)
            < (last - first) / 2 + 0.002 * self.rate_hz
        ]
        levels = 10 ** (bursts["rsrp_db"] / 10)
        floor = 10 ** (RADIO["noise_db"] / 10) + levels.max() * 10 ** (DISTORTION_DB / 10)
        counts, times_s = np.array([127, 240, 223, 240]), np.arange(4) * 274 / 256 / row["scs_hz"]
        spread = counts @ (times_s - np.average(times_s, weights=counts)) ** 2
        return 1 / (
            2 * np.pi * np.sqrt(2 * spread * levels[bursts["pci"] == row["pci"]].sum() / floor)
        )

    def level_errors_db(self, within_s=1e-6):
        levels = [np.mean(10 ** (self.sent(row, within_s)["rsrp_db"] / 10)) for row in self.rows]
        return self.rows["rsrp_db"] - 10 * np.log10(levels)

    def assert_true(self, coverage=1.0, rsrp_db=0.5, cfo_slack_hz=2.0, cfo_bounds=8):
        """No row is false or wrong, and enough of the SSBs have one.

        A CFO must lie within `cfo_bounds` times its bound, and within its own stated error too.
        """
        assert np.abs(self.level_errors_db()).max(initial=0) <= rsrp_db
        for row in self.rows:
            sent = self.sent(row)
            allowed_hz = min(4.5 * row["cfo_std_hz"], cfo_bounds * self.bound_hz(row))
            assert abs(row["cfo_hz"] - sent["cfo_hz"].mean()) <= allowed_hz + cfo_slack_hz
            assert row["sfn"] in (-1, sent["sfn"][0])
        assert coverage <= self.rows["n_ssb"].sum() / len(self.truth) <= 1.0


@pytest.fixture
def hear():
    """Simulate cells and run the stages on them; other keywords describe the radio."""

    def hear(*cells, duration_s=0.1, settings=None, cancel=True, alter=None, seed=1, **radio):
        scene = Scene(seed=seed, duration_s=duration_s, receiver=Radio(**RADIO | radio), nr=cells)
        capture = SceneCapture(scene)
        truth = capture.truth()
        if alter:
            alter(capture)
        chosen = Overrides(values=settings or {}).apply()
        stretch = Stretch(capture, capture.segments[0], 0, capture.n_samples)
        receiver = NrReceiver(stretch, chosen)
        tables = dict(receiver.detect().tables)
        tables |= cluster(tables["detections"], stretch, chosen).tables
        measured = (receiver.sic if cancel else receiver.estimate)(
            tables["blocks"], tables["bursts"]
        )
        tables |= measured.tables
        cells = CellList(capture.sample_rate_hz)
        tables |= cells.observe(tables).tables | cells.summary()
        return Heard(tables, measured.warnings, truth, capture.sample_rate_hz)

    return hear
