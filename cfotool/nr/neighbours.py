"""Where in a residual to search for more cells: at, and around, the bursts of the known ones."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import filterfalse, islice

import numpy as np

from cfotool.dsp.residual import Residual
from cfotool.nr.carrier import Carrier
from cfotool.nr.cell import ECHO_SAMPLES, WIDEST_WINDOW, Cell
from cfotool.nr.search import (
    DEEP,
    NEIGHBOUR_CFO_HZ,
    REACH,
    Candidate,
    neighbour_candidates,
    pss_filter,
    read_sss,
    repeats,
)
from cfotool.nr.standard.layout import DEFAULT_PERIOD, SSB

MAX_NEIGHBOURS = 8  # in one search; the rest show better once these are cancelled
MAX_ECHOES = 3  # with FFT windows of their own; each costs as much as a cell
PSS_FALSE_ALARMS = 1.0  # peaks of noise that a search passes on to the SSS
MAX_PEAKS = 6  # of a search, whose SSS is read; the next round takes the rest


def synchronous(
    carrier: Carrier, residual: Residual, cells: list[Cell], known: Callable[[Candidate], bool]
) -> Iterator[tuple[Candidate, Cell]]:
    """Candidates whose SSBs lie on those of a reference cell, each with that cell."""
    for reference in _references(cells):
        if occasions := carrier.occasions(reference.timing, residual):
            found = neighbour_candidates(carrier, residual, reference.cfo_hz, occasions)
            new = list(islice(filterfalse(known, found), MAX_NEIGHBOURS))
            yield from ((candidate, reference) for candidate in new)


def overlapping(
    carrier: Carrier, residual: Residual, cells: list[Cell]
) -> Iterator[tuple[Candidate, Cell]]:
    """Candidates out of step with the known cells, whose SSBs those partly cover."""
    matched = pss_filter(carrier.point.scs_hz, carrier.rate_hz, NEIGHBOUR_CFO_HZ, DEEP)
    for reference in _references(cells):
        timing, offset_hz = reference.timing, reference.cfo_hz - carrier.tuning_hz
        first = timing.burst + timing.beam_starts[0] - SSB.length
        length = float(np.ptp(timing.beam_starts)) + 2 * SSB.length
        starts = repeats(carrier, residual, first + length / 2) - round(length / 2)
        if not len(starts):
            continue
        peaks = matched.peaks(residual.read, starts, length, [offset_hz], PSS_FALSE_ALARMS)
        bodies = ((starts[0] + peak.sample, peak) for peak in peaks)
        apart = [each for each in bodies if abs(timing.lateness(each[0] - SSB.prefix)) > REACH]
        for body, peak in apart[:MAX_PEAKS]:
            for candidate in read_sss(carrier, residual, body, peak.symbol, reference.cfo_hz):
                yield candidate, reference


def is_known(candidate: Candidate, cells: list[Cell]) -> bool:
    """Whether it is a known cell's own residue, or one more echo than is worth fitting."""
    late = [cell.timing.lateness(candidate.start) for cell in cells if cell.pci == candidate.pci]
    echoes = sum(abs(each) < ECHO_SAMPLES for each in late)
    return echoes > MAX_ECHOES or any(WIDEST_WINDOW[0] <= each <= WIDEST_WINDOW[1] for each in late)


def _references(cells: list[Cell]) -> list[Cell]:
    """Cells with periods of 20 ms or more that between them cover every cell's bursts."""
    references: list[Cell] = []
    for cell in cells:
        for phase in range(0, DEFAULT_PERIOD, cell.timing.period):
            timing = replace(
                cell.timing,
                period=max(cell.timing.period, DEFAULT_PERIOD),
                burst=cell.timing.burst + phase * cell.timing.half_frame_samples,
                half_frame=cell.timing.half_frame + phase,
            )
            if not any(each.timing.covers(timing, REACH) for each in references):
                references.append(replace(cell, timing=timing))
    return references
