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

    def sent(self, row):
        """The SSBs that a row claims, which must begin within a microsecond of a true one."""
        own = self.truth[(self.truth["pci"] == row["pci"]) & (self.truth["beam"] == row["beam"])]
        due = row["sample"] + np.arange(row["n_ssb"]) * row["period_s"] * self.rate_hz
        assert len(own), f"ghost: {row}"
        nearest = np.abs(own["sample"] - due[:, None]).argmin(axis=1)
        assert abs(own["sample"][nearest[0]] - due[0]) < 1e-6 * self.rate_hz, f"ghost: {row}"
        assert np.all(abs(own["sample"][nearest] - due) < 10e-6 * self.rate_hz), f"not sent: {row}"
        return own[nearest]

    def assert_true(self, coverage=1.0, rsrp_db=0.5, cfo_slack_hz=2.0):
        """No row is false or wrong, and enough of the SSBs have one."""
        for row in self.rows:
            sent = self.sent(row)
            level_db = 10 * np.log10(np.mean(10 ** (sent["rsrp_db"] / 10)))
            assert row["rsrp_db"] == pytest.approx(level_db, abs=rsrp_db)
            allowed_hz = 4.5 * row["cfo_std_hz"] + cfo_slack_hz
            assert row["cfo_hz"] == pytest.approx(sent["cfo_hz"].mean(), abs=allowed_hz)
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
