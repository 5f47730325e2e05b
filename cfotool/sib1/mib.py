"""The MIB's fields, from the `mib` column: the PBCH's payload, first bit highest."""

from __future__ import annotations

from dataclasses import dataclass

MAX_K_SSB = 23  # a larger value says that the cell has no CORESET 0 (TS 38.213 13)
_LTE_RESOURCE_BLOCKS = (6, 15, 25, 50, 75, 100, -1, -1)
_PHICH_NG = (1 / 6, 1 / 2, 1.0, 2.0)


@dataclass(frozen=True)
class NrMib:
    """TS 38.331 6.2.2, with the highest bit of k_SSB from the PBCH's own bits (TS 38.212 7.1.1)."""

    scs_common_hz: float
    k_ssb: int
    dmrs_type_a_position: int
    coreset_zero: int
    search_space_zero: int
    cell_barred: bool = False
    intra_freq_reselection: bool = True

    @classmethod
    def unpack(cls, mib: int) -> NrMib:
        return cls(
            scs_common_hz=30e3 if mib >> 24 & 1 else 15e3,
            k_ssb=(mib >> 2 & 1) << 4 | mib >> 20 & 15,
            dmrs_type_a_position=2 + (mib >> 19 & 1),
            coreset_zero=mib >> 15 & 15,
            search_space_zero=mib >> 11 & 15,
            cell_barred=not mib >> 10 & 1,
            intra_freq_reselection=not mib >> 9 & 1,
        )

    def pack(self) -> int:
        return (
            (self.scs_common_hz == 30e3) << 24
            | (self.k_ssb & 15) << 20
            | self.dmrs_type_a_position - 2 << 19
            | self.coreset_zero << 15
            | self.search_space_zero << 11
            | (not self.cell_barred) << 10
            | (not self.intra_freq_reselection) << 9
            | self.k_ssb >> 4 << 2
        )


@dataclass(frozen=True)
class LteMib:
    """TS 36.331 6.2.2."""

    n_rb: int
    phich_duration: str
    phich_ng: float

    @classmethod
    def unpack(cls, mib: int) -> LteMib:
        return cls(
            n_rb=_LTE_RESOURCE_BLOCKS[mib >> 21 & 7],
            phich_duration="extended" if mib >> 20 & 1 else "normal",
            phich_ng=_PHICH_NG[mib >> 18 & 3],
        )
