"""When and where to search a stretch, so that most of its samples need no work."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from cfotool.arrays import Rows
from cfotool.dsp.matched import Peak
from cfotool.nr.acquire import Acquirer
from cfotool.nr.carrier import Carrier, RasterPoint
from cfotool.nr.cell import ECHO_SAMPLES, Cell
from cfotool.nr.search import (
    DEEP,
    LAST_RESORT,
    NEIGHBOUR_CFO_HZ,
    SCAN,
    SEARCH_PERIOD_S,
    Effort,
    pss_filter,
    read_sss,
)
from cfotool.nr.standard.layout import SSB
from cfotool.nr.track import track
from cfotool.receiver.cancellation import Canceller
from cfotool.receiver.interface import Stretch
from cfotool.results.radio_tables import CLEAR_SCORE, DETECTIONS
from cfotool.settings.radio import DetectSettings

FEW_POINTS = 2  # so few can be searched deeply every time, and faster than real time
MAX_PEAKS = 16  # whose SSS is read in one search of a raster point, besides the false alarms
SAME_PEAK_SAMPLES = 4  # the main lobe of a PSS's correlation, which fills half the band
LOST_PERIODS = 2.5  # of silence: two bursts missed, and half a period for the beams' spread
DROWNED_PERIODS = 7.5  # at half load, seven bursts running are hit once in a hundred
STUB_PERIODS = 0.1  # what is left of a stretch beyond whole periods is searched if it is longer
# A beam with under twice the clear score misses some bursts, though seldom three running.
WEAK_SCORE, WEAK_REACH_PERIODS = 2 * CLEAR_SCORE, 3.5


@dataclass(frozen=True)
class _Acquired:
    carrier: Carrier
    cell: Cell
    start: float  # of one of its SSBs


@dataclass
class Detector:
    """Scans 20 ms of every raster point now and then, and searches deeply where that can pay."""

    stretch: Stretch
    settings: DetectSettings
    carrier_at: Callable[[RasterPoint, float], Carrier]
    _found: list[tuple[RasterPoint, Rows]] = field(default_factory=list)  # a cell each

    def detect(self, usual: list[RasterPoint], others: list[RasterPoint]) -> Rows:
        start, stop = self.stretch.start, self.stretch.stop
        # The extra period moves each scan along the longer periods.
        interval = self.settings.search_interval_s * self.stretch.sample_rate_hz + self._period
        # A cell is tracked backwards too, so searches near the end serve for what came before.
        deep = DEEP.periods * self._period
        scans = np.arange(stop - deep, start + deep / 2, -interval)[::-1].tolist()
        self._open(usual, others, brief=len(scans) <= 1)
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
        return rows[np.argsort(rows["sample"], kind="stable")]

    @property
    def _period(self) -> float:
        return SEARCH_PERIOD_S * self.stretch.sample_rate_hz

    def _occupied(self) -> list[RasterPoint]:
        return list(dict.fromkeys(point for point, _ in self._found))

    def _open(self, usual: list[RasterPoint], others: list[RasterPoint], brief: bool) -> None:
        """The first search. A brief stretch gets no later ones to speak of, so it is all deep."""
        start, few = self.stretch.start, len(usual) <= FEW_POINTS
        if not (brief or few):
            self._survey(usual, start)
        if not self._found:
            self._search(usual, start, DEEP)
        if not self._found and few:
            self._search(usual, start, LAST_RESORT)
        if not self._found:
            self._search(others, start, SCAN)
            self._search(self._occupied(), start, DEEP)
        for point, own in self._followed():
            # A step early on leaves a few bursts that the later ones have outshone.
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

    def _search(self, points: list[RasterPoint], start: float, effort: Effort) -> None:
        acquired = []
        for scs_hz in sorted({point.scs_hz for point in points}):
            spaced = [point for point in points if point.scs_hz == scs_hz]
            for point, peaks in self._peaks(spaced, start, effort):
                acquired += self._acquire(point, peaks, start, effort)
        # Raster points 100 kHz apart can both reach one cell; its symbol phase tells which is its.
        acquired.sort(key=lambda new: (new.cell.symbol_phase_rad is not None, abs(new.cell.cfo_hz)))
        for new in acquired:
            if not self._explained(new.carrier, new.cell.pci, new.start, new.cell.cfo_hz):
                self._track(new, start)

    def _peaks(
        self, points: list[RasterPoint], start: float, effort: Effort
    ) -> list[tuple[RasterPoint, list[tuple[Peak, float]]]]:
        """For points of one spacing, the PSS peaks and their CFOs."""
        rate_hz, scs_hz = self.stretch.sample_rate_hz, points[0].scs_hz
        left = self.stretch.stop - start
        periods = np.arange(np.clip(np.ceil(left / self._period - STUB_PERIODS), 1, effort.periods))
        around_hz, reach_hz = 0.0, self.settings.max_cfo_hz
        if self._found:  # the receiver's own error is known by now
            around_hz, reach_hz = self._found[0][1]["cfo_hz"].mean(), NEIGHBOUR_CFO_HZ
        offsets_hz = [point.offset_hz + around_hz for point in points]
        peaks = pss_filter(scs_hz, rate_hz, reach_hz, effort).peaks(
            self.stretch.read,
            np.rint(start + periods * self._period).astype(np.int64),
            min(self._period + rate_hz / scs_hz, left),
            offsets_hz,
            effort.false_alarms * len(periods) / len(points),
        )
        return [
            (point, [(peak, peak.cfo_hz + around_hz) for peak in peaks if peak.offset_hz == hz])
            for point, hz in zip(points, offsets_hz, strict=True)
        ]

    def _acquire(
        self, point: RasterPoint, peaks: list[tuple[Peak, float]], start: float, effort: Effort
    ) -> list[_Acquired]:
        """The new cells behind the peaks of a search from the file's sample `start`."""
        stop = min(start + DEEP.periods * self._period, self.stretch.stop)
        found: list[_Acquired] = []
        acquirers: dict[float, Acquirer] = {}
        budget = MAX_PEAKS + effort.false_alarms * effort.periods
        for peak, cfo_hz in peaks:
            tuning_hz = point.tuning_hz(cfo_hz)
            if tuning_hz not in acquirers:
                carrier = self.carrier_at(point, tuning_hz)
                residual = carrier.residual(start / carrier.ratio, stop / carrier.ratio)
                acquirers[tuning_hz] = Acquirer(
                    carrier, Canceller(residual), self.settings.false_alarm_rate
                )
            acquirer = acquirers[tuning_hz]
            carrier, body = acquirer.carrier, (start + peak.sample) / acquirer.carrier.ratio
            cells = [each.cell for each in found if each.carrier is carrier]
            if self._is_known_peak(carrier, body - SSB.prefix, peak.symbol, cells):
                continue
            if (budget := budget - 1) < 0:
                break
            for candidate in read_sss(carrier, acquirer.residual, body, peak.symbol, cfo_hz):
                same = (each.cell for each in found if each.cell.pci == candidate.pci)
                known = any(
                    abs(cell.timing.lateness(candidate.start)) < ECHO_SAMPLES for cell in same
                )
                if known or self._explained(
                    carrier, candidate.pci, candidate.start, candidate.cfo_hz
                ):
                    continue
                if cell := acquirer.acquire(candidate, cells[0] if cells else None):
                    found.append(_Acquired(carrier, cell, candidate.start))
        return found

    def _is_known_peak(self, carrier: Carrier, start: float, sector: int, new: list[Cell]) -> bool:
        """Whether a peak is a known cell's PSS, or lies deep in its SSB. Cells there are sic's."""
        apart = [(cell.pci, abs(cell.timing.lateness(start))) for cell in new] + [
            (rows["pci"][0], np.abs(start - rows["sample"] / carrier.ratio).min())
            for point, rows in self._found
            if point == carrier.point
        ]
        return any(
            SSB.symbol_length / 2 < samples < SSB.length - SSB.symbol_length / 2
            or (samples < SAME_PEAK_SAMPLES and pci % 3 == sector)
            for pci, samples in apart
        )

    def _explained(self, carrier: Carrier, pci: int, start: float, cfo_hz: float) -> bool:
        """Whether an SSB that begins at `start` is one of a tracked cell's."""
        point, rate_hz = carrier.point, self.stretch.sample_rate_hz
        for other, rows in self._found:
            apart_hz = other.offset_hz + rows["cfo_hz"].mean() - point.offset_hz - cfo_hz
            if rows["pci"][0] == pci and abs(apart_hz) < point.scs_hz:
                late, cycle = start * carrier.ratio - rows["sample"], rows["period_s"][0] * rate_hz
                in_step = abs((late + cycle / 2) % cycle - cycle / 2) < ECHO_SAMPLES * carrier.ratio
                # Of a beam too weak to show in every burst, a neighbouring burst will do.
                reach = cycle * np.where(rows["score"] < WEAK_SCORE, WEAK_REACH_PERIODS, 0.5)
                if np.any(in_step & (abs(late) < reach)):
                    return True
        return False

    def _track(self, new: _Acquired, start: float) -> None:
        carrier, reach = new.carrier, ECHO_SAMPLES * new.carrier.ratio
        rows = track(carrier, new.cell, start / carrier.ratio, self.settings.false_alarm_rate)
        for point, old in self._found:
            if point == carrier.point and old["pci"][0] == new.cell.pci:
                spans = [rows["sample"] - reach, rows["sample"] + reach]
                low, high = np.searchsorted(np.sort(old["sample"]), spans)
                rows = rows[low == high]
        if len(rows):
            self._found.append((carrier.point, rows))


def _is_strong(track: Rows) -> bool:
    """Whether its end means a step in timing, and not that it has sunk into the noise."""
    return bool(np.count_nonzero(track["score"] > WEAK_SCORE) > len(track) / 2)
