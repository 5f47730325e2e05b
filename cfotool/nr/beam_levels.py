"""Each beam's RSRP, RSRQ and SINR over a block (TS 38.215 5.1), from its SSBs' levels."""

from __future__ import annotations

import numpy as np

from cfotool.arrays import BoolArray, FloatArray, IntArray
from cfotool.dsp.phasors import decibels
from cfotool.nr.levels import SsbLevels
from cfotool.nr.standard.layout import SSB, SSB_ELEMENTS, SSB_SUBCARRIERS
from cfotool.nr.standard.sequences import SYNC_LENGTH
from cfotool.receiver.levels import DB_PER_SHARE, best_antenna, mean_weights

RESOURCE_BLOCKS = SSB_SUBCARRIERS // 12
BESIDE_SHARE = 1 - SSB.count * SYNC_LENGTH / SSB_ELEMENTS
USUAL_TILT = 0.04  # of the level, which echoes 12 dB down give
TILT_SIGMAS = 2.0
MODEL_ERROR = 0.002  # of the level: what the delay window and the resampler miss, 0.01 dB


def level_columns(
    side_by_side: FloatArray, total: FloatArray, listed: BoolArray, rssi: FloatArray
) -> tuple[dict[str, FloatArray], FloatArray, IntArray]:
    """The beams' level columns; also their SSBs' weights at their best antennas, and those.

    The arrays lead with (beams, bursts). `total` is the power on all of a cell's paths.
    """
    count, _, antennas = total.shape

    def links(values: FloatArray) -> FloatArray:
        """Shape (beams * antennas, bursts)."""
        return values.swapaxes(1, 2).reshape(count * antennas, -1)

    levels = SsbLevels(*map(links, side_by_side.transpose(3, 0, 1, 2)))
    own, per_own = links(total), levels.per_own
    counted = listed.repeat(antennas, axis=0)
    noise_variance = levels.noise_variance + 1e-80
    trust = counted / np.sqrt(noise_variance)
    usual = (np.vecdot(trust, own).clip(0) + counted.sum(axis=1)) / trust.sum(axis=1)
    weights, variance = mean_weights(own, usual[:, None] * per_own + noise_variance, usual, counted)
    gain, variance = _from_whole_ssb(np.vecdot(weights, levels.tilt), variance, usual)
    own, direct = own + gain[:, None], levels.own + gain[:, None]
    even = counted / counted.sum(axis=1, keepdims=True)
    rsrp, direct, others, left, around = (
        np.vecdot(shares, values).reshape(count, antennas)
        for shares, values in (
            (weights, own),
            (weights, direct),
            (even, levels.others),
            (even, levels.left),
            (even, links(rssi)),
        )
    )
    std, beams = (
        np.hypot(np.sqrt(variance).reshape(rsrp.shape), MODEL_ERROR * rsrp),
        np.arange(count),
    )

    def ratio_db(level: FloatArray, over: FloatArray) -> FloatArray:
        over = over + 1e-40
        return decibels((level / over)[beams, best_antenna(level, std, over)])

    antenna = best_antenna(rsrp, std)
    columns = {
        "rsrp_db": decibels(rsrp[beams, antenna]),
        "rsrp_std_db": DB_PER_SHARE * std[beams, antenna] / np.maximum(rsrp[beams, antenna], 1e-40),
        "rsrq_db": ratio_db(rsrp, around / RESOURCE_BLOCKS),
        "sinr_db": ratio_db(direct, others),
        "sinr_after_sic_db": ratio_db(rsrp, left),
    }
    return columns, weights.reshape(count, antennas, -1)[beams, antenna], antenna


def _from_whole_ssb(
    tilt: FloatArray, variance: FloatArray, level: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """What to add to a level on the SSS's subcarriers, and its variance then.

    The PBCH beside them has a third more elements. It counts as far as the `tilt` between the two
    may be noise, and so only for a faint SSB.
    """
    from_noise = variance * BESIDE_SHARE
    from_channel = np.maximum(tilt**2 - TILT_SIGMAS**2 * from_noise, (USUAL_TILT * level) ** 2)
    trust = from_noise / (from_noise + from_channel)
    return -trust * tilt, variance - trust * from_noise
