"""Each SSB's own power, and that of everything around it (TS 38.215 5.1)."""

from __future__ import annotations

from dataclasses import dataclass, fields
from functools import cache

import numpy as np
import scipy.fft

from cfotool.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from cfotool.dsp.phasors import energy, power
from cfotool.dsp.residual import Residual
from cfotool.nr.carrier import Carrier
from cfotool.nr.cell import ECHO_SAMPLES, Occasions
from cfotool.nr.fit import Channels, Fit
from cfotool.nr.replica import Subspace
from cfotool.nr.standard import grid
from cfotool.nr.standard.layout import SSB, SSB_SUBCARRIERS, SYMBOL
from cfotool.nr.standard.sequences import SYNC_LENGTH

_SSS = slice(grid.SSS_SYMBOL * SSB.symbol_length, (grid.SSS_SYMBOL + 1) * SSB.symbol_length)
_IN_BAND = np.abs(np.fft.fftfreq(SSB.fft_size, 1 / SSB.fft_size) + 0.5) < SSB_SUBCARRIERS / 2


@dataclass(frozen=True)
class SsbLevels:
    """Powers of one subcarrier, as arrays (beams, bursts, antennas)."""

    own: FloatArray  # on the SSS's subcarriers, without the noise
    per_own: FloatArray  # the variance of that is own * per_own + noise_variance
    noise_variance: FloatArray
    tilt: FloatArray  # by how much `own` exceeds the mean over the whole SSB
    others: FloatArray  # on the same elements, with the other cells present
    left: FloatArray  # and with them cancelled

    def at(self, beams: IntArray, bursts: IntArray) -> SsbLevels:
        return SsbLevels(*(getattr(self, each.name)[beams, bursts] for each in fields(self)))


def ssb_levels(
    residual: Residual, fit: Fit, channels: Channels, responses: ComplexArray, error: ComplexArray
) -> SsbLevels:
    """From a fit's `channels` and `responses`, and the weighted `error` that all cells leave."""
    replica, noise = fit.replica, channels.noise.astype(float)
    whole = residual.whole_rows(replica.occasions.starts + _SSS.start, SSB.symbol_length)
    both = SYMBOL.demodulate(np.array([whole, error[..., _SSS]]), fit.cfo.rotation[_SSS], True)
    received, left = both[..., 0, grid.SYNC]
    channel = responses[..., grid.SYNC]
    bias, spread = _noise_gains(replica.subspace)
    own = energy(channel) / SYNC_LENGTH - bias * noise
    rank, elements = len(replica.subspace.basis), replica.subspace.energy
    return SsbLevels(
        own=own,
        tilt=own - (energy(channels.coefficients) - rank * noise) / elements,
        per_own=2 * spread / bias * noise,
        noise_variance=spread * noise**2,
        others=energy(received - channel * replica.sent[..., grid.SSS_SYMBOL, grid.SYNC])
        / SYNC_LENGTH,
        left=energy(left) / SYNC_LENGTH * np.sqrt(noise / fit.channels.noise),
    )


@cache
def _noise_gains(subspace: Subspace) -> tuple[float, float]:
    """The mean and the variance of what noise of unit power adds to a fitted channel's power."""
    rows = subspace.basis[:, grid.SYNC]
    gram = rows @ rows.conj().T / SYNC_LENGTH
    return float(np.trace(gram).real), float(power(gram).sum())


def matching(occasions: Occasions, other: Occasions) -> tuple[IntArray, IntArray, BoolArray]:
    """For each SSB, its beam and burst among those of another path, and whether it is there."""
    beams = np.abs(occasions.beams[:, None] - other.beams).argmin(axis=1)[:, None]
    apart = np.abs(occasions.exact[..., None] - other.exact[beams])
    bursts = apart.argmin(axis=-1)
    return beams, bursts, (apart.min(axis=-1) < ECHO_SAMPLES) & other.valid[beams, bursts]


class RssiMeter:
    """The power in the SSB's 20 resource blocks, over the subframes that hold a burst set."""

    def __init__(self, carrier: Carrier) -> None:
        self._carrier, self._known = carrier, list[tuple[float, int, FloatArray]]()

    def of(self, residual: Residual, occasions: Occasions) -> FloatArray:
        """Shape (bursts, antennas). Cells that keep time share one measurement."""
        pattern, subframe = occasions.timing.pattern, self._carrier.rate_hz / 1000
        length = round(np.ceil((pattern.starts[-1] + SSB.length) / subframe) * subframe)
        starts = occasions.exact[0] - occasions.timing.beam_starts[occasions.beams[0]]
        residual.fetch(np.rint(starts).astype(np.int64), length)  # together, which is faster
        return np.array([self._from(residual, start, length) for start in starts.tolist()])

    def _from(self, residual: Residual, start: float, length: int) -> FloatArray:
        for known_start, known_length, rssi in self._known:
            if abs(known_start - start) < ECHO_SAMPLES and known_length == length:
                return rssi
        first, stop = self._carrier.recorded(start, start + length)
        count = max((stop - first) // SSB.fft_size, 1)
        samples = residual.read(first, count * SSB.fft_size, whole=True)
        spectra = scipy.fft.fft(samples.reshape(len(samples), count, -1), norm="forward")
        rssi = power(spectra).mean(axis=1) @ _IN_BAND
        self._known.append((start, length, rssi))
        return rssi
