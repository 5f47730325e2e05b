"""The SIB1 of a simulated NR cell: its settings, and the grids of the slots that hold it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from cfotool.arrays import ComplexArray
from cfotool.nr.standard import pdcch, pdsch
from cfotool.nr.standard.coreset0 import Coreset, monitoring_occasion
from cfotool.nr.standard.dci import Dci
from cfotool.settings.field import setting
from cfotool.sib1 import nr_message
from cfotool.sib1.identity import CellIdentity
from cfotool.sib1.mib import NrMib
from cfotool.simulation.sib1 import Sib1


@dataclass(frozen=True, kw_only=True)
class NrSib1(Sib1):
    tac: int = setting(1, "Tracking area code.", minimum=0, maximum=2**24 - 1)
    cell_identity: int = setting(1, "The cell's identity.", minimum=0, maximum=2**36 - 1)
    band: int = setting(78, "Band number.", minimum=1, maximum=1024)
    ssb_power_dbm: int = setting(15, "The SSB's power, as stated.", minimum=-60, maximum=50)
    period_s: float = setting(0.02, "Time between repeats.", choices=(0.02, 0.04, 0.08, 0.16))
    scs_common_hz: float | None = setting(
        None, "Subcarrier spacing of SIB1. Unset, the SSB's.", choices=(15e3, 30e3)
    )
    k_ssb: int = setting(0, "The SSB's subcarrier offset.", minimum=0, maximum=23)
    coreset_zero: int = setting(2, "Row of the CORESET 0 table.", minimum=0, maximum=15)
    search_space_zero: int = setting(
        4, "Row of the search space table; 4 begins 5 ms into the frame.", minimum=0, maximum=15
    )
    dmrs_type_a_position: int = setting(2, "First DM-RS symbol of a slot.", choices=(2, 3))
    aggregation_level: int = setting(8, "CCEs of the PDCCH.", choices=pdcch.AGGREGATION_LEVELS)
    time_allocation: int = setting(0, "Row of the default table, from 0.", minimum=0, maximum=15)
    resource_blocks: int = setting(12, "Width of the PDSCH.", minimum=1, maximum=96)
    interleaved: bool = setting(False, "Interleave the PDSCH's resource blocks.")
    mcs: int = setting(1, "Code rate of the PDSCH, as an MCS index.", minimum=0, maximum=9)
    versions: tuple[int, ...] = setting(
        (0, 2, 3, 1), "Redundancy versions, which are sent in turn.", minimum=0, maximum=3
    )

    @property
    def identity(self) -> CellIdentity:
        return replace(super().identity, ssb_power_dbm=self.ssb_power_dbm)

    def mib(self, ssb_scs_hz: float) -> NrMib:
        return NrMib(
            self.scs_common_hz or ssb_scs_hz,
            self.k_ssb,
            self.dmrs_type_a_position,
            self.coreset_zero,
            self.search_space_zero,
        )


class Sib1Slots:
    """Slots count from the start of frame 0. Raises ValueError where the settings do not fit."""

    def __init__(self, sib1: NrSib1, coreset: Coreset | None, pci: int) -> None:
        if coreset is None:
            raise ValueError("sib1.coreset_zero is reserved at these spacings. Give a lower one.")
        if sib1.aggregation_level > len(pdcch.bundles(coreset, pci)):
            raise ValueError("CORESET 0 is too small for sib1.aggregation_level. Give a lower one.")
        if sib1.resource_blocks > coreset.n_rb:
            raise ValueError(f"sib1.resource_blocks must be at most CORESET 0's {coreset.n_rb}.")
        if not sib1.versions:
            raise ValueError("sib1.versions is empty. List at least one, such as [0].")
        self.coreset, self._sib1, self._pci = coreset, sib1, pci
        self._period = round(sib1.period_s * 1e3) * coreset.subframe_slots
        self._payload = nr_message.compose(sib1.identity)
        for beam in (0, 1):  # whose PDCCHs may lie in different symbols
            self.grid(0, beam)

    def holds(self, slot: int, beam: int) -> bool:
        return slot % self._period == self._occasion(beam)[0]

    def grid(self, slot: int, beam: int) -> ComplexArray:
        """The PDCCH and PDSCH, shape (14, the CORESET's subcarriers)."""
        sib1, coreset, pci = self._sib1, self.coreset, self._pci
        version = sib1.versions[slot // self._period % len(sib1.versions)]
        blocks, cces = range(sib1.resource_blocks), range(sib1.aggregation_level)
        dci = Dci(blocks, sib1.time_allocation, sib1.interleaved, sib1.mcs, version)
        symbol, control = self._occasion(beam)[1], pdcch.subcarriers(coreset, pci, cces)
        allocation = pdsch.allocate(coreset, dci, sib1.dmrs_type_a_position, symbol, control)
        if allocation is None or allocation.block.bits < 8 * len(self._payload):
            raise ValueError(
                f"the PDSCH must hold {8 * len(self._payload)} to 3824 bits, after its PDCCH."
                " Change sib1.mcs, sib1.resource_blocks or sib1.time_allocation."
            )
        slot %= 10 * coreset.subframe_slots
        grid = pdsch.transmit(coreset, pci, slot, allocation, self._payload)
        announcement = pdcch.transmit(coreset, pci, slot, symbol, cces, dci.pack(coreset.n_rb))
        grid[symbol + np.arange(coreset.symbols)] += announcement
        return grid

    def _occasion(self, beam: int) -> tuple[int, int]:
        return monitoring_occasion(self.coreset, self._sib1.search_space_zero, beam)
