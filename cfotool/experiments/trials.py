"""A simulated scene put through the receiver, with no files."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from cfotool.arrays import FloatArray, Rows
from cfotool.receiver.interface import Stretch
from cfotool.results.radio_tables import BLOCKS, BURSTS, DETECTIONS, MEASUREMENTS
from cfotool.settings import Settings
from cfotool.settings.radio import ClusterSettings
from cfotool.simulation.capture import SceneCapture
from cfotool.simulation.scene import Scene
from cfotool.stages.cluster_ssb import cluster
from cfotool.stages.receivers import receiver_type

BLOCK_S = ClusterSettings().block_s
CACHED_TILES = 128  # a second at 7.68 MS/s


class Trial:
    """A scene of a second or so, put through the stages as `run` would."""

    def __init__(
        self, rng: np.random.Generator, settings: Settings | None = None, **scene: Any
    ) -> None:
        capture = SceneCapture(Scene(seed=int(rng.integers(2**63)), **scene), CACHED_TILES)
        self.truth = capture.truth()
        self._stretch = Stretch(capture, capture.segments[0], 0, capture.n_samples)
        self._settings = settings or Settings()
        self._receiver = receiver_type(self._settings)(self._stretch, self._settings)
        self.detections = self._receiver.detect().tables[DETECTIONS.name]

    def measure(self, cancel: bool = True, block_s: float = BLOCK_S) -> Rows:
        """Rows of /measurements, after `sic` or else after `estimate`."""
        settings = replace(self._settings, cluster=replace(self._settings.cluster, block_s=block_s))
        tables = cluster(self.detections, self._stretch, settings).tables
        stage = self._receiver.sic if cancel else self._receiver.estimate
        found = stage(tables[BLOCKS.name], tables[BURSTS.name])
        return found.tables[MEASUREMENTS.name]

    def true_cfo_hz(self, pci: int, time_s: FloatArray) -> FloatArray:
        own = self.truth[self.truth["pci"] == pci]
        return np.interp(time_s, own["time_s"], own["cfo_hz"])


def block_rows(rows: Rows, pci: int) -> Rows:
    """One row for each block in which the cell is heard, since its beams share one CFO."""
    own = rows[rows["pci"] == pci]
    return own[np.unique(own["block_start"], return_index=True)[1]]


def rms(values: FloatArray | list[float]) -> float:
    return float(np.sqrt(np.mean(np.square(values)))) if len(values) else np.nan
