"""The columns of /cells that follow from a cell's MIB and frequency alone."""

from __future__ import annotations

from dataclasses import asdict

from cfotool.arrays import Rows
from cfotool.sib1.channel_numbers import lte_numbers, nr_numbers
from cfotool.sib1.mib import LteMib, NrMib


def with_named_fields(cells: Rows) -> Rows:
    """A copy of whole rows of /cells, from a file of any age, with those columns filled in."""
    cells = cells.copy()
    for cell in cells:
        frequency_hz, mib = float(cell["ssb_frequency_hz"]), int(cell["mib"])
        if cell["rat"] == b"nr":
            fields = asdict(nr_numbers(frequency_hz))
            fields |= asdict(NrMib.unpack(mib)) if mib >= 0 else {}
        elif cell["rat"] == b"lte":
            tdd = cell["pattern"].startswith(b"TDD")
            fields = asdict(lte_numbers(frequency_hz, tdd, int(cell["band"])))
            fields |= asdict(LteMib.unpack(mib)) if mib >= 0 else {}
        else:
            continue
        for name, value in fields.items():
            cell[name] = value
    return cells
