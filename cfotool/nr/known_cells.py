"""The cells that are carried from block to block, and when to go back to the detections."""

from __future__ import annotations

from dataclasses import replace
from itertools import compress

import numpy as np

from cfotool.nr.carrier import Carrier
from cfotool.nr.cell import Cell
from cfotool.nr.rows import cell_of
from cfotool.nr.sic import TWIN_SAMPLES, TrackedCell
from cfotool.receiver.blocks import Block

FORGET_S = 1.0  # undetected for so long, a cell is left to be found again
DRIFT_TOLERANCE = 0.3e-6  # a tenth of a sample from the middle of a block to its ends


class KnownCells:
    def __init__(self, carrier: Carrier) -> None:
        self._carrier = carrier
        self.cells: list[Cell] = []  # strongest first; a cell with distant paths has one for each
        self._silent: list[Cell] = []  # those not detected in their last block
        self._levels: dict[int, float] = {}  # of each PCI's strongest path in that block

    def take_up(self, block: Block) -> bool:
        """Correct the predictions by a block's detections. Says if a cell or path is new."""
        oldest = block.start / self._carrier.ratio - FORGET_S * self._carrier.rate_hz
        self.cells = [cell for cell in self.cells if cell.timing.burst > oldest]
        before = len(self.cells)
        for row in block.bursts:
            detected = cell_of(self._carrier, row)
            same = [known for known in self.cells if known.is_path_of(detected)]
            near = [known for known in same if known.is_path_of(detected, TWIN_SAMPLES)]
            if all(
                each in self._silent or each.timing.period > detected.timing.period for each in same
            ):
                self.cells = [*(known for known in self.cells if known not in same), detected]
            elif near:
                drift = None if np.isnan(row["drift_ppm"]) else detected.timing.drift
                self.cells[self.cells.index(near[0])] = _corrected(near[0], detected, drift)
            else:
                self.cells.append(detected)
        return len(self.cells) > before

    def keep(self, tracked: list[TrackedCell]) -> None:
        """The cells as a block leaves them. A path that a cell has left is dropped at once."""
        live = [each.cell for each in tracked if each.level]
        self._silent = [each.cell for each in tracked if each.fit and not each.level]
        left = [cell for cell in self._silent if any(map(cell.is_path_of, live))]
        self.cells = [each.cell for each in tracked if each.cell not in left]
        self._levels = {each.cell.pci: each.level for each in tracked[::-1] if each.fit}

    def misses_any(self, tracked: list[TrackedCell]) -> bool:
        """Whether a clear cell is absent from a whole burst, as after a step beyond its window."""
        absent: dict[int, set[int]] = {}
        for each in tracked:
            if each.fit:
                seen, pci = each.fit.grid, each.cell.pci
                missing = seen.absent(max(each.level, self._levels.get(pci, 0.0))).T.tolist()
                bursts = set(compress(seen.occasions.half_frames.tolist(), map(all, missing)))
                absent[pci] = absent.get(pci, bursts) & bursts
        return any(absent.values())


def _corrected(known: Cell, detected: Cell, drift: float | None) -> Cell:
    """The cell at the detection's timing and drift, where its own no longer match them."""
    timing, late = known.timing, known.timing.lead(detected.timing)
    if not any(known.window[0] <= late - delay <= known.window[1] for delay in timing.delays):
        timing = replace(timing, burst=timing.burst + late)
    if drift is not None and abs(drift - timing.drift) > DRIFT_TOLERANCE:
        timing = replace(timing.near(detected.timing.burst), drift=drift)
    return known if timing is known.timing else replace(known, timing=timing)
