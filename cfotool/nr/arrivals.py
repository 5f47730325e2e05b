"""Where each of a cell's SSBs arrived and how clearly, from its symbols after the PSS."""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np

from cfotool.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from cfotool.dsp.delay import delay_steering
from cfotool.dsp.fft import plan
from cfotool.kernels import kernel
from cfotool.nr.cell import WIDEST_WINDOW
from cfotool.nr.standard import grid, sequences
from cfotool.nr.standard.layout import SSB
from cfotool.results.radio_tables import CLEAR_SCORE

DELAY_STEP = 0.5
DELAYS = np.arange(WIDEST_WINDOW[0], WIDEST_WINDOW[1] + DELAY_STEP, DELAY_STEP)
INDEPENDENT_DELAYS = len(DELAYS) * DELAY_STEP
PILOTS = sequences.SYNC_LENGTH + sequences.DMRS_LENGTH

_find_arrivals = kernel("find_arrivals")


class Arrival(NamedTuple):
    """Arrays lead with (beams, bursts) unless they say otherwise."""

    correlations: ComplexArray  # at each antenna, and each of DELAYS
    powers: FloatArray  # of a known element at each antenna, from this cell or not
    profiles: FloatArray  # correlation power over its mean in noise, at each of DELAYS
    delays: FloatArray  # (beams,): of the strongest path, in samples after where it was expected
    peaks: IntArray  # each SSB's path, among DELAYS
    on_other_path: BoolArray  # whether it is clearly stronger there than on its beam's path
    ssb_delays: FloatArray  # of that path, where its score is clear
    scores: FloatArray  # the profile on that path
    gains: ComplexArray  # its amplitude at each antenna
    pbch_differs: BoolArray  # (bursts,): the pilots are clear, and the PBCH is not the expected one


def known_elements(knows_pbch: bool) -> int:
    return PILOTS + sequences.PBCH_BITS // 2 * knows_pbch


def find_arrivals(products: ComplexArray, pci: int, knows_pbch: bool) -> Arrival:
    """From what was received times the conjugate of what was sent; any PSS is passed over."""
    beams, bursts, antennas = lead = products.shape[:3]
    found = Arrival(
        np.empty((*lead, len(DELAYS)), np.complex64),
        np.empty(lead, np.float32),
        np.empty((beams, bursts, len(DELAYS)), np.float32),
        np.empty(beams),
        np.empty((beams, bursts), np.int64),
        np.empty((beams, bursts), bool),
        np.empty((beams, bursts)),
        np.empty((beams, bursts), np.float32),
        np.empty((beams, bursts, antennas), np.complex64),
        np.empty(bursts, bool),
    )
    pbch = _pbch_mask(pci % 4) if knows_pbch else None
    tables = plan(round(SSB.fft_size / DELAY_STEP)), products, steering(), pbch
    _find_arrivals(*tables, DELAYS[0], known_elements(knows_pbch), PILOTS, CLEAR_SCORE, found)
    return found


@cache
def steering() -> ComplexArray:
    """Rows that undo each of DELAYS, shape (delays, 256)."""
    return np.ascontiguousarray(delay_steering(SSB.fft_size, *WIDEST_WINDOW, DELAY_STEP).T)


@cache
def _pbch_mask(pci_mod_4: int) -> FloatArray:
    mask = np.zeros((SSB.count - 1, SSB.fft_size), np.float32)
    mask.flat[grid.places(pci_mod_4).pbch] = 1
    return mask
