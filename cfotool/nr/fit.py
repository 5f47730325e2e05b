"""Fit one cell's CFO and channels to a residual, and keep its signal subtracted from it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from cfotool.arrays import ComplexArray, FloatArray
from cfotool.dsp.delay import delay_basis
from cfotool.dsp.paths import covariance, learn_paths, wiener_filter
from cfotool.dsp.phasors import energy, phasor
from cfotool.dsp.residual import Residual
from cfotool.dsp.weights import position_weights
from cfotool.estimators.joint_ml import offset_along, phase_increment
from cfotool.nr.carrier import Carrier
from cfotool.nr.cell import Cell, Occasions, Paths
from cfotool.nr.looks import DemodulatedGrid, references
from cfotool.nr.standard import grid
from cfotool.nr.standard.layout import SSB

ROUNDING = 1e-6  # share of the signal's energy that single precision cannot account for
LEAST_CONFIDENCE = 0.05  # before the CFO is known a beam can look empty, so none is left out
RECENT_BLOCKS = 5  # one block has too few looks to tell an echo from noise
WHOLE_SSB_GAIN = 1.15  # in information: 274/256 from the prefixes, 7% from within symbols
_SYMBOL_TIMES = np.arange(SSB.count) - (SSB.count - 1) / 2
_WINDOW_TIMES = np.zeros(SSB.length)  # from the middle of each FFT window; zero outside them
SSB.windows(_WINDOW_TIMES)[:] = SSB.subcarriers + 0.5


@dataclass(frozen=True, eq=False)
class Subspace:
    """The channels that a fit considers."""

    basis: ComplexArray  # (rank, 256), orthonormal under the known elements
    projector: ComplexArray
    known: FloatArray  # 1 on the known elements, shape (4, 256)
    count: int  # of those
    times: FloatArray  # of the SSB's samples, from the centre of its energy


@cache
def _subspace(pci_mod_4: int | None, pss_gain: float, span: tuple[int, int]) -> Subspace:
    """The DM-RS's place matters only while the PBCH around it is unknown."""
    mib = 0 if pci_mod_4 is None else None
    known = grid.ssb_grids(pci_mod_4 or 0, 8, np.array([0]), np.array([0]), mib)[0, 0] != 0
    known[grid.PSS_SYMBOL] &= pss_gain > 0
    counts = known[0] * pss_gain**2 + known[1:].sum(axis=0)
    basis = delay_basis(tuple(counts.tolist()), SSB.fft_size, span)
    levels = (known.sum(axis=1) * [pss_gain**2, 1, 1, 1]).repeat(SSB.symbol_length)
    times = np.arange(SSB.length) - np.average(np.arange(SSB.length), weights=levels)
    projector = np.ascontiguousarray(basis.conj().T)
    return Subspace(basis, projector, known.astype(np.float32), int(known.sum()), times)


class CellFit:
    """One cell's SSBs in a residual's span. Arrays lead with (beams, bursts, antennas)."""

    products: ComplexArray  # this cell's signal plus the weighted residual, over what it sent
    looks: DemodulatedGrid  # of those
    noise: FloatArray  # power of an element that the fit does not explain
    weights: ComplexArray  # of the basis, by least squares
    cfo_std_hz: float = np.nan
    _trusted: ComplexArray  # the weight of each sample

    def __init__(
        self, carrier: Carrier, residual: Residual, cell: Cell, occasions: Occasions
    ) -> None:
        self.carrier, self.residual, self.cell, self.occasions = carrier, residual, cell, occasions
        self._placed = cell
        self._kind = cell.pci % 4 if cell.mib is None else None, cell.pss_gain, cell.span
        self.subspace = _subspace(*self._kind)
        self.sent = references(cell, occasions)
        self._matched = self.sent.conj()
        if cell.pss_gain != 1:
            self.sent[..., grid.PSS_SYMBOL, :] *= np.float32(cell.pss_gain)
            self._matched[..., grid.PSS_SYMBOL, :] *= cell.pss_gain > 0
        self.rotation = carrier.rotation(cell.cfo_hz, cell.symbol_phase_rad)
        familiar = cell.paths is not None and cell.paths.kind == self._kind
        self._paths = cell.paths.rows[occasions.beams] if cell.paths and familiar else None
        self._model: ComplexArray | None = None

    @classmethod
    def place(cls, carrier: Carrier, residual: Residual, cell: Cell) -> CellFit | None:
        """None if no SSB of the cell begins in the residual's span."""
        occasions = carrier.occasions(cell, residual)
        return None if occasions is None else cls(carrier, residual, cell, occasions)

    @property
    def knows_paths(self) -> bool:
        return self._paths is not None

    @property
    def channels(self) -> ComplexArray:
        """The least-squares channel on each of the 256 subcarriers."""
        return self._on_subcarriers(self.weights)

    def refit(self, keep_cfo: bool = False, weighted: bool = True) -> float:
        """Fit again against the residual. Returns the change in the signal, over the noise."""
        samples = self.residual.rows(self.occasions.starts, SSB.length)
        if weighted:
            self._trusted = position_weights(samples)
            samples *= self._trusted
        if self._model is not None:
            samples += self._model
        needs_samples = not keep_cfo and self.cell.symbol_phase_rad is not None
        self.products = SSB.demodulate(samples, self.rotation, overwrite=not needs_samples)
        undecoded = self.products[..., 1:, :].copy() if self.cell.mib is None else None
        self.products *= self._matched
        self.looks = DemodulatedGrid(
            self._placed, self.occasions, self.products[..., 1:, :], undecoded
        )
        increment_rad, trust = self._fit_weights(keep_cfo)
        beams, rank = len(trust), self.weights.shape[-1]
        shrunk = wiener_filter(
            self.weights.reshape(beams, -1, rank), trust.reshape(beams, -1), self._paths
        )
        channels = self._on_subcarriers(shrunk.reshape(self.weights.shape))[..., None, :]
        if not keep_cfo:
            self._follow(increment_rad, samples, channels)
        model = SSB.modulate(self.sent, channels, self.rotation)
        change = model if self._model is None else np.subtract(model, self._model, out=samples)
        self.residual.subtract(self.occasions.starts, change)
        self._model = model
        return float(np.vdot(energy(change), trust)) / (beams * SSB.length * SSB.fft_size)

    def release(self) -> None:
        """Put the cell's signal back into the residual."""
        if self._model is not None:
            self.residual.subtract(self.occasions.starts, -self._model)
            self._model = None

    def remember(self) -> Paths | None:
        """The cell's paths, with this fit among the channels that they are next learned from."""
        paths = self.cell.paths
        if paths is None or not self.knows_paths:
            return paths
        recent = (*paths.recent[1 - RECENT_BLOCKS :], (self.occasions.beams, self.weights))
        return replace(paths, recent=recent)

    def learn(self, afresh: bool) -> Paths:
        """The paths of each beam, which speed up the fits of the next blocks."""
        rank, paths = self.weights.shape[-1], self.cell.paths
        recent = paths.recent if paths and self.knows_paths and not afresh else ()
        sums = np.zeros((self.cell.pattern.l_max, rank, rank), np.complex64)
        for beams, weights in (*recent, (self.occasions.beams, self.weights)):
            sums[beams] += covariance(weights.reshape(len(beams), -1, rank))
        return Paths(self._kind, learn_paths(sums))

    def own_samples(self) -> ComplexArray:
        """The cell's signal, with all else that has not been subtracted."""
        return self.residual.rows(self.occasions.starts, SSB.length) + self._model

    def unweighted_products(self) -> ComplexArray:
        """Like `products`, whose weights hide an error of the model in one symbol."""
        return SSB.demodulate(self.own_samples(), self.rotation, overwrite=True) * self._matched

    def error(self) -> ComplexArray:
        """What all cells leave of the SSBs' samples, weighted as in the last fit."""
        left = self.residual.rows(self.occasions.starts, SSB.length)
        left *= self._trusted
        return left

    def offset_within_symbols_hz(self) -> tuple[float, float]:
        """What the phase within symbols would add to the CFO, and its standard error."""
        assert self._model is not None
        return self._offset_hz(self._model, self.error(), _WINDOW_TIMES)

    def final_cfo_hz(self, error: ComplexArray) -> tuple[float, float]:
        """The CFO and its standard error, from every sample of the fit's `error`."""
        if self.cell.symbol_phase_rad is not None:
            return self.cell.cfo_hz, self.cfo_std_hz
        assert self._model is not None
        offset_hz, _ = self._offset_hz(self._model, error, self.subspace.times)
        return self.cell.cfo_hz + offset_hz, self.cfo_std_hz / WHOLE_SSB_GAIN**0.5

    def _offset_hz(
        self, model: ComplexArray, error: ComplexArray, times: FloatArray
    ) -> tuple[float, float]:
        weights = self.occasions.valid[..., None] / (self.noise * SSB.fft_size)
        offset, spread = offset_along(model, error, weights, times)
        return offset * self.carrier.rate_hz, spread * self.carrier.rate_hz

    def _on_subcarriers(self, weights: ComplexArray) -> ComplexArray:
        flat = weights.reshape(-1, weights.shape[-1]) @ self.subspace.basis
        return flat.reshape(*weights.shape[:-1], -1)

    def _fit_weights(self, keep_cfo: bool) -> tuple[float, FloatArray]:
        """Returns the turn between symbols, and each SSB's inverse noise over its beam's count."""
        products, rank = self.products, len(self.subspace.basis)
        lead = products.shape[:3]
        merged = keep_cfo and self.cell.pss_gain == 1  # then the symbols need not be told apart
        spectra = products.sum(axis=-2) if merged else products
        parts = spectra.reshape(-1, SSB.fft_size) @ self.subspace.projector
        parts = parts.reshape(*lead, -1, rank)
        if self.cell.pss_gain != 1:
            parts[..., grid.PSS_SYMBOL, :] *= self.cell.pss_gain
        total = energy(products.reshape(*lead, -1))
        spare = self.subspace.count - rank
        valid = (total > 0).astype(np.float32)
        shares = valid / np.maximum(valid.sum(axis=(1, 2), keepdims=True), 1)

        def explain(weights: ComplexArray) -> FloatArray:
            self.weights = weights
            explained = energy(weights)
            self.noise = np.maximum(total - explained, ROUNDING * total) / spare + np.float32(1e-30)
            return explained

        explained, increment_rad = explain(parts.sum(axis=-2)), 0.0
        if not keep_cfo:
            excess = (explained * shares / self.noise).sum(axis=(1, 2), keepdims=True) - rank
            excess = np.maximum(excess, 0)
            confidence = valid * np.maximum(excess / (excess + rank), LEAST_CONFIDENCE)
            increment_rad, curvature = phase_increment(parts, confidence / self.noise)
            explain(phasor(-increment_rad / (2 * np.pi) * _SYMBOL_TIMES) @ parts)
            # Near the noise, its products with itself add to the variance.
            spread = float(np.sum(confidence**2 * (excess + rank / 2)))
            signal = float(np.sum(confidence * excess)) * curvature
            self.cfo_std_hz = self.carrier.hz_of_increment(
                (spread / signal) ** 0.5 if signal else np.inf
            )
        return increment_rad, shares / self.noise

    def _follow(self, increment_rad: float, samples: ComplexArray, channels: ComplexArray) -> None:
        """Move the CFO, and the symbol phase where that is not known, to the new estimate."""
        cell, change_hz = self.cell, self.carrier.hz_of_increment(increment_rad)
        if cell.symbol_phase_rad is None:
            self.cell = self.carrier.retuned(cell, cell.cfo_hz + change_hz)
            self.rotation = self.carrier.rotation(self.cell.cfo_hz, None)
            return
        turned = self.rotation * phasor(increment_rad / (2 * np.pi) * _SYMBOL_TIMES).repeat(
            SSB.symbol_length
        )
        model = SSB.modulate(self.sent, channels, turned)
        within_hz, self.cfo_std_hz = self._offset_hz(model, samples - model, _WINDOW_TIMES)
        limit_hz = self.carrier.point.scs_hz / 2
        within_hz = min(max(within_hz, -limit_hz), limit_hz)
        extra_rad = (change_hz - within_hz) / self.carrier.hz_of_increment(1.0)
        phase_rad = (cell.symbol_phase_rad + extra_rad + np.pi) % (2 * np.pi) - np.pi
        self.cell = replace(cell, cfo_hz=cell.cfo_hz + within_hz, symbol_phase_rad=phase_rad)
        self.rotation = self.carrier.rotation(self.cell.cfo_hz, phase_rad)
        self.rotation *= np.sign(np.vdot(self.rotation, turned))  # the channels keep their phase
