"""Faults of the radio that a few excerpts show: a dead I, Q or antenna, and too little gain."""

from __future__ import annotations

import numpy as np

from cfotool.arrays import BoolArray, FloatArray, Rows
from cfotool.captures.stored import StoredCapture
from cfotool.results.health_table import health_warnings

BLOCK_SAMPLES = 1024
BLOCKS = 32
BLOCKS_AMONG_ZEROS = 1024  # enough to meet the SSBs where nothing lies between them
DEAD_SHARE = 0.01  # a mixer's I and Q differ by a dB or so, never by 20
COPY_CORRELATION = 0.98  # a phase error of 10 degrees gives 0.17
FEWEST_LEVELS = 5  # a block takes fewer where the noise is under half a count
WEAK_LEVELS = 16  # bursts that use no more than this have not lifted the noise over a count


def sample_warnings(capture: StoredCapture, health: Rows) -> list[str]:
    """What is amiss with the samples, given the capture's rows of /health."""
    blocks = _blocks(capture, BLOCKS_AMONG_ZEROS if health["zeros"].any() else BLOCKS)
    is_live = np.ptp(blocks, axis=2).any(axis=2)
    found = []
    for antenna, (own, live) in enumerate(zip(blocks, is_live, strict=True)):
        name = f"antenna {antenna} (counted from 0)" if len(blocks) > 1 else "the recording"
        if live.any():
            found.append(_dead_branch(own[live], name) or _low_gain(own[live], ~live, name))
        elif is_live.any():
            found.append(
                f"The samples of {name} never change, so it is dead. Check the recorder's "
                f"channels. --channel {is_live.any(axis=1).argmax()} leaves it out."
            )
    faults = [fault for fault in found if fault]
    return [*faults, *health_warnings(health, zeros_explained=bool(faults))]


def _blocks(capture: StoredCapture, count: int) -> FloatArray:
    """Spread over the capture, shape (antennas, blocks, samples, I and Q)."""
    length = min(BLOCK_SAMPLES, capture.n_samples)
    count = min(count, capture.n_samples // length)
    # Steps of the golden ratio, which never keep time with the bursts.
    shares = np.sort(np.arange(count) * (5**0.5 - 1) / 2 % 1)
    starts = (shares * (capture.n_samples - length)).astype(int)
    samples = np.stack([capture.read(start, length) for start in starts], axis=1)
    return samples[..., None].view(np.float32)


def _dead_branch(blocks: FloatArray, name: str) -> str | None:
    if blocks.shape[1] < BLOCK_SAMPLES:
        return None
    steps = np.diff(blocks, axis=1).reshape(-1, 2).astype(float)  # blind to DC and its wander
    (i_power, shared), (_, q_power) = steps.T @ steps
    harm = "so every signal has a mirror image and its level is wrong"
    if min(i_power, q_power) < DEAD_SHARE * max(i_power, q_power):
        dead = "Q" if q_power < i_power else "I"
        return f"{dead} of {name} is dead, {harm}. Check that both I and Q were saved."
    if abs(shared) > COPY_CORRELATION * np.sqrt(i_power * q_power):
        return f"Q of {name} is a copy of I, {harm}. Check how the samples were saved."
    return None


def _low_gain(blocks: FloatArray, is_silent: BoolArray, name: str) -> str | None:
    """By how many values I takes, which also shows 8 bits that were saved as floats."""
    if blocks.shape[1] < BLOCK_SAMPLES:
        return None
    levels = 1 + np.count_nonzero(np.diff(np.sort(blocks[..., 0])), axis=1)
    only_bursts = is_silent.mean() > 0.5 and levels.max() <= WEAK_LEVELS
    if np.mean(levels < FEWEST_LEVELS) <= 0.25 and not only_bursts:
        return None
    return (
        f"The gain of {name} is too low: its noise is under one step of the converter, so weak "
        "cells are lost and levels are off. Record with more gain, or more bits."
    )
