"""Frame numbers as each frame's own PBCH has them, which need not be the ones that were predicted.

They jump where a recorder drops whole frames, and go round in a signal generator's looped waveform.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cfotool.arrays import BoolArray, FloatArray, IntArray
from cfotool.lte.fit import TINY_POWER
from cfotool.lte.standard import pbch
from cfotool.lte.standard.layout import FRAMES

# Matches are correlations with a codeword, in standard deviations of noise. A clean one is 11.
EXPECTED_MATCH = 3.0  # a PBCH at -9 dB, the least that decodes, reaches 6
OTHER_MATCH = 5.5  # noise gets there with one of the 1023 other numbers once in 50,000 frames
OTHER_LEAD = 2.0  # over the expected number's match, since codewords share most of their bits
VOUCHED_SUBFRAMES = 10  # so that one PBCH lost in a fade costs no half frame


@dataclass(frozen=True)
class FrameNumbers:
    matches: FloatArray  # of each PBCH, with the number that it is taken to have
    slips: IntArray  # for each subframe, the frames to add to the predicted number
    # Whether a subframe is near a PBCH that matches. Another cell's SSS and CRS can resemble this
    # one's in every frame alike, but its PBCH does not.
    vouched: BoolArray


def read_frame_numbers(
    identity: pbch.Identity, subframes: IntArray, soft: FloatArray
) -> FrameNumbers:
    """`soft` holds the PBCH's soft bits for each of the `subframes` that begins a frame."""
    firsts = subframes[subframes % 10 == 0]
    predicted, each = firsts // 10 % FRAMES, np.arange(len(firsts))
    matches = _matches(identity, soft)
    likeliest, expected = matches.argmax(axis=1), matches[each, predicted]
    other = matches[each, likeliest] > np.maximum(OTHER_MATCH, expected + OTHER_LEAD)
    numbers = np.where(other, likeliest, predicted)
    good = other | (expected > EXPECTED_MATCH)
    if not good.any():
        return FrameNumbers(expected, np.zeros_like(subframes), np.zeros(len(subframes), bool))
    apart = np.abs(subframes[:, None] - firsts[good])  # a tie goes to the subframe's own frame
    slips = (numbers - predicted)[good][apart.argmin(axis=1)]
    return FrameNumbers(matches[each, numbers], slips, apart.min(axis=1) <= VOUCHED_SUBFRAMES)


def _matches(identity: pbch.Identity, soft: FloatArray) -> FloatArray:
    """Each frame's PBCH against every frame number, shape (frames, 1024)."""
    if not len(soft):
        return np.empty((0, FRAMES))
    places = np.tile(np.arange(4), len(soft))  # in the 40 ms of one codeword
    values = pbch.descramble(identity.pci, identity.mode, soft.repeat(4, axis=0), places)
    values /= np.sqrt(np.vecdot(values, values))[:, None] + np.float32(TINY_POWER)
    matches = values @ pbch.codewords(identity.mib, identity.ports).T
    return matches.reshape(len(soft), 4, -1).swapaxes(1, 2).reshape(len(soft), FRAMES)
