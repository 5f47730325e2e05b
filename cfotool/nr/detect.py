"""When and where to search a stretch, so that most of its samples need no work."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from cfotool.arrays import Rows
from cfotool.dsp.matched import Peak
from cfotool.nr.acquire import Acquirer
from cfotool.nr.carrier import Carrier, Channel
from cfotool.nr.cell import ECHO_SAMPLES, Cell
from cfotool.nr.follow import follow
from cfotool.nr.layout import SSB
from cfotool.nr.search import SEARCH_PERIOD_S, pss_filter, read_sss
from cfotool.receiver import Stretch
from cfotool.results.radio_tables import DETECTIONS
from cfotool.settings.radio import DetectSettings

DEEP_LOOKS = 10  # 200 ms: more than the longest period, and 8 dB more sensitive than one look
DEEP_STRAYS = 24.0  # PSS peaks of noise that a deep search passes on to the SSS
SCAN_STRAYS = 0.05
MAX_PEAKS = 40  # of one channel in one search
LOST_PERIODS = 2.5


@dataclass
class Detector:
    """Scans 20 ms of every channel now and then, and searches deeply where that can pay."""

    stretch: Stretch
    settings: DetectSettings
    carrier_at: Callable[[Channel, float], Carrier]
    _found: list[tuple[Channel, Rows]] = field(default_factory=list)

    def detect(self, usual: list[Channel], others: list[Channel]) -> Rows:
        stretch = self.stretch
        interval = (self.settings.search_interval_s + SEARCH_PERIOD_S) * stretch.sample_rate_hz
        # The extra 20 ms moves each scan along the longer periods.
        scans = np.arange(stretch.start, stretch.stop - self._look / 2, interval)[1:].tolist()
        self._open(usual, others, thorough=not scans)
        searched = float(stretch.start)
        for scan in [*scans, None]:
            while (lost := self._lost(searched, scan or stretch.stop)) is not None:
                searched = lost[1]
                self._search([lost[0]], searched, DEEP_LOOKS)
            if scan is not None:
                before = self._heard()
                self._search(usual + [each for each in before if each not in usual], scan, 1)
                again = self._heard() if len(usual) > 2 else usual
                self._search(
                    [c for c in again if c not in before or len(usual) <= 2], scan, DEEP_LOOKS
                )
        rows = DETECTIONS.join([rows for _, rows in self._found])
        return rows[np.argsort(rows["sample"], kind="stable")]

    @property
    def _look(self) -> float:
        return SEARCH_PERIOD_S * self.stretch.sample_rate_hz

    def _open(self, usual: list[Channel], others: list[Channel], thorough: bool) -> None:
        start = self.stretch.start
        if not thorough:
            self._search(usual, start, 1)
        self._search(self._heard() or usual, start, DEEP_LOOKS)
        if not self._found:
            self._search(others, start, DEEP_LOOKS if thorough else 1)

    def _heard(self) -> list[Channel]:
        return list(dict.fromkeys(channel for channel, _ in self._found))

    def _lost(self, after: float, before: float) -> tuple[Channel, float] | None:
        """The first channel to fall silent between two samples, and its last SSB's end."""
        ends = []
        for channel in self._heard():
            own = [rows for each, rows in self._found if each == channel]
            period = min(rows["period_s"][0] for rows in own) * self.stretch.sample_rate_hz
            samples = np.sort(np.concatenate([rows["sample"] for rows in own]))
            silent = np.diff(samples, append=self.stretch.stop + period) > LOST_PERIODS * period
            length = SSB.length / SSB.fft_size / channel.scs_hz * self.stretch.sample_rate_hz
            ends += [(channel, float(last + length)) for last in samples[silent]]
        return min(
            (end for end in ends if after < end[1] < before), key=lambda e: e[1], default=None
        )

    def _search(self, channels: list[Channel], start: float, most_looks: int) -> None:
        left = self.stretch.stop - start
        looks = int(np.clip(np.ceil(left / self._look - 0.1), 1, most_looks))
        starts = np.rint(start + np.arange(looks) * self._look).astype(np.int64)
        deep, span = most_looks > 1, (start, start + min(DEEP_LOOKS * self._look, left))
        cells = []
        for scs_hz in sorted({channel.scs_hz for channel in channels}):
            spaced = {each.offset_hz: each for each in channels if each.scs_hz == scs_hz}
            matched = pss_filter(
                scs_hz, self.stretch.sample_rate_hz, self.settings.max_cfo_hz, deep
            )
            strays = DEEP_STRAYS / len(channels) ** 0.5 if deep else SCAN_STRAYS
            length = min(self._look + self.stretch.sample_rate_hz / scs_hz, left)
            peaks = matched.peaks(self.stretch.read, starts, length, list(spaced), strays)
            for offset_hz, channel in spaced.items():
                own = [peak for peak in peaks if peak.offset_hz == offset_hz]
                cells += self._acquire(channel, own, span)
        # Raster points 100 kHz apart can both reach one cell. Its symbol phase tells which is meant.
        cells.sort(key=lambda each: (each[1].symbol_phase_rad is not None, abs(each[1].cfo_hz)))
        for carrier, cell, sample in cells:
            if not self._explained(carrier, cell.pci, sample, cell.cfo_hz):
                self._follow(carrier, cell, start / carrier.ratio, sample)

    def _acquire(
        self, channel: Channel, peaks: list[Peak], span: tuple[float, float]
    ) -> list[tuple[Carrier, Cell, float]]:
        """The new cells behind PSS peaks, each with the place of one of its SSBs."""
        found: list[tuple[Carrier, Cell, float]] = []
        acquirers: dict[float, Acquirer] = {}
        for peak in peaks[:MAX_PEAKS]:
            tuning_hz = channel.tuning_hz(peak.cfo_hz)
            if tuning_hz not in acquirers:
                carrier = self.carrier_at(channel, tuning_hz)
                residual = carrier.residual(span[0] / carrier.ratio, span[1] / carrier.ratio)
                acquirers[tuning_hz] = Acquirer(carrier, residual, self.settings.false_alarm_rate)
            acquirer = acquirers[tuning_hz]
            carrier, body = acquirer.carrier, (span[0] + peak.sample) / acquirer.carrier.ratio
            seen = read_sss(carrier, acquirer.residual, body, peak.symbol, peak.cfo_hz)
            if seen is None or self._explained(carrier, seen.pci, seen.start, seen.cfo_hz):
                continue
            known = (cell for _, cell, _ in found if cell.pci == seen.pci)
            if any(abs(cell.lateness(seen.start)) < ECHO_SAMPLES for cell in known):
                continue
            if cell := acquirer.acquire(seen):
                found.append((carrier, cell, seen.start))
        return found

    def _explained(self, carrier: Carrier, pci: int, start: float, cfo_hz: float) -> bool:
        """Whether a followed cell has a burst set that holds an SSB beginning at `start`."""
        channel, rate_hz = carrier.channel, self.stretch.sample_rate_hz
        for other, rows in self._found:
            apart_hz = other.offset_hz + rows["cfo_hz"][0] - channel.offset_hz - cfo_hz
            if rows["pci"][0] == pci and abs(apart_hz) < channel.scs_hz:
                late = start * carrier.ratio - rows["sample"]
                cycle = rows["period_s"][0] * rate_hz
                # Of a cell too weak to show in every burst, a neighbouring one will do.
                reach = cycle * np.where(rows["score"] < 60, 3.5, 0.5)
                near = np.abs((late + cycle / 2) % cycle - cycle / 2) < ECHO_SAMPLES * carrier.ratio
                if np.any(near & (np.abs(late) < reach)):
                    return True
        return False

    def _follow(self, carrier: Carrier, cell: Cell, start: float, sample: float) -> None:
        rows = follow(carrier, cell, start, self.settings.false_alarm_rate)
        for channel, old in self._found:
            if channel == carrier.channel and old["pci"][0] == cell.pci and len(rows):
                known = np.sort(old["sample"])
                reach = ECHO_SAMPLES * carrier.ratio
                low, high = np.searchsorted(known, [rows["sample"] - reach, rows["sample"] + reach])
                rows = rows[low == high]
        if len(rows):
            self._found.append((carrier.channel, rows))
