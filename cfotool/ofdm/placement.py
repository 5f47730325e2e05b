"""Place a timed OFDM signal: a window free of echoes, and its offset in whole subcarriers.

The prefix gives an offset only modulo one subcarrier. The unused carriers give the rest. Where
an edge carrier has faded they leave a choice, which is settled by the shape of the spectrum, the
data's phase and the largest CFO expected.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import fft

from cfotool.arrays import BoolArray, ComplexArray, FloatArray
from cfotool.dsp.phasors import phasor, power
from cfotool.estimators.prefix import prefix_cfo
from cfotool.ofdm.features import DEMODULATIONS, JOINT_WEIGHT, qpsk_evidence
from cfotool.ofdm.waveform import Waveform

# The best shift must lead the next by so many deviations of the noise: wrong once in 30,000.
CERTAIN_DEVIATIONS = 4.0
# Fading and leakage never lift a null half-way to a used carrier's power.
FILLED_SHARE = 0.5
FILLED_DEVIATIONS = 6.0
# Log-likelihoods. An offset past the largest CFO is chosen only on evidence as strong as certainty,
# and leaves a doubt from two deviations on.
PAST_BOUND = CERTAIN_DEVIATIONS**2 / 2
DOUBTS_BOUND = 2.0
# The data's phase is followed over runs of symbols, short enough for a channel to stay still.
RUN_SYMBOLS = 20
MAX_RUNS = 8
# The prefixes' fraction is wrong by more than its standard error says, since the timing was chosen
# on the same noise. It is taken to follow Student's t, out to so many standard errors.
SPREADS, DEGREES_OF_FREEDOM = 6.0, 3
MAX_CHOICES = 8  # with more, the unused carriers do not show at all


@dataclass(frozen=True)
class Placement:
    offset: float  # subcarriers from the nominal frequency, within half the sample rate
    early: int  # samples by which a window free of other symbols' echoes precedes the body
    certain: bool  # the carriers fit at this whole number of subcarriers, and at no other
    bounded: bool  # they fit at another too, but that is past the largest CFO
    carrier_power: float  # of one used carrier, without noise; NaN where none is unused
    noise_power: float


def place(
    symbols: ComplexArray, waveform: Waveform, fraction: float, nominal: float, bound: float
) -> Placement:
    """`symbols` is (antennas, symbols, samples with the prefix), and the rest are in subcarriers.

    `bound` is the largest offset expected.
    """
    size, prefix, used = waveform.fft_size, waveform.prefix_samples, waveform.used
    flat = symbols.reshape(-1, size + prefix)
    mismatch = power(flat[:, size:] - flat[:, :prefix] * phasor(fraction)).sum(axis=0)
    # A sample that repeats an FFT length later holds no echo of another symbol. The window opens
    # after the last that does so as well as any, which leaves most of the prefix before it.
    clean = mismatch <= mismatch.min() * (1 + 1 / np.sqrt(len(flat)))
    first = int(np.flatnonzero(clean)[-1]) + 1
    bodies = symbols[..., first : first + size]
    spectra = fft.fft(bodies * phasor(-fraction * np.arange(size) / size), norm="forward")
    spectrum = power(spectra).mean(axis=(0, 1), dtype=float)

    offsets = (np.arange(size) + fraction - nominal + size / 2) % size - size / 2
    if used.all():
        nearest = offsets[np.abs(offsets).argmin()]
        return Placement(nearest, prefix - first, False, False, np.nan, np.nan)
    in_nulls = _slide(spectrum, ~used)
    emptiest = int(in_nulls.argmin())
    spectrum = np.roll(spectrum, -emptiest)
    noise = float(np.median(spectrum[~used]))
    carrier = float(spectrum[used].mean()) - noise
    deviation = noise / np.sqrt(len(flat)) + 1e-12 * spectrum.sum()
    excess = spectrum[~used].max() - noise
    filled = excess > max(FILLED_SHARE * carrier, FILLED_DEVIATIONS * deviation)

    # The carriers that each shift moves into nulls. A comb has shifts that move none.
    exchanged = np.roll(np.rint(_slide(used.astype(float), ~used)), emptiest)
    lead = (in_nulls - in_nulls[emptiest]) / (deviation * np.sqrt(2 * np.maximum(exchanged, 1)))
    shifts = np.flatnonzero(lead < CERTAIN_DEVIATIONS)
    choices = offsets[shifts]
    evidence: FloatArray = np.zeros(len(shifts))
    spread = prefix_cfo(symbols, size)[1]
    if len(shifts) > 1 and noise > 0:
        evidence = _power_evidence(spectrum / noise, waveform, len(flat))[shifts - emptiest]
        likeliest = np.argsort(-evidence + PAST_BOUND * (np.abs(choices) > bound))[:MAX_CHOICES]
        choices, evidence = choices[likeliest], evidence[likeliest]
        bodies = bodies / np.sqrt(noise * size)
        evidence += _data_evidence(bodies, waveform, choices + nominal, spread)
    offset, certain = _choose(choices, evidence, bound + SPREADS * spread)
    certain = certain and not filled and len(shifts) <= MAX_CHOICES
    bounded = certain and len(shifts) > 1
    return Placement(offset, prefix - first, certain, bounded, carrier, noise)


def _choose(offsets: FloatArray, evidence: FloatArray, bound: float) -> tuple[float, bool]:
    """The likeliest of the offsets that the nulls allow, and whether the others are ruled out.

    The data's phase alone rules none out, since a transmitter may turn its constellation.
    """
    is_past = np.abs(offsets) > bound
    # Of equals, the smallest offset is the best guess.
    best = np.argmax(evidence - PAST_BOUND * is_past - 1e-3 * np.abs(offsets))
    ruled_out = is_past & ~is_past[best] & (evidence < evidence[best] + DOUBTS_BOUND)
    return float(offsets[best]), bool(np.delete(ruled_out, best).all())


def _power_evidence(spectrum: FloatArray, waveform: Waveform, symbols: int) -> FloatArray:
    """Log-likelihood of each upward shift, from the mean spectrum of `symbols`, with unit noise.

    The nulls must be empty, and the used carriers must not hold a cliff: echoes within the prefix
    change the amplitude only slowly from carrier to carrier, so a cliff is the signal's edge.
    """
    used = waveform.used
    levels = np.maximum(spectrum, 1)
    misfit_as_null = symbols * (levels - 1 - np.log(levels))  # a mean of exponential powers
    amplitudes = np.sqrt(levels - 1)
    likeness = np.sinc(waveform.prefix_samples / waveform.fft_size) ** 2
    # A step's variance: from the channel, from the data's own power, and from the noise.
    variance = np.mean(levels[used] - 1) * (1 - likeness + 1 / symbols) / 2 + 1 / np.sqrt(
        9 * symbols
    )
    misfit_as_step = (np.roll(amplitudes, -1) - amplitudes) ** 2 / (2 * variance)
    return -_slide(misfit_as_null, ~used) - _slide(misfit_as_step, used & np.roll(used, -1))


def _data_evidence(
    bodies: ComplexArray, waveform: Waveform, offsets: FloatArray, spread: float
) -> FloatArray:
    """Log-likelihood of each offset, known to `spread`, from how far the data turn in a symbol.

    A whole subcarrier more turns them by prefix / FFT size of a cycle. `bodies` have unit noise.
    """
    length = min(bodies.shape[1], RUN_SYMBOLS)
    count = min(bodies.shape[1] // length, MAX_RUNS)
    runs = bodies[:, : count * length].reshape(-1, length, waveform.fft_size)
    deviations = np.linspace(-SPREADS, SPREADS, 4 * DEMODULATIONS)
    curves = [
        qpsk_evidence(runs, waveform, offset + spread * deviations).sum(axis=0)
        for offset in offsets
    ]
    prior = -(DEGREES_OF_FREEDOM + 1) / 2 * np.log1p(deviations**2 / DEGREES_OF_FREEDOM)
    return np.max(JOINT_WEIGHT * np.array(curves) + prior, axis=1)


def _slide(spectrum: FloatArray, mask: BoolArray) -> FloatArray:
    """The spectrum's sum under the mask, for each upward shift of the mask."""
    return fft.ifft(fft.fft(spectrum) * fft.fft(mask).conj()).real
