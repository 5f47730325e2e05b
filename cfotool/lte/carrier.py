"""An LTE carrier within a stretch, at 1.92 MS/s for searching and wider for measuring."""

from __future__ import annotations

import math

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

    def __init__(self, stretch: Stretch, offset_hz: float, named_hz: float | None = None) -> None:
        """`named_hz` is what the user gave, which may be all that is known of the frequency."""
        self.stretch, self.ratio = stretch, stretch.sample_rate_hz / RATE_HZ
        self.start, self.stop = stretch.start / self.ratio, stretch.stop / self.ratio
        self.earliest = stretch.segment.start / self.ratio
        self.latest = stretch.segment.stop / self.ratio
        self.offset_hz, centre_hz = offset_hz, stretch.segment.center_frequency_hz
        if centre_hz:
            self.frequency_hz = centre_hz + offset_hz
        else:
            self.frequency_hz = named_hz if named_hz and named_hz != offset_hz else np.nan
        self._bands: dict[int, tuple[Baseband, ComplexArray]] = {}

    def centre_view(self, start: float, stop: float) -> View:
        """The central six resource blocks, for the half frames that begin in a span."""
        return self._view(start, stop, 1, CENTRE_HALF)

    def wide_view(
        self, start: float, stop: float, cells: list[Cell], passband_hz: float = np.inf
    ) -> View:
        """As much of the cells' bandwidths as lies within `passband_hz` of the band's centre."""
        cfo_hz = max((cell.cfo_hz for cell in cells), key=abs, default=0.0)
        wanted = max((6 * cell.identity.n_rb for cell in cells), default=CENTRE_HALF)
        flat_hz = min(FLAT_SHARE * self.stretch.sample_rate_hz / 2, passband_hz)
        flat_hz -= abs(self.offset_hz + cfo_hz)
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
        if scale not in self._bands:
            self._bands[scale] = self._tune(scale)
        band, tones = self._bands[scale]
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


def named_offset_hz(stretch: Stretch, asked_hz: float | None) -> float | None:
    """From the band's centre to the carrier that the user named, or 0 where none was named.

    None where this segment does not hold that carrier, though another may.
    """
    rate_hz, centre_hz = stretch.sample_rate_hz, stretch.segment.center_frequency_hz or 0.0
    if rate_hz < MIN_RATE_HZ:
        raise InputError(
            f"{stretch.capture.path} has {rate_hz / 1e6:g} MS/s, and LTE needs at least 1.92."
            " Check --sample-rate."
        )
    # With no centre frequency, a value too large for an offset is the carrier's own frequency.
    if asked_hz is None or (not centre_hz and abs(asked_hz) > rate_hz):
        return 0.0
    if abs(asked_hz - centre_hz) + CENTRE_HALF * SCS_HZ <= rate_hz / 2:
        return asked_hz - centre_hz
    if len(stretch.capture.segments) > 1:
        return None
    raise InputError(
        f"{stretch.capture.path} holds {rate_hz / 1e6:g} MHz around {centre_hz / 1e6:g} MHz, so not"
        f" the middle 1.08 MHz of an LTE carrier at {asked_hz / 1e6:g} MHz."
        " Check --ssb-frequency and --center-frequency."
    )
