"""sic: cancel the known cells, search what is left, and measure each cell without the others."""

from __future__ import annotations

from cfotool.receiver.interface import Findings
from cfotool.results.radio_tables import BLOCKS, BURSTS
from cfotool.stages.estimate import ESTIMATE
from cfotool.stages.stage import Inputs, Stage


def sic(given: Inputs) -> Findings:
    """The tables of estimate for one stretch, with the cells that only cancellation reveals."""
    return given.receiver.sic(given.rows(BLOCKS), given.rows(BURSTS))


SIC = Stage(sic, ESTIMATE.reads, ESTIMATE.writes, effort=2.0, replaces="estimate")
