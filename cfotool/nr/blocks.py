"""Measure one carrier block by block, carrying each cell's state from one to the next."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from cfotool.arrays import Rows
from cfotool.dsp.phasors import power
from cfotool.dsp.residual import Residual
from cfotool.nr.carrier import Carrier
from cfotool.nr.cell import ECHO_SAMPLES, Cell
from cfotool.nr.measure import Measured, floor_db, measure, merge_echoes
from cfotool.nr.rows import cell_of, frequency_columns
from cfotool.nr.search import SEARCH_PERIOD_S
from cfotool.nr.separate import Member, Separation
from cfotool.nr.standard.layout import SSB
from cfotool.results.radio_tables import FLOORS
from cfotool.settings import Settings

DISCOVERY_S = 0.2  # of evidence in the first search of a residual, and half of it in later ones
FORGET_S = 1.0  # unheard for so long, a cell is left to be found again


@dataclass
class BlockMeter:
    carrier: Carrier
    settings: Settings
    cancel: bool
    _cells: list[Cell] = field(default_factory=list)  # strongest first
    _silent: list[Cell] = field(default_factory=list)  # those not detected in their last block

    def measure(self, blocks: Rows, bursts: Rows) -> Iterator[tuple[Measured, Rows]]:
        """Each block's measurements and its row of /floors."""
        rate_hz = self.carrier.stretch.sample_rate_hz
        interval = (self.settings.detect.search_interval_s + DISCOVERY_S / 2) * rate_hz
        for run in np.split(blocks, np.flatnonzero(blocks["after_gap"][1:] > 0) + 1):
            self._cells, self._silent, due = [], [], 0.0
            for block in run:
                start, stop = int(block["block_start"]), int(block["block_stop"])
                self._forget(start / self.carrier.ratio)
                new = self._adopt(bursts[bursts["block_start"] == start])
                if not self.cancel:
                    members = [self._alone(cell, start, stop) for cell in self._cells]
                elif new or (self._cells and start >= due):
                    due = start + 0.99 * interval
                    wanted = start + DISCOVERY_S * rate_hz / (1 if new else 2)
                    members = self._discover(start, stop, min(wanted, run["block_stop"][-1]))
                else:
                    members = self._separation(self._cells, start, stop).track()
                self._cells = [member.cell for member in members]
                self._silent = [each.cell for each in members if each.fit and not each.level]
                yield self._rows(members, start), self._floor(block, members)

    def _residual(self, start: float, stop: float) -> Residual:
        return self.carrier.residual(start / self.carrier.ratio, stop / self.carrier.ratio)

    def _forget(self, now: float) -> None:
        oldest = now - FORGET_S * self.carrier.rate_hz
        self._cells = [cell for cell in self._cells if cell.burst > oldest]

    def _adopt(self, bursts: Rows) -> bool:
        """Take up the detected cells that are not being detected already; says if any is new."""
        before = len(self._cells)
        for row in bursts[np.argsort(-bursts["rsrp_db"], kind="stable")]:
            cell = cell_of(self.carrier, row)
            same = [
                known
                for known in self._cells
                if known.pci == cell.pci
                and (
                    known.keeps_time_with(cell, ECHO_SAMPLES)
                    or cell.keeps_time_with(known, ECHO_SAMPLES)
                )
            ]
            if all(known in self._silent or known.period > cell.period for known in same):
                self._cells = [*(known for known in self._cells if known not in same), cell]
        return len(self._cells) > before

    def _separation(self, cells: list[Cell], start: float, stop: float) -> Separation:
        residual = self._residual(start, stop)
        return Separation(self.carrier, residual, cells, self.settings.detect.false_alarm_rate)

    def _discover(self, start: int, stop: int, wanted: float) -> list[Member]:
        """Separate a block, after a search for new cells from its start to about `wanted`."""
        suits = 0.9 <= (stop - start) / (wanted - start) <= 1.5
        search = self._separation(self._cells, start, stop if suits else wanted)
        members = search.discover(self.settings.sic.max_cells, for_measuring=suits)
        if suits:
            return members
        return self._separation([member.cell for member in members], start, stop).settle()

    def _alone(self, cell: Cell, start: int, stop: int) -> Member:
        """Fit a cell with nothing cancelled, and so without a PSS that another cell sends too."""
        shared = sum(other.pci % 3 == cell.pci % 3 for other in self._cells) > 1
        cell = replace(cell, pss_gain=0.0 if shared else cell.pss_gain or 1.0)
        return self._separation([cell], start, stop).settle(thorough=True)[0]

    def _rows(self, members: list[Member], block_start: int) -> Measured:
        method = self.settings.estimate.method or "ml"
        parts = [
            measure(member.fit, member.cell, member.detected, method)
            for member in members
            if member.fit is not None and member.level
        ]
        found = merge_echoes(parts, self.carrier.ratio, self.carrier.stretch.sample_rate_hz)
        found.measurements["block_start"] = found.channels["block_start"] = block_start
        if not self.cancel:
            rows = found.measurements
            rows["sinr_after_sic_db"] = np.nan
            # Pilots alone meet the same interference in every burst, so it does not average out.
            for cell in (each.cell for each in members[1:] if each.cell.mib is None):
                if (own := rows["pci"] == cell.pci).any():
                    rows["cfo_std_hz"][own] *= rows["n_ssb"][own].sum() ** 0.5
        return found

    def _floor(self, block: Rows, members: list[Member]) -> Rows:
        fit = next((member.fit for member in members if member.fit is not None), None)
        if fit is None:
            residual = self._residual(int(block["block_start"]), int(block["block_stop"]))
            samples = residual.read(residual.start, SSB.length)
            noise = float(power(samples).mean()) / SSB.fft_size
            bursts = (residual.stop - residual.start) / self.carrier.rate_hz / SEARCH_PERIOD_S
            looks = max(round(bursts), 1) * len(samples)
        else:
            # Without cancellation the strongest cell is itself what hides the others.
            levels = fit.noise if self.cancel else fit.looks.powers
            noise = float(np.median(levels[fit.occasions.valid]))
            looks = int(fit.occasions.valid.sum(axis=1).max()) * fit.noise.shape[2]
        return FLOORS.rows(
            1,
            **frequency_columns(self.carrier.point),
            block_start=block["block_start"],
            time_s=block["time_s"],
            floor_db=floor_db(noise, looks, self.settings.detect.false_alarm_rate),
        )
