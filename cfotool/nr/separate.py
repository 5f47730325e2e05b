"""Successive cancellation: fit all known cells together, search what is left, and repeat."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from cfotool.arrays import BoolArray
from cfotool.dsp.phasors import power
from cfotool.dsp.residual import Residual
from cfotool.nr.acquire import Acquirer
from cfotool.nr.carrier import Carrier
from cfotool.nr.cell import ECHO_SAMPLES, WIDEST_SPAN, Cell
from cfotool.nr.fit import CellFit
from cfotool.nr.layout import DEFAULT_PERIOD, SSB
from cfotool.nr.looks import Looks
from cfotool.nr.review import ECHO_FLOOR, reviewed
from cfotool.nr.search import (
    MAX_NEIGHBOURS,
    WINDOW_REACH,
    WINDOW_SHIFTS,
    Sighting,
    pss_filter,
    read_sss,
    repeats,
    sight_neighbours,
)
from cfotool.nr.synchronise import synchronise, with_phase_rule

SETTLED = 0.3  # change in a sweep, over the noise; the next would be some 15 dB smaller
MAX_SWEEPS = 8
MAX_REVIEWS = 4
MAX_ROUNDS = 12
MAX_ECHOES = 3
PSS_STRAYS = 2.0
MAX_PEAKS = 12
NEIGHBOUR_CFO_HZ = 3e3  # cells share the receiver's error, and differ by Doppler shifts


@dataclass
class Member:
    """A cell among those being separated. With no SSB in the span, it has no fit."""

    cell: Cell
    fit: CellFit | None
    heard: BoolArray

    @property
    def level(self) -> float:
        """Power of its strongest beam's strongest path."""
        if self.fit is None or not self.heard.any():
            return 0.0
        return float(power(self.fit.looks.gains[self.heard]).mean(axis=(1, 2)).max())


class Separation:
    """The cells of one span of a carrier, each fitted against what the others leave."""

    def __init__(
        self, carrier: Carrier, residual: Residual, cells: list[Cell], false_alarm_rate: float
    ) -> None:
        """`cells` should come strongest first."""
        self.carrier, self.residual, self._rate = carrier, residual, false_alarm_rate
        self.members = [self._member(cell) for cell in cells]
        self._settle()

    def strongest_first(self) -> list[Member]:
        return sorted(self.members, key=lambda member: -member.level)

    def discover(self, max_cells: int) -> None:
        """Add every cell that the residual proves, and decode the MIBs that are missing."""
        for _ in range(MAX_ROUNDS):
            changed = self._complete()
            changed |= self._admit(self._neighbours(), max_cells)
            if not changed and not self._admit(self._overlapping(), max_cells):
                break
            self.members = self.strongest_first()
            self._settle()
        for member, fit in self._fitted():
            member.cell = replace(member.cell, paths=fit.learn())

    def _member(self, cell: Cell) -> Member:
        fit = CellFit.place(self.carrier, self.residual, cell)
        if fit is None:
            return Member(cell, None, np.zeros(0, bool))
        fit.refit(keep_cfo=True)
        return Member(cell, fit, np.zeros(len(fit.slots.beams), bool))

    def _replace(self, member: Member, cell: Cell) -> None:
        if member.fit is not None:
            member.fit.release()
        self.members[self._index(member)] = self._member(cell)

    def _index(self, member: Member) -> int:
        return next(index for index, each in enumerate(self.members) if each is member)

    def _fitted(self) -> list[tuple[Member, CellFit]]:
        return [(member, member.fit) for member in self.members if member.fit is not None]

    def _settle(self) -> None:
        for remaining in reversed(range(MAX_REVIEWS)):
            fits = self._fitted()
            for _ in range(MAX_SWEEPS):
                self.residual.refit_spurs()
                if sum(fit.refit() for _, fit in fits) < SETTLED:
                    break
            stale = []
            for member, fit in fits:
                member.heard = fit.looks.chances < self._rate
                member.cell, differs = reviewed(fit, member.heard)
                stale += [member] * differs
            if not stale or not remaining:
                return
            for member in stale:
                self._replace(member, member.cell)

    def _complete(self) -> bool:
        """Try again for what the other cells may have hidden: MIBs, and the symbol phase."""
        changed = False
        for member, fit in self._fitted():
            if not member.heard.any():
                continue
            cell = member.cell
            ruled = with_phase_rule(fit)
            if (ruled.symbol_phase_rad is None) != (cell.symbol_phase_rad is None):
                if not self._doubts_phase(member):
                    cell = replace(
                        cell, cfo_hz=ruled.cfo_hz, symbol_phase_rad=ruled.symbol_phase_rad
                    )
            if cell.mib is None:
                fit.release()
                decoded = synchronise(self.carrier, self.residual, cell, self._host_of(member))
                cell = cell if decoded.mib is None else decoded
                self._replace(member, cell)
            elif cell is not member.cell:
                self._replace(member, cell)
            changed |= cell is not member.cell
        if not changed:
            self._settle_if_replaced()
        return changed

    def _settle_if_replaced(self) -> None:
        for member, fit in self._fitted():
            if not member.heard.any():
                member.heard = fit.looks.chances < self._rate

    def _host_of(self, member: Member) -> Cell | None:
        strongest = self.strongest_first()[0]
        return None if strongest is member else strongest.cell

    def _doubts_phase(self, member: Member) -> bool:
        """A frequency that the strongest cell contradicts is wrong for the weak ones too."""
        host = self._host_of(member)
        weak_agrees = member.cell.symbol_phase_rad is not None
        return host is not None and host.symbol_phase_rad is not None and weak_agrees

    def _hosts(self) -> list[Cell]:
        """Timings 20 ms or more apart that between them hold every heard cell's bursts."""
        hosts: list[Cell] = []
        for member in self.strongest_first():
            cell = member.cell
            for phase in range(0, DEFAULT_PERIOD, cell.period) if member.heard.any() else ():
                host = replace(
                    cell,
                    period=max(cell.period, DEFAULT_PERIOD),
                    burst=cell.burst + phase * cell.half_frame_samples,
                    clock=cell.clock + phase,
                )
                reach = max(WINDOW_SHIFTS) + WINDOW_REACH
                if not any(each.keeps_time_with(host, reach) for each in hosts):
                    hosts.append(host)
        return hosts

    def _neighbours(self) -> Iterator[tuple[Sighting, Cell]]:
        for host in self._hosts():
            if slots := self.carrier.slots(host, self.residual):
                found = sight_neighbours(self.carrier, self.residual, host, slots)
                new = [sighting for sighting in found if not self._is_known(sighting)]
                yield from ((sighting, host) for sighting in new[:MAX_NEIGHBOURS])

    def _overlapping(self) -> Iterator[tuple[Sighting, Cell]]:
        """Cells out of step with the known ones, whose SSBs those partly cover."""
        carrier = self.carrier
        for host in self._hosts():
            first = host.burst + host.beam_starts[0] - SSB.length
            length = np.ptp(host.beam_starts) + 2 * SSB.length
            looks = repeats(carrier, self.residual, first + length / 2) - round(length / 2)
            matched = pss_filter(carrier.channel.scs_hz, carrier.rate_hz, NEIGHBOUR_CFO_HZ, True)
            offset_hz = host.cfo_hz - carrier.tuning_hz
            if not len(looks):
                continue
            peaks = matched.peaks(self.residual.read, looks, length, [offset_hz], PSS_STRAYS)
            for peak in peaks[:MAX_PEAKS]:
                body = looks[0] + peak.sample
                if seen := read_sss(carrier, self.residual, body, peak.symbol, host.cfo_hz):
                    yield seen, host

    def _is_known(self, sighting: Sighting) -> bool:
        """Whether it is a known cell's own residue, or one more echo than is worth fitting."""
        same = [member.cell for member in self.members if member.cell.pci == sighting.pci]
        late = [cell.lateness(sighting.start) for cell in same]
        echoes = sum(abs(each) < ECHO_SAMPLES for each in late)
        return echoes > MAX_ECHOES or any(WIDEST_SPAN[0] <= each <= WIDEST_SPAN[1] for each in late)

    def _is_faint_echo(self, cell: Cell) -> bool:
        """What is left at a cell's symbol edges resembles that cell at other delays."""
        levels = [
            member.level
            for member in self.members
            if member.cell.pci == cell.pci and member.cell.keeps_time_with(cell, ECHO_SAMPLES)
        ]
        looks = Looks.take(self.carrier, self.residual, cell) if levels else None
        if looks is None:
            return False
        return bool(power(looks.gains).mean(axis=(1, 2)).max() < ECHO_FLOOR * max(levels))

    def _admit(self, sightings: Iterator[tuple[Sighting, Cell]], max_cells: int) -> bool:
        acquirer, before = Acquirer(self.carrier, self.residual, self._rate), len(self.members)
        for sighting, host in sightings:
            if len(self.members) >= max_cells:
                break
            cell = None if self._is_known(sighting) else acquirer.acquire(sighting, host)
            if cell is not None and not self._is_faint_echo(cell):
                self.members.append(self._member(cell))
        return len(self.members) > before
