"""The sample rates that an OFDM signal's own symbol length suggests.

A cyclic prefix repeats the end of its symbol, so the autocorrelation peaks at a lag of one symbol
body. That lag times the subcarrier spacing is the sample rate. A cell with no traffic has too few
symbols for that, but its SSBs stand out, so their PSS is tried at the rates that people use.
"""

from __future__ import annotations

from functools import cache

import numpy as np

from cfotool.arrays import ComplexArray
from cfotool.diagnosis.off_raster import PSS_MATCH, likeliest_pss
from cfotool.dsp.fft import fft, ifft
from cfotool.dsp.phasors import power

SPACINGS_HZ = (30e3, 15e3)
LAGS = (100, 8200)  # LTE at 1.92 MS/s has 128, and 15 kHz at 122.88 MS/s has 8192
PEAK_SCORE = 25.0  # noise passes this at one of the lags once in 1e7
LAG_DOUBT = 0.7  # samples
RATE_STEPS_HZ = (1.92e6, 5e6, 1e6, 0.5e6, 0.1e6)  # people choose the roundest of these that fits
USUAL_RATES_HZ = tuple(
    1e6 * rate
    for rate in (
        *(3.84, 5.76, 7.68, 11.52, 15.36, 19.2, 23.04, 30.72, 46.08, 61.44, 92.16, 122.88),
        *(5, 8, 10, 12.5, 15, 16, 20, 25, 30, 32, 40, 50, 56, 60, 100),
    )
)
LOUD_SYMBOLS = 8  # the loudest so many hold a whole SSB


def likely_rates_hz(samples: ComplexArray, stated_hz: float) -> list[float]:
    """Rates other than the stated one, the likeliest first; twice and half of it come last."""
    lag = _symbol_lag(samples)
    by_prefix = [roundest(lag * hz, LAG_DOUBT * hz, RATE_STEPS_HZ) for hz in SPACINGS_HZ if lag]
    rates_hz = [*_rates_with_pss(samples), *by_prefix, 2 * stated_hz, stated_hz / 2]
    return [hz for hz in dict.fromkeys(rates_hz) if hz != stated_hz and hz <= max(USUAL_RATES_HZ)]


def _rates_with_pss(samples: ComplexArray) -> list[float]:
    """One symbol length gives two rates, that of 30 kHz first."""
    energy = np.cumsum(power(np.diff(samples)), dtype=float)  # differences are blind to DC

    @cache
    def match(length: float) -> float:
        if (count := min(round(LOUD_SYMBOLS * length), len(energy) - 1)) < length:
            return 0.0
        start = int((energy[count:] - energy[:-count]).argmax())
        return likeliest_pss(samples[start : start + count], length, 1.0)[1]

    trials = [(match(hz / scs_hz), hz) for hz in USUAL_RATES_HZ for scs_hz in SPACINGS_HZ]
    return [hz for share, hz in sorted(trials, reverse=True) if share >= PSS_MATCH]


def _symbol_lag(samples: ComplexArray) -> int | None:
    if len(samples) < 2 * LAGS[1]:
        return None
    spectrum = power(fft(samples, 1 / len(samples), 1 << len(samples).bit_length()))
    # Clipped, or a tone would correlate at every lag.
    spectrum = np.minimum(spectrum, np.quantile(spectrum, 0.98))
    powers = np.abs(ifft(spectrum.astype(np.complex64))[slice(*LAGS)], dtype=float) ** 2
    lag = int(powers.argmax())
    return LAGS[0] + lag if powers[lag] > PEAK_SCORE * np.median(powers) / np.log(2) else None


def roundest(hz: float, doubt_hz: float, steps_hz: tuple[float, ...]) -> float:
    """A measured value as a multiple of the first step that its doubt allows."""
    rounded = (step * round(hz / step) for step in steps_hz)
    return next((each for each in rounded if abs(each - hz) <= doubt_hz), hz)
