"""The SIB1 of a simulated LTE cell: its settings, and its part of subframe 5 in even frames."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cfotool.arrays import ComplexArray, FloatArray, IntArray
from cfotool.dsp.bits import qpsk
from cfotool.lte.standard import control, diversity, pdsch
from cfotool.lte.standard.dci import Format1A, Format1C, redundancy_version
from cfotool.lte.standard.dlsch import TransportBlock
from cfotool.lte.standard.pbch import Identity
from cfotool.settings.field import setting
from cfotool.sib1 import lte_message
from cfotool.simulation.sib1 import Sib1


@dataclass(frozen=True, kw_only=True)
class LteSib1(Sib1):
    cfi: int = setting(3, "Control format indicator.", choices=control.CFIS)
    aggregation_level: int = setting(4, "CCEs of the PDCCH.", choices=(4, 8))
    dci_format: str = setting("1A", "Format 1C is always distributed.", choices=("1A", "1C"))
    gap: int | None = setting(
        None, "Distribute the PDSCH with the first or second gap. Unset, localise.", choices=(1, 2)
    )
    resource_blocks: int = setting(4, "Width of the PDSCH.", minimum=1, maximum=100)


def sib1_elements(
    sib1: LteSib1, cell: Identity, tdd_config: int | None, frame: int
) -> tuple[IntArray, ComplexArray]:
    """The elements of the PCFICH, PDCCH and PDSCH, and their values (ports, elements).

    Raises ValueError where the settings do not fit the cell.
    """
    kind = Format1A(cell) if sib1.dci_format == "1A" else Format1C(cell)
    payload = lte_message.compose(sib1.identity, tdd_config)
    bits = min(size for size in kind.sizes if size >= 8 * len(payload))
    grant = pdsch.Grant(*_blocks(sib1, kind), bits, redundancy_version(frame))
    symbols = control.control_symbols(cell, sib1.cfi)
    factor = 1 if tdd_config is None else control.TDD_PHICH_FACTORS[tdd_config]

    dci = 1 - 2.0 * control.encode_dci(kind.pack(grant), sib1.aggregation_level)
    dci_elements = control.pdcch_elements(cell, symbols, factor)[: len(dci) // 2]
    if 2 * len(dci_elements) < len(dci):
        raise ValueError("the PDCCH does not fit. Raise sib1.cfi or lower sib1.aggregation_level.")
    data_elements = pdsch.elements(cell, grant, symbols)
    data = 1 - 2.0 * TransportBlock(bits).encode(payload, 2 * len(data_elements), grant.version)
    signs: list[FloatArray] = [
        control.pcfich_signs(cell.pci)[sib1.cfi - 1],
        dci * control.pdcch_scrambling(cell.pci)[: len(dci)],
        data * pdsch.scrambling(cell.pci, len(data)),
    ]
    elements = np.concatenate([control.pcfich_elements(cell), dci_elements, data_elements])
    return elements, np.hstack([diversity.precode(qpsk(each), cell.ports) for each in signs])


def _blocks(sib1: LteSib1, kind: Format1A | Format1C) -> tuple[range, int | None]:
    n_rb, gaps = kind.cell.n_rb, pdsch.gaps(kind.cell.n_rb)
    if (sib1.gap or 1) > len(gaps):
        raise ValueError("sib1.gap can be 2 only from 10 MHz of bandwidth. Give 1.")
    step = kind.step if isinstance(kind, Format1C) else 1
    gap = gaps[(sib1.gap or 1) - 1] if sib1.gap or isinstance(kind, Format1C) else None
    most = pdsch.distributed_blocks(n_rb, gap) if gap else n_rb
    if sib1.resource_blocks % step or sib1.resource_blocks > most:
        raise ValueError(f"sib1.resource_blocks must be a multiple of {step}, and at most {most}.")
    return range(sib1.resource_blocks), gap
