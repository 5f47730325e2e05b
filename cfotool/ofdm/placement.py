"""Place a timed OFDM signal: a window free of echoes, and its offset in whole subcarriers.

The prefix gives an offset only modulo one subcarrier. The unused carriers give the rest.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import fft

from cfotool.arrays import BoolArray, ComplexArray, FloatArray
from cfotool.dsp.phasors import phasor, power
from cfotool.ofdm.waveform import Waveform

# The best shift must lead the next by so many deviations of the noise: wrong once in 30,000.
CERTAIN_DEVIATIONS = 4.0
# Fading and leakage never lift a null half-way to a used carrier's power.
FILLED_SHARE = 0.5
FILLED_DEVIATIONS = 6.0


@dataclass(frozen=True)
class Placement:
    offset: float  # subcarriers from the nominal frequency, within half the sample rate
    early: int  # samples by which a window free of other symbols' echoes precedes the body
    certain: bool  # the carriers fit at this whole number of subcarriers, and at no other
    carrier_power: float  # of one used carrier, without noise; NaN where none is unused
    noise_power: float


def place(symbols: ComplexArray, waveform: Waveform, fraction: float, nominal: float) -> Placement:
    """`symbols` is (symbols, samples with the prefix), `fraction` and `nominal` in subcarriers."""
    size, prefix, used = waveform.fft_size, waveform.prefix_samples, waveform.used
    mismatch = power(symbols[:, size:] - symbols[:, :prefix] * phasor(fraction)).sum(axis=0)
    # A sample that repeats an FFT length later holds no echo of another symbol. The window opens
    # after the last that does so as well as any, which leaves most of the prefix before it.
    clean = mismatch <= mismatch.min() * (1 + 1 / np.sqrt(len(symbols)))
    first = int(np.flatnonzero(clean)[-1]) + 1
    bodies = symbols[:, first : first + size] * phasor(-fraction * np.arange(size) / size)
    spectrum = power(fft.fft(bodies, norm="forward")).mean(axis=0, dtype=float)

    offsets = (np.arange(size) + fraction - nominal + size / 2) % size - size / 2
    if used.all():
        return Placement(offsets[np.abs(offsets).argmin()], prefix - first, False, np.nan, np.nan)
    in_nulls = _slide(spectrum, ~used)
    # A comb of carriers fits at several shifts equally; the smallest offset is then the best guess.
    tied = np.flatnonzero(in_nulls <= in_nulls.min() + 1e-12 * spectrum.sum())
    best = tied[np.abs(offsets[tied]).argmin()]
    spectrum = np.roll(spectrum, -best)
    noise = float(np.median(spectrum[~used]))
    carrier = float(spectrum[used].mean()) - noise
    deviation = noise / np.sqrt(len(symbols))
    exchanged = np.rint(_slide(used.astype(float), ~used))  # carriers that a shift moves into nulls
    lead = np.roll(in_nulls, -best) - in_nulls[best]
    unique = (lead > CERTAIN_DEVIATIONS * deviation * np.sqrt(2 * exchanged)) & (exchanged > 0)
    excess = spectrum[~used].max() - noise
    filled = excess > max(FILLED_SHARE * carrier, FILLED_DEVIATIONS * deviation)
    certain = bool(unique[1:].all() and not filled)
    return Placement(float(offsets[best]), prefix - first, certain, carrier, noise)


def _slide(spectrum: FloatArray, mask: BoolArray) -> FloatArray:
    """The spectrum's sum under the mask, for each upward shift of the mask."""
    return fft.ifft(fft.fft(spectrum) * fft.fft(mask).conj()).real
