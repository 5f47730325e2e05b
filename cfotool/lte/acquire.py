"""Acquire cells: refine each candidate with its CRS, and prove it by the PBCH's CRC."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cfotool.arrays import ComplexArray
from cfotool.dsp.phasors import energy, power
from cfotool.dsp.significance import joint_p_value, p_value, whiten
from cfotool.estimators.cp_crs import SLOT_RATE_HZ, crs_cfo_hz
from cfotool.lte.cell import Cell
from cfotool.lte.fit import TINY_POWER, steering, without_outliers
from cfotool.lte.grid import DemodulatedGrid
from cfotool.lte.search import CFO_STEP_HZ, MAX_PEAKS, PSS_HALF_FRAMES, Search, pss_peaks, read_sss
from cfotool.lte.standard import pbch
from cfotool.lte.standard.layout import (
    FFT_SIZE,
    PORT_COUNTS,
)
from cfotool.lte.timing import best_line, delay_scores
from cfotool.lte.windows import View

CFO_AMBIGUITIES = (0, -1, 1, -2, 2)  # multiples of 2 kHz that the PSS's CFO leaves open
CRC_FALSE_ALARM_RATE = 5e-4  # that one of a candidate's 33 decodings passes a 16-bit CRC by chance
CRS_TRIALS = 100  # delays and CFOs, over which a candidate's CRS were made to fit
MAX_WHITENED_SUBFRAMES = 8  # whitening costs a degree of freedom each, of 48


def find_cells(view: View, search: Search, known: list[Cell]) -> Iterator[Cell]:
    """Cells other than the known ones whose MIB passes its CRC, in a view at 1.92 MS/s."""
    found: list[Cell] = []
    rejected: list[Cell] = []
    for peak in pss_peaks(view, search):
        candidate = read_sss(view, search, peak, [*known, *found])
        if candidate is None or any(_repeats(candidate, other) for other in rejected):
            continue
        if cell := acquire(view, search, candidate):
            found.append(cell)
            yield cell
        else:
            rejected.append(candidate)


def _repeats(candidate: Cell, other: Cell) -> bool:
    return other.is_same(candidate) and abs(other.cfo_hz - candidate.cfo_hz) < CFO_STEP_HZ / 2


def acquire(view: View, search: Search, candidate: Cell) -> Cell | None:
    """The cell with its timing, CFO and MIB, if the CRS are significant and a CRC passes."""
    subframes = candidate.occasions(search.start - FFT_SIZE, search.stop)
    early = subframes[: 2 * PSS_HALF_FRAMES]
    if not len(early):
        return None
    grid = _best_cfo(DemodulatedGrid(view, candidate, early))
    line = best_line(grid, delay_scores(grid)[0])
    grid = DemodulatedGrid(view, grid.cell.moved(line.subframe, line.delay, line.drift), subframes)
    trials = MAX_PEAKS * CRS_TRIALS * CRC_FALSE_ALARM_RATE
    if _crs_p_value(grid) * trials > search.false_alarm_rate or not len(grid.with_pbch):
        return None
    soft = {ports: grid.soft_bits(ports) for ports in PORT_COUNTS}
    decoded = pbch.decode(candidate.pci, candidate.mode, soft)
    if decoded is None:
        return None
    identity, sfn = decoded
    ahead = 10 * sfn - int(subframes[grid.with_pbch[0]])
    return replace(grid.cell, identity=identity, subframe=grid.cell.subframe + ahead)


def _best_cfo(grid: DemodulatedGrid) -> DemodulatedGrid:
    """The CRS give the CFO modulo 2 kHz. The right multiple fits the cell best."""
    matrix, taps = steering(grid.half, grid.delay_window)[0], []
    for port in grid.paired_ports:
        # Symbol by symbol: some of the CFOs still open make the two of a slot cancel.
        columns = grid.crs(port).columns
        pilots = _normalised_pilots(grid, port).reshape(-1, len(columns), 1, columns.shape[1])
        taps.append(pilots @ matrix[columns])
    slots = np.reshape(taps, (-1, 2, 2, matrix.shape[1]))
    slots *= np.sqrt(power(slots).mean(axis=(0, 1, 2)))  # favours the delays that hold paths
    fine_hz = np.nan_to_num(crs_cfo_hz(slots[:, 0], slots[:, 1])[0])
    cell = grid.cell
    cells = [
        cell.moved(cell.subframe, 0, cfo_hz=fine_hz + n * SLOT_RATE_HZ) for n in CFO_AMBIGUITIES
    ]
    grids = [DemodulatedGrid(grid.view, cell, grid.subframes) for cell in cells]
    return max(grids, key=lambda grid: delay_scores(grid)[0].sum(axis=0).max())


def _normalised_pilots(grid: DemodulatedGrid, port: int) -> ComplexArray:
    """A port's pilots (subframes, antennas, pilots) with no outliers and unit energy."""
    pilots = grid.pilots(port)
    pilots = without_outliers(pilots.reshape(*pilots.shape[:2], -1))
    return pilots / (np.sqrt(energy(pilots))[..., None] + np.float32(TINY_POWER))


def _crs_p_value(grid: DemodulatedGrid) -> float:
    """Probability that the pilots would fit so well if the cell were not there."""
    matrix, delays = steering(grid.half, grid.delay_window)
    p_values = []
    for port in grid.paired_ports:
        pilots = _normalised_pilots(grid, port)
        path = matrix[grid.crs(port).columns.ravel(), np.abs(delays).argmin()]
        for half in np.unique(grid.subframes % 10):
            same = pilots[grid.subframes % 10 == half].reshape(-1, len(path))[
                :MAX_WHITENED_SUBFRAMES
            ]
            share = energy(whiten(same) @ path) / len(path)
            p_values.append(p_value(share, len(same), len(path)))
    return joint_p_value(np.array(p_values))
