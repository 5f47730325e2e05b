"""A matched filter for one cell's PSS, which assumes nothing about the radio's clock.

The receivers search for timing within the tens of ppm that an oscillator can be off. A wrong label
breaks that assumption, so the checks take their own measurements.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import ceil

import numpy as np

from cfotool.arrays import ComplexArray, FloatArray
from cfotool.captures import Capture
from cfotool.diagnosis.excerpt import segment_at
from cfotool.dsp.fft import fft, ifft
from cfotool.dsp.medians import medians
from cfotool.dsp.phasors import phasor, power

FOUND_SCORE = 16.0  # noise passes this in one window of 1e4; an NR PSS at -8 dB has it on average
HINT_SCORE = 5.0  # where the time is known to a few microseconds, noise seldom passes this
SAME_TIME_S = 3e-6  # two antennas may favour different paths
PREFIX_S = 20e-6  # longer than any cyclic prefix
REACH_S = 70e-6  # half way to the next beam; a rate 3500 ppm off moves a burst so far in 20 ms
MAX_BURSTS = 24  # half a second at the usual period
WEAK_BURSTS = 12  # a rate 300 ppm off keeps so many within reach
MAX_MISSES = 3
USUAL_PERIOD_S = 0.02
PEAK_BIAS = 0.03  # of a parabola through three lags, in units of 1 / bandwidth
OUTLIER_SIGMAS = 4.0
_SIGMA_PER_MAD = 1.4826


@dataclass(frozen=True)
class Arrival:
    sample: float  # where the PSS symbol's body begins
    powers: FloatArray  # of the correlation, for each antenna
    scores: FloatArray  # the same over its mean away from the peak

    @property
    def is_found(self) -> bool:
        return bool(self.scores.max() > FOUND_SCORE)


@dataclass(frozen=True)
class Drift:
    ppm: float  # at which bursts fall behind
    std_ppm: float
    n_intervals: int


class PssProbe:
    """Looks for the PSS of `detection`, a row of /detections, `shift_hz` from where it was."""

    def __init__(self, capture: Capture, detection: np.void, shift_hz: float = 0.0) -> None:
        self._capture, self._detection = capture, detection
        rate_hz, scs_hz = capture.sample_rate_hz, detection["scs_hz"]
        values, subcarriers = _pss(detection)
        hz = subcarriers * scs_hz + detection["offset_hz"] + detection["cfo_hz"] + shift_hz
        symbol = phasor(np.outer(np.arange(round(rate_hz / scs_hz)), hz / rate_hz)) @ values
        self._bandwidth_hz, self._reach = len(values) * scs_hz, ceil(REACH_S * rate_hz)
        self._size = 1 << (len(symbol) + 2 * self._reach).bit_length()
        self._template = fft(symbol, 1 / self._size, self._size).conj()

    def near(self, sample: float, within_s: float = REACH_S) -> Arrival:
        """The strongest match around a sample."""
        powers, scores = self._correlate(sample)
        heights = np.sqrt(scores.sum(axis=0))
        edge = max(self._reach - ceil(within_s * self._capture.sample_rate_hz), 1)
        lag = int(heights[edge:-edge].argmax()) + edge
        before, peak, after = heights[lag - 1 : lag + 2].tolist()
        curvature = before - 2 * peak + after
        fraction = np.clip((before - after) / (2 * curvature), -1, 1) if curvature < 0 else 0.0
        return Arrival(round(sample) - self._reach + lag + fraction, powers[:, lag], scores[:, lag])

    def first(self) -> Arrival:
        """At the detection itself, whose sample is the start of the prefix."""
        half_s = PREFIX_S / 2
        return self.near(self._detection["sample"] + half_s * self._capture.sample_rate_hz, half_s)

    def arrivals(self) -> tuple[list[Arrival], float]:
        """The PSS in one burst after another from the detection on, and their nominal interval."""
        if (first := self.first()).scores.max() > 2 * FOUND_SCORE:
            # The stated period may itself be wrong where the rate is.
            for interval_s in USUAL_PERIOD_S * 2.0 ** np.arange(4):
                if len(found := self._track(first, interval_s)) > 1:
                    return found, interval_s
        interval_s = max(self._detection["period_s"], USUAL_PERIOD_S)
        return self._along_a_line(first, interval_s), interval_s

    def _correlate(self, sample: float) -> tuple[FloatArray, FloatArray]:
        """Powers and scores at each lag within reach of a sample, shape (antennas, lags)."""
        spectra = fft(self._capture.read(round(sample) - self._reach, self._size))
        powers = power(ifft(spectra * self._template)[:, : 2 * self._reach + 1])
        noise = medians(powers)[:, None] / np.log(2)  # an exponential's mean
        return powers, powers / np.where(noise > 0, noise, np.inf)

    def _along_a_line(self, first: Arrival, interval_s: float) -> list[Arrival]:
        """For a PSS too weak to find in one burst: the drift at which its scores add up most."""
        step = interval_s * self._capture.sample_rate_hz
        stop = segment_at(self._capture, first.sample).stop - self._size
        due = np.arange(first.sample + step, stop, step)[:WEAK_BURSTS]
        if not len(due):
            return [first]
        scores = np.array([self._correlate(sample)[1].mean(axis=0) for sample in due])
        bursts = np.arange(len(due))
        lags = np.outer(np.arange(-self._reach, self._reach + 1), (bursts + 1) / len(due))
        lags = np.rint(lags).astype(int)
        sums = scores[bursts, self._reach + lags].sum(axis=1)
        if sums.max() < FOUND_SCORE + 3 * len(due):  # noise has a mean of 1 in each
            return [first]
        best = due + lags[sums.argmax()]
        return [first, *(self.near(sample, 0.5 / self._bandwidth_hz) for sample in best)]

    def _track(self, first: Arrival, interval_s: float) -> list[Arrival]:
        step = interval_s * self._capture.sample_rate_hz
        stop = segment_at(self._capture, first.sample).stop - self._size
        found, due, misses = [first], first.sample + step, 0
        while due < stop and len(found) < MAX_BURSTS and misses < MAX_MISSES:
            if (arrival := self.near(due)).is_found:
                found.append(arrival)
                due, misses = arrival.sample + step, 0
            else:
                due, misses = due + step, misses + 1
        return found

    def drift(self, arrivals: list[Arrival], interval_s: float) -> Drift | None:
        """The mean over the intervals, less those with a change of path or lost samples."""
        if len(arrivals) < 2:
            return None
        spans_s = np.diff([each.sample for each in arrivals]) / self._capture.sample_rate_hz
        ppm = 1e6 * (spans_s / (interval_s * np.rint(spans_s / interval_s)) - 1)
        # A flat spectrum of width B gives a delay to sqrt(3 / 2) / (pi B sqrt(score)).
        score = medians(np.array([each.scores.sum() for each in arrivals]))
        timing_s = (np.sqrt(1.5 / score) / np.pi + PEAK_BIAS) / self._bandwidth_hz
        least_ppm = 1e6 * np.sqrt(2) * timing_s / interval_s
        deviations = abs(ppm - medians(ppm))
        spread_ppm = _SIGMA_PER_MAD * medians(deviations)
        is_steady = deviations <= OUTLIER_SIGMAS * max(spread_ppm, least_ppm)
        count, runs = int(is_steady.sum()), 1 + int((~is_steady).sum())
        # In a run of intervals only the noise of its two ends is left, unless the path wanders.
        std_ppm = max(spread_ppm / np.sqrt(count), least_ppm * np.sqrt(runs) / count)
        return Drift(float(ppm[is_steady].mean()), float(std_ppm), count)


def _pss(detection: np.void) -> tuple[ComplexArray, FloatArray]:
    """The values of the cell's PSS, and their subcarriers counted from the centre."""
    if detection["rat"] == b"lte":
        from cfotool.lte.standard.sequences import pss

        return pss()[detection["pci"] % 3], np.arange(63.0) - 31
    from cfotool.nr.standard.sequences import pss_table

    return pss_table()[detection["pci"] % 3].astype(np.complex64), np.arange(127.0) - 64
