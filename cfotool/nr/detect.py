"""When and where to search a stretch, so that most of its samples need no work."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from itertools import pairwise

import numpy as np

from cfotool.arrays import Rows
from cfotool.nr.carrier import RasterPoint
from cfotool.nr.finder import WEAK_SCORE, Finder
from cfotool.nr.search import DEEP, LAST_RESORT, NEIGHBOUR_CFO_HZ, SCAN, Effort
from cfotool.nr.standard.layout import SSB
from cfotool.results.radio_tables import DETECTIONS

FEW_POINTS = 2  # so few can be searched deeply every time, and faster than real time
AMBIGUOUS_CFO_HZ = 50e3  # from here, a cell with a large CFO shows on the next raster point too
LOST_PERIODS = 2.5  # of silence: two bursts missed, and half a period for the beams' spread
DROWNED_PERIODS = 7.5  # at half load, seven bursts running are hit once in a hundred


class Detector:
    """Scans 20 ms of every raster point now and then, and searches deeply where that can pay."""

    def __init__(self, finder: Finder) -> None:
        self._finder, self._found = finder, finder.tracks
        self.stretch, self._period = finder.stretch, finder.period

    def detect(self, usual: list[RasterPoint], others: list[RasterPoint]) -> Rows:
        start, stop = self.stretch.start, self.stretch.stop
        # The extra period moves each scan along the longer periods.
        pause = self._finder.settings.search_interval_s * self.stretch.sample_rate_hz
        # A cell is tracked backwards too, so searches near the end serve for what came before.
        deep = DEEP.periods * self._period
        scans = np.arange(stop - deep, start + deep / 2, -pause - self._period)[::-1].tolist()
        if not self._resume(usual, others):
            self._open(usual, others, brief=len(scans) <= 1)
        self._search_before_steps()
        for index, (last, scan) in enumerate(pairwise([start, *scans, stop])):
            while lost := self._lost(last, scan):
                last, point = lost
                self._search([point], last, DEEP)
            if scan == stop:
                break
            if self._found and len(usual) > FEW_POINTS and (len(scans) - index) % 2 == 0:
                self._search(self._occupied(), scan, SCAN)  # the whole raster only every other time
            else:
                self._survey(list(dict.fromkeys(usual + self._occupied())), scan)
        rows = DETECTIONS.join([rows for _, rows in self._found])
        return rows.take(np.argsort(rows["sample"], kind="stable"))

    def _occupied(self) -> list[RasterPoint]:
        return list(dict.fromkeys(point for point, _ in self._found))

    def _search(self, points: list[RasterPoint], start: float, effort: Effort) -> None:
        """Search near the first cell's CFO, which is mostly the receiver's own error."""
        cfo_hz = float(self._found[0][1]["cfo_hz"].mean()) if self._found else None
        self._finder.search(points, start, effort, cfo_hz)

    def _resume(self, usual: list[RasterPoint], others: list[RasterPoint]) -> bool:
        """The first search of a snapshot, from the one before. Says if any cell is still there."""
        start = self.stretch.start
        known = {
            point: rows["cfo_hz"]
            for point, rows in self._finder.remembered.items()
            if point in usual or point in others
        }
        for point, cfos_hz in known.items():
            # Transmitters on a bench may differ by more than any Doppler shift.
            near_hz = float(cfos_hz[0]) if np.ptp(cfos_hz) < NEIGHBOUR_CFO_HZ else None
            self._finder.search([point], start, DEEP, near_hz)
        if self._found:
            self._sweep([point for point in usual if point not in known])
        return bool(self._found)

    def _open(self, usual: list[RasterPoint], others: list[RasterPoint], brief: bool) -> None:
        """The first search. A brief stretch gets no later ones to speak of, so it is all deep."""
        start = self.stretch.start
        if len(usual) <= FEW_POINTS:
            self._search(usual, start, DEEP)
            if not self._found:
                self._search(usual, start, LAST_RESORT)
        elif self.stretch.is_trial:
            self._survey(usual, start)
            return  # the guess, and a spacing that the band forbids as well, is too unlikely
        else:
            self._open_band(usual, brief)
        if not self._found:
            self._search(others, start, SCAN)
            self._search(self._occupied(), start, DEEP)

    def _open_band(self, points: list[RasterPoint], brief: bool) -> None:
        """One strong cell tells the receiver's CFO, which makes the other searches cheap."""
        start = self.stretch.start
        spacings = _by_spacing(points)
        # A sweep follows, so any one cell will do, and most receivers' errors are small.
        if brief and self._finder.settings.max_cfo_hz < AMBIGUOUS_CFO_HZ:
            self._finder.search(spacings[0], start, SCAN, 0.0)
        for spaced in spacings:
            if not (brief and self._found):
                self._search(spaced, start, SCAN)
        if brief or not self._found:
            self._sweep([point for point in points if point not in self._occupied()])
        if brief:  # at any CFO, since transmitters on a bench differ by more than a Doppler shift
            self._finder.search(self._occupied(), start, DEEP, None)
        else:
            self._search(self._occupied(), start, DEEP)

    def _sweep(self, points: list[RasterPoint]) -> None:
        """Search many points deeply. A cell of the first spacing narrows the second's CFOs."""
        for spaced in _by_spacing(points):
            self._search(spaced, self.stretch.start, DEEP)

    def _search_before_steps(self) -> None:
        """A step early on leaves a few bursts that the later ones have outshone."""
        start = self.stretch.start
        for point, own in self._followed():
            first = min(rows["sample"].min() for rows in own)
            if 1 <= (periods := int((first - start) / self._period)) < DEEP.periods:
                self._search([point], start, replace(DEEP, periods=periods))

    def _followed(self) -> list[tuple[RasterPoint, list[Rows]]]:
        """The tracks whose silence calls for a search: all at a point, and each strong cell's."""
        groups: dict[tuple[RasterPoint, int | None], list[Rows]] = {}
        for point, rows in self._found:
            for pci in (None, int(rows["pci"][0])):
                groups.setdefault((point, pci), []).append(rows)
        return [
            (point, own)
            for (point, pci), own in groups.items()
            if pci is None or (len(own) < len(groups[point, None]) and any(map(_is_strong, own)))
        ]

    def _survey(self, points: list[RasterPoint], start: float) -> None:
        """Scan the points, and search deeply those where that finds a new cell."""
        if len(points) > FEW_POINTS:
            before = len(self._found)
            self._search(points, start, SCAN)
            points = list(dict.fromkeys(point for point, _ in self._found[before:]))
        self._search(points, start, DEEP)

    def _lost(self, after: float, before: float) -> tuple[float, RasterPoint] | None:
        """The end of the last SSB before the first silence between two samples, and its point."""
        rate_hz, ends = self.stretch.sample_rate_hz, []
        for point, own in self._followed():
            period = min(rows["period_s"][0] for rows in own) * rate_hz
            samples = np.sort(np.concatenate([rows["sample"] for rows in own]))
            silent = np.diff(samples, append=self.stretch.stop + period) > LOST_PERIODS * period
            # Within a track, bursts that interference has drowned call for no search.
            ended = np.isin(samples, [rows["sample"].max() for rows in own])
            silent &= ended | (np.diff(samples, append=np.inf) > DROWNED_PERIODS * period)
            lasts = samples[silent] + SSB.length / SSB.fft_size / point.scs_hz * rate_hz
            ends += [(last, point) for last in lasts.tolist() if after < last < before]
        return min(ends, key=lambda end: end[0], default=None)


def _by_spacing(points: list[RasterPoint]) -> list[list[RasterPoint]]:
    """The points of each spacing. The one that more of the band allows comes first."""
    counts = Counter(point.scs_hz for point in points).most_common()
    return [[point for point in points if point.scs_hz == scs_hz] for scs_hz, _ in counts]


def _is_strong(track: Rows) -> bool:
    """Whether its end means a step in timing, and not that it has sunk into the noise."""
    return bool(np.count_nonzero(track["score"] > WEAK_SCORE) > len(track) / 2)
