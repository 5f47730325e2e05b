"""One search of some raster points: from PSS peaks to proven cells, each tracked at once."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from itertools import groupby

import numpy as np

from cfotool.arrays import BoolArray, Rows
from cfotool.dsp.matched import Peak
from cfotool.nr.acquire import Acquirer
from cfotool.nr.carrier import Carrier, RasterPoint
from cfotool.nr.cell import ECHO_SAMPLES, Cell
from cfotool.nr.recall import Memory, detected_before
from cfotool.nr.search import DEEP, NEIGHBOUR_CFO_HZ, SEARCH_PERIOD_S, Effort, pss_filter, read_sss
from cfotool.nr.standard.layout import SSB, SSB_SUBCARRIERS
from cfotool.nr.track import track
from cfotool.receiver.cancellation import Canceller
from cfotool.receiver.interface import Stretch
from cfotool.results.radio_tables import CLEAR_SCORE, DETECTIONS
from cfotool.settings.radio import DetectSettings

MAX_PEAKS = 16  # whose SSS is read in one search of a raster point, besides the false alarms
SAME_PEAK_SAMPLES = 4  # the main lobe of a PSS's correlation, which fills half the band
STUB_PERIODS = 0.1  # what is left of a stretch beyond whole periods is searched if it is longer
# A beam with under twice the clear score misses some bursts, though seldom three running.
WEAK_SCORE, WEAK_REACH_PERIODS = 2 * CLEAR_SCORE, 3.5


@dataclass(frozen=True)
class _Acquired:
    carrier: Carrier
    cell: Cell
    start: float  # of one of its SSBs


@dataclass
class Finder:
    """Searches where it is told to, and keeps the detections of every cell that it has found."""

    stretch: Stretch
    settings: DetectSettings
    carrier_at: Callable[[RasterPoint, float], Carrier]
    tracks: list[tuple[RasterPoint, Rows]] = field(default_factory=list)  # a cell each

    @cached_property
    def remembered(self) -> dict[RasterPoint, Rows]:
        return detected_before(self.stretch)

    @property
    def period(self) -> float:
        return SEARCH_PERIOD_S * self.stretch.sample_rate_hz

    def count_periods(self, start: float, effort: Effort) -> int:
        """How many a search from the file's sample `start` sums."""
        left = (self.stretch.stop - start) / self.period
        return int(np.clip(np.ceil(left - STUB_PERIODS), 1, effort.periods))

    def search(
        self, points: list[RasterPoint], start: float, effort: Effort, cfo_hz: float | None
    ) -> None:
        """Add the new cells with a CFO near `cfo_hz`, or with any if that is None."""
        acquired: list[_Acquired] = []
        for scs_hz in sorted({point.scs_hz for point in points}):
            spaced = [point for point in points if point.scs_hz == scs_hz]
            for point, peaks in self._peaks(spaced, start, effort, cfo_hz).items():
                peaks = [peak for peak in peaks if not self._is_leak(point, peak, start, acquired)]
                acquired += self._acquire(point, peaks, start, effort)
        # Raster points 100 kHz apart can both reach one cell; its symbol phase tells which is its.
        acquired.sort(key=lambda new: (new.cell.symbol_phase_rad is not None, abs(new.cell.cfo_hz)))
        for carrier, together in groupby(acquired, lambda new: new.carrier):
            self._track(carrier, list(filter(self._is_untracked, together)), start)

    def _peaks(
        self, points: list[RasterPoint], start: float, effort: Effort, cfo_hz: float | None
    ) -> dict[RasterPoint, list[Peak]]:
        """The PSS peaks of points of one spacing; the point with the strongest comes first."""
        rate_hz, scs_hz = self.stretch.sample_rate_hz, points[0].scs_hz
        reach_hz = self.settings.max_cfo_hz if cfo_hz is None else NEIGHBOUR_CFO_HZ
        matched = pss_filter(scs_hz, rate_hz, reach_hz, effort)
        counts = np.arange(self.count_periods(start, effort))
        starts = start + counts * self.period
        by_offset = {point.offset_hz + (cfo_hz or 0.0): point for point in points}
        found: dict[RasterPoint, list[Peak]] = {}
        for peak in matched.peaks(
            self.stretch.read,
            np.rint(starts).astype(np.int64),
            min(self.period + rate_hz / scs_hz, self.stretch.stop - start),
            list(by_offset),
            effort.false_alarms * len(counts) / len(points),
            self.stretch.threads,
        ):
            found.setdefault(by_offset[peak.offset_hz], []).append(peak)
        return found

    def _is_leak(self, point: RasterPoint, peak: Peak, start: float, new: list[_Acquired]) -> bool:
        """Whether a peak is made of the SSB of a cell on another frequency, which overlaps it."""
        rate_hz, sample = self.stretch.sample_rate_hz, start + peak.sample

        def overlaps(other: RasterPoint, cfo_hz: float) -> bool:
            apart_hz = abs(other.offset_hz + cfo_hz - peak.offset_hz - peak.cfo_hz)
            return other != point and other.scs_hz < apart_hz < SSB_SUBCARRIERS * other.scs_hz / 2

        # From the middle of each SSB to that of the peak's symbol, at 256 samples a symbol.
        middle = sample + rate_hz / point.scs_hz / 2
        late = [
            each.cell.timing.lateness(middle / each.carrier.ratio - SSB.length / 2)
            for each in new
            if overlaps(each.carrier.point, each.cell.cfo_hz)
        ]
        for other, rows in self.tracks:
            if overlaps(other, rows["cfo_hz"][0]):
                after = (middle - rows["sample"]) / rate_hz * other.scs_hz * SSB.fft_size
                late.append(np.abs(after - SSB.length / 2).min())
        return any(abs(each) < SSB.length / 2 for each in late)

    def _acquire(
        self, point: RasterPoint, peaks: list[Peak], start: float, effort: Effort
    ) -> list[_Acquired]:
        """The new cells behind the peaks of a search from the file's sample `start`."""
        stop = min(start + DEEP.periods * self.period, self.stretch.stop)
        found: list[_Acquired] = []
        acquirers: dict[float, Acquirer] = {}
        budget = MAX_PEAKS + effort.false_alarms * effort.periods
        is_known = self._are_known(point, peaks, start, [])
        for index, peak in enumerate(peaks):
            if is_known[index]:
                continue
            if (budget := budget - 1) < 0:
                break
            cfo_hz = peak.offset_hz + peak.cfo_hz - point.offset_hz
            tuning_hz, before = point.tuning_hz(cfo_hz), len(found)
            if tuning_hz not in acquirers:
                carrier = self.carrier_at(point, tuning_hz)
                residual = carrier.residual(start / carrier.ratio, stop / carrier.ratio)
                acquirers[tuning_hz] = Acquirer(
                    carrier, Canceller(residual), self.settings.false_alarm_rate
                )
            self._acquire_at(acquirers[tuning_hz], start + peak.sample, peak.symbol, cfo_hz, found)
            if len(found) > before:
                is_known |= self._are_known(point, peaks, start, found[before:])
        return found

    def _acquire_at(
        self, acquirer: Acquirer, sample: float, sector: int, cfo_hz: float, found: list[_Acquired]
    ) -> None:
        """Add the cells behind one peak, and those that were their neighbours a snapshot ago."""
        carrier = acquirer.carrier
        reference = next((each.cell for each in found if each.carrier is carrier), None)

        def is_new(pci: int, start: float, cfo_hz: float) -> bool:
            same = (each.cell for each in found if each.cell.pci == pci)
            known = any(abs(cell.timing.lateness(start)) < ECHO_SAMPLES for cell in same)
            return not (known or self._explained(carrier, pci, start, cfo_hz))

        memory = Memory(acquirer, self.remembered.get(carrier.point, DETECTIONS.rows()))
        for each in read_sss(carrier, acquirer.residual, sample / carrier.ratio, sector, cfo_hz):
            if not is_new(each.pci, each.start, each.cfo_hz):
                continue
            if cell := memory.recognise(each) or acquirer.acquire(each, reference):
                found.append(_Acquired(carrier, cell, each.start))
                pcis = {new.cell.pci for new in found}
                found += [_Acquired(carrier, *other) for other in memory.neighbours(cell, pcis)]

    def _are_known(
        self, point: RasterPoint, peaks: list[Peak], start: float, new: list[_Acquired]
    ) -> BoolArray:
        """Which peaks are a known cell's PSS, or lie deep in its SSB. Cells there are sic's."""
        ratio = self.stretch.sample_rate_hz / (point.scs_hz * SSB.fft_size)
        starts = np.array([(start + peak.sample) / ratio - SSB.prefix for peak in peaks])[:, None]
        sectors = np.array([peak.symbol for peak in peaks])
        first, last = starts.min(initial=np.inf) - SSB.length, starts.max(initial=0) + SSB.length
        late = []
        for other, rows in self.tracks:
            samples = rows["sample"] / ratio
            if other == point and (near := (first < samples) & (samples < last)).any():
                late.append((rows["pci"][0], starts - samples[near]))
        for pci, timing in ((each.cell.pci, each.cell.timing) for each in new):
            cycle = timing.period * timing.half_frame_samples
            apart = starts - timing.burst - timing.beam_starts
            late.append((pci, (apart + cycle / 2) % cycle - cycle / 2))
        known, half = np.zeros(len(peaks), bool), SSB.symbol_length / 2
        for pci, each in late:
            samples = np.abs(each).min(axis=1)
            known |= (half < samples) & (samples < SSB.length - half)
            known |= (samples < SAME_PEAK_SAMPLES) & (sectors == pci % 3)
        return known

    def _explained(self, carrier: Carrier, pci: int, start: float, cfo_hz: float) -> bool:
        """Whether an SSB that begins at `start` is one of a tracked cell's."""
        point, rate_hz = carrier.point, self.stretch.sample_rate_hz
        for other, rows in self.tracks:
            apart_hz = other.offset_hz + rows["cfo_hz"].mean() - point.offset_hz - cfo_hz
            if rows["pci"][0] == pci and abs(apart_hz) < point.scs_hz:
                late, cycle = start * carrier.ratio - rows["sample"], rows["period_s"][0] * rate_hz
                in_step = abs((late + cycle / 2) % cycle - cycle / 2) < ECHO_SAMPLES * carrier.ratio
                # Of a beam too weak to show in every burst, a neighbouring burst will do.
                reach = cycle * np.where(rows["score"] < WEAK_SCORE, WEAK_REACH_PERIODS, 0.5)
                if np.any(in_step & (abs(late) < reach)):
                    return True
        return False

    def _is_untracked(self, new: _Acquired) -> bool:
        return not self._explained(new.carrier, new.cell.pci, new.start, new.cell.cfo_hz)

    def _track(self, carrier: Carrier, acquired: list[_Acquired], start: float) -> None:
        cells, rate = [new.cell for new in acquired], self.settings.false_alarm_rate
        tracks = track(carrier, cells, start / carrier.ratio, rate)
        for new, rows in zip(acquired, tracks, strict=True):
            if self._is_untracked(new):  # not even by one of these
                self._keep(new, rows)

    def _keep(self, new: _Acquired, rows: Rows) -> None:
        """Add a track, less the SSBs that an earlier one of the cell has."""
        carrier, reach = new.carrier, ECHO_SAMPLES * new.carrier.ratio
        for point, old in self.tracks:
            if point == carrier.point and old["pci"][0] == new.cell.pci:
                spans = [rows["sample"] - reach, rows["sample"] + reach]
                low, high = np.searchsorted(np.sort(old["sample"]), spans)
                rows = rows[low == high]
        if len(rows):
            self.tracks.append((carrier.point, rows))
