"""Find the DCI that announces SIB1. Only candidates whose DM-RS is there are decoded."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cfotool.arrays import ComplexArray, FloatArray, IntArray
from cfotool.dsp.phasors import energy, power
from cfotool.nr.standard import pdcch
from cfotool.nr.standard.coreset0 import Coreset
from cfotool.nr.standard.dci import Dci, payload_bits
from cfotool.sib1.channel import TINY_POWER, estimate_channel, weighted

GROUP_PILOTS = 6  # span two resource blocks at most, over which the channel is nearly flat
# A group's coherence, |sum|^2 over the sum of |.|^2, is 6 Beta(1, 5) in noise.
COHERENCE_VARIANCE = (GROUP_PILOTS - 1) / (GROUP_PILOTS + 1)
# In standard deviations. Each level gets there at about the SNR at which its code begins to work,
# and noise about once in 10,000.
MIN_SCORE = 4.5
MAX_CANDIDATES = 4  # that are decoded in one slot


@dataclass(frozen=True)
class Announcement:
    dci: Dci
    subcarriers: IntArray  # that its PDCCH fills


def candidates(coreset: Coreset) -> list[range]:
    """Every aligned run of CCEs, which includes those of the common search space."""
    count = coreset.n_rb * coreset.symbols // pdcch.BUNDLE_REGS
    return [
        range(first, first + level)
        for level in pdcch.AGGREGATION_LEVELS
        for first in range(0, count - level + 1, level)
    ]


def candidate_scores(coreset: Coreset, pci: int, pilots: ComplexArray) -> FloatArray:
    """How clearly each candidate's DM-RS is there, shape (..., candidates).

    `pilots` are received over sent, shape (..., antennas, symbols, pilots).
    """
    bundles, leading = pdcch.bundles(coreset, pci), pilots.shape[:-2]
    groups = pilots.swapaxes(-1, -2).reshape(*leading, len(bundles), -1, GROUP_PILOTS)
    total = energy(groups)
    excess = (power(groups.sum(axis=-1)) - total) / (total + np.float32(TINY_POWER))
    by_cce = excess.sum(axis=-1)[..., bundles] / (groups.shape[-2] * COHERENCE_VARIANCE) ** 0.5
    scores = [by_cce[..., cces].sum(axis=-1) / len(cces) ** 0.5 for cces in candidates(coreset)]
    return np.stack(scores, axis=-1).max(axis=-2)  # at the best antenna


def find_announcement(
    coreset: Coreset, pci: int, grid: ComplexArray, pilots: ComplexArray, scores: FloatArray
) -> Announcement | None:
    """In one slot's CORESET, a grid (antennas, symbols, subcarriers)."""
    for best in np.argsort(-scores)[:MAX_CANDIDATES].tolist():
        if scores[best] < MIN_SCORE:
            break
        used = pdcch.subcarriers(coreset, pci, candidates(coreset)[best])
        soft = _soft_bits(coreset, grid, pilots, used)
        bits = pdcch.decode(pci, soft, payload_bits(coreset.n_rb))
        if bits is not None and (dci := Dci.unpack(bits, coreset.n_rb)):
            return Announcement(dci, used)
    return None


def _soft_bits(
    coreset: Coreset, grid: ComplexArray, pilots: ComplexArray, used: IntArray
) -> FloatArray:
    with_pilots, with_data = used[pdcch.DMRS], np.delete(used, pdcch.DMRS)
    channel = estimate_channel(
        pilots[..., with_pilots // 4].reshape(len(grid), -1),
        np.tile(with_pilots, coreset.symbols),
        coreset.subcarriers,
        pdcch.bundle_subcarriers(coreset),
    )
    response, noise = channel.response[:, None, with_data], channel.noise[:, None, with_data]
    matched = weighted(grid[..., with_data], power(response), noise) * response.conj()
    return matched.sum(axis=0).astype(np.complex64).ravel().view(np.float32)
