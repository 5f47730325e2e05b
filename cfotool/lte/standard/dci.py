"""DCI formats 1A and 1C with the SI-RNTI (TS 36.212 5.3.3.1, TS 36.213 7.1.6.3 and 7.1.7)."""

from __future__ import annotations

from dataclasses import dataclass

from cfotool.arrays import IntArray
from cfotool.lte.standard.pbch import Identity
from cfotool.lte.standard.pdsch import Grant, distributed_blocks, gaps
from cfotool.sib1 import fields

_AMBIGUOUS_SIZES = (12, 14, 16, 20, 24, 26, 32, 40, 44, 56)  # format 1A is padded past these
_VERSIONS = (0, 2, 3, 1)  # of SIB1 in the even frames of 80 ms (TS 36.321 5.3.1)
# fmt: off
_SIZES_1A = (  # table 7.1.7.2.1-1, for two and for three resource blocks
    (32, 56, 72, 104, 120, 144, 176, 224, 256, 296, 328, 376, 440, 488, 552, 600, 632, 696, 776,
     840, 904, 1000, 1064, 1128, 1192, 1256, 1480),
    (56, 88, 144, 176, 208, 224, 256, 328, 392, 456, 504, 584, 680, 744, 840, 904, 968, 1064, 1160,
     1288, 1384, 1480, 1608, 1736, 1800, 1864, 2216),
)
_SIZES_1C = (  # table 7.1.7.2.3-1
    40, 56, 72, 120, 136, 144, 176, 208, 224, 256, 280, 296, 328, 336, 392, 488, 552, 600, 632, 696,
    776, 840, 904, 1000, 1064, 1128, 1224, 1288, 1384, 1480, 1608, 1736,
)
# fmt: on


def redundancy_version(frame: int) -> int:
    return _VERSIONS[frame // 2 % 4]


@dataclass(frozen=True)
class Format1A:
    cell: Identity
    sizes = _SIZES_1A[1]  # those that `pack` can state

    @property
    def layout(self) -> fields.Layout:
        tdd = self.cell.mode.tdd
        layout = {
            "is_1a": 1,
            "distributed": 1,
            "riv": fields.riv_bits(self.cell.n_rb),
            "size": 5,
            "harq_process": 4 if tdd else 3,
            "second_gap": 1,  # in place of the new data indicator
            "version": 2,
            "reserved": 1,
            "size_column": 1,
            "assignment_index": 2 if tdd else 0,
        }
        return layout | {"padding": int(sum(layout.values()) in _AMBIGUOUS_SIZES)}

    def unpack(self, bits: IntArray, frame: int) -> Grant | None:
        read, n_rb = fields.unpack(self.layout, bits), self.cell.n_rb
        blocks, sizes = fields.from_riv(read["riv"], n_rb), _SIZES_1A[read["size_column"]]
        if not read["is_1a"] or blocks is None or read["size"] >= len(sizes):
            return None
        gap = gaps(n_rb)[-1 if read["second_gap"] else 0] if read["distributed"] else None
        if gap and blocks.stop > distributed_blocks(n_rb, gap):
            return None
        return Grant(blocks, gap, sizes[read["size"]], read["version"])

    def pack(self, grant: Grant) -> IntArray:
        return fields.pack(
            self.layout,
            is_1a=1,
            distributed=grant.gap is not None,
            riv=fields.to_riv(grant.blocks, self.cell.n_rb),
            size=self.sizes.index(grant.bits),
            second_gap=grant.gap not in (None, gaps(self.cell.n_rb)[0]),
            version=grant.version,
            size_column=1,
        )


@dataclass(frozen=True)
class Format1C:
    """Always distributed, and in steps of several resource blocks."""

    cell: Identity
    sizes = _SIZES_1C

    @property
    def step(self) -> int:
        return 2 if self.cell.n_rb < 50 else 4

    def _steps(self, gap: int) -> int:
        return distributed_blocks(self.cell.n_rb, gap) // self.step

    @property
    def layout(self) -> fields.Layout:
        first, *others = gaps(self.cell.n_rb)
        return {"second_gap": len(others), "riv": fields.riv_bits(self._steps(first)), "size": 5}

    def unpack(self, bits: IntArray, frame: int) -> Grant | None:
        read = fields.unpack(self.layout, bits)
        gap = gaps(self.cell.n_rb)[read["second_gap"]]
        steps = fields.from_riv(read["riv"], self._steps(gap))
        if steps is None:
            return None
        blocks = range(self.step * steps.start, self.step * steps.stop)
        return Grant(blocks, gap, self.sizes[read["size"]], redundancy_version(frame))

    def pack(self, grant: Grant) -> IntArray:
        gap = grant.gap or 0
        steps = range(grant.blocks.start // self.step, grant.blocks.stop // self.step)
        return fields.pack(
            self.layout,
            second_gap=gaps(self.cell.n_rb).index(gap),
            riv=fields.to_riv(steps, self._steps(gap)),
            size=self.sizes.index(grant.bits),
        )
