"""Successive cancellation: fit all known cells together, search what is left, and repeat."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from cfotool.arrays import BoolArray
from cfotool.dsp.phasors import power
from cfotool.dsp.residual import Residual
from cfotool.nr.acquire import Acquirer
from cfotool.nr.carrier import Carrier
from cfotool.nr.cell import ECHO_SAMPLES, WIDEST_WINDOW, Cell
from cfotool.nr.fit import CellFit
from cfotool.nr.looks import DemodulatedGrid
from cfotool.nr.review import ECHO_FLOOR, reviewed
from cfotool.nr.search import (
    DEEP,
    MAX_NEIGHBOURS,
    NEIGHBOUR_CFO_HZ,
    REACH,
    Candidate,
    neighbour_candidates,
    pss_filter,
    read_sss,
    repeats,
)
from cfotool.nr.standard.layout import DEFAULT_PERIOD, SSB
from cfotool.nr.synchronise import with_mib, with_phase_rule

# Sweeps end when one changes the signals by less than this, over the noise.
SETTLED = 1.2  # with the paths known, the next would be some 10 dB smaller
SETTLED_WITHOUT_PATHS = 0.15  # those sweeps gain less
EXACT = 0.003  # the others are slow to give up their part of a weak cell that has just been found
CROWD = 4  # so many cells never settle in one sweep, so its CFOs would be wasted
FIRST_SWEEP_CELLS = 8  # weaker ones are lost in the errors of the first sweep, so they skip it
SECOND_SWEEP_CELLS = 4  # the first sweep leaves the others within reach of the third
MAX_SWEEPS = 8
MAX_REVIEWS = 4
MAX_ROUNDS = 12
MAX_ECHOES = 3
PSS_FALSE_ALARMS = 1.0
MAX_PEAKS = 6


@dataclass
class Member:
    """A cell among those being separated. With no SSB in the span, it has no fit."""

    cell: Cell
    fit: CellFit | None
    detected: BoolArray = field(default_factory=lambda: np.zeros(0, bool))  # of the fit's beams
    level: float = 0.0  # power of its strongest beam's strongest path, if any is detected

    def hear(self, looks: DemodulatedGrid, false_alarm_rate: float) -> None:
        self.detected = looks.p_values < false_alarm_rate
        self.level = float(power(looks.gains[self.detected]).mean(axis=(1, 2)).max(initial=0))


class Separation:
    """The cells of one span of a carrier, each fitted against what the others leave."""

    def __init__(
        self, carrier: Carrier, residual: Residual, cells: list[Cell], false_alarm_rate: float
    ) -> None:
        """`cells` should come strongest first."""
        self.carrier, self.residual, self._rate = carrier, residual, false_alarm_rate
        self.members = [Member(cell, CellFit.place(carrier, residual, cell)) for cell in cells]
        for _, fit in self._fitted()[:FIRST_SWEEP_CELLS]:
            fit.refit(keep_cfo=True, weighted=False)

    def settle(self, thorough: bool = False, exact: bool = False) -> list[Member]:
        """Refit until nothing moves, and mend models that prove wrong. Returns the members.

        Only a thorough review looks at faint echoes, the drift and the PSS's level.
        """
        for remaining in reversed(range(MAX_REVIEWS)):
            fits = self._fitted()
            familiar = all(fit.knows_paths for _, fit in fits)
            settled = EXACT if exact else SETTLED if familiar else SETTLED_WITHOUT_PATHS
            if len(fits) >= CROWD:
                self._second_sweep(brief=familiar and not thorough)
            for _ in range(MAX_SWEEPS):
                self.residual.refit_spurs()
                if sum(fit.refit() for _, fit in fits) < settled:
                    break
            stale = []
            for member, fit in fits:
                member.hear(fit.looks, self._rate)
                member.cell, differs = reviewed(fit, member.detected, fits[0][0].cell, thorough)
                stale += [member] * differs
            if not stale or not remaining:
                break
            for member in stale:
                self._place_again(member, member.cell)
        self.members.sort(key=lambda member: -member.level)
        return self.members

    def track(self) -> list[Member]:
        """Settle cells that are known, and keep their channels for learning their paths."""
        self.settle()
        for member, fit in self._fitted():
            member.cell = replace(member.cell, paths=fit.remember())
        return self.members

    def discover(self, max_cells: int, for_measuring: bool) -> list[Member]:
        """Settle, adding every cell that the residual proves and the MIBs that are missing."""
        before = len(self.members)
        for _ in range(MAX_ROUNDS):
            self.settle(thorough=True)
            completed = [self._complete(member, fit) for member, fit in self._fitted()]
            admitted = self._admit(self._neighbours(), max_cells)
            if not (any(completed) or admitted or self._admit(self._overlapping(), max_cells)):
                break
        else:
            self.settle(thorough=True)
        grown = len(self.members) > before
        if for_measuring and grown:
            self.settle(thorough=True, exact=True)
        # Only now: paths learned beside an unknown cell would hold on to a part of it.
        for member, fit in self._fitted():
            member.cell = replace(member.cell, paths=fit.learn(afresh=grown))
        return self.members

    def _second_sweep(self, brief: bool) -> None:
        """If brief, of only the cells that the first left out and those with the largest errors."""
        self.residual.refit_spurs()
        for rank, (_, fit) in enumerate(self._fitted()):
            if not brief or rank >= FIRST_SWEEP_CELLS:
                fit.refit(keep_cfo=True)
            elif rank < SECOND_SWEEP_CELLS:
                fit.refit(keep_cfo=True, weighted=False)

    def _fit(self, cell: Cell) -> CellFit | None:
        fit = CellFit.place(self.carrier, self.residual, cell)
        if fit is not None:
            fit.refit(keep_cfo=True)
        return fit

    def _place_again(self, member: Member, cell: Cell) -> None:
        if member.fit is not None:
            member.fit.release()
        member.cell, member.fit = cell, self._fit(cell)

    def _fitted(self) -> list[tuple[Member, CellFit]]:
        return [(member, member.fit) for member in self.members if member.fit is not None]

    def _complete(self, member: Member, fit: CellFit) -> bool:
        """Try again for what other cells may have hidden: the symbol phase, and the MIB."""
        if not member.level:
            return False
        cell, reference = member.cell, None if member is self.members[0] else self.members[0].cell
        ruled = with_phase_rule(fit, reference)
        if (ruled.symbol_phase_rad is None) != (cell.symbol_phase_rad is None):
            cell = replace(cell, cfo_hz=ruled.cfo_hz, symbol_phase_rad=ruled.symbol_phase_rad)
        elif cell.mib is None:
            cell = with_mib(cell, fit.looks)
            cell = member.cell if cell.mib is None else cell
        if cell is member.cell:
            return False
        self._place_again(member, cell)
        return True

    def _references(self) -> list[Cell]:
        """Timings 20 ms or more apart that between them hold every detected cell's bursts."""
        references: list[Cell] = []
        for member in self.members:
            cell = member.cell
            for phase in range(0, DEFAULT_PERIOD, cell.period) if member.level else ():
                reference = replace(
                    cell,
                    period=max(cell.period, DEFAULT_PERIOD),
                    burst=cell.burst + phase * cell.half_frame_samples,
                    half_frame=cell.half_frame + phase,
                )
                if not any(each.keeps_time_with(reference, REACH) for each in references):
                    references.append(reference)
        return references

    def _neighbours(self) -> Iterator[tuple[Candidate, Cell]]:
        for reference in self._references():
            if occasions := self.carrier.occasions(reference, self.residual):
                found = neighbour_candidates(self.carrier, self.residual, reference, occasions)
                new = [candidate for candidate in found if not self._is_known(candidate)]
                yield from ((candidate, reference) for candidate in new[:MAX_NEIGHBOURS])

    def _overlapping(self) -> Iterator[tuple[Candidate, Cell]]:
        """Cells out of step with the known ones, whose SSBs those partly cover."""
        carrier = self.carrier
        for reference in self._references():
            first = reference.burst + reference.beam_starts[0] - SSB.length
            length = np.ptp(reference.beam_starts) + 2 * SSB.length
            looks = repeats(carrier, self.residual, first + length / 2) - round(length / 2)
            matched = pss_filter(carrier.point.scs_hz, carrier.rate_hz, NEIGHBOUR_CFO_HZ, DEEP)
            offset_hz = reference.cfo_hz - carrier.tuning_hz
            if not len(looks):
                continue
            peaks = matched.peaks(self.residual.read, looks, length, [offset_hz], PSS_FALSE_ALARMS)
            bodies = ((looks[0] + peak.sample, peak) for peak in peaks)
            apart = [
                each for each in bodies if abs(reference.lateness(each[0] - SSB.prefix)) > REACH
            ]
            for body, peak in apart[:MAX_PEAKS]:
                for seen in read_sss(carrier, self.residual, body, peak.symbol, reference.cfo_hz):
                    yield seen, reference

    def _is_known(self, candidate: Candidate) -> bool:
        """Whether it is a known cell's own residue, or one more echo than is worth fitting."""
        same = [member.cell for member in self.members if member.cell.pci == candidate.pci]
        late = [cell.lateness(candidate.start) for cell in same]
        echoes = sum(abs(each) < ECHO_SAMPLES for each in late)
        return echoes > MAX_ECHOES or any(
            WIDEST_WINDOW[0] <= each <= WIDEST_WINDOW[1] for each in late
        )

    def _is_faint_echo(self, cell: Cell) -> bool:
        """What is left at a cell's symbol edges resembles that cell at other delays."""
        levels = [
            member.level
            for member in self.members
            if member.cell.pci == cell.pci and member.cell.keeps_time_with(cell, ECHO_SAMPLES)
        ]
        looks = DemodulatedGrid.take(self.carrier, self.residual, cell) if levels else None
        if looks is None:
            return False
        return bool(power(looks.gains).mean(axis=(1, 2)).max() < ECHO_FLOOR * max(levels))

    def _admit(self, candidates: Iterator[tuple[Candidate, Cell]], max_cells: int) -> bool:
        acquirer, before = Acquirer(self.carrier, self.residual, self._rate), len(self.members)
        for candidate, reference in candidates:
            if len(self.members) >= max_cells:
                break
            cell = None if self._is_known(candidate) else acquirer.acquire(candidate, reference)
            if cell is not None and not self._is_faint_echo(cell):
                self.members.append(Member(cell, self._fit(cell)))
        return len(self.members) > before
