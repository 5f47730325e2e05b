"""The SIB1 transmissions of one LTE cell (TS 36.331 5.2.1.2)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cfotool.arrays import FloatArray, Rows
from cfotool.lte.sib1.subframe import Subframe
from cfotool.lte.standard import control, pdsch
from cfotool.lte.standard.control import CANDIDATES, CCE_BITS, RESOURCE_BLOCK, SIB1_SUBFRAME
from cfotool.lte.standard.dci import Format1A, Format1C
from cfotool.lte.standard.dlsch import TransportBlock
from cfotool.lte.standard.layout import RATE_HZ, SCS_HZ, SUBFRAME, Mode
from cfotool.lte.standard.pbch import Identity
from cfotool.sib1 import lte_message
from cfotool.sib1.identity import CellIdentity
from cfotool.sib1.moment import PERIOD_S, Demodulator, Moment
from cfotool.sib1.reading import Band, Transmission


@dataclass(frozen=True)
class LteDownlink:
    cell: Identity

    @classmethod
    def of(cls, row: Rows) -> LteDownlink:
        """That of a row of /measurements."""
        mode = Mode.named(row["pattern"].item().decode())
        return cls(Identity(int(row["pci"]), mode, int(row["ports"]), int(row["mib"])))

    @property
    def _half(self) -> int:
        return RESOURCE_BLOCK * self.cell.n_rb // 2

    @property
    def band(self) -> Band:
        edge_hz = self._half * SCS_HZ
        return Band("The carrier's control region", -edge_hz, edge_hz)

    def parse(self, payload: bytes) -> CellIdentity:
        return lte_message.parse(payload)

    def transmissions(self, moment: Moment) -> Iterator[tuple[int, Transmission | None]]:
        mode = self.cell.mode
        bodies_s = (SIB1_SUBFRAME * SUBFRAME + mode.bodies[: 2 * mode.slot_symbols]) / RATE_HZ
        demodulator = Demodulator(moment, 0.0, SCS_HZ, 2 * self._half + 1)
        for period in moment.periods(bodies_s[0], bodies_s[-1]).tolist():
            grid = np.delete(demodulator.symbols(period * PERIOD_S + bodies_s), self._half, axis=-1)
            yield period, receive(self.cell, Subframe(self.cell, grid), 2 * period)


def receive(cell: Identity, subframe: Subframe, frame: int) -> Transmission | None:
    """The SIB1 that a subframe 5 announces and holds."""
    fits = control.pcfich_signs(cell.pci) @ subframe.soft_bits(control.pcfich_elements(cell))
    symbols = control.control_symbols(cell, control.CFIS[int(fits.argmax())])
    grant = _find_grant(cell, subframe, symbols, frame)
    if grant is None:
        return None
    soft = subframe.soft_bits(pdsch.elements(cell, grant, symbols))
    block, llrs = TransportBlock(grant.bits), soft * pdsch.scrambling(cell.pci, len(soft))
    return Transmission(block, block.gather(llrs, grant.version))


def _find_grant(cell: Identity, subframe: Subframe, symbols: int, frame: int) -> pdsch.Grant | None:
    """In TDD, the PHICH's size depends on what only SIB1 says, so each size is tried."""
    signs = control.pdcch_scrambling(cell.pci)
    candidates: list[FloatArray] = []
    for factor in sorted(set(control.TDD_PHICH_FACTORS)) if cell.mode.tdd else (1,):
        soft = subframe.soft_bits(control.pdcch_elements(cell, symbols, factor)[: len(signs) // 2])
        by_cce = (soft * signs[: len(soft)]).reshape(-1, CCE_BITS)
        candidates += [by_cce[cces].ravel() for cces in CANDIDATES if cces.stop <= len(by_cce)]
    if not candidates:
        return None
    for kind in (Format1A(cell), Format1C(cell)):
        for bits in control.decode_dcis(candidates, sum(kind.layout.values())):
            if grant := kind.unpack(bits, frame):
                return grant
    return None
