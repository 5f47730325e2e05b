"""Which PDCCH candidates have a DM-RS. This is cheap, so an empty CORESET costs little."""

from __future__ import annotations

import numpy as np

from cfotool.arrays import ComplexArray, FloatArray
from cfotool.dsp.phasors import energy, power
from cfotool.nr.standard import pdcch
from cfotool.nr.standard.coreset0 import Coreset

GROUP_PILOTS = 6  # span two resource blocks at most, over which the channel is nearly flat
# A group's coherence, |sum|^2 over the sum of |.|^2, is 6 Beta(1, 5) in noise.
COHERENCE_VARIANCE = (GROUP_PILOTS - 1) / (GROUP_PILOTS + 1)
# In standard deviations. Each level gets there at about the SNR at which its code begins to work,
# and noise about once in 10,000.
MIN_SCORE = 4.5
TINY_POWER = np.float32(1e-30)  # keeps silence from dividing by zero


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
    excess = (power(groups.sum(axis=-1)) - total) / (total + TINY_POWER)
    by_cce = excess.sum(axis=-1)[..., bundles] / (groups.shape[-2] * COHERENCE_VARIANCE) ** 0.5
    scores = [by_cce[..., cces].sum(axis=-1) / len(cces) ** 0.5 for cces in candidates(coreset)]
    return np.stack(scores, axis=-1).max(axis=-2)  # at the best antenna
