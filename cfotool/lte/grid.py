"""One cell's demodulated subframes, with the channels and the PBCH that they hold.

A grid is a snapshot of the residual: later subtractions do not change it. Its `elements` have the
shape (subframes, antennas, symbols, columns), and hold only the symbols with known signals.
"""

from __future__ import annotations

from functools import cache, cached_property

import numpy as np

from cfotool.arrays import ComplexArray, FloatArray, IntArray
from cfotool.dsp.phasors import energy
from cfotool.lte.cell import Cell
from cfotool.lte.fit import (
    TINY_POWER,
    ChannelFit,
    delay_window,
    fit_channel,
    steering,
    without_outliers,
)
from cfotool.lte.frames import FrameNumbers, read_frame_numbers
from cfotool.lte.standard import diversity, pbch, sequences
from cfotool.lte.standard.layout import CENTRE_HALF, SYNC_HALF, Mode, centre, skip_dc
from cfotool.lte.windows import View, Windows

SYNC_COLUMNS = skip_dc(np.arange(2 * SYNC_HALF), SYNC_HALF)[None]
MAX_SYMBOL_GAIN = 4.0  # where one of a port's four CRS symbols is sent, the fit is a quarter
# A predicted PBCH that explains so much of the power needs no check of its frame number. The
# codeword of another number explains at most 0.11.
SURE_PBCH_SHARE = 0.4


@cache
def _known_symbols(mode: Mode, ports: int, occasions: bool) -> IntArray:
    symbols = [mode.crs_symbols(port) for port in range(ports)]
    if occasions:
        symbols += [mode.pbch_symbols, np.array([mode.sss_symbol, mode.pss_symbol])]
    return np.unique(np.concatenate(symbols))


class CrsGrid:
    """Any subframes. Some may be MBSFN, special or uplink ones, which lack CRS symbols."""

    _OCCASIONS = False

    def __init__(self, view: View, cell: Cell, subframes: IntArray, robust: bool = False) -> None:
        self.view, self.cell, self.subframes, self._robust = view, cell, subframes, robust
        symbols = _known_symbols(cell.mode, cell.identity.ports, self._OCCASIONS)
        self.windows = Windows(view, cell, subframes, symbols)
        self.half, self.delay_window = self.windows.half, delay_window(cell.mode)
        self.elements = self.windows.read()
        self._channels: dict[int, ChannelFit] = {}

    def crs(self, port: int) -> sequences.Pilots:
        return sequences.crs(self.cell.pci, self.cell.mode, port, self.half)

    def pilots(self, port: int, elements: ComplexArray | None = None) -> ComplexArray:
        """A port's CRS, received over sent; shape (subframes, antennas, symbols, pilots)."""
        crs = self.crs(port)
        elements = self.elements if elements is None else elements
        received = elements[:, :, self.windows.rows(crs.symbols)[:, None], crs.columns]
        return received * crs.values[self.subframes % 10, None].conj()

    def channel(self, port: int) -> ChannelFit:
        if port not in self._channels:
            columns = self.crs(port).columns
            self._channels[port] = fit_channel(
                self.pilots(port), columns, self.half, self.delay_window, self._robust
            )
        return self._channels[port]

    def model(self) -> ComplexArray:
        """The grid of the cell's known signals as they were received."""
        model = np.zeros(self.elements.shape, np.complex64)
        for port in range(self.cell.identity.ports):
            crs, channel = self.crs(port), self.channel(port)
            fitted = channel.response[:, :, crs.columns]
            if not self._OCCASIONS:
                fitted *= _gain(fitted, self.pilots(port), (1, 3)).clip(0, MAX_SYMBOL_GAIN)
            fitted *= crs.values[self.subframes % 10, None]
            model[:, :, self.windows.rows(crs.symbols)[:, None], crs.columns] = fitted
        return model


class DemodulatedGrid(CrsGrid):
    """Subframes 0 and 5. They hold the PSS and SSS, and are plain downlink in every cell."""

    _OCCASIONS = True

    @property
    def paired_ports(self) -> range:
        """Those whose CRS return to the same subcarriers a slot later."""
        return range(min(self.cell.identity.ports, 2))

    def sync_symbol(self, symbol: int) -> ComplexArray:
        """The PSS or SSS as received, shape (subframes, antennas, 63)."""
        return self.elements[:, :, self.windows.rows(symbol), centre(self.half, SYNC_HALF)]

    @cached_property
    def sss(self) -> FloatArray:
        return sequences.sss()[self.cell.pci, self.subframes // 5 % 2, None]

    @cached_property
    def sync_channel(self) -> ChannelFit:
        """No port is laid down for the PSS and SSS. The PSS is left out, as neighbours share it."""
        pilots = (self.sync_symbol(self.cell.mode.sss_symbol) * self.sss)[:, :, SYNC_COLUMNS]
        return fit_channel(pilots, SYNC_COLUMNS, SYNC_HALF, self.delay_window, self._robust)

    @cached_property
    def pss_replica(self) -> ComplexArray:
        return self.sync_channel.response * sequences.pss()[self.cell.pci % 3]

    def taps(self, port: int, pilots: ComplexArray) -> ComplexArray:
        """Each slot's pilots correlated at `delays`; shape (subframes, antennas, 2, delays)."""
        matrix = steering(self.half, self.delay_window)[0]
        columns = self.crs(port).columns[:2].ravel()
        by_slot = pilots.reshape(-1, len(columns))
        return (by_slot @ matrix[columns]).reshape(*pilots.shape[:2], 2, -1)

    @property
    def delays(self) -> FloatArray:
        return steering(self.half, self.delay_window)[1]

    @cached_property
    def with_pbch(self) -> IntArray:
        """Places among `subframes` of those that begin a frame."""
        return np.flatnonzero(self.subframes % 10 == 0)

    def soft_bits(self, ports: int) -> FloatArray:
        """The PBCH's bits in each frame, were it sent from so many ports."""
        received, channels = self._pbch(ports)
        noise = self.channel(0).steady_noise[self.with_pbch, :, None]
        noise = np.sqrt(noise + energy(received)[..., None] * np.float32(1e-6))
        return diversity.combine(without_outliers(received / noise), channels / noise[..., None])

    @cached_property
    def frame_numbers(self) -> FrameNumbers:
        identity = self.cell.identity
        soft = self.soft_bits(identity.ports) if len(self.with_pbch) else np.empty(0)
        return read_frame_numbers(identity, self.subframes, soft)

    def model(self) -> ComplexArray:
        model, mode = super().model(), self.cell.mode
        sync = centre(self.half, SYNC_HALF)
        model[:, :, self.windows.rows(mode.pss_symbol), sync] = self.pss_replica
        model[:, :, self.windows.rows(mode.sss_symbol), sync] = (
            self.sync_channel.response * self.sss
        )
        if len(self.with_pbch):
            model[self._pbch_index] = self._pbch_model()
        return model

    def _pbch_model(self) -> ComplexArray:
        identity, frames = self.cell.identity, self.subframes[self.with_pbch] // 10
        received, channels = self._pbch(identity.ports)

        def fitted(numbers: IntArray) -> ComplexArray:
            sent = (channels * pbch.transmit(identity, numbers)[:, None]).sum(axis=2)
            return sent * _gain(sent, received, (1, 2))  # the PBCH's power is the operator's choice

        predicted = fitted(frames)
        if np.all(energy(predicted).sum(axis=1) > SURE_PBCH_SHARE * energy(received).sum(axis=1)):
            return predicted
        slips = self.frame_numbers.slips[self.with_pbch]
        return fitted(frames + slips) if slips.any() else predicted

    @cached_property
    def _pbch_index(self) -> tuple[IntArray, ...]:
        symbols, columns = pbch.elements(self.cell.pci % 3, self.cell.mode)
        frames, antennas = self.with_pbch[:, None, None], np.arange(self.elements.shape[1])[:, None]
        return frames, antennas, self.windows.rows(symbols), columns + self.half - CENTRE_HALF

    def _pbch(self, ports: int) -> tuple[ComplexArray, ComplexArray]:
        """The PBCH's elements and their channels, as `diversity.combine` takes them."""
        responses = np.stack([self.channel(port).response for port in range(ports)], axis=2)
        return self.elements[self._pbch_index], responses[self.with_pbch][..., self._pbch_index[-1]]


def _gain(fitted: ComplexArray, received: ComplexArray, axes: tuple[int, ...]) -> FloatArray:
    """The real factor that brings `fitted` closest to `received` along the axes."""
    along = (received * fitted.conj()).real.sum(axis=axes, keepdims=True)
    return along / (
        (fitted * fitted.conj()).real.sum(axis=axes, keepdims=True) + np.float32(TINY_POWER)
    )
