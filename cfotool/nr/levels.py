"""Each SSB's own power, and that of everything around it (TS 38.215 5.1)."""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np

from cfotool.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from cfotool.dsp.fft import fft, mean_power
from cfotool.dsp.phasors import power
from cfotool.dsp.residual import Residual
from cfotool.kernels import kernel
from cfotool.nr.carrier import Carrier
from cfotool.nr.cell import ECHO_SAMPLES, Occasions
from cfotool.nr.fit import Fit
from cfotool.nr.modem import demodulate_ssbs
from cfotool.nr.replica import Subspace
from cfotool.nr.standard import grid
from cfotool.nr.standard.layout import SSB, SSB_SUBCARRIERS
from cfotool.nr.standard.sequences import SYNC_LENGTH
from cfotool.results.radio_tables import CHANNEL_POINTS

CHANNEL_STEP = SSB_SUBCARRIERS // CHANNEL_POINTS
POINTS = np.arange(grid.EDGE + CHANNEL_STEP // 2, grid.OCCUPIED.stop, CHANNEL_STEP)
_SSS = range(grid.SSS_SYMBOL, grid.SSS_SYMBOL + 1)
_IN_BAND = np.abs(np.fft.fftfreq(SSB.fft_size, 1 / SSB.fft_size) + 0.5) < SSB_SUBCARRIERS / 2

_ssb_levels = kernel("ssb_levels")


class SsbLevels(NamedTuple):
    """Powers of one subcarrier. An array (beams, bursts, antennas, 6) holds them side by side."""

    own: FloatArray  # on the SSS's subcarriers, without the noise
    per_own: FloatArray  # the variance of that is own * per_own + noise_variance
    noise_variance: FloatArray
    tilt: FloatArray  # by how much `own` exceeds the mean over the whole SSB
    others: FloatArray  # on the same elements, with the other cells present
    left: FloatArray  # and with them cancelled


OWN = SsbLevels._fields.index("own")


class Measured(NamedTuple):
    """What a fit says of each SSB, without the bias that a crowd gives it."""

    levels: FloatArray  # at each antenna, its `SsbLevels`
    responses: ComplexArray  # at POINTS
    coefficients: ComplexArray  # of the channel, in the fit's subspace
    noise: FloatArray  # power of an element that they do not explain


def ssb_levels(residual: Residual, fit: Fit, kept_shares: FloatArray, late: FloatArray) -> Measured:
    """`kept_shares` are each beam's, and the responses count delay from `late` (beams, bursts)."""
    replica, rotation, (coefficients, noise, _) = fit.replica, fit.cfo.rotation, fit.channels
    starts, subspace = replica.occasions.starts, replica.subspace
    whole = demodulate_ssbs(residual.spans(starts, whole=True), rotation, _SSS, sent=replica.sent)
    left = demodulate_ssbs(residual.spans(starts), rotation, _SSS, fit.sample_weights)
    measured = Measured(
        np.empty((*noise.shape, len(SsbLevels._fields))),
        np.empty((*noise.shape, len(POINTS)), np.complex64),
        np.empty_like(coefficients),
        np.empty_like(noise),
    )
    model = subspace.factors, _noise_gains(subspace)
    fitted = *model, coefficients, fit.filtered, noise, kept_shares
    _ssb_levels(whole, left, fitted, late, POINTS, measured)
    return measured


@cache
def _noise_gains(subspace: Subspace) -> tuple[float, float, float]:
    """The `NoiseGains` of kernels/levels.cpp."""
    rows = subspace.basis[:, grid.SYNC]
    gram = rows @ rows.conj().T / SYNC_LENGTH
    return float(np.trace(gram).real), float(power(gram).sum()), subspace.energy


def matching(occasions: Occasions, other: Occasions) -> tuple[IntArray, IntArray, BoolArray]:
    """For each SSB, its beam and burst among those of another path, and whether it is there."""
    beams = np.abs(occasions.beams[:, None] - other.beams).argmin(axis=1)[:, None]
    apart = np.abs(occasions.exact[..., None] - other.exact[beams])
    bursts = apart.argmin(axis=-1)
    return beams, bursts, (apart.min(axis=-1) < ECHO_SAMPLES) & other.valid[beams, bursts]


class RssiMeter:
    """The power in the SSB's 20 resource blocks, over the subframes that hold a burst set."""

    def __init__(self, carrier: Carrier) -> None:
        self._carrier, self._known = carrier, list[tuple[Occasions, float, FloatArray]]()

    def of(self, residual: Residual, occasions: Occasions) -> FloatArray:
        """Shape (bursts, antennas). Cells that keep time share one measurement."""
        timing, subframe = occasions.timing, self._carrier.rate_hz / 1000
        starts = occasions.exact[0] - timing.beam_starts[occasions.beams[0]]
        for other, first, rssi in self._known:
            alike = (other.timing.pattern, other.timing.period) == (timing.pattern, timing.period)
            if alike and len(rssi) == len(starts) and abs(first - starts[0]) < ECHO_SAMPLES:
                return rssi
        length = round(np.ceil((timing.pattern.starts[-1] + SSB.length) / subframe) * subframe)
        residual.fetch(np.rint(starts).astype(np.int64), length)  # together, which is faster
        rssi = np.array([self._from(residual, start, length) for start in starts.tolist()])
        self._known.append((occasions, starts[0], rssi))
        return rssi

    def _from(self, residual: Residual, start: float, length: int) -> list[float]:
        first, stop = self._carrier.recorded(start, start + length)
        count = max((stop - first) // SSB.fft_size, 1)
        samples = residual.read(first, count * SSB.fft_size, whole=True)
        spectra = fft(samples.reshape(len(samples), count, -1), 1 / SSB.fft_size)
        return [float(mean_power(antenna) @ _IN_BAND) for antenna in spectra]
