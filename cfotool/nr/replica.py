"""What a cell is expected to send at its SSB occasions, and the channels that it may meet."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from cfotool.arrays import ComplexArray, FloatArray
from cfotool.dsp.delay import delay_shapes
from cfotool.dsp.paths import covariance, learn_paths
from cfotool.kernels import aligned
from cfotool.nr.cell import Cell, DelayWindow, Occasions, Paths
from cfotool.nr.modem import Basis, Sent, sent_by
from cfotool.nr.standard import grid
from cfotool.nr.standard.layout import SSB

RECENT_BLOCKS = 5  # one block has too few SSBs to tell an echo from noise


@dataclass(frozen=True, eq=False)
class Subspace:
    """The channels that a fit considers."""

    basis: ComplexArray  # (rank, 256), orthonormal under the known elements
    factors: Basis  # the same
    known: FloatArray  # 1 on the known elements, shape (4, 256)
    count: int  # of those
    energy: float  # of those, with the PSS at its own level
    times: FloatArray  # of the SSB's samples, from the centre of its energy

    def on_subcarriers(self, coefficients: ComplexArray) -> ComplexArray:
        flat = coefficients.reshape(-1, coefficients.shape[-1]) @ self.basis
        return flat.reshape(*coefficients.shape[:-1], -1)


@cache
def _subspace(pci_mod_4: int | None, pss_gain: float, window: DelayWindow) -> Subspace:
    """The DM-RS's place matters only while the PBCH around it is unknown."""
    mib = 0 if pci_mod_4 is None else None
    known = grid.ssb_grids(pci_mod_4 or 0, 8, np.array([0]), np.array([0]), mib)[0, 0] != 0
    known[grid.PSS_SYMBOL] &= pss_gain > 0
    counts = known[0] * pss_gain**2 + known[1:].sum(axis=0)
    factors = Basis(*map(aligned, delay_shapes(tuple(counts.tolist()), SSB.fft_size, window)))
    levels = (known.sum(axis=1) * [pss_gain**2, 1, 1, 1]).repeat(SSB.symbol_length)
    times = np.arange(SSB.length) - np.average(np.arange(SSB.length), weights=levels)
    return Subspace(
        factors.shapes * factors.ramp,
        factors,
        known.astype(np.float32),
        int(known.sum()),
        counts.sum(),
        times.astype(np.float32),
    )


class Replica(NamedTuple):
    """The arrays that every fit of a cell in one block starts from."""

    pci: int
    occasions: Occasions
    sent: Sent
    knows_pbch: bool
    pss_gain: float
    window: DelayWindow
    subspace: Subspace
    paths: ComplexArray | None  # of each beam, if they were learned in this subspace
    cfo_hz: float  # as predicted
    symbol_phase_rad: float | None


def replica_of(cell: Cell, occasions: Occasions) -> Replica:
    subspace = _subspace(cell.pci % 4 if cell.mib is None else None, cell.pss_gain, cell.window)
    learned = cell.paths if cell.paths and cell.paths.kind is subspace else None
    return Replica(
        cell.pci,
        occasions,
        sent_by(cell, occasions),
        cell.mib is not None,
        cell.pss_gain,
        cell.window,
        subspace,
        learned.rows.take(occasions.beams, axis=0) if learned else None,
        cell.cfo_hz,
        cell.symbol_phase_rad,
    )


def remembered(paths: Paths | None, replica: Replica, coefficients: ComplexArray) -> Paths | None:
    """The paths, with a fit's channels among those that they are next learned from."""
    if paths is None or replica.paths is None:
        return paths
    latest = replica.occasions.beams, coefficients
    return replace(paths, recent=(*paths.recent[1 - RECENT_BLOCKS :], latest))


def learned(paths: Paths | None, replica: Replica, coefficients: ComplexArray) -> Paths:
    """Each beam's paths from a fit and the recent ones. They speed up the next blocks' fits."""
    rank, occasions = coefficients.shape[-1], replica.occasions
    recent = paths.recent if paths and replica.paths is not None else ()
    sums = np.zeros((occasions.timing.pattern.l_max, rank, rank), np.complex64)
    for beams, channels in (*recent, (occasions.beams, coefficients)):
        sums[beams] += covariance(channels.reshape(len(beams), -1, rank))
    return Paths(replica.subspace, learn_paths(sums))
