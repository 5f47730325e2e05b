"""DCI format 1_0 with the SI-RNTI (TS 38.212 7.3.1.2.1)."""

from __future__ import annotations

from dataclasses import dataclass

from cfotool.arrays import IntArray
from cfotool.nr.standard.dlsch import QPSK_RATES
from cfotool.sib1 import fields


def _layout(n_rb: int) -> fields.Layout:
    return {
        "riv": fields.riv_bits(n_rb),
        "time_allocation": 4,
        "interleaved": 1,
        "mcs": 5,
        "version": 2,
        "other_si": 1,
        "reserved": 15,
    }


def payload_bits(n_rb: int) -> int:
    return sum(_layout(n_rb).values())


@dataclass(frozen=True)
class Dci:
    blocks: range  # virtual resource blocks, from the CORESET's lowest
    time_allocation: int  # row of the default table, from 0
    interleaved: bool
    mcs: int
    version: int  # redundancy version

    def pack(self, n_rb: int) -> IntArray:
        values = {name: value for name, value in vars(self).items() if name != "blocks"}
        return fields.pack(_layout(n_rb), riv=fields.to_riv(self.blocks, n_rb), **values)

    @classmethod
    def unpack(cls, bits: IntArray, n_rb: int) -> Dci | None:
        """None unless it announces SIB1, which is always QPSK (TS 38.214 5.1.3.1)."""
        read = fields.unpack(_layout(n_rb), bits)
        blocks = fields.from_riv(read["riv"], n_rb)
        if blocks is None or read["other_si"] or read["mcs"] >= len(QPSK_RATES):
            return None
        interleaved = bool(read["interleaved"])
        return cls(blocks, read["time_allocation"], interleaved, read["mcs"], read["version"])
