"""Measure one carrier block by block, tracking each cell from one to the next."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from cfotool.arrays import FloatArray, Rows
from cfotool.dsp.phasors import power
from cfotool.dsp.residual import Residual
from cfotool.nr.carrier import Carrier
from cfotool.nr.cell import ECHO_SAMPLES, Cell
from cfotool.nr.fit import Fit
from cfotool.nr.measure import Measured, floor_db, measure, merge_echoes
from cfotool.nr.phase import block_gains
from cfotool.nr.rows import cell_of, frequency_columns
from cfotool.nr.search import SEARCH_PERIOD_S
from cfotool.nr.sic import Separation, TrackedCell
from cfotool.nr.standard.layout import SSB
from cfotool.receiver.blocks import Block, BlockRows
from cfotool.results.radio_tables import FLOORS
from cfotool.settings import Settings

DISCOVERY_S = 0.2  # of evidence in the first search of a residual, and half of it in later ones
# A block serves for that search if it is this many times as long: a shorter one loses over 0.5 dB,
# and a longer one takes more time than fitting the block a second time would.
DISCOVERY_LENGTHS = (0.9, 1.5)
EDGE_SLACK = 0.01  # of the time between searches, since block edges move to miss the bursts
FORGET_S = 1.0  # undetected for so long, a cell is left to be found again


class _Meter(ABC):
    def __init__(self, carrier: Carrier, settings: Settings) -> None:
        self._carrier, self._settings = carrier, settings
        self._cells: list[Cell] = []  # strongest first
        self._silent: list[Cell] = []  # those not detected in their last block

    def measure(self, block: Block) -> BlockRows:
        oldest = block.start / self._carrier.ratio - FORGET_S * self._carrier.rate_hz
        self._cells = [cell for cell in self._cells if cell.timing.burst > oldest]
        separations = self._fit(block, has_new=self._adopt(block.bursts))
        fitted = [(each, cells.residual) for cells in separations for each in cells.tracked]
        tracked = [each for each, _ in fitted]
        self._cells = [each.cell for each in tracked]
        self._silent = [each.cell for each in tracked if each.fit and not each.level]
        found = self._rows(fitted)
        found.measurements["block_start"] = found.channels["block_start"] = block.start
        floor = self._floor(block, tracked)
        return BlockRows(found.measurements, found.channels, floor, gains=block_gains(separations))

    @abstractmethod
    def _fit(self, block: Block, has_new: bool) -> list[Separation]:
        """The cells fitted to the block, together or each alone."""

    @abstractmethod
    def _interference(self, fit: Fit) -> FloatArray:
        """The power, in each of the strongest cell's SSBs, of what hides a weaker one."""

    def _adopt(self, bursts: Rows) -> bool:
        """Take up the cells of /bursts that are not being tracked already; says if any is new."""
        before = len(self._cells)
        for row in bursts:
            cell = cell_of(self._carrier, row)
            same = [known for known in self._cells if _is_same(known, cell)]
            period = cell.timing.period
            if all(known in self._silent or known.timing.period > period for known in same):
                self._cells = [*(known for known in self._cells if known not in same), cell]
        return len(self._cells) > before

    def _separation(self, cells: list[Cell], start: float, stop: float) -> Separation:
        rate = self._settings.detect.false_alarm_rate
        return Separation(self._carrier, self._residual(start, stop), cells, rate)

    def _residual(self, start: float, stop: float) -> Residual:
        return self._carrier.residual(start / self._carrier.ratio, stop / self._carrier.ratio)

    def _rows(self, fitted: list[tuple[TrackedCell, Residual]]) -> Measured:
        carrier, method = self._carrier, self._settings.estimate.method or "ml"
        parts = [
            measure(carrier, residual, each.cell, each.fit, each.detected, method)
            for each, residual in fitted
            if each.fit and each.level
        ]
        return merge_echoes(parts, carrier.ratio, carrier.stretch.sample_rate_hz)

    def _floor(self, block: Block, tracked: list[TrackedCell]) -> Rows:
        if fit := next((each.fit for each in tracked if each.fit), None):
            valid, levels = fit.replica.occasions.valid, self._interference(fit)
            noise = float(np.median(levels[valid]))
            observations = int(valid.sum(axis=1).max()) * levels.shape[2]
        else:
            residual = self._residual(block.start, block.stop)
            samples = residual.read(residual.start, SSB.length)
            noise = float(power(samples).mean()) / SSB.fft_size
            bursts = (residual.stop - residual.start) / self._carrier.rate_hz / SEARCH_PERIOD_S
            observations = max(round(bursts), 1) * len(samples)
        return FLOORS.rows(
            1,
            **frequency_columns(self._carrier.point),
            block_start=block.start,
            time_s=block.time_s,
            floor_db=floor_db(noise, observations, self._settings.detect.false_alarm_rate),
        )


class EstimateMeter(_Meter):
    """Fits each cell with the others present."""

    def _fit(self, block: Block, has_new: bool) -> list[Separation]:
        fitted = []
        for cell in self._cells:
            # With nothing cancelled, a PSS that another cell sends too is left out.
            shared = sum(other.pci % 3 == cell.pci % 3 for other in self._cells) > 1
            cell = replace(cell, pss_gain=0.0 if shared else cell.pss_gain or 1.0)
            alone = self._separation([cell], block.start, block.stop)
            alone.settle(thorough=True)
            fitted.append(alone)
        return fitted

    def _interference(self, fit: Fit) -> FloatArray:
        return fit.grid.powers

    def _rows(self, fitted: list[tuple[TrackedCell, Residual]]) -> Measured:
        found = super()._rows(fitted)
        rows = found.measurements
        rows["sinr_after_sic_db"] = np.nan
        # Pilots alone meet the same interference in every burst, so it does not average out.
        for cell in (each.cell for each, _ in fitted[1:] if each.cell.mib is None):
            if (own := rows["pci"] == cell.pci).any():
                rows["cfo_std_hz"][own] *= rows["n_ssb"][own].sum() ** 0.5
        return found


class SicMeter(_Meter):
    """Fits the cells together, and now and then searches their residual for more."""

    _next_search = 0.0

    def _fit(self, block: Block, has_new: bool) -> list[Separation]:
        if has_new or (self._cells and block.start >= self._next_search):
            cells = self._discover(block, DISCOVERY_S / (1 if has_new else 2))
        else:
            cells = self._separation(self._cells, block.start, block.stop)
            cells.track()
        return [cells]

    def _interference(self, fit: Fit) -> FloatArray:
        return fit.channels.noise

    def _discover(self, block: Block, length_s: float) -> Separation:
        """Separate a block, after a search for new cells over about `length_s` from its start."""
        rate_hz, (start, stop) = self._carrier.stretch.sample_rate_hz, (block.start, block.stop)
        interval = (self._settings.detect.search_interval_s + DISCOVERY_S / 2) * rate_hz
        self._next_search = start + (1 - EDGE_SLACK) * interval
        wanted = min(start + length_s * rate_hz, block.run_stop)
        suits = DISCOVERY_LENGTHS[0] <= (stop - start) / (wanted - start) <= DISCOVERY_LENGTHS[1]
        cells = self._separation(self._cells, start, stop if suits else wanted)
        cells.discover(self._settings.sic.max_cells, for_measuring=suits)
        if not suits:
            cells = self._separation([each.cell for each in cells.tracked], start, stop)
            cells.settle()
        return cells


def _is_same(one: Cell, other: Cell) -> bool:
    pairs = (one.timing, other.timing), (other.timing, one.timing)
    return one.pci == other.pci and any(a.covers(b, ECHO_SAMPLES) for a, b in pairs)
