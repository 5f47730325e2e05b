"""An NR cell: its SS/PBCH blocks and SIB1, and traffic around them."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from cfotool.arrays import ComplexArray, FloatArray, IntArray
from cfotool.nr.standard import grid, layout
from cfotool.nr.standard.coreset0 import (
    HALF_SUBFRAME_S,
    PREFIX,
    RESOURCE_BLOCK,
)
from cfotool.nr.standard.layout import SSB, SSB_SUBCARRIERS, Pattern
from cfotool.nr.standard.sequences import SYNC_LENGTH
from cfotool.receiver.burst_timing import HALF_FRAME_S, HALF_FRAMES
from cfotool.settings.field import setting
from cfotool.sib1.mib import NrMib
from cfotool.simulation.cell import BACK_LOBE_DB, Carrier, Cell, Marks, Pieces, Signal, lobe_db
from cfotool.simulation.draws import generator, qam
from cfotool.simulation.nr_modulation import fft_size, half_subframe_prefixes, modulate
from cfotool.simulation.nr_sib1 import NrSib1, Sib1Signal
from cfotool.simulation.radio import Radio
from cfotool.simulation.source import Air

SSB_FFT_SIZE = 384  # leaves room for the skirts of the block's 240 subcarriers
SECTOR_DEG = 120.0  # over which the beams fan out
SIDE_LOBE_DB = 20.0
RASTER_REACH_HZ = 1.44e6
TRAFFIC_BEAM = 8  # the channel after those of the SSBs


@dataclass(frozen=True, kw_only=True)
class NrCell(Cell):
    ssb_frequency_hz: float | None = setting(
        None, "Centre of the SSB. Unset, the GSCN nearest the band's centre.", minimum=1e6
    )
    pattern: str = setting(
        "C8", "Case and L_max; A is 15 kHz.", choices=("A4", "A8", "B4", "B8", "C4", "C8")
    )
    period_s: float = setting(
        0.02, "Time between burst sets.", choices=(0.005, 0.01, 0.02, 0.04, 0.08, 0.16)
    )
    half_frame: int = setting(0, "The half of the frame that holds them.", choices=(0, 1))
    beams: tuple[int, ...] | None = setting(
        None, "SSB indices that are sent. Unset, all.", minimum=0, maximum=7
    )
    beam_levels_db: tuple[float, ...] | None = setting(
        None, "Level of each of those beams over rsrp_db.", minimum=-100, maximum=40
    )
    pss_boost_db: float = setting(0.0, "Power of the PSS over the SSS's.", choices=(0.0, 3.0))
    traffic: float = setting(0.0, "Share of resource blocks that carry data.", minimum=0, maximum=1)
    bandwidth_hz: float = setting(
        20e6, "Width of the traffic, centred on the SSB.", minimum=1e6, maximum=100e6
    )
    sib1: NrSib1 | None = setting(None, "The SIB1 that each beam sends. Unset, none.")

    @property
    def layout(self) -> Pattern:
        return Pattern.named(self.pattern)

    @property
    def sent_beams(self) -> IntArray:
        return np.array(range(self.layout.l_max) if self.beams is None else self.beams, int)

    @property
    def mib(self) -> int:
        """The PBCH payload of a cell that is open to phones, with its time bits zero."""
        if self.sib1:
            return self.sib1.mib(self.layout.scs_hz).pack()
        coreset_zero = 1 + self.pci % 13  # so that cells differ
        return NrMib(self.layout.scs_hz, 0, 2, coreset_zero, 0).pack()

    def carrier(self, radio: Radio) -> Carrier:
        frequency_hz, centre_hz = self.ssb_frequency_hz, radio.center_frequency_hz
        if frequency_hz is None:
            near_hz = layout.raster_hz(centre_hz - RASTER_REACH_HZ, centre_hz + RASTER_REACH_HZ)
            frequency_hz = float(near_hz[np.argmin(np.abs(near_hz - centre_hz))])
        scs_hz = self.layout.scs_hz
        return Carrier(frequency_hz, scs_hz, SYNC_LENGTH * scs_hz, TRAFFIC_BEAM + 1)

    def signals(self, air: Air) -> list[Signal]:
        carrier = self.carrier(air.radio)
        sib1 = Sib1Signal(self.sib1, self, self.sent_beams, carrier) if self.sib1 else None
        traffic = _Traffic(self, air, sib1) if self.traffic else None
        return [each for each in (_Blocks(self, carrier), traffic, sib1) if each]

    def marks(self, from_s: float, to_s: float) -> Marks:
        half_frames, beams = self.half_frames(from_s, to_s), self.sent_beams
        within = self.layout.starts[beams] / self.layout.half_frame_samples
        start_s = (half_frames[:, None] + within) * HALF_FRAME_S
        burst, place = np.nonzero((from_s <= start_s) & (start_s < to_s))
        return Marks(start_s[burst, place], beams[place], self.clocks(half_frames[burst]) // 2)

    def half_frames(self, from_s: float, to_s: float) -> IntArray:
        """Those that touch the span and hold a burst set, counted from the scene's start."""
        period = round(self.period_s / HALF_FRAME_S)
        first = math.floor(from_s / HALF_FRAME_S)
        first += (self.half_frame - first) % period
        return np.arange(first, math.floor(to_s / HALF_FRAME_S) + 1, period)

    def clocks(self, half_frames: IntArray) -> IntArray:
        return (2 * self.sfn + half_frames) % HALF_FRAMES

    def gain_db(self, beam: IntArray, bearing_deg: FloatArray) -> FloatArray:
        levels_db = np.zeros(TRAFFIC_BEAM + 1)
        levels_db[self.sent_beams] = self.beam_levels_db or 0.0
        sector_db = super().gain_db(beam, bearing_deg)
        if self.azimuth_deg is None:
            return levels_db[beam] + sector_db
        # An array steers each beam within the pattern of its elements, which traffic has alone.
        width_deg = SECTOR_DEG / self.layout.l_max
        axis_deg = (beam + 0.5) * width_deg - SECTOR_DEG / 2
        array_db = lobe_db(bearing_deg - axis_deg, width_deg, SIDE_LOBE_DB) * (beam != TRAFFIC_BEAM)
        return levels_db[beam] + np.maximum(sector_db + array_db, -BACK_LOBE_DB)

    def check(self, air: Air) -> None:
        beams = self.sent_beams.tolist()
        if len(set(beams)) < len(beams) or max(beams, default=0) >= self.layout.l_max:
            raise ValueError(
                f"pattern {self.pattern} has beams 0 to {self.layout.l_max - 1}, but beams is"
                f" {beams}. List each at most once."
            )
        if self.beam_levels_db is not None and len(self.beam_levels_db) != len(beams):
            raise ValueError(
                f"beam_levels_db has {len(self.beam_levels_db)} values for {len(beams)} beams."
                " Give one for each beam that is sent."
            )
        if self.sib1:
            Sib1Signal(self.sib1, self, self.sent_beams, self.carrier(air.radio))
        super().check(air)


class _Blocks:
    """A piece for each SSB."""

    def __init__(self, cell: NrCell, carrier: Carrier) -> None:
        self._cell, self._frequency_hz = cell, carrier.frequency_hz
        self.rate_hz = SSB_FFT_SIZE * carrier.scs_hz
        self._prefixes = np.full(SSB.count, round(SSB_FFT_SIZE * PREFIX))
        self.piece_samples = int(np.sum(self._prefixes + SSB_FFT_SIZE))

    def pieces(self, from_s: float, to_s: float) -> Pieces | None:
        cell = self._cell
        if not len(cell.half_frames(from_s, to_s)):
            return None
        marks = cell.marks(from_s, to_s)
        if not len(marks.beam):
            return None
        half_frames, burst = np.unique(marks.start_s // HALF_FRAME_S, return_inverse=True)
        beams, place = np.unique(marks.beam, return_inverse=True)
        clocks = cell.clocks(half_frames.astype(int))
        grids = grid.ssb_grids(cell.pci, cell.layout.l_max, beams, clocks, cell.mib)
        grids = grids[place, burst, :, grid.OCCUPIED]
        grids[:, grid.PSS_SYMBOL] *= 10 ** (cell.pss_boost_db / 20)
        samples = modulate(
            grids, SSB_FFT_SIZE, self._prefixes, marks.start_s, self.rate_hz, self._frequency_hz
        )
        return Pieces(marks.start_s, marks.beam, samples)


class _Traffic:
    """A piece for each half subframe: 64QAM in random resource blocks, clear of SSBs and SIB1."""

    def __init__(self, cell: NrCell, air: Air, sib1: Sib1Signal | None) -> None:
        carrier, self._sib1 = cell.carrier(air.radio), sib1
        self._cell, self._seed, self._frequency_hz = cell, air.seed, carrier.frequency_hz
        # What lies beyond the receiver's band need not be made.
        offset_hz = abs(carrier.frequency_hz - air.radio.center_frequency_hz)
        width_hz = min(cell.bandwidth_hz, 1.1 * air.radio.sample_rate_hz + 2 * offset_hz)
        self._blocks = 2 * max(int(width_hz / carrier.scs_hz / RESOURCE_BLOCK / 2), 1)
        self._size = fft_size(self._blocks * RESOURCE_BLOCK)
        self.rate_hz = self._size * carrier.scs_hz
        self.piece_samples = round(HALF_SUBFRAME_S * self.rate_hz)
        self._prefixes = half_subframe_prefixes(self._size, carrier.scs_hz)

    def pieces(self, from_s: float, to_s: float) -> Pieces | None:
        numbers = np.arange(math.ceil(from_s / HALF_SUBFRAME_S), math.ceil(to_s / HALF_SUBFRAME_S))
        if not len(numbers):
            return None
        start_s, symbols = numbers * HALF_SUBFRAME_S, len(self._prefixes)
        grids = np.stack([self._data(number) for number in numbers.tolist()])
        taken = self._cell.marks(start_s[0], start_s[-1] + HALF_SUBFRAME_S)
        firsts = np.rint((taken.start_s - start_s[0]) / HALF_SUBFRAME_S * symbols).astype(int)
        edge = max((grids.shape[-1] - SSB_SUBCARRIERS) // 2, 0)
        in_turn = grids.reshape(-1, grids.shape[-1])
        in_turn[firsts[:, None] + np.arange(SSB.count), edge : edge + SSB_SUBCARRIERS] = 0
        samples = modulate(
            grids, self._size, self._prefixes, start_s, self.rate_hz, self._frequency_hz
        )
        return Pieces(start_s, np.full(len(numbers), TRAFFIC_BEAM), samples)

    def _data(self, number: int) -> ComplexArray:
        rng = generator(self._seed, number)
        used = np.repeat(rng.random(self._blocks) < self._cell.traffic, RESOURCE_BLOCK)
        if self._sib1 and self._sib1.beams(number // round(self._sib1.slot_s / HALF_SUBFRAME_S)):
            used[:] = False
        return rng.choice(qam(8), (len(self._prefixes), len(used))) * used
