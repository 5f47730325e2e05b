"""RSRP over a block: each subframe counts by its own interference, and never by its strength."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cfotool.arrays import BoolArray, FloatArray
from cfotool.dsp.phasors import energy, phasor, power
from cfotool.lte.fit import TINY_POWER, ChannelFit
from cfotool.receiver.levels import best_antenna, mean_weights

# The pilots sample the band and the subframe at a few points only: 0.02 dB with strong echoes.
MODEL_ERROR = 0.0046
CLEAR_SIGMAS = 5.0  # a subframe so far from the usual level or noise is not there by chance
ABSENT_SHARE = 0.03  # of the usual level; Rayleigh fading is as deep 3% of the time
# Demodulated at the wrong timing or CFO, a subframe's power moves from the fit to its error. An
# idle cell's error gains at least a fifth of the loss, and a loaded one's up to twice as much.
MOVED_SHARE = (0.15, 3.0)
REPEAT_SCORE = 3.0  # of a correlation from frame to frame; noise gets there 5% of the time
LEAST_LOSS = 0.2  # of the usual level; a smaller one does a block no harm


@dataclass(frozen=True)
class Levels:
    """Arrays end with the axis of the antennas."""

    rsrp: FloatArray
    rsrp_std: FloatArray
    weights: FloatArray  # (subframes, antennas), which sum to 1 at each antenna
    noise: FloatArray  # in a pilot, by those weights
    repeated_share: FloatArray  # of that: what comes again in each frame, in phase with the cell

    def best_antenna(self, over: FloatArray | float = 1.0) -> int:
        """Where RSRP over something is highest. TS 36.214 5.1 asks for that of each quantity."""
        return int(best_antenna(self.rsrp, self.rsrp_std, over))

    def best_ratio(self, over: FloatArray) -> float:
        return float((self.rsrp / over)[self.best_antenna(over)])


def levels_of(fit: ChannelFit) -> Levels:
    powers, noises = fit.power.astype(float), _pooled_noise(fit)
    usual = np.maximum(np.median(powers, axis=0), 0)
    variances = _variances(fit, noises, usual)
    usual = np.maximum(usual, np.sqrt(variances.min(axis=0) / len(powers)))
    by_antenna, variance = mean_weights(powers.T, variances.T, usual, np.ones(powers.T.shape, bool))
    weights = by_antenna.T
    rsrp = (weights * powers).sum(axis=0)
    # Subframes 0 and 5 each meet the same CRS of other cells in every frame, so that part of the
    # noise is averaged over two draws only.
    repeated, in_phase = _repeated_shares(fit)
    from_noise = (weights * _variances(fit, noises, np.zeros_like(rsrp))).sum(axis=0)
    from_product = (weights * variances).sum(axis=0) - from_noise
    variance += (repeated**2 * from_noise + in_phase * from_product) / 2
    noise = (weights * fit.steady_noise).sum(axis=0)
    return Levels(rsrp, np.sqrt(variance + (MODEL_ERROR * rsrp) ** 2), weights, noise, in_phase)


def holds_cell(fit: ChannelFit) -> BoolArray:
    """At one antenna, False where a subframe is clearly empty or mistimed, as beside a step."""
    powers, noise = fit.power[:, 0].astype(float), fit.noise[:, 0]
    usual = max(float(np.quantile(powers, 0.9)), 0)
    loss, gain = usual - powers, noise - np.quantile(noise, 0.25)
    deviations = np.sqrt(
        _variances(fit, fit.steady_noise.astype(float), powers[:, None].clip(0))[:, 0]
    )
    clear = (loss > CLEAR_SIGMAS * deviations) & (loss > LEAST_LOSS * usual)
    moved = (gain > MOVED_SHARE[0] * loss) & (gain < MOVED_SHARE[1] * loss)
    # With many pilots, or beside a noise that is loud anyway, so small a gain means nothing.
    moved &= gain > np.quantile(noise, 0.25)
    return ~(clear & (moved | (powers < ABSENT_SHARE * usual)))


def _pooled_noise(fit: ChannelFit) -> FloatArray:
    """Each subframe's noise, with those that differ only by chance made equal.

    Noise that reads low by chance makes the power read high, so it must earn no extra weight.
    """
    noise, spare = fit.steady_noise.astype(float), fit.error.shape[-1] - fit.coefficients.shape[-1]
    quiet = np.quantile(noise, 0.25, axis=0)
    alike = np.abs(np.log(noise / quiet)) < CLEAR_SIGMAS / np.sqrt(spare)
    return np.where(alike, (noise * alike).sum(axis=0) / alike.sum(axis=0).clip(1), noise)


def _variances(fit: ChannelFit, noise: FloatArray, rsrp: FloatArray) -> FloatArray:
    """Of each subframe's power: from signal times noise, and from the noise that the fit takes."""
    count, rank = fit.pilots[0, 0].size, fit.coefficients.shape[-1]
    return 2 * rsrp * noise / count + rank * noise**2 / (count * (count - rank))


def _repeated_shares(fit: ChannelFit) -> tuple[FloatArray, FloatArray]:
    """The share of the fit's error that comes again in each frame, at each antenna.

    Also the part of that share which a difference in CFO does not average away.
    """
    if len(fit.error) < 3:
        return np.zeros(fit.error.shape[1]), np.zeros(fit.error.shape[1])
    error = fit.error / np.sqrt(energy(fit.error) + np.float32(TINY_POWER))[..., None]
    carried = np.vecdot(error[:-2], error[2:]).mean(axis=0)
    by_chance = 1 / ((len(error) - 2) * error.shape[-1])
    share = np.sqrt(np.maximum(power(carried) - REPEAT_SCORE * by_chance, 0))
    own = np.vecdot(fit.coefficients[:-2], fit.coefficients[2:]).sum(axis=0)
    cycles = np.outer(np.arange(len(error) // 2), np.angle(carried * own.conj())) / (2 * np.pi)
    return share, share * np.maximum(power(phasor(cycles).mean(axis=0)), 2 / len(error))
