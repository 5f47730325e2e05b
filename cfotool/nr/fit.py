"""Fit one cell's CFO and channels to a residual, and keep its signal subtracted from it."""

from __future__ import annotations

from dataclasses import replace
from functools import cache

import numpy as np

from cfotool.arrays import ComplexArray, FloatArray
from cfotool.dsp.delay import delay_basis
from cfotool.dsp.phasors import energy, phasor
from cfotool.dsp.residual import Residual
from cfotool.dsp.weights import position_weights
from cfotool.estimators.joint_ml import offset_within_symbols, symbol_turn
from cfotool.nr import grid
from cfotool.nr.carrier import Carrier
from cfotool.nr.cell import Cell, Slots
from cfotool.nr.layout import SSB
from cfotool.nr.looks import Looks, references

ROUNDING = 1e-6  # share of the signal's energy that single precision cannot account for
_SYMBOL_TIMES = np.arange(SSB.count) - (SSB.count - 1) / 2


@cache
def _subspace(
    pci_mod_4: int | None, pss_gain: float, span: tuple[int, int]
) -> tuple[ComplexArray, ComplexArray, FloatArray]:
    """The channel basis, its conjugate transpose, and which elements are known (4, 256).

    The DM-RS's place matters only while the PBCH around it is unknown.
    """
    mib = 0 if pci_mod_4 is None else None
    known = grid.ssb_grids(pci_mod_4 or 0, 8, np.array([0]), np.array([0]), mib)[0, 0] != 0
    counts = known[0] * pss_gain**2 + known[1:].sum(axis=0)
    basis = delay_basis(tuple(counts.tolist()), SSB.fft_size, span)
    return basis, np.ascontiguousarray(basis.conj().T), known.astype(np.float32)


class CellFit:
    """One cell's SSBs in a residual's span. Arrays lead with (beams, bursts, antennas)."""

    looks: Looks  # of this cell's own signal plus the weighted residual
    noise: FloatArray  # power of an element that the fit does not explain
    channels: ComplexArray  # least squares, on each of 256 subcarriers
    cfo_std_hz: float

    def __init__(self, carrier: Carrier, residual: Residual, cell: Cell, slots: Slots) -> None:
        self.carrier, self.residual, self.cell, self.slots = carrier, residual, cell, slots
        self.sent = references(cell, slots)
        self._placed = cell
        self._matched = self.sent.conj()
        self.basis, self._projector, self.known = _subspace(
            cell.pci % 4 if cell.mib is None else None, cell.pss_gain, cell.span
        )
        self._gains = np.array([cell.pss_gain, 1, 1, 1], np.float32)
        self.sent[..., grid.PSS_SYMBOL, :] *= self._gains[0]
        self.rotation = carrier.rotation(cell.cfo_hz, cell.symbol_phase_rad)
        self._model: ComplexArray | None = None

    @classmethod
    def place(cls, carrier: Carrier, residual: Residual, cell: Cell) -> CellFit | None:
        """None if no SSB of the cell begins in the residual's span."""
        slots = carrier.slots(cell, residual)
        return None if slots is None else cls(carrier, residual, cell, slots)

    def refit(self) -> float:
        """Fit again against the residual. Returns the change in the signal, over the noise."""
        samples = self.residual.rows(self.slots.starts, SSB.length)
        if self._model is not None:
            samples *= position_weights(samples).astype(np.complex64)
            samples += self._model
        received = SSB.demodulate(samples, self.rotation)
        self.looks = Looks(self._placed, self.slots, received, received * self._matched)
        turn_rad, confidence = self._fit_channels()
        self._follow(turn_rad, samples, confidence)
        model = SSB.modulate(self.sent * (self.channels * confidence)[..., None, :], self.rotation)
        change = model if self._model is None else np.subtract(model, self._model, out=samples)
        self.residual.subtract(self.slots.starts, change)
        self._model = model
        moved = energy(change).sum(axis=(1, 2)) / (SSB.length * SSB.fft_size)
        return float(np.max(moved / self.noise.sum(axis=(1, 2))))

    def release(self) -> None:
        """Put the cell's signal back into the residual."""
        if self._model is not None:
            self.residual.subtract(self.slots.starts, -self._model)
            self._model = None

    def own_samples(self) -> ComplexArray:
        """The cell's signal, with all else that has not been subtracted."""
        return self.residual.rows(self.slots.starts, SSB.length) + self._model

    def offset_within_symbols_hz(self) -> tuple[float, float]:
        """What the phase within symbols would add to the CFO, and its standard error."""
        assert self._model is not None
        left = self.residual.rows(self.slots.starts, SSB.length)
        return self._within_hz(self._model, left * position_weights(left))

    def _within_hz(self, model: ComplexArray, error: ComplexArray) -> tuple[float, float]:
        weights = self.slots.valid[..., None] / (self.noise * SSB.fft_size)
        offset, spread = offset_within_symbols(SSB.windows(model), SSB.windows(error), weights)
        return offset * self.carrier.rate_hz, spread * self.carrier.rate_hz

    def _fit_channels(self) -> tuple[float, FloatArray]:
        """Returns the turn between symbols, and the share of each channel that is not noise."""
        products, rank = self.looks.products, len(self.basis)
        lead = products.shape[:3]
        parts = (products.reshape(-1, SSB.fft_size) @ self._projector).reshape(*lead, -1, rank)
        parts[..., grid.PSS_SYMBOL, :] *= self._gains[0]
        used = slice(0 if self._gains[0] else 1, None)
        total = energy(products[..., used, :].reshape(*lead, -1))
        spare = self.known[used].sum() - rank
        valid = self.slots.valid[..., None] & (total > 0)

        def explain(turn_rad: float) -> tuple[ComplexArray, FloatArray, FloatArray]:
            weights = phasor(-turn_rad / (2 * np.pi) * _SYMBOL_TIMES) @ parts
            explained = energy(weights)
            self.noise = np.maximum(total - explained, ROUNDING * total) / spare + np.float32(1e-30)
            count = np.maximum(valid.sum(axis=(1, 2), keepdims=True), 1)
            excess = (explained / self.noise).sum(axis=(1, 2), keepdims=True) / count - rank
            excess = np.maximum(excess, 0).astype(np.float32)
            return weights, excess, excess / (excess + rank)

        # Before the CFO is known a beam can look empty, so none is left out altogether.
        confidence = np.maximum(explain(0.0)[2], 0.05)
        turn_rad, curvature = symbol_turn(parts, valid * confidence / self.noise)
        weights, excess, final = explain(turn_rad)
        self.channels = (weights.reshape(-1, rank) @ self.basis).reshape(*lead, -1)
        # Near the noise, its products with itself add to the variance.
        spread = np.sum(valid * confidence**2 * (excess + rank / 2))
        signal = np.sum(valid * confidence * excess)
        variance = spread / signal / curvature if curvature and signal else np.inf
        self.cfo_std_hz = self.carrier.hz_of_turn(float(variance) ** 0.5)
        return turn_rad, final[..., None]

    def _follow(self, turn_rad: float, samples: ComplexArray, confidence: FloatArray) -> None:
        """Move the CFO, and the symbol phase where that is not known, to the new estimate."""
        cell, change_hz = self.cell, self.carrier.hz_of_turn(turn_rad)
        if cell.symbol_phase_rad is None:
            self.cell = self.carrier.retuned(cell, cell.cfo_hz + change_hz)
            self.rotation = self.carrier.rotation(self.cell.cfo_hz, None)
            return
        steps = phasor(turn_rad / (2 * np.pi) * _SYMBOL_TIMES).repeat(SSB.pitch)
        grids = self.sent * (self.channels * confidence)[..., None, :]
        model = SSB.modulate(grids, self.rotation * steps)
        within_hz, self.cfo_std_hz = self._within_hz(model, samples - model)
        within_hz = float(np.clip(within_hz, *np.array([-0.5, 0.5]) * self.carrier.channel.scs_hz))
        extra_rad = (change_hz - within_hz) / self.carrier.hz_of_turn(1.0)
        phase_rad = (cell.symbol_phase_rad + extra_rad + np.pi) % (2 * np.pi) - np.pi
        self.cell = replace(cell, cfo_hz=cell.cfo_hz + within_hz, symbol_phase_rad=phase_rad)
        # The channels keep their phase in the middle of the SSB.
        before = self.rotation * steps
        self.rotation = self.carrier.rotation(self.cell.cfo_hz, phase_rad)
        self.rotation *= np.sign(np.vdot(self.rotation, before))
