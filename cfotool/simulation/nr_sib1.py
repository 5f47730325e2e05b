"""The SIB1 of a simulated NR cell: its settings, and the slots that hold it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from cfotool.arrays import ComplexArray, IntArray
from cfotool.dsp.phasors import phasor
from cfotool.nr.standard import pdcch, pdsch
from cfotool.nr.standard.coreset0 import (
    HALF_SUBFRAME_S,
    SLOT_SYMBOLS,
    Coreset,
    coreset_of,
    monitoring_occasion,
)
from cfotool.nr.standard.dci import Dci
from cfotool.receiver.burst_timing import HALF_FRAME_S
from cfotool.settings.field import setting
from cfotool.sib1 import nr_message
from cfotool.sib1.identity import CellIdentity
from cfotool.sib1.mib import NrMib
from cfotool.simulation.cell import Carrier, Cell, Pieces
from cfotool.simulation.nr_modulation import fft_size, half_subframe_prefixes, modulate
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


class _Slots:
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
                f"the PDSCH must hold {8 * len(self._payload)} to 3824 bits, with its DM-RS clear"
                " of the PDCCH. Change sib1.mcs, resource_blocks, time_allocation or"
                " dmrs_type_a_position."
            )
        slot %= 10 * coreset.subframe_slots
        grid = pdsch.transmit(coreset, pci, slot, allocation, self._payload)
        announcement = pdcch.transmit(coreset, pci, slot, symbol, cces, dci.pack(coreset.n_rb))
        grid[symbol + np.arange(coreset.symbols)] += announcement
        return grid

    def _occasion(self, beam: int) -> tuple[int, int]:
        return monitoring_occasion(self.coreset, self._sib1.search_space_zero, beam)


class Sib1Signal:
    """A piece for each slot and beam that has a SIB1."""

    def __init__(self, sib1: NrSib1, cell: Cell, beams: IntArray, carrier: Carrier) -> None:
        named = coreset_of(sib1.mib(carrier.scs_hz), carrier.scs_hz, carrier.frequency_hz)
        self._slots, self._beams, self._sfn = _Slots(sib1, named, cell.pci), beams, cell.sfn
        coreset = self._slots.coreset
        self._frequency_hz = carrier.frequency_hz + coreset.centre_hz
        self.slot_s = 2 * HALF_SUBFRAME_S / coreset.subframe_slots
        self._size = fft_size(coreset.subcarriers + 2 * abs(coreset.centre_hz) / coreset.scs_hz)
        self.rate_hz = self._size * coreset.scs_hz
        self.piece_samples = round(self.slot_s * self.rate_hz)
        self._prefixes = np.resize(half_subframe_prefixes(self._size, coreset.scs_hz), SLOT_SYMBOLS)

    def beams(self, number: int) -> list[int]:
        """Those that send in a slot, counted from the scene's start."""
        slot = self._slot(number)
        return [beam for beam in self._beams.tolist() if self._slots.holds(slot, beam)]

    def pieces(self, from_s: float, to_s: float) -> Pieces | None:
        numbers = range(math.ceil(from_s / self.slot_s), math.ceil(to_s / self.slot_s))
        sent = [(number, beam) for number in numbers for beam in self.beams(number)]
        if not sent:
            return None
        grids = np.stack([self._slots.grid(self._slot(number), beam) for number, beam in sent])
        start_s, beams = np.array(sent)[:, 0] * self.slot_s, np.array(sent)[:, 1]
        samples = modulate(
            grids, self._size, self._prefixes, start_s, self.rate_hz, self._frequency_hz
        )
        # From around the CORESET's centre to around the SSB's.
        in_subframe_s = np.rint(start_s / self.slot_s) % (1e-3 / self.slot_s) * self.slot_s
        times_s = in_subframe_s[:, None] + np.arange(self.piece_samples) / self.rate_hz
        return Pieces(start_s, beams, samples * phasor(self._slots.coreset.centre_hz * times_s))

    def _slot(self, number: int) -> int:
        return number + round(self._sfn * 2 * HALF_FRAME_S / self.slot_s)
