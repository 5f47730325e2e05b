"""estimate: measure each detected cell as it is received, with the others as interference."""

from __future__ import annotations

from cfotool.receiver.interface import Findings
from cfotool.results.radio_tables import BLOCKS, BURSTS, CHANNELS, FLOORS, MEASUREMENTS
from cfotool.stages.stage import Inputs, Stage


def estimate(given: Inputs) -> Findings:
    """A CFO and levels for each cell, beam and block of one stretch, and a channel for each SSB."""
    return given.receiver.estimate(given.rows(BLOCKS), given.rows(BURSTS))


ESTIMATE = Stage(estimate, reads=(BLOCKS, BURSTS), writes=(MEASUREMENTS, CHANNELS, FLOORS))
