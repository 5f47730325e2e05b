"""Successive cancellation: fit all known cells together, search what is left, and repeat."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from itertools import accumulate, islice, pairwise

import numpy as np

from cfotool.arrays import BoolArray, FloatArray
from cfotool.dsp.paths import kept_shares
from cfotool.dsp.residual import Residual
from cfotool.dsp.spans import Spans
from cfotool.nr import update
from cfotool.nr.acquire import Acquirer
from cfotool.nr.carrier import Carrier
from cfotool.nr.cell import WIDEST_WINDOW, Cell
from cfotool.nr.demodulate import demodulate
from cfotool.nr.fit import Fit, at_cfo, fit_ssbs
from cfotool.nr.neighbours import is_known, overlapping, synchronous
from cfotool.nr.recall import hidden_cells
from cfotool.nr.replica import Replica, learned, remembered, replica_of
from cfotool.nr.search import Candidate
from cfotool.nr.standard.layout import DEFAULT_PERIOD, SSB, SSB_ELEMENTS
from cfotool.nr.synchronise import phase_rule, with_mib
from cfotool.receiver.cancellation import Canceller, cancel_successively

# Sweeps end when one changes the signals by less than this, over the noise.
SETTLED = 1.2  # with the paths known, the next would be some 10 dB smaller
SETTLED_WITHOUT_PATHS = 0.15  # those sweeps gain less
EXACT = 0.003  # the others are slow to give up their part of a weak cell that has just been found
BURIED = 0.03  # of the strongest cell; a stronger one that is there from the start needs no EXACT
CROWD = 4  # so many cells never settle in one sweep, so its CFOs would be wasted
FIRST_SWEEP_CELLS = 8  # weaker ones are lost in the errors of the first sweep, so they skip it
SECOND_SWEEP_CELLS = 4  # the first sweep leaves the others within reach of the third
QUICK_CELLS = 12  # with more, a sweep gains less, and so a small change says less of what is left
MAX_SWEEPS = 12  # at 3 dB a sweep, these reach the transmitters' own distortion
TWIN_SAMPLES = WIDEST_WINDOW[1] - update.MAIN_LOBE
MAX_UPDATES = 4  # one each for the timing, the MIB and the delay window, and the last fit


@dataclass(eq=False)
class TrackedCell:
    """The one home of a cell within a block. With no SSB in the block, it has no replica."""

    cell: Cell
    replica: Replica | None = None
    fit: Fit | None = None
    detected: BoolArray = field(default_factory=lambda: np.zeros(0, bool))  # of the fit's beams
    level: float = 0.0  # power of its strongest beam's strongest path, if any is detected


class Separation:
    """The cells of one span of a carrier, each fitted against what the others leave."""

    def __init__(
        self, carrier: Carrier, residual: Residual, cells: list[Cell], false_alarm_rate: float
    ) -> None:
        """`cells` should come strongest first."""
        self.carrier, self._canceller, self._rate = carrier, Canceller(residual), false_alarm_rate
        self._twins: list[Cell] = []  # dropped, and not to be admitted again
        self._has_grown = False  # by cells whose signals the earlier paths hold a part of
        self.tracked = [TrackedCell(cell, self._replica(cell)) for cell in cells]
        for each in self._present()[:FIRST_SWEEP_CELLS]:
            self._fit(each, keep_cfo=True, weighted=False)

    def __len__(self) -> int:
        return len(self.tracked)

    @property
    def residual(self) -> Residual:
        return self._canceller.residual

    def track(self) -> None:
        """Settle cells that are known, and keep their channels for learning their paths."""
        self.settle()
        for each, fit in self._fitted():
            paths = remembered(each.cell.paths, fit.replica, fit.channels.coefficients)
            each.cell = replace(each.cell, paths=paths)

    def discover(self, max_cells: int, for_measuring: bool) -> bool:
        """Settle, adding every cell that the residual proves. Says if `max_cells` was reached."""
        before = len(self)
        self._recall(max_cells - before)
        recalled = self.tracked[before:]
        is_full = cancel_successively(self, max_cells)
        buried = BURIED * max((each.level for each in self.tracked), default=0.0)
        self._has_grown = len(self) > before + sum(each.level > buried for each in recalled)
        if for_measuring and self._has_grown:
            self.settle(thorough=True, tolerance=EXACT)
        return is_full

    def learn_paths(self) -> None:
        """For later fits, after `discover`: an unknown cell would leave a part of it in them."""
        for each, fit in self._fitted():
            earlier = None if self._has_grown else each.cell.paths
            paths = learned(earlier, fit.replica, fit.channels.coefficients)
            each.cell = replace(each.cell, paths=paths)

    def refit(self) -> None:
        self.settle(thorough=True)

    def admit(self, room: int) -> bool:
        """Complete the known cells, and search the residual for others."""
        completed = [self._complete(each, fit) for each, fit in self._fitted()]
        if self._recall(room):
            return True
        search = self.carrier, self.residual, [each.cell for each in self._present()]
        admitted = self._admit(synchronous(*search, self._is_known), room)
        return any(completed) or admitted or self._admit(overlapping(*search), room)

    def settle(self, thorough: bool = False, tolerance: float | None = None) -> None:
        """Refit until nothing moves, and update the models that prove wrong.

        Only a thorough update looks at faint echoes, the drift and the PSS's level.
        """
        for remaining in reversed(range(MAX_UPDATES)):
            self._sweep(thorough, tolerance)
            fitted = self._fitted()
            stale = [
                each for each, fit in fitted if self._update(each, fit, fitted[0][0], thorough)
            ]
            if not remaining or not (self._drop_twins() or stale):
                break
            for each in (each for each in stale if each in self.tracked):
                self._start_again(each, each.cell)
        self.tracked.sort(key=lambda each: -each.level)

    def hold_cfos(self, cfos_hz: dict[TrackedCell, float], sweeps: int) -> None:
        """Fit the channels again, with some cells at given CFOs. The cells' models are kept."""
        for each, fit in self._fitted():
            each.fit = at_cfo(self.carrier, fit, cfos_hz.get(each, fit.cfo.hz))
        for each in self._present() * sweeps:
            self._fit(each, keep_cfo=True)

    def kept_shares(self) -> list[FloatArray]:
        """For each tracked cell and beam, what `dsp.paths.kept_shares` says of it."""
        fits = [fit for _, fit in self._fitted()]
        if not fits:
            return [np.empty(0) for _ in self.tracked]
        cycle = DEFAULT_PERIOD * fits[0].replica.occasions.timing.half_frame_samples
        starts = np.concatenate([fit.replica.occasions.exact[:, 0] for fit in fits])
        apart = starts[:, None] - starts
        apart = np.abs(apart - np.rint(apart / cycle) * cycle)
        gains, overlaps = [fit.filter_gains for fit in fits], (1 - apart / SSB.length).clip(0)
        shares = kept_shares(gains, overlaps, SSB_ELEMENTS)
        counts = [len(each.fit.filter_gains) if each.fit else 0 for each in self.tracked]
        return [shares[a:b] for a, b in pairwise(accumulate(counts, initial=0))]

    def _drop_twins(self) -> bool:
        """Two fits that have come to share a path would share its power. The weaker one goes."""
        ranked, before = sorted(self._present(), key=lambda each: -each.level), len(self)
        if len({each.cell.pci for each in ranked}) == len(ranked):
            return False
        for rank, each in enumerate(ranked):
            if any(other.cell.is_path_of(each.cell, TWIN_SAMPLES) for other in ranked[:rank]):
                self._canceller.restore(each)
                self.tracked.remove(each)
                self._twins.append(each.cell)
        return len(self) < before

    def _sweep(self, thorough: bool, tolerance: float | None) -> None:
        present = self._present()
        knows_paths = all(each.replica and each.replica.paths is not None for each in present)
        usual = SETTLED if knows_paths else SETTLED_WITHOUT_PATHS
        tolerance = tolerance or usual / max(len(present) / QUICK_CELLS, 1) ** 2
        if len(present) >= CROWD:
            # If brief, of only the cells that the first left out and those with the largest errors.
            brief = knows_paths and not thorough
            self._canceller.refit_spurs()
            for rank, each in enumerate(present):
                if not brief or rank >= FIRST_SWEEP_CELLS:
                    self._fit(each, keep_cfo=True)
                elif rank < SECOND_SWEEP_CELLS:
                    self._fit(each, keep_cfo=True, weighted=False)
        for _ in range(MAX_SWEEPS):
            self._canceller.refit_spurs()
            if sum(self._fit(each) for each in present) < tolerance:
                break

    def _fit(self, each: TrackedCell, keep_cfo: bool = False, weighted: bool = True) -> float:
        """Fit and subtract a cell. Returns the change in its signal, over the noise."""
        if each.replica is None:
            return 0.0
        left = self._left(each.replica)
        fit = each.fit = fit_ssbs(self.carrier, each.replica, left, each.fit, keep_cfo, weighted)
        return fit.misfit(self._canceller.subtract(each, each.replica.occasions.starts, fit.signal))

    def _update(self, each: TrackedCell, fit: Fit, strongest: TrackedCell, thorough: bool) -> bool:
        """Update a cell's model from its fit. Says if it differs enough to need fitting anew."""
        detected = each.detected = fit.grid.p_values < self._rate
        each.level = max(fit.grid.beams.levels[detected].tolist(), default=0.0)
        reference, window = strongest.cell, each.cell.window
        each.cell, stale = update.synchronised(self.carrier, each.cell, fit, detected, not thorough)
        if stale or not each.level:
            return stale
        if not (thorough or update.shows_new_echo(fit, window, detected)):
            return False
        each.cell = replace(
            each.cell,
            window=update.widened_window(fit, window, detected),
            pss_gain=update.pss_gain(fit, self._left(fit.replica), reference),
        )
        return (each.cell.window, each.cell.pss_gain) != (window, fit.replica.pss_gain)

    def _complete(self, each: TrackedCell, fit: Fit) -> bool:
        """Try again for what other cells may have hidden: the symbol phase, and the MIB."""
        if not each.level:
            return False
        cell, reference = each.cell, None if each is self.tracked[0] else self.tracked[0].cell
        cfo_hz, phase_rad = phase_rule(self.carrier, fit, self._left(fit.replica), reference)
        if (phase_rad is None) != (cell.symbol_phase_rad is None):
            self._start_again(each, replace(cell, cfo_hz=cfo_hz, symbol_phase_rad=phase_rad))
        elif cell.mib is None and (decoded := with_mib(cell, fit.grid)).mib is not None:
            self._start_again(each, decoded)
        return each.cell is not cell

    def _admit(self, candidates: Iterable[tuple[Candidate, Cell]], room: int) -> bool:
        acquirer, before = Acquirer(self.carrier, self._canceller, self._rate), len(self)
        for candidate, reference in candidates:
            if len(self) >= before + room:
                break
            cell = None if self._is_known(candidate) else acquirer.acquire(candidate, reference)
            if cell is not None and not self._is_twin(cell) and not self._is_faint_echo(cell):
                self._add(cell)
        return len(self) > before

    def _recall(self, room: int) -> bool:
        """Add the cells of the snapshot before that show again, which spares a search for them."""
        acquirer, before = Acquirer(self.carrier, self._canceller, self._rate), len(self)
        cells = hidden_cells(acquirer, [*(each.cell for each in self.tracked), *self._twins])
        for cell in islice(cells, max(room, 0)):
            self._add(cell)
        return len(self) > before

    def _is_known(self, candidate: Candidate) -> bool:
        return is_known(candidate, [*(each.cell for each in self.tracked), *self._twins])

    def _is_twin(self, cell: Cell) -> bool:
        return any(each.cell.is_path_of(cell, TWIN_SAMPLES) for each in self.tracked)

    def _is_faint_echo(self, cell: Cell) -> bool:
        """What is left at a cell's symbol edges resembles that cell at other delays."""
        levels = [each.level for each in self.tracked if each.cell.is_path_of(cell)]
        seen = demodulate(self.carrier, self.residual, cell) if levels else None
        if seen is None:
            return False
        return bool(seen.beams.levels.max() < update.ECHO_FLOOR * max(levels))

    def _add(self, cell: Cell) -> None:
        self.tracked.append(TrackedCell(cell))
        self._start_again(self.tracked[-1], cell)

    def _start_again(self, each: TrackedCell, cell: Cell) -> None:
        self._canceller.restore(each)
        each.cell, each.replica, each.fit = cell, self._replica(cell), None
        self._fit(each, keep_cfo=True)

    def _replica(self, cell: Cell) -> Replica | None:
        occasions = self.carrier.occasions(cell.timing, self.residual)
        return None if occasions is None else replica_of(cell, occasions)

    def _left(self, replica: Replica) -> Spans:
        return self.residual.spans(replica.occasions.starts)

    def _present(self) -> list[TrackedCell]:
        return [each for each in self.tracked if each.replica]

    def _fitted(self) -> list[tuple[TrackedCell, Fit]]:
        return [(each, each.fit) for each in self.tracked if each.fit]
