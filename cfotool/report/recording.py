"""The recording itself: its spectrum, level and spectrogram, from excerpts spread over it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from cfotool.arrays import FloatArray, IntArray
from cfotool.captures import Capture, Segment
from cfotool.progress import Progress
from cfotool.report.packing import Data, rounded
from cfotool.report.spectra import HANN_BINS, MOST_ROWS, coarser, frame_powers, level_db, picture

# A slice lasts one SSB period, so bursts and TDD weigh alike in each, and cause no beat pattern.
SLICE_S = 0.02
FINE_SHARE = 0.2  # of that. A short recording gets finer slices, if they show single bursts
MOST_SLICES = 600
MOST_SAMPLES = 80_000_000  # that are read in all: about a second and a half
MOST_SLICE_SAMPLES = 1 << 22
FFT_SIZE = 1024
MOST_BANDS = 8
MOST_SPECTRUM_POINTS = 4096  # over the tunings of a band
PICTURE_COLUMNS = 1200
CLOSE_UP_BIN_HZ = 30e3  # one FFT then lasts a symbol of the wider spacing
CLOSE_UP_COLUMNS = 900


@dataclass(frozen=True)
class Samples:
    """A capture, with the clock and the calibration of its results."""

    capture: Capture
    time_s: Callable[[FloatArray | IntArray], FloatArray]  # of samples; it counts dropped ones
    offset_db: float  # from dBFS to the results' units


@dataclass(frozen=True)
class _Slice:
    time_s: float
    length_s: float
    centre_hz: float  # 0 where it is not known
    mean: FloatArray  # power, shape (antennas, bins)
    highest: FloatArray  # in any one FFT, shape (bins,)
    peak: float  # the largest I or Q


def recording_data(samples: Samples, progress: Progress) -> Data:
    """The level stays in dBFS whatever the calibration, to show the converter's headroom."""
    capture, offset_db = samples.capture, samples.offset_db
    spans = list(_spans(capture, float(samples.time_s(np.array([capture.n_samples - 1]))[0])))
    times_s = samples.time_s(np.array([start for _, start, _ in spans]))
    size = min(FFT_SIZE, max(1 << int(math.log2(max(count for _, _, count in spans))), 16))
    slices = []
    for span, time_s in zip(spans, times_s.tolist(), strict=True):
        slices.append(_measure(capture, *span, time_s, size))
        progress(len(slices), len(spans))
    rate_hz = capture.sample_rate_hz
    powers = np.array([each.mean.sum(axis=1) for each in slices]) / HANN_BINS
    return {
        "isAbsolute": all(each.centre_hz for each in slices),
        "resolutionHz": HANN_BINS * rate_hz / size,
        "shareRead": sum(count for _, _, count in spans) / capture.n_samples,
        "time_s": [min(times_s), max(each.time_s + each.length_s for each in slices)],
        "bands": [
            {
                "spectra": list(_spectra(own, rate_hz, offset_db)),
                "spectrogram": _spectrogram(own, rate_hz, offset_db),
            }
            for own in _bands(slices, rate_hz)
        ],
        "level": {
            "time_s": rounded([each.time_s + each.length_s / 2 for each in slices], 6),
            "mean_db": rounded(level_db(powers.T), 2),
            "peak_db": rounded(level_db(np.square([each.peak for each in slices])), 2),
        },
    }


def close_up(samples: Samples, segment: Segment, start: int, count: int) -> Data:
    """The spectrogram of a few milliseconds, fine enough to show single SSBs."""
    capture, rate_hz = samples.capture, samples.capture.sample_rate_hz
    count = min(count, segment.stop - segment.start, MOST_SLICE_SAMPLES)
    start = min(max(start, segment.start), segment.stop - count)
    size = int(np.clip(2 ** round(math.log2(rate_hz / CLOSE_UP_BIN_HZ)), 128, 2048))
    powers = frame_powers(capture.read(start, count), size, size // 2).mean(axis=0)
    merged = math.ceil(len(powers) / CLOSE_UP_COLUMNS)
    powers = powers[: len(powers) // merged * merged].reshape(-1, merged, size).mean(axis=1)
    first = start + size / 4  # a column stands for the middle half of its FFT
    first_s = float(samples.time_s(np.array([start]))[0]) + size / 4 / rate_hz
    return picture(level_db(coarser(powers, MOST_ROWS)) + samples.offset_db) | {
        "sample": first,
        "time_s": [first_s, first_s + len(powers) * merged * size / 2 / rate_hz],
        "frequency_hz": _band_hz(_centre_hz(capture, segment), rate_hz),
    }


def _centre_hz(capture: Capture, segment: Segment) -> float:
    """Zero unless every segment has a frequency, so that one axis serves them all."""
    is_absolute = all(each.center_frequency_hz for each in capture.segments)
    return (segment.center_frequency_hz or 0.0) if is_absolute else 0.0


def _band_hz(centre_hz: float, rate_hz: float) -> list[float]:
    return [centre_hz - rate_hz / 2, centre_hz + rate_hz / 2]


def _spans(capture: Capture, last_s: float) -> Iterator[tuple[Segment, int, int]]:
    """Slices as (segment, start, count). Those of a short recording leave nothing out."""
    longest = min(round(SLICE_S * capture.sample_rate_hz), MOST_SLICE_SAMPLES)
    finest = round(last_s * capture.sample_rate_hz) // MOST_SLICES
    is_short = (
        finest <= FINE_SHARE * longest and capture.n_samples * capture.n_channels <= MOST_SAMPLES
    )
    length = max(finest if is_short else longest, FFT_SIZE)
    # What is left of a segment is joined to its last slice.
    counts = np.array([max((each.stop - each.start) // length, 1) for each in capture.segments])
    affordable = MOST_SAMPLES // (length * capture.n_channels)
    wanted = min(int(counts.sum()), max(affordable, 1), PICTURE_COLUMNS)
    ends = counts.cumsum()
    for index in np.unique(np.linspace(0, ends[-1] - 1, wanted).round().astype(int)).tolist():
        place = int(np.searchsorted(ends, index, "right"))
        segment = capture.segments[place]
        start = segment.start + int(index - ends[place] + counts[place]) * length
        yield segment, start, segment.stop - start if index == ends[place] - 1 else length


def _measure(
    capture: Capture, segment: Segment, start: int, count: int, time_s: float, size: int
) -> _Slice:
    samples = capture.read(start, count)
    parts = samples.view(np.float32)
    powers = frame_powers(samples, size, size)
    return _Slice(
        time_s=time_s,
        length_s=count / capture.sample_rate_hz,
        centre_hz=_centre_hz(capture, segment),
        mean=powers.mean(axis=1),
        highest=powers.max(axis=(0, 1)),
        peak=float(max(parts.max(), -parts.min())),
    )


def _bands(slices: list[_Slice], rate_hz: float) -> list[list[_Slice]]:
    """Tunings that lie far apart get charts of their own, since one axis would be mostly empty."""
    centres_hz = np.unique([each.centre_hz for each in slices])
    steps_hz = np.diff(centres_hz)
    widest = np.argsort(-steps_hz)[: MOST_BANDS - 1]
    bands = np.split(centres_hz, np.sort(widest[steps_hz[widest] > 2 * rate_hz]) + 1)
    return [[each for each in slices if band[0] <= each.centre_hz <= band[-1]] for band in bands]


def _spectra(slices: list[_Slice], rate_hz: float, offset_db: float) -> Iterator[Data]:
    """One for each frequency that the receiver was tuned to."""
    centres_hz = sorted({each.centre_hz for each in slices})
    most = 1 << int(math.log2(max(MOST_SPECTRUM_POINTS // len(centres_hz), 16)))
    for centre_hz in centres_hz:
        own = [each for each in slices if each.centre_hz == centre_hz]
        mean = coarser(np.mean([each.mean for each in own], axis=0), most)
        highest = np.max([each.highest for each in own], axis=0)
        size, bins = len(highest), mean.shape[-1]
        yield {
            "first_hz": centre_hz - rate_hz / 2 + (size / bins - 1) / 2 * rate_hz / size,
            "step_hz": rate_hz / bins,
            "mean_db": rounded(level_db(mean) + offset_db, 1),
            "highest_db": rounded(level_db(highest.reshape(bins, -1).max(axis=1)) + offset_db, 1),
        }


def _spectrogram(slices: list[_Slice], rate_hz: float, offset_db: float) -> Data:
    """Each slice is drawn until the next, unless that comes much later than is usual."""
    slices = sorted(slices, key=lambda each: each.time_s)
    starts_s = np.array([each.time_s for each in slices])
    steps_s = np.diff(starts_s)
    # Snapshots of a few slices each have two steps, and the longer one is usual too.
    reach_s = 2 * float(np.percentile(steps_s, 90)) if len(steps_s) else 0.0
    lengths_s = np.array([each.length_s for each in slices])
    stops_s = starts_s + np.append(np.where(steps_s <= reach_s, steps_s, 0), 0).clip(lengths_s)
    centres_hz = [each.centre_hz for each in slices]
    low_hz, high_hz = min(centres_hz) - rate_hz / 2, max(centres_hz) + rate_hz / 2
    rows = MOST_ROWS if min(centres_hz) == max(centres_hz) else 4 * MOST_ROWS
    levels_db = np.full((PICTURE_COLUMNS, rows), np.nan)
    per_s, per_hz = PICTURE_COLUMNS / (stops_s.max() - starts_s[0]), rows / (high_hz - low_hz)
    for each, stop_s in zip(slices, stops_s, strict=True):
        across = _pixels(each.time_s - starts_s[0], stop_s - starts_s[0], per_s, PICTURE_COLUMNS)
        bottom_hz = each.centre_hz - rate_hz / 2 - low_hz
        up = _pixels(bottom_hz, bottom_hz + rate_hz, per_hz, rows)
        powers = each.mean.mean(axis=0)
        edges = np.linspace(0, len(powers), up.stop - up.start + 1).astype(int)
        means = np.add.reduceat(powers, edges[:-1]) / np.diff(edges).clip(1)
        levels_db[across, up] = level_db(means) + offset_db
    spans = {"time_s": [starts_s[0], stops_s.max()], "frequency_hz": [low_hz, high_hz]}
    return picture(levels_db) | spans


def _pixels(start: float, stop: float, per_unit: float, count: int) -> slice:
    """At least one."""
    first = min(round(start * per_unit), count - 1)
    return slice(first, min(max(round(stop * per_unit), first + 1), count))
