"""Scan a recorded band for LTE carriers on the 100 kHz raster (TS 36.101 5.7.2).

A full search at each of some hundred raster points would take seconds. But every cell repeats its
PSS after 5 ms, and traffic does not repeat. So one spectrogram, correlated with itself 5 ms later,
shows roughly when and where a PSS is sent, whatever its root or CFO. The PSS's matched filter then
ranks the raster points near there, and a full search of the best few proves the carrier.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import TypeVar

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from cfotool.arrays import BoolArray, ComplexArray, FloatArray
from cfotool.dsp.phasors import power
from cfotool.lte.acquire import find_cells
from cfotool.lte.carrier import Carrier
from cfotool.lte.cell import Cell
from cfotool.lte.fit import TINY_POWER
from cfotool.lte.search import (
    PSS_HALF_FRAMES,
    SEARCH_SAMPLES,
    Search,
    pss_filter,
)
from cfotool.lte.standard.layout import CENTRE_HALF, SCS_HZ, SYNC_HALF
from cfotool.receiver.burst_timing import HALF_FRAME_S
from cfotool.receiver.interface import Stretch
from cfotool.settings.radio import DetectSettings

Values = TypeVar("Values", FloatArray, ComplexArray)

RASTER_HZ = 100e3
CENTRE_HZ = CENTRE_HALF * SCS_HZ  # every carrier reaches so far from its centre
SCAN_HALF_FRAMES = 8  # show a PSS down to about -5 dB; twice as many would gain 1.6 dB
# Of a score whose mean is 1 in noise, which gets there in one scan of 20 MHz out of ten.
REPEAT_SCORE = 12.0
MAX_REPEATS = 16  # bounds the cost in a band full of other things that repeat
REPEAT_ERROR_HZ = 400e3  # a weak repeat's centre is known no better
FALSE_PEAKS = 1e-3  # of the matched filter, at one raster point
# A PSS tuned one raster point off keeps 0.8 of its peak, so noise or fading can swap the two.
RIVAL_SHARE = 0.7
MAX_RIVALS = 3


@dataclass(frozen=True)
class _Repeat:
    """Something as wide as a PSS, and about as long, that comes every 5 ms."""

    sample: int  # of the file, where it first begins
    offset_hz: float


def scan(
    stretch: Stretch, start: int, settings: DetectSettings, known: dict[float, Cell]
) -> dict[float, Cell]:
    """Carriers besides the known ones that show from a sample on: a cell of each, by its offset."""
    if _lies_in_a_carrier(raster_offsets_hz(stretch), known).all():
        return {}
    found = dict(known)
    repeats = _repeats(stretch, start)
    unexplained = (each for each in repeats if not _lies_in_a_carrier(each.offset_hz, found))
    for repeat in islice(unexplained, MAX_REPEATS):
        for offset_hz in _likeliest_points(stretch, repeat, settings.max_cfo_hz):
            carrier = Carrier(stretch, offset_hz)
            if cell := _first_cell(carrier, start / carrier.ratio, settings):
                shift_hz = _raster_shift_hz(carrier, cell, found, settings.max_cfo_hz)
                found[offset_hz + shift_hz] = cell.moved(cell.subframe, 0, cfo_hz=-shift_hz)
                break
    return {hz: cell for hz, cell in found.items() if hz not in known}


def raster_offsets_hz(stretch: Stretch) -> FloatArray:
    """The raster points whose middle 1.08 MHz were recorded, from the band's centre.

    A centre that is unknown is taken to lie on the raster.
    """
    centre_hz = stretch.segment.center_frequency_hz or 0.0
    reach_hz = stretch.sample_rate_hz / 2 - CENTRE_HZ
    first, last = (np.array([-reach_hz, reach_hz]) + centre_hz) / RASTER_HZ
    return np.arange(np.ceil(first), np.floor(last) + 1) * RASTER_HZ - centre_hz


def _lies_in_a_carrier(offsets_hz: FloatArray | float, carriers: dict[float, Cell]) -> BoolArray:
    reaches_hz = np.array([6 * cell.identity.n_rb * SCS_HZ for cell in carriers.values()])
    apart_hz = np.abs(np.subtract.outer(offsets_hz, list(carriers)))
    return np.asarray((apart_hz < reaches_hz + CENTRE_HZ / 2).any(axis=-1))


def _repeats(stretch: Stretch, start: int) -> Iterator[_Repeat]:
    """The clearest first, and only one of any that lie at about one frequency."""
    size = scipy.fft.next_fast_len(round(stretch.sample_rate_hz / SCS_HZ))
    scores = _repeat_scores(stretch, start, size)
    offsets_hz = (np.arange(scores.shape[1]) + SYNC_HALF - size // 2) * (
        stretch.sample_rate_hz / size
    )
    while scores.max() > REPEAT_SCORE:
        time, at = map(int, np.unravel_index(scores.argmax(), scores.shape))
        yield _Repeat(start + time * (size // 2), float(offsets_hz[at]))
        apart_hz = np.abs(offsets_hz - offsets_hz[at])
        scores[:, apart_hz < CENTRE_HZ] = 0
        scores[max(time - 2, 0) : time + 3, apart_hz < 2 * CENTRE_HZ] = 0  # its own flanks


def _repeat_scores(stretch: Stretch, start: int, size: int) -> FloatArray:
    """How well 63 neighbouring bins repeat, shape (half symbols of a half frame, first bin)."""
    lag, width = round(HALF_FRAME_S * stretch.sample_rate_hz), 2 * SYNC_HALF + 1
    count = min(SCAN_HALF_FRAMES, -((start - stretch.segment.stop) // lag))
    if count < 2:
        return np.zeros((1, 1))
    shape = (len(range(0, lag, size // 2)), size)
    sums, squares, before = np.zeros(shape, np.complex64), np.zeros(shape, np.float32), None
    # Without a taper, a strong carrier leaks alike into all the empty bins, and seems to repeat.
    taper = np.sin(np.pi * (np.arange(size, dtype=np.float32) + 0.5) / size)
    for first in range(start, start + count * lag, lag):
        windows = sliding_window_view(stretch.read(first, lag + size - 1), size, axis=1)
        spectra = scipy.fft.fft(windows[:, :: size // 2] * taper, overwrite_x=True)
        # Each antenna and half frame counts alike, whatever its gain.
        spectra /= np.abs(spectra[:, ::8]).mean(axis=(1, 2), keepdims=True) + np.float32(1e-15)
        if before is not None:
            for products in spectra * before.conj():
                sums += products
                squares += power(products)
        before = spectra
    # Each bin counts alike too, so a tone, which repeats at every time, is but one of the 63.
    level = squares.mean(axis=0) + np.float32(TINY_POWER)
    correlation = _running_sums(sums / np.sqrt(level), width)
    return power(correlation) / (_running_sums(squares / level, width) + 1e-3)


def _running_sums(bins: Values, width: int) -> Values:
    totals = np.cumsum(scipy.fft.fftshift(bins, axes=-1), axis=-1)
    return totals[:, width:] - totals[:, :-width]


def _likeliest_points(stretch: Stretch, repeat: _Repeat, max_cfo_hz: float) -> list[float]:
    """The raster points near a repeat at which it looks most like a PSS; none if it is no PSS."""
    rate_hz, points_hz = stretch.sample_rate_hz, raster_offsets_hz(stretch)
    points_hz = points_hz[np.abs(points_hz - repeat.offset_hz) <= REPEAT_ERROR_HZ + max_cfo_hz]
    matched, groups_hz = pss_filter(rate_hz, min(max_cfo_hz, RASTER_HZ / 2))
    point_of = {float(hz + group): float(hz) for hz in points_hz for group in groups_hz}
    symbol, lag = round(rate_hz / SCS_HZ), round(HALF_FRAME_S * rate_hz)
    starts = np.arange(repeat.sample, stretch.segment.stop, lag)[:PSS_HALF_FRAMES] - symbol
    peaks = matched.peaks(stretch.read, starts, 2 * symbol, list(point_of), FALSE_PEAKS)
    rivals = [peak.offset_hz for peak in peaks if peak.score > RIVAL_SHARE * peaks[0].score]
    return list(dict.fromkeys(point_of[hz] for hz in rivals))[:MAX_RIVALS]


def _first_cell(carrier: Carrier, at: float, settings: DetectSettings) -> Cell | None:
    stop = min(at + SEARCH_SAMPLES, carrier.latest)
    search = Search(round(at), round(stop), 0.0, settings.max_cfo_hz, settings.false_alarm_rate)
    return next(find_cells(carrier.centre_view(at, at + SEARCH_SAMPLES), search, []), None)


def _raster_shift_hz(
    carrier: Carrier, cell: Cell, others: dict[float, Cell], max_cfo_hz: float
) -> float:
    """How far the carrier lies from where it was found.

    A CFO that may exceed 50 kHz leaves the raster point open. The receiver's CFO is then taken to
    be the one that another carrier shows, or else the one that the drift of its clock implies.
    """
    implied_hz = float(np.nan_to_num(-cell.drift * carrier.frequency_hz))
    expected_hz = next((other.cfo_hz for other in others.values()), implied_hz)
    steps = np.ceil(2 * max_cfo_hz / RASTER_HZ)
    shifts_hz = RASTER_HZ * np.arange(-steps, steps + 1)
    shifts_hz = shifts_hz[(np.abs(cell.cfo_hz - shifts_hz) <= max_cfo_hz) | (shifts_hz == 0)]
    return float(shifts_hz[np.abs(cell.cfo_hz - shifts_hz - expected_hz).argmin()])
