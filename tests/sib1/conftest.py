import numpy as np
import pytest

from cfotool.results.radio_tables import CELLS, MEASUREMENTS
from cfotool.simulation.capture import SceneCapture
from cfotool.simulation.nr import NrCell
from cfotool.stages.identify import Identifier


def _true_rows(capture, cell):
    """Rows of /measurements as the receiver would give them, without the cost of running it."""
    truth = capture.truth()
    truth, radio = truth[truth["pci"] == cell.pci], capture.scene.receiver
    if isinstance(cell, NrCell):
        lead_s = 5e-3 * cell.layout.starts[truth["beam"]] / cell.layout.half_frame_samples
        own = {"rat": "nr", "mib": cell.mib, "scs_hz": cell.layout.scs_hz}
        own |= {"half_frame": cell.half_frame, "period_s": cell.period_s}
    else:
        truth = truth[np.rint(truth["time_s"] / 5e-3 - 0.2) % 2 == 0]
        lead_s = cell.identity.mode.pss_start / 1.92e6
        own = {"rat": "lte", "mib": cell.identity.mib, "pattern": cell.identity.mode.name}
        own |= {"half_frame": 0, "period_s": 5e-3, "ports": cell.ports}
    copied = ("pci", "beam", "ssb_frequency_hz", "time_s", "sfn", "cfo_hz")
    return MEASUREMENTS.rows(
        len(truth),
        **{name: truth[name] for name in copied},
        **own,
        cell=0,
        n_ssb=1,
        block_start=truth["sample"],
        burst_sample=truth["sample"] - lead_s * radio.sample_rate_hz,
        offset_hz=truth["ssb_frequency_hz"] - radio.center_frequency_hz,
        drift_ppm=radio.clock_error_ppm,
        sinr_db=truth["snr_db"],
    )


@pytest.fixture(scope="session")
def identified():
    """The row of /cells of a scene's first cell. `changed` overrides columns of its rows."""

    def identify(scene, **changed):
        capture = SceneCapture(scene)
        rows = _true_rows(capture, (*scene.nr, *scene.lte)[0])
        for name, value in changed.items():
            rows[name] = value
        identifier = Identifier(capture)
        identifier.observe(rows)
        shared = {name: rows[0][name] for name in ("rat", "mib", "pattern", "ssb_frequency_hz")}
        return identifier.identify(CELLS.rows(1, cell=0, **shared))[0]

    return identify
