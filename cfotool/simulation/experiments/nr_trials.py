"""What the NR experiments share: random cells, the receiver with no files, and the bound."""

from __future__ import annotations

from typing import Any

import numpy as np

from cfotool.arrays import FloatArray, Rows
from cfotool.nr import grid
from cfotool.nr.layout import SSB
from cfotool.nr.receiver import NrReceiver
from cfotool.nr.sequences import PCIS
from cfotool.receiver import Stretch
from cfotool.results.radio_tables import BLOCKS, BURSTS, DETECTIONS, MEASUREMENTS
from cfotool.settings import Settings
from cfotool.settings.radio import ClusterSettings
from cfotool.simulation.capture import SceneCapture
from cfotool.simulation.nr import NrCell
from cfotool.simulation.radio import Radio
from cfotool.simulation.scene import Scene
from cfotool.stages.cluster import cluster

NOISE_DB = -80.0
SCS_HZ = 30e3
BEAMS = 8
PERIOD_S = 0.02
BLOCK_S = ClusterSettings().block_s
CLOCK_ERROR_PPM = 2.0  # a B210's worst
DELAY_S = 10e-6  # between the cells of a synchronised network
DOPPLER_HZ = 200.0  # 17 m/s at 3.6 GHz
CACHED_TILES = 128  # a second at 7.68 MS/s


def random_radio(rng: np.random.Generator, **fields: Any) -> Radio:
    clock_error_ppm = rng.uniform(-CLOCK_ERROR_PPM, CLOCK_ERROR_PPM)
    return Radio(**{"noise_db": NOISE_DB, "clock_error_ppm": clock_error_ppm} | fields)


def random_cell(rng: np.random.Generator, snr_db: float, **fields: Any) -> NrCell:
    drawn: dict[str, Any] = {
        "pci": int(rng.integers(PCIS)),
        "sfn": int(rng.integers(1024)),
        "delay_s": rng.uniform(0, DELAY_S),
        "doppler_hz": rng.uniform(-DOPPLER_HZ, DOPPLER_HZ),
    }
    return NrCell(rsrp_db=NOISE_DB + snr_db, **drawn | fields)


class Trial:
    """A scene of a second or so, put through the stages as `run` would, with no hints."""

    def __init__(self, rng: np.random.Generator, **scene: Any) -> None:
        capture = SceneCapture(Scene(seed=int(rng.integers(2**63)), **scene), CACHED_TILES)
        self.truth = capture.truth()
        self._stretch = Stretch(capture, capture.segments[0], 0, capture.n_samples)
        self._receiver = NrReceiver(self._stretch, Settings())
        self.detections = self._receiver.detect().tables[DETECTIONS.name]

    def measure(self, cancel: bool = True, block_s: float = BLOCK_S) -> Rows:
        """Rows of /measurements, after `sic` or else after `estimate`."""
        settings = Settings(cluster=ClusterSettings(block_s))
        tables = cluster(self.detections, self._stretch, settings).tables
        found = self._receiver.measure(tables[BLOCKS.name], tables[BURSTS.name], cancel)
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


def cfo_bound_hz(snr_db: FloatArray | float, n_ssb: FloatArray | float) -> FloatArray:
    """Cramer-Rao bound on the CFO's standard deviation from `n_ssb` SSBs at 30 kHz.

    Each has an unknown gain and phase; all else is known, the PBCH too, and the prefixes count.
    The information is 2 (2 pi)^2 times the signal's second moment in time, over the noise density.
    """
    one = np.zeros(1, int)
    elements = np.count_nonzero(grid.ssb_grids(0, BEAMS, one, one, 0)[0, 0], axis=-1)
    stretch = SSB.pitch / SSB.fft_size
    symbols = np.arange(SSB.count) - np.average(np.arange(SSB.count), weights=elements)
    moment_s2 = stretch * elements @ (symbols**2 + 1 / 12) * (stretch / SCS_HZ) ** 2
    return (8 * np.pi**2 * moment_s2 * n_ssb * 10 ** (np.asarray(snr_db) / 10)) ** -0.5
