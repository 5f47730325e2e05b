"""Find the DCI that announces SIB1. Only candidates whose DM-RS is there are decoded."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cfotool.arrays import ComplexArray, FloatArray, IntArray
from cfotool.dsp.phasors import power
from cfotool.nr.sib1.candidates import MIN_SCORE, candidates
from cfotool.nr.standard import pdcch
from cfotool.nr.standard.coreset0 import Coreset
from cfotool.nr.standard.dci import Dci, payload_bits
from cfotool.sib1.channel import estimate_channel, weighted

MAX_CANDIDATES = 4  # that are decoded in one slot


@dataclass(frozen=True)
class Announcement:
    dci: Dci
    subcarriers: IntArray  # that its PDCCH fills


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
