"""What the DCI of NR and LTE share: fields of fixed width, and the resource indication value."""

from __future__ import annotations

import numpy as np

from cfotool.arrays import IntArray
from cfotool.dsp.bits import from_bits, to_bits

SI_RNTI = 0xFFFF  # the address of system information

Layout = dict[str, int]  # the width of each field in bits, in the order in which they are sent


def pack(layout: Layout, **values: int) -> IntArray:
    """The bits of a DCI. Fields that are not given are zero."""
    return np.concatenate([to_bits(values.get(name, 0), width) for name, width in layout.items()])


def unpack(layout: Layout, bits: IntArray) -> dict[str, int]:
    parts = np.split(bits, np.cumsum(list(layout.values()))[:-1])
    return {
        name: from_bits(part) if len(part) else 0 for name, part in zip(layout, parts, strict=True)
    }


def riv_bits(total: int) -> int:
    """Width of the field that names any run among `total` resource blocks."""
    return (total * (total + 1) // 2 - 1).bit_length()


def to_riv(blocks: range, total: int) -> int:
    """TS 38.214 5.1.2.2.2 and TS 36.213 7.1.6.3."""
    if len(blocks) - 1 <= total // 2:
        return total * (len(blocks) - 1) + blocks.start
    return total * (total - len(blocks) + 1) + total - 1 - blocks.start


def from_riv(riv: int, total: int) -> range | None:
    """The run of blocks, or None for a value that names none."""
    if riv >= total * (total + 1) // 2:
        return None
    extra, start = divmod(riv, total)
    if start + extra >= total:
        extra, start = total - extra, total - 1 - start
    return range(start, start + extra + 1)
