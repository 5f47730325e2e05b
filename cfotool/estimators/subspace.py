"""Blind CFO from the subspace that an OFDM symbol's used carriers span.

A symbol's body is a sum of tones whose frequencies are known but for the offset. Offsets are in
subcarriers. `bodies` are symbols without their prefixes, shape (blocks, symbols, fft_size), and
`used` marks the FFT bins that hold data. Each method searches from 0 to 1, and returns shape
(blocks,).
"""

from __future__ import annotations

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, linalg

from cfotool.arrays import BoolArray, ComplexArray, FloatArray
from cfotool.dsp.phasors import power
from cfotool.estimators.null_carrier import GRID, least_cost_offset

# A longer window resolves the tones better, and a shorter one gives more snapshots to average.
# Each has the least MSE from 10 symbols at 20 dB, which `cfotool evaluate blind-cfo` measures.
SNAPSHOTS_PER_CARRIER = {"esprit": 3.0, "pm-music": 1.5, "rrqr": 2.0}
# Half-way between carriers is then 2.5 deviations from both, and counts for neither.
MATCH_SUBCARRIERS = 0.2
TINY = 1e-30  # under any rounding error; it only keeps a silent block from stopping the others


def esprit(
    bodies: ComplexArray, used: BoolArray, per_carrier: float = SNAPSHOTS_PER_CARRIER["esprit"]
) -> FloatArray:
    """ESPRIT on the signal eigenvectors (Tureli, Liu and Zoltowski, 2000)."""
    snapshots = _snapshots(bodies, used, per_carrier)
    _, vectors = np.linalg.eigh(snapshots @ snapshots.mT.conj())
    return _offset_from_shift(vectors[..., -used.sum() :], used)


def rrqr(
    bodies: ComplexArray, used: BoolArray, per_carrier: float = SNAPSHOTS_PER_CARRIER["rrqr"]
) -> FloatArray:
    """The matrix pencil, reduced by rank-revealing QR (Qasaymeh and others, 2009)."""
    bases = [
        linalg.qr(snapshots, mode="economic", pivoting=True)[0][:, : used.sum()]
        for snapshots in _snapshots(bodies, used, per_carrier)
    ]
    return _offset_from_shift(np.stack(bases), used)


def pm_music(
    bodies: ComplexArray, used: BoolArray, per_carrier: float = SNAPSHOTS_PER_CARRIER["pm-music"]
) -> FloatArray:
    """MUSIC on the propagator's noise subspace (Gami and others, 2009)."""
    snapshots = _snapshots(bodies, used, per_carrier)
    n_used, window = used.sum(), snapshots.shape[1]
    # The propagator predicts the lower rows from the upper ones. By QR, not the normal
    # equations: for adjacent carriers the upper rows are close to dependent.
    triangle = np.asarray(np.linalg.qr(snapshots.mT.conj(), mode="r"))[:, :n_used]
    propagator = _solve(triangle[..., :n_used], triangle[..., n_used:])
    identity = np.tile(np.eye(window - n_used), (len(bodies), 1, 1))
    noise, _ = np.linalg.qr(np.concatenate([propagator, -identity], axis=1))
    spectrum = power(fft.fft(noise, 2 * window, axis=1)).sum(axis=-1)
    by_lag = fft.ifft(spectrum)[:, :window] * fft.fft(used)[:window]
    return least_cost_offset(by_lag, len(used))


def fewest_symbols(used: BoolArray) -> int:
    """The shortest block whose snapshots are as many as the used carriers."""
    return math.ceil(used.sum() / (2 * np.sum(~used)))


def _snapshots(bodies: ComplexArray, used: BoolArray, per_carrier: float) -> ComplexArray:
    """Every window of every symbol, forward and backward, shape (blocks, window, snapshots)."""
    shifts = math.ceil(per_carrier * used.sum() / (2 * bodies.shape[1]))
    window = max(len(used) - shifts, int(used.sum())) + 1
    forward = sliding_window_view(bodies.astype(np.complex128), window, axis=-1)
    forward = forward.reshape(len(bodies), -1, window)
    return np.concatenate([forward, forward[..., ::-1].conj()], axis=1).mT


def _offset_from_shift(basis: ComplexArray, used: BoolArray) -> FloatArray:
    """The pencil of a basis and its shift has each tone's turn in one sample as an eigenvalue.

    A faded carrier leaves a stray eigenvalue, which would pull a sum of them, the trace, by half
    a subcarrier. So they are matched to the carriers, and their median distance is taken.
    """
    upper, lower = basis[:, :-1], basis[:, 1:]
    shift = _solve(upper.mT.conj() @ upper, upper.mT.conj() @ lower)
    # In subcarriers. The imaginary part is the tone's decay, of which a true one has none.
    tones = np.log(np.linalg.eigvals(shift) + TINY) * len(used) / (2j * np.pi)
    misses = tones[:, None] - GRID[:, None]
    nearest = np.rint(misses.real).astype(int)
    misses -= nearest
    matches = used[nearest % len(used)] * np.exp(-0.5 * power(misses / MATCH_SUBCARRIERS))
    blocks, best = np.arange(len(basis)), matches.sum(axis=-1).argmax(axis=1)
    return GRID[best] + _weighted_median(misses[blocks, best].real, matches[blocks, best])


def _solve(matrices: ComplexArray, sides: ComplexArray) -> ComplexArray:
    return np.linalg.solve(matrices + TINY * np.eye(matrices.shape[-1]), sides)


def _weighted_median(values: FloatArray, weights: FloatArray) -> FloatArray:
    order = np.argsort(values, axis=1)
    running = np.cumsum(np.take_along_axis(weights, order, axis=1), axis=1)
    rows, middle = np.arange(len(values)), np.argmax(running >= running[:, -1:] / 2, axis=1)
    return values[rows, order[rows, middle]]
