"""The LTE carrier within a stretch, at 1.92 MS/s for searching and wider for measuring."""

from __future__ import annotations

import math
from functools import cache

import numpy as np

from cfotool.arrays import BoolArray, ComplexArray, IntArray
from cfotool.dsp.baseband import ROLL_OFF, TILE_SAMPLES, Baseband, Tuning
from cfotool.dsp.residual import Residual
from cfotool.dsp.tones import tone_basis
from cfotool.errors import InputError
from cfotool.lte.cell import Cell
from cfotool.lte.standard.layout import CENTRE_HALF, FFT_SIZE, RATE_HZ, SCS_HZ, SUBFRAME
from cfotool.lte.windows import MARGIN_SAMPLES, View
from cfotool.receiver.interface import Stretch
from cfotool.receiver.spurs import find_spurs, keeps_phase, leading_tiles, levelled

FLAT_SHARE = 0.8  # of a recording's band; outside it, receivers' filters fall and aliases come in
MIN_RATE_HZ = 0.999 * RATE_HZ  # a stated rate may include the clock's error
MAX_VIEW_SAMPLES = 13e6  # keeps a process under 600 MB; longer blocks get a narrower band
EDGE_SAMPLES = 3  # of a subframe, that may be missing: no FFT window holds them


class Carrier:
    """Times are in samples at 1.92 MS/s."""

    def __init__(self, stretch: Stretch, frequency_hz: float | None) -> None:
        rate_hz, centre_hz = stretch.sample_rate_hz, stretch.segment.center_frequency_hz or None
        if rate_hz < MIN_RATE_HZ:
            raise InputError(
                f"{stretch.capture.path} has {rate_hz / 1e6:g} MS/s, and LTE needs at least 1.92."
                " Check --sample-rate."
            )
        self.stretch, self.ratio = stretch, rate_hz / RATE_HZ
        self.start, self.stop = stretch.start / self.ratio, stretch.stop / self.ratio
        self.earliest = stretch.segment.start / self.ratio
        self.latest = stretch.segment.stop / self.ratio
        self.frequency_hz, self.offset_hz = _place(centre_hz, frequency_hz, rate_hz)
        self.is_recorded = abs(self.offset_hz) + CENTRE_HALF * SCS_HZ <= rate_hz / 2
        if not self.is_recorded and len(stretch.capture.segments) == 1:
            raise InputError(
                f"{stretch.capture.path} holds {rate_hz / 1e6:g} MHz around"
                f" {(centre_hz or 0) / 1e6:g} MHz, so not the middle 1.08 MHz of an LTE carrier at"
                f" {(frequency_hz or 0) / 1e6:g} MHz. Check --ssb-frequency and --center-frequency."
            )
        self._band = cache(self._tune)

    def centre_view(self, start: float, stop: float) -> View:
        """The central six resource blocks, for the half frames that begin in a span."""
        return self._view(start, stop, 1, CENTRE_HALF)

    def wide_view(self, start: float, stop: float, cells: list[Cell]) -> View:
        """As much of the cells' bandwidths as was recorded well."""
        cfo_hz = max((cell.cfo_hz for cell in cells), key=abs, default=0.0)
        wanted = max((6 * cell.identity.n_rb for cell in cells), default=CENTRE_HALF)
        flat_hz = FLAT_SHARE * self.stretch.sample_rate_hz / 2 - abs(self.offset_hz + cfo_hz)
        reach_hz = min(flat_hz, wanted * SCS_HZ) + abs(cfo_hz)
        passed_hz = (1 - ROLL_OFF) * RATE_HZ / 2
        room = MAX_VIEW_SAMPLES / ((stop - start) * self.stretch.capture.n_channels)
        scale = max(int(min(math.ceil(reach_hz / passed_hz), self.ratio * 1.001, room)), 1)
        half = int(min(flat_hz, scale * passed_hz - abs(cfo_hz)) / (6 * SCS_HZ)) * 6
        return self._view(start, stop, scale, max(half, CENTRE_HALF))

    def holds(self, cell: Cell, subframes: IntArray) -> BoolArray:
        """Whether the segment holds each of the subframes whole."""
        starts = cell.times(subframes)
        whole = starts + SUBFRAME - EDGE_SAMPLES <= self.latest
        return whole & (starts + EDGE_SAMPLES >= self.earliest)

    @property
    def last_pss(self) -> float:
        """The time before which a PSS begins in the stretch, and ends in the segment."""
        return min(self.stop, self.latest - FFT_SIZE)

    def _view(self, start: float, stop: float, scale: int, half: int) -> View:
        band, tones = self._band(scale)
        first, last = (
            round(scale * time) for time in (start - 2 * MARGIN_SAMPLES, stop + 2 * MARGIN_SAMPLES)
        )
        residual = Residual(band, tones, self.stretch.capture.n_channels, first, last)
        return View(residual, scale, half)

    def _tune(self, scale: int) -> tuple[Baseband, ComplexArray]:
        """Tiles last a millisecond at any rate, so that a spur takes little else with it."""
        tuning = Tuning(self.stretch.sample_rate_hz, scale * RATE_HZ, self.offset_hz)
        band = Baseband(self.stretch.read, tuning, scale * TILE_SAMPLES)
        first, last = (int(scale * time) // band.hop for time in (self.start, self.stop))
        spurs = find_spurs(levelled(leading_tiles(band, first, last)), keeps_phase)
        return band, tone_basis(spurs, band.hop)


def _place(centre_hz: float | None, asked_hz: float | None, rate_hz: float) -> tuple[float, float]:
    """The carrier's frequency, or NaN, and its offset from the band's centre."""
    if centre_hz is not None:
        return (centre_hz, 0.0) if asked_hz is None else (asked_hz, asked_hz - centre_hz)
    if asked_hz and abs(asked_hz) > rate_hz:  # no offset, so the carrier's own frequency
        return asked_hz, 0.0
    return np.nan, asked_hz or 0.0
