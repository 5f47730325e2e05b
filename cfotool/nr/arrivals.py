"""Where each of a cell's SSBs arrived and how clearly, from its symbols after the PSS."""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np

from cfotool.arrays import BoolArray, ComplexArray, FloatArray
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


class BeamArrival(NamedTuple):
    """What each beam's SSBs show together. The arrays are (beams,)."""

    profiles: FloatArray  # mean correlation power over that of noise, at each of DELAYS
    delays: FloatArray  # of the strongest path, in samples after where it was expected
    levels: FloatArray  # mean power of the SSBs' `gains`
    best_scores: FloatArray
    total_scores: FloatArray
    middles: FloatArray  # the mean of the SSBs' expected starts, weighted by their scores
    keeps_path: BoolArray  # no SSB is on another


class Arrival(NamedTuple):
    """Arrays lead with (beams, bursts) unless they say otherwise."""

    beams: BeamArrival
    correlations: ComplexArray  # at each antenna, and each of DELAYS
    powers: FloatArray  # of a known element at each antenna, from this cell or not
    gains: ComplexArray  # the amplitude of the SSB's own path at each antenna
    path_delays: FloatArray  # of that path, to the nearest of DELAYS
    ssb_delays: FloatArray  # and exactly, where its score is clear
    scores: FloatArray  # correlation power on that path, over its mean in noise
    on_other_path: BoolArray  # it is clearly stronger there than on its beam's path
    heard: BoolArray  # it was recorded, and has no other PBCH than the cell's
    pbch_differs: BoolArray  # (bursts,): the pilots are clear, and the PBCH is not the expected one


def known_elements(knows_pbch: bool) -> int:
    return PILOTS + sequences.PBCH_BITS // 2 * knows_pbch


def find_arrivals(products: ComplexArray, exact: FloatArray, pci: int, knows_pbch: bool) -> Arrival:
    """From what was received times the conjugate of what was sent; any PSS is passed over."""
    lead, ssbs, beams = products.shape[:3], exact.shape, len(exact)
    found = Arrival(
        BeamArrival(
            profiles=np.empty((beams, len(DELAYS)), np.float32),
            delays=np.empty(beams),
            levels=np.empty(beams),
            best_scores=np.empty(beams),
            total_scores=np.empty(beams),
            middles=np.empty(beams),
            keeps_path=np.empty(beams, bool),
        ),
        correlations=np.empty((*lead, len(DELAYS)), np.complex64),
        powers=np.empty(lead, np.float32),
        gains=np.empty(lead, np.complex64),
        path_delays=np.empty(ssbs),
        ssb_delays=np.empty(ssbs),
        scores=np.empty(ssbs, np.float32),
        on_other_path=np.empty(ssbs, bool),
        heard=np.empty(ssbs, bool),
        pbch_differs=np.empty(ssbs[1], bool),
    )
    pbch = _pbch_mask(pci % 4) if knows_pbch else None
    given = plan(round(SSB.fft_size / DELAY_STEP)), products, exact, pbch
    sizes = WIDEST_WINDOW[0], len(DELAYS), known_elements(knows_pbch), PILOTS
    _find_arrivals(given, sizes, CLEAR_SCORE, found)
    return found


@cache
def _pbch_mask(pci_mod_4: int) -> FloatArray:
    mask = np.zeros((SSB.count - 1, SSB.fft_size), np.float32)
    mask.flat[grid.places(pci_mod_4).pbch] = 1
    return mask
