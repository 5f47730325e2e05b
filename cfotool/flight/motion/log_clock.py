"""How far a log's clock is ahead, by the CFO or by the capture's own positions."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import maximum_filter1d

from cfotool.arrays import FloatArray, Rows
from cfotool.estimators.clock_offset import (
    OffsetFit,
    Scan,
    Trajectory,
    moved_along,
    refine_offset,
    scan_offsets,
)
from cfotool.estimators.site_search import RULED_OUT_CHI2
from cfotool.flight.geodesy import LocalFrame
from cfotool.flight.motion.links import FEWEST_BLOCKS
from cfotool.flight.motion.sites import BELOW_CEILING_M, LEAST_SPREAD_M, site_problem
from cfotool.flight.motion.survey import Survey, local_metres
from cfotool.flight.motion.velocity import velocities
from cfotool.settings.motion import LocateSettings

SEARCHED_S = 60.0  # either way
OFFSETS_S = np.arange(-SEARCHED_S, SEARCHED_S + 1)  # a turn takes a few of these steps
MAX_CELLS = 6  # more would add time and little else
REFINED_S = 4.0  # how far the scan may be wrong
HARMLESS_S = 0.5  # a log's own latency is of this order
APART_S = 8.0  # offsets this far apart are different answers
PEAKS, PEAK_SHARE = 3, 0.5  # so many peaks of the scan are refined, if they are half as high
RULED_OUT_SHARE = 0.25  # of chi-square, besides RULED_OUT_CHI2: a track's errors favour some offset
MAX_MISFIT = 0.5  # an offset that leaves half of the turns unexplained is none
MAX_STD_S = 1.0
POSITION_STEP_S = 0.1
POSITION_STD_S = 1.0  # a recorder stores the latest fix, which may be that old
SAME_POSITION_M = 15.0  # two satellite receivers, and a second's flight


@dataclass(frozen=True)
class Offset:
    """What the log's clock is ahead."""

    seconds: float
    std_s: float
    others_s: tuple[float, ...] = ()  # that fit as well, where the flight repeats itself


@dataclass(frozen=True)
class Log:
    frame: LocalFrame
    trajectory: Trajectory

    @classmethod
    def of(cls, fixes: Rows, max_gap_s: float) -> Log:
        """From at least one row of /track, with times on the log's clock."""
        frame = LocalFrame.around(fixes["latitude"], fixes["longitude"])
        time_s, position_m = fixes["time_s"], local_metres(frame, fixes)
        velocity_mps = np.nan_to_num(velocities(time_s, position_m, time_s, max_gap_s))
        return cls(frame, Trajectory(time_s, position_m, velocity_mps, max_gap_s))

    def survey(self, links: Rows, offset_s: float) -> Survey:
        log = self.trajectory
        position_m, _ = log.at(links["time_s"] + offset_s)
        track_s = log.time_s - offset_s
        return Survey(links, self.frame, position_m, True, track_s, log.position_m, log.max_gap_s)


def offset_by_cfo(links: Rows, log: Log) -> Offset | None:
    """The offset that fits best; None if none fits, or the flight has no turn to show it."""
    search = _Search.of(links, log)
    return search.offset()[0] if search else None


def better_than_zero(links: Rows, log: Log) -> Offset | None:
    """The same, but only if it rules out zero. For a right clock the scan is all the work."""
    search = _Search.of(links, log)
    if not search or OFFSETS_S[np.argmax(search.gain)] == 0:
        return None
    offset, fit = search.offset()
    if not (offset and fit) or abs(offset.seconds) < HARMLESS_S:
        return None
    return offset if search.contest(fit, len(OFFSETS_S) // 2, HARMLESS_S)[0] > 1 else None


@dataclass(frozen=True)
class _Search:
    """A flight's best cells, scanned. An index is one of OFFSETS_S."""

    links: Rows
    log: Log
    scans: dict[int, Scan]  # by cell
    gain: FloatArray  # of all cells

    @classmethod
    def of(cls, links: Rows, log: Log) -> _Search | None:
        cells, flown_m = _best_cells(links), log.trajectory.position_m
        if not cells or np.linalg.norm(flown_m[:, :2].std(0)) < LEAST_SPREAD_M:
            return None
        up_m = min(flown_m[:, 2].min(), flown_m[:, 2].max() - BELOW_CEILING_M)
        scans = {}
        for cell in cells:
            own = links[links["cell"] == cell]
            shifts = (own["time_s"], own["shift_mps"], own["shift_std_mps"])
            scans[cell] = scan_offsets(log.trajectory, *shifts, OFFSETS_S, up_m)
        gain = np.sum([scan.gain for scan in scans.values()], 0)
        return cls(links[np.isin(links["cell"], cells)], log, scans, gain)

    def offset(self) -> tuple[Offset | None, _Fit | None]:
        """Refine the scan's best peak, and hold it against the other peaks."""
        peaks = self._peaks()
        if not (peaks and (fit := self._fit(peaks[0]))):
            return None, None
        rivals = {index: self.contest(fit, index, REFINED_S) for index in peaks[1:]}
        rivals[peaks[0]] = (0.0, fit.found.offset_s)
        least = min(margin for margin, _ in rivals.values())
        tied_s = {index: at_s for index, (margin, at_s) in rivals.items() if margin < least + 1}
        # A survey pattern repeats. Then a log is likelier to cover the capture, and to be near.
        chosen = min(tied_s, key=lambda index: (self._uncovered(tied_s[index]), abs(tied_s[index])))
        fit = fit if chosen == peaks[0] else self._fit(chosen)
        if not (fit and self._is_sharp(fit)):
            return None, None
        offset_s = fit.found.offset_s
        others_s = tuple(at_s for at_s in tied_s.values() if abs(at_s - offset_s) > APART_S)
        return Offset(offset_s, fit.found.std_s, others_s), fit

    def contest(self, fit: _Fit, index: int, reach_s: float) -> tuple[float, float]:
        """How much worse the best offset near another is, and that offset. Over 1 rules it out."""
        log, other_s, found = self.log.trajectory, float(OFFSETS_S[index]), fit.found
        in_both = log.covers(found.problem.time_s + other_s)[found.problem.measurements.block]
        problem = replace(found.problem, weight=found.problem.weight * in_both)
        cost = problem.descend(found.fit.sites).cost
        moved = moved_along(problem, log, found.offset_s, other_s)
        is_near = abs(other_s - found.offset_s) < APART_S
        sites_m = found.fit.sites if is_near else self._sites_m(fit.cells, index)
        other = refine_offset(moved, log, other_s, sites_m, reach_s)
        return (other.fit.cost - cost) / (RULED_OUT_CHI2 + RULED_OUT_SHARE * cost), other.offset_s

    def _peaks(self) -> list[int]:
        """The highest peaks of the scan that explain the turns, and the one nearest to zero."""
        misfit = np.min([scan.misfit for scan in self.scans.values()], 0)
        is_peak = self.gain == maximum_filter1d(self.gain, 2 * round(APART_S) + 1)
        is_high = self.gain > PEAK_SHARE * self.gain.max()
        peaks = sorted(
            np.flatnonzero(is_peak & is_high & (misfit < MAX_MISFIT)).tolist(),
            key=lambda index: -self.gain[index],
        )
        nearest = sorted(peaks, key=lambda index: abs(OFFSETS_S[index]))
        return list(dict.fromkeys(peaks[:PEAKS] + nearest[:1]))

    def _fit(self, index: int) -> _Fit | None:
        log, offset_s = self.log.trajectory, float(OFFSETS_S[index])
        links = self.links[log.covers(self.links["time_s"] + offset_s)]
        if not (cells := _best_cells(links)):
            return None
        survey = self.log.survey(links, offset_s)
        problem = site_problem(survey, np.isin(links["cell"], cells), LocateSettings())
        found = refine_offset(problem, log, offset_s, self._sites_m(cells, index), REFINED_S)
        for last in (False, True):
            problem = found.problem.reweighted(found.fit)
            if last:
                problem = problem.decorrelated(problem.at(found.fit.sites, found.fit))
            found = refine_offset(problem, log, found.offset_s, found.fit.sites, REFINED_S)
        return _Fit(found, cells)

    def _is_sharp(self, fit: _Fit) -> bool:
        """On a line or a circle, moving the sites makes up for any offset.

        The standard error alone would not show it, since it takes the track's noise for turns.
        """
        apart_s = np.abs(OFFSETS_S - fit.found.offset_s)
        beside = np.flatnonzero(np.abs(apart_s - APART_S - 1) < 1)
        shoulder = int(beside[np.argmax(self.gain[beside])])
        return fit.found.std_s < MAX_STD_S and self.contest(fit, shoulder, HARMLESS_S)[0] > 1

    def _uncovered(self, offset_s: float) -> int:
        """Twentieths of the links that the log would leave with no position."""
        return int(20 * np.mean(~self.log.trajectory.covers(self.links["time_s"] + offset_s)))

    def _sites_m(self, cells: list[int], index: int) -> FloatArray:
        return np.array([self.scans[cell].sites_m[index] for cell in cells])


@dataclass(frozen=True)
class _Fit:
    found: OffsetFit
    cells: list[int]


def _best_cells(links: Rows) -> list[int]:
    """Those with the most weight in the scan, where noise under 1 m/s hardly matters."""
    weight = np.bincount(links["cell"], 1 / (1 + links["shift_std_mps"] ** 2))
    enough = np.flatnonzero(np.bincount(links["cell"]) >= FEWEST_BLOCKS)
    return sorted(enough[np.argsort(-weight[enough], kind="stable")[:MAX_CELLS]].tolist())


def distance_m(own: Rows, log: Log, offset_s: float) -> float:
    """Between the log and most of the capture's own fixes; NaN if the log covers under half."""
    time_s = own["time_s"] + offset_s
    covered = log.trajectory.covers(time_s)
    if 2 * covered.sum() < max(len(own), 1):
        return np.nan
    apart_m = local_metres(log.frame, own[covered]) - log.trajectory.at(time_s[covered])[0]
    return float(np.percentile(np.hypot(*apart_m.T[:2]), 75))


def offset_by_positions(own: Rows, log: Log) -> Offset | None:
    """The offset that lays the log on the capture's own fixes; None unless just one does."""
    offsets_s = np.arange(-SEARCHED_S, SEARCHED_S + POSITION_STEP_S / 2, POSITION_STEP_S)
    apart_m = np.nan_to_num([distance_m(own, log, offset_s) for offset_s in offsets_s], nan=np.inf)
    best_s, fitting_s = float(offsets_s[np.argmin(apart_m)]), offsets_s[apart_m < SAME_POSITION_M]
    if not len(fitting_s) or np.abs(fitting_s - best_s).max() > APART_S:
        return None
    return Offset(best_s, POSITION_STD_S)
