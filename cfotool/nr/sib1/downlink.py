"""The SIB1 transmissions of one NR cell, in the slots that its MIB gives for a beam."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cfotool.arrays import ComplexArray, IntArray, Rows
from cfotool.dsp.phasors import phasor
from cfotool.nr.sib1.candidates import MIN_SCORE, candidate_scores
from cfotool.nr.standard import pdcch
from cfotool.nr.standard.coreset0 import (
    PREFIX,
    SLOT_SYMBOLS,
    Coreset,
    coreset_of,
    monitoring_occasion,
)
from cfotool.sib1.identity import CellIdentity
from cfotool.sib1.mib import NrMib
from cfotool.sib1.moment import Demodulator, Moment
from cfotool.sib1.reading import Band, Transmission

MONITORED_SLOTS = 2


@dataclass(frozen=True)
class NrDownlink:
    mib: NrMib
    coreset: Coreset

    @classmethod
    def of(cls, row: Rows) -> NrDownlink | None:
        """That of a row of /measurements. None where its MIB names no CORESET 0."""
        mib = NrMib.unpack(int(row["mib"]))
        coreset = coreset_of(mib, float(row["scs_hz"]), float(row["ssb_frequency_hz"]))
        return cls(mib, coreset) if coreset else None

    @property
    def band(self) -> Band:
        """CORESET 0 always spans the SSB too."""
        low_hz, width_hz = self.coreset.first_hz, self.coreset.subcarriers * self.coreset.scs_hz
        return Band("CORESET 0", low_hz, low_hz + width_hz)

    def parse(self, payload: bytes) -> CellIdentity:
        from cfotool.sib1.nr_message import parse  # not needed where no CRC passes

        return parse(payload)

    def transmissions(self, moment: Moment) -> Iterator[tuple[int, Transmission | None]]:
        coreset, pci, beam = self.coreset, moment.pci, int(moment.row["beam"])
        first_slot, first_symbol = monitoring_occasion(coreset, self.mib.search_space_zero, beam)
        monitored = first_slot + np.arange(MONITORED_SLOTS)
        symbols = first_symbol + np.arange(coreset.symbols)
        periods = moment.periods(*coreset.bodies_s(monitored, symbols[:1]).tolist())
        if not len(periods):
            return
        frame_slots, grids = 10 * coreset.subframe_slots, _Grids(moment, coreset)
        slots = 2 * frame_slots * periods[:, None] + monitored
        control = grids.symbols(slots[..., None], symbols)
        sent = pdcch.dmrs(pci, monitored[:, None] % frame_slots, symbols, coreset.subcarriers // 4)
        pilots = control[..., pdcch.DMRS] * sent[:, None].conj()
        scores = candidate_scores(coreset, pci, pilots)

        def in_slot(at: tuple[int, int]) -> Transmission | None:
            if scores[at].max() < MIN_SCORE:
                return None
            # The decoders take longer to import than an empty CORESET takes to search.
            from cfotool.nr.sib1.control import find_announcement
            from cfotool.nr.sib1.data import soft_bits
            from cfotool.nr.standard import pdsch

            found = find_announcement(coreset, pci, control[at], pilots[at], scores[at])
            allocation = found and pdsch.allocate(
                coreset, found.dci, self.mib.dmrs_type_a_position, first_symbol, found.subcarriers
            )
            if not allocation:
                return None
            grid = grids.symbols(int(slots[at]), np.arange(SLOT_SYMBOLS))
            llrs = soft_bits(coreset, pci, int(slots[at]) % frame_slots, allocation, grid)
            return Transmission(allocation.block, allocation.block.gather(llrs, allocation.version))

        for index, period in enumerate(periods.tolist()):
            # Neighbouring beams share slots, so both may hold one. The clearer is this beam's.
            clearer, other = np.argsort(-scores[index].max(axis=-1)).tolist()
            yield period, in_slot((index, clearer)) or in_slot((index, other))


class _Grids:
    """The CORESET's subcarriers, without the phase that up-conversion leaves (TS 38.211 5.4)."""

    def __init__(self, moment: Moment, coreset: Coreset) -> None:
        self._coreset = coreset
        self._demodulator = Demodulator(
            moment, coreset.centre_hz, coreset.scs_hz, coreset.subcarriers
        )
        self._frequency_hz = _apparent_frequency_hz(moment.row) + coreset.centre_hz

    def symbols(self, slots: IntArray | int, symbols: IntArray) -> ComplexArray:
        grid = self._demodulator.symbols(self._coreset.bodies_s(slots, symbols))
        in_subframe_s = self._coreset.bodies_s(slots % self._coreset.subframe_slots, symbols)
        return grid * phasor(self._frequency_hz * in_subframe_s)[..., None, :, None]


def _apparent_frequency_hz(row: Rows) -> float:
    """The SSB's frequency, or else one that gives the phase step that was measured."""
    step_rad = float(row["symbol_phase_rad"])
    if np.isnan(step_rad):
        return float(np.nan_to_num(row["ssb_frequency_hz"]))
    return -step_rad / (2 * np.pi) * float(row["scs_hz"]) / (1 + PREFIX)
