"""One SSB frequency of a stretch, at 256 samples a symbol."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cfotool.arrays import ComplexArray
from cfotool.dsp.baseband import Baseband, Tuning
from cfotool.dsp.residual import Residual
from cfotool.dsp.tones import tone_basis
from cfotool.nr.cell import Occasions, Timing
from cfotool.nr.standard.layout import SSB, symbol_phase_rad
from cfotool.receiver.interface import Stretch
from cfotool.receiver.spurs import find_spurs, leading_tiles

SPARE_SUBCARRIERS = 1.5  # of CFO, that the band holds without retuning


@dataclass(frozen=True)
class RasterPoint:
    """A place in the recorded band where SSBs may be."""

    offset_hz: float  # from the capture's centre
    frequency_hz: float | None
    scs_hz: float

    def tuning_hz(self, cfo_hz: float) -> float:
        """The part of a CFO that is removed before filtering."""
        subcarriers = cfo_hz / self.scs_hz
        return round(subcarriers) * self.scs_hz if abs(subcarriers) > SPARE_SUBCARRIERS else 0.0


class Carrier:
    def __init__(self, stretch: Stretch, point: RasterPoint, tuning_hz: float) -> None:
        self.stretch, self.point, self.tuning_hz = stretch, point, tuning_hz
        self.rate_hz = point.scs_hz * SSB.fft_size
        tuning = Tuning(stretch.sample_rate_hz, self.rate_hz, point.offset_hz + tuning_hz)
        self.ratio = tuning.ratio  # samples of the file in one of ours
        self._band = Baseband(stretch.read, tuning)
        # An SSB may lack the samples outside its FFT windows.
        self._earliest = stretch.segment.start / self.ratio - 0.5
        self._latest = stretch.segment.stop / self.ratio - SSB.length + SSB.advance

    @cached_property
    def _tones(self) -> ComplexArray:
        hop, tuning = self._band.hop, self._band.tuning
        first = int(self.stretch.start / self.ratio) // hop + 1
        stop = int(self.stretch.stop / self.ratio) // hop
        found = find_spurs(leading_tiles(self._band, first, stop))
        # Traffic can hide the mixer's leakage from that search, but not from a weak cell.
        leakage = -tuning.offset_hz / self.rate_hz
        return tone_basis(np.append(found, [leakage] if abs(leakage) < 0.5 else []), hop)

    def residual(self, start: float, stop: float) -> Residual:
        """The samples for SSBs that begin in a span, with nothing subtracted yet."""
        antennas = self.stretch.capture.n_channels
        return Residual(self._band, self._tones, antennas, int(np.ceil(start)), int(np.ceil(stop)))

    def occasions(
        self, timing: Timing, residual: Residual, only: Sequence[int] = ()
    ) -> Occasions | None:
        """The SSB occasions that begin in the residual's span."""
        start, stop = max(residual.start - 0.5, self._earliest), residual.stop - 0.5
        occasions = timing.occasions(start, min(stop, self._latest), only)
        if occasions is not None:
            residual.fetch(occasions.starts, SSB.length)
        return occasions

    def recorded(self, start: float, stop: float) -> tuple[int, int]:
        """The whole samples of a span that the segment holds."""
        segment = self.stretch.segment
        return round(max(start, segment.start / self.ratio)), round(
            min(stop, segment.stop / self.ratio)
        )

    def nominal_phase_rad(self) -> float | None:
        frequency_hz = self.point.frequency_hz
        return None if frequency_hz is None else symbol_phase_rad(frequency_hz, self.point.scs_hz)

    def rotation(self, cfo_hz: float, symbol_phase_rad: float | None) -> ComplexArray:
        """What the CFO and the symbol phase do to an SSB's samples, as `Symbols.carrier` has it."""
        step = self.nominal_phase_rad() if symbol_phase_rad is None else symbol_phase_rad
        return SSB.carrier((cfo_hz - self.tuning_hz) / self.rate_hz, (step or 0.0) / (2 * np.pi))

    def hz_of_increment(self, increment_rad: float) -> float:
        """The CFO that turns each symbol by so much from the one before."""
        return increment_rad / (2 * np.pi) * self.rate_hz / SSB.symbol_length

    def expected_drift(self, cfo_hz: float) -> float:
        """With one oscillator for mixer and sample clock, timing drifts by -CFO / frequency."""
        return -cfo_hz / self.point.frequency_hz if self.point.frequency_hz else 0.0

    def retuned(self, timing: Timing, change_hz: float) -> Timing:
        """A cell's timing, with the drift that a change of Doppler shift brings."""
        return replace(timing, drift=timing.drift + self.expected_drift(change_hz))
