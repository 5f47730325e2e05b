"""The cells of a whole recording, kept as its stretches come in: their numbers and sums."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from cfotool.arrays import FloatArray, IntArray, Rows
from cfotool.dsp.phasors import decibels
from cfotool.receiver.burst_timing import HALF_FRAME_S, SAME_CELL_S, BurstTiming, burst_timings
from cfotool.receiver.interface import Findings
from cfotool.results.radio_tables import (
    BEAMS,
    BLOCKS,
    BURSTS,
    CELLS,
    GAPS,
    MEASUREMENTS,
    SIGNAL_COLUMNS,
)
from cfotool.stages.gaps import MEMORY_S, GapFinder

MAX_BEAMS = 8
_SUMS = ("n_ssb", "rsrp", "sinr", "cfo", "n_fine", "fine")


@dataclass(eq=False)
class _Cell:
    number: int
    row: Rows  # of /cells
    timing: BurstTiming
    epoch: int  # timing holds only within one: it counts segments and gaps
    level_db: float
    sums: FloatArray = field(default_factory=lambda: np.zeros((MAX_BEAMS, len(_SUMS))))
    seen_s: FloatArray = field(default_factory=lambda: np.full((MAX_BEAMS, 2), np.nan))


@dataclass(frozen=True)
class _Group:
    """Neighbouring rows of one cell in one block."""

    rows: Rows  # a view
    signal: tuple[float, ...]  # frequency, spacing and PCI
    timing: BurstTiming
    level_db: float


class CellList:
    def __init__(self, sample_rate_hz: float) -> None:
        self._rate_hz = sample_rate_hz
        self._cells: list[_Cell] = []
        self._by_signal: dict[tuple[float, ...], list[_Cell]] = defaultdict(list)
        self._epoch = 0
        self.gaps = GapFinder(sample_rate_hz)

    def observe(self, tables: dict[str, Rows]) -> Findings:
        """Number the cells in a stretch's tables and count the missing time, in place.

        Returns the stretch's /gaps.
        """
        blocks, bursts = tables[BLOCKS.name], tables[BURSTS.name]
        measured = tables.get(MEASUREMENTS.name)
        gaps, breaks = self.gaps.observe(blocks, bursts)
        for rows in (gaps, *tables.values()):
            self.gaps.missing.count_in(rows)
        detected = self._groups(bursts)
        others = self._groups(MEASUREMENTS.rows() if measured is None else measured)
        for start, is_break in zip(blocks["block_start"].tolist(), breaks, strict=True):
            self._epoch += is_break
            self._label(detected[start], "detect")
            self._label(others[start], "sic")
        if measured is None:
            self._add_detected(bursts, blocks)
        else:
            self._add_measured(measured)
        return Findings({GAPS.name: gaps})

    def summary(self) -> dict[str, Rows]:
        """/cells and /beams, from the measurements if there were any and else the detections."""
        cells, beams = [], []
        for cell in self._cells:
            detected = np.flatnonzero(np.isfinite(cell.seen_s[:, 0]))
            count, rsrp, sinr, cfo, n_fine, fine = cell.sums[detected].T
            own = BEAMS.rows(
                len(detected),
                **{name: cell.row[name] for name in ("cell", "pci", "ssb_frequency_hz", "rat")},
                beam=detected,
                n_ssb=np.rint(count),
                first_time_s=cell.seen_s[detected, 0],
                last_time_s=cell.seen_s[detected, 1],
                rsrp_db=decibels(rsrp / count),
                sinr_db=decibels(sinr / count),
            )
            row = cell.row.copy()
            row["n_beams"], row["n_ssb"] = len(own), np.rint(count.sum())
            if len(own):
                best = own[rsrp.argmax()]
                row["rsrp_db"], row["sinr_db"] = best["rsrp_db"], best["sinr_db"]
                row["first_time_s"] = own["first_time_s"].min()
                row["last_time_s"] = own["last_time_s"].max()
                row["cfo_hz"] = cfo.sum() / count.sum()
            if n_fine.any():
                row["cfo_fine_hz"] = fine.sum() / n_fine.sum()
            cells.append(row)
            beams.append(own)
        return {CELLS.name: CELLS.join(cells), BEAMS.name: BEAMS.join(beams)}

    def _groups(self, rows: Rows) -> dict[int, list[_Group]]:
        """The groups of each block."""
        times_s, known = rows["burst_sample"] / self._rate_hz, np.isfinite(rows["ssb_frequency_hz"])
        frequency_hz = np.where(known, rows["ssb_frequency_hz"], rows["offset_hz"])
        is_lte = rows["rat"] == b"lte"
        keys = np.stack([rows["block_start"], frequency_hz, rows["scs_hz"], rows["pci"], is_lte])
        other_signal = np.diff(keys, prepend=np.nan).any(axis=0)
        firsts = np.flatnonzero(other_signal | (np.abs(np.diff(times_s, prepend=0)) > SAME_CELL_S))
        timings = burst_timings(rows[firsts], self._rate_hz)
        spans = map(slice, firsts.tolist(), [*firsts[1:].tolist(), len(rows)])
        levels_db = np.fmax.reduceat(rows["rsrp_db"], firsts).tolist()
        groups = defaultdict(list)
        for key, span, timing, level_db in zip(
            keys[:, firsts].T.tolist(), spans, timings, levels_db, strict=True
        ):
            groups[int(key[0])].append(_Group(rows[span], tuple(key[1:]), timing, level_db))
        return groups

    def _timed(self, group: _Group) -> list[_Cell]:
        """The cells of the group's PCI whose timing still means something."""
        return [
            cell
            for cell in self._by_signal[group.signal]
            if cell.epoch == self._epoch and group.timing.time_s - cell.timing.time_s < MEMORY_S
        ]

    def _label(self, groups: list[_Group], found_by: str) -> None:
        for group in groups:
            timed, first = self._timed(group), group.rows[0]
            cell = next((each for each in timed if _same_timing(each.timing, group.timing)), None)
            if cell is None:
                free = (each for each in self._by_signal[group.signal] if each not in timed)
                cell = min(free, key=lambda each: abs(each.level_db - group.level_db), default=None)
            if cell is None:
                row = CELLS.rows(1, cell=len(self._cells), found_by=found_by, proof="correlation")
                cell = _Cell(len(self._cells), row, group.timing, self._epoch, group.level_db)
                self._cells.append(cell)
                self._by_signal[group.signal].append(cell)
            if cell.row["mib"][0] < 0 or first["period_s"] < cell.row["period_s"][0]:
                for name in SIGNAL_COLUMNS:
                    cell.row[name] = first[name]
                if first["mib"] >= 0:
                    cell.row["mib"], cell.row["proof"] = first["mib"], "crc"
            if found_by == "detect":
                cell.row["found_by"] = found_by
            cell.timing, cell.epoch, cell.level_db = group.timing, self._epoch, group.level_db
            group.rows["cell"] = cell.number

    def _add_measured(self, rows: Rows) -> None:
        levels = [np.nan_to_num(10 ** (rows[name] / 10)) for name in ("rsrp_db", "sinr_db")]
        fine = np.isfinite(rows["cfo_fine_hz"]), np.nan_to_num(rows["cfo_fine_hz"])
        sums = np.stack([np.ones(len(rows)), *levels, rows["cfo_hz"], *fine]) * rows["n_ssb"]
        self._add(rows["cell"], rows["beam"], rows["time_s"], sums.T)

    def _add_detected(self, bursts: Rows, blocks: Rows) -> None:
        """/bursts has one level and one count for all beams, so each beam gets an equal share."""
        row, beam = np.nonzero(bursts["beams"][:, None] >> np.arange(MAX_BEAMS) & 1)
        rows = bursts[row]
        count = rows["n_ssb"] / np.bincount(row)[row]
        level = np.nan_to_num(10 ** (rows["rsrp_db"] / 10))
        none = np.zeros(len(rows))
        sums = np.stack([np.ones(len(rows)), level, none, rows["cfo_hz"], none, none]) * count
        time_s = blocks["time_s"][np.searchsorted(blocks["block_start"], rows["block_start"])]
        self._add(rows["cell"], beam, time_s, sums.T)

    def _add(
        self, numbers: IntArray, beams: IntArray, time_s: FloatArray, sums: FloatArray
    ) -> None:
        for number in set(numbers.tolist()):
            cell, own = self._cells[number], numbers == number
            np.add.at(cell.sums, beams[own], sums[own])
            np.fmin.at(cell.seen_s[:, 0], beams[own], time_s[own])
            np.fmax.at(cell.seen_s[:, 1], beams[own], time_s[own])


def _same_timing(known: BurstTiming, timing: BurstTiming) -> bool:
    """Loose, since detect and sic may see different paths, or differ on the MIB."""
    cycle_s = min(known.period_s, timing.period_s)
    late_s = (timing.time_s - known.time_s + cycle_s / 2) % cycle_s - cycle_s / 2
    return abs(late_s) < HALF_FRAME_S / 50 or known.leads_to(timing)
