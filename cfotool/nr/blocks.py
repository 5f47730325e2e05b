"""Measure one carrier block by block, tracking each cell from one to the next."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from cfotool.arrays import FloatArray, Rows
from cfotool.dsp.medians import medians
from cfotool.dsp.phasors import power
from cfotool.dsp.residual import Residual
from cfotool.nr.carrier import Carrier
from cfotool.nr.cell import Cell
from cfotool.nr.echoes import Path
from cfotool.nr.fit import Fit
from cfotool.nr.known_cells import KnownCells
from cfotool.nr.levels import RssiMeter
from cfotool.nr.measure import floor_db, measure
from cfotool.nr.phase import block_gains
from cfotool.nr.rows import frequency_columns
from cfotool.nr.search import SEARCH_PERIOD_S
from cfotool.nr.sic import Separation, TrackedCell
from cfotool.nr.standard.layout import SSB
from cfotool.receiver.blocks import Block, BlockRows, crowd_warning
from cfotool.receiver.burst_timing import HALF_FRAMES
from cfotool.results.radio_tables import FLOORS
from cfotool.settings import Settings

DISCOVERY_S = 0.2  # of evidence in the first search of a residual, and half of it in later ones
# A block serves for that search if it is this many times as long: a shorter one loses over 0.5 dB,
# and a longer one takes more time than fitting the block a second time would.
DISCOVERY_LENGTHS = (0.9, 1.5)
EDGE_SLACK = 0.01  # of the time between searches, since block edges move to miss the bursts
DEAD_POWER = 1e-25  # under the rounding of any sample format
PILOT_SHARE = 0.4  # of an SSB's elements, which are the same in every burst


class _Meter(ABC):
    def __init__(self, carrier: Carrier, settings: Settings) -> None:
        self._carrier, self._settings = carrier, settings
        self._known, self._warnings = KnownCells(carrier), tuple[str, ...]()

    def measure(self, block: Block) -> BlockRows:
        separations = self._fit(block, has_new=self._known.take_up(block))
        tracked = [each for cells in separations for each in cells.tracked]
        self._known.keep(tracked)
        rows, channels = self._rows(separations)
        rows["block_start"] = channels["block_start"] = block.start
        floor = self._floor(block, tracked)
        return BlockRows(rows, channels, floor, self._warnings, block_gains(separations))

    @abstractmethod
    def _fit(self, block: Block, has_new: bool) -> list[Separation]:
        """The cells fitted to the block, together or each alone."""

    @abstractmethod
    def _interference(self, fit: Fit) -> FloatArray:
        """The power, in each of the strongest cell's SSBs, of what hides a weaker one."""

    def _separation(self, cells: list[Cell], start: float, stop: float) -> Separation:
        rate = self._settings.detect.false_alarm_rate
        return Separation(self._carrier, self._residual(start, stop), cells, rate)

    def _residual(self, start: float, stop: float) -> Residual:
        return self._carrier.residual(start / self._carrier.ratio, stop / self._carrier.ratio)

    def _rows(self, separations: list[Separation]) -> tuple[Rows, Rows]:
        method, rssi = self._settings.estimate.method or "ml", RssiMeter(self._carrier)
        return measure(self._carrier, _by_cell(separations), rssi, method)

    def _floor(self, block: Block, tracked: list[TrackedCell]) -> Rows:
        if fit := next((each.fit for each in tracked if each.fit), None):
            valid, levels = fit.replica.occasions.valid, self._interference(fit)
            # At the quietest antenna that hears anything.
            usual = medians(levels[valid].T).tolist()
            live = [each for each in usual if each > DEAD_POWER]
            noise = min(live, default=max(usual))
            antennas = max(sum(each < 2 * noise for each in live), 1)
            observations = int(valid.sum(axis=1).max()) * antennas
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
        fitted, cells = [], self._known.cells
        for cell in cells:
            # With nothing cancelled, a PSS that another cell sends too is left out.
            shared = sum(other.pci % 3 == cell.pci % 3 for other in cells) > 1
            cell = replace(cell, pss_gain=0.0 if shared else cell.pss_gain or 1.0)
            fitted.append(self._separation([cell], block.start, block.stop))
            fitted[-1].settle(thorough=True)
        return fitted

    def _interference(self, fit: Fit) -> FloatArray:
        return fit.grid.powers

    def _rows(self, separations: list[Separation]) -> tuple[Rows, Rows]:
        rows, channels = super()._rows(separations)
        rows["sinr_after_sic_db"] = np.nan
        # Pilots alone meet the same interference in every burst, so it does not average out.
        for cell in (alone.tracked[0].cell for alone in separations[1:]):
            if cell.mib is None and (own := rows["pci"] == cell.pci).any():
                rows["cfo_std_hz"][own] *= rows["n_ssb"][own].sum() ** 0.5
        if len(separations) > 1:  # the neighbours' pilots disturb every SSB alike
            rows["rsrp_std_db"] *= np.sqrt(1 + PILOT_SHARE * (rows["n_ssb"] - 1))
        return rows, channels


class SicMeter(_Meter):
    """Fits the cells together, and searches their residual now and then, and when one is lost."""

    _next_search = 0.0

    def _fit(self, block: Block, has_new: bool) -> list[Separation]:
        if has_new:
            return [self._discover(block, DISCOVERY_S)]
        if block.start < self._next_search or not self._known.cells:
            cells = self._separation(self._known.cells, block.start, block.stop)
            cells.track()
            if not self._known.misses_any(cells.tracked):
                return [cells]
        return [self._discover(block, DISCOVERY_S / 2)]

    def _interference(self, fit: Fit) -> FloatArray:
        return fit.channels.noise

    def _discover(self, block: Block, length_s: float) -> Separation:
        """Separate a block, after a search for new cells over about `length_s` from its start."""
        rate_hz, (start, stop) = self._carrier.stretch.sample_rate_hz, (block.start, block.stop)
        interval = (self._settings.detect.search_interval_s + DISCOVERY_S / 2) * rate_hz
        self._next_search = start + (1 - EDGE_SLACK) * interval
        wanted, max_cells = (
            min(start + length_s * rate_hz, block.run_stop),
            self._settings.sic.max_cells,
        )
        suits = DISCOVERY_LENGTHS[0] <= (stop - start) / (wanted - start) <= DISCOVERY_LENGTHS[1]
        cells = self._separation(self._known.cells, start, stop if suits else wanted)
        if cells.discover(max_cells, for_measuring=suits):
            self._warnings = (crowd_warning(max_cells),)
        if not suits or stop < block.run_stop:
            cells.learn_paths()
        if not suits:
            cells = self._separation([each.cell for each in cells.tracked], start, stop)
            cells.settle()
        return cells


def _by_cell(separations: list[Separation]) -> list[list[Path]]:
    """Each detected cell's paths, strongest first."""
    fitted = [
        (each, kept, cells.residual)
        for cells in separations
        for each, kept in zip(cells.tracked, cells.kept_shares(), strict=True)
    ]
    groups: list[list[Path]] = []
    for each, kept, residual in sorted(fitted, key=lambda entry: -entry[0].level):
        if each.fit and each.level:
            own = next((paths for paths in groups if _is_one_cell(paths[0].cell, each.cell)), None)
            if own is None:
                groups.append(own := [])
            own.append(Path(each.cell, each.fit, kept, each.detected, residual))
    return groups


def _is_one_cell(one: Cell, other: Cell) -> bool:
    """Two cells may share a PCI and their timing, but not their frame numbers too."""
    if not one.is_path_of(other):
        return False
    steps = one.timing.steps(np.zeros(1, int), other.timing.burst + other.timing.beam_starts[:1])
    apart = one.timing.indices(steps) - other.timing.indices(np.zeros(1, int))
    return one.mib is None or other.mib is None or not apart[0] % HALF_FRAMES
