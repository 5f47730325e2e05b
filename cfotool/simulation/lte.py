"""An LTE cell: its PSS, SSS, CRS, PBCH and SIB1, and traffic around them."""

from __future__ import annotations

import math
from dataclasses import MISSING, dataclass

import numpy as np
import scipy.fft

from cfotool.arrays import BoolArray, ComplexArray, IntArray
from cfotool.lte.standard import pbch, sequences
from cfotool.lte.standard.control import SIB1_SUBFRAME
from cfotool.lte.standard.layout import (
    BANDWIDTHS_HZ,
    CENTRE_HALF,
    FFT_SIZE,
    FRAMES,
    PORT_COUNTS,
    RATE_HZ,
    SCS_HZ,
    SUBFRAME,
    SYNC_HALF,
    Mode,
    centre,
    skip_dc,
)
from cfotool.receiver.burst_timing import HALF_FRAME_S
from cfotool.settings.field import setting
from cfotool.simulation.cell import Carrier, Cell, Marks, Pieces, Signal
from cfotool.simulation.draws import generator, qam
from cfotool.simulation.lte_sib1 import LteSib1, sib1_elements
from cfotool.simulation.modulation import ofdm_samples
from cfotool.simulation.radio import Radio
from cfotool.simulation.source import Air

SUBFRAME_S = SUBFRAME / RATE_HZ
USED_SUBCARRIERS = 112  # of each 128, which leaves room for the skirts
CONTROL_SYMBOLS = 2  # all that the cell itself sends of an MBSFN subframe
DWPTS_SYMBOLS = 3  # special subframe configuration 0, the shortest
# Downlink, special and uplink subframes (TS 36.211 table 4.2-2).
TDD_CONFIGS = (
    *("DSUUUDSUUU", "DSUUDDSUUD", "DSUDDDSUDD", "DSUUUDDDDD"),
    *("DSUUDDDDDD", "DSUDDDDDDD", "DSUUUDSUUD"),
)
MBSFN_SUBFRAMES = {False: (1, 2, 3, 6, 7, 8), True: (3, 4, 7, 8, 9)}  # by TDD (TS 36.331 6.3.7)
_BLOCKS_BY_BANDWIDTH = {hz: n_rb for n_rb, hz in BANDWIDTHS_HZ.items()}


@dataclass(frozen=True, kw_only=True)
class LteCell(Cell):
    pci: int = setting(MISSING, "Physical cell identity.", minimum=0, maximum=503)
    frequency_hz: float | None = setting(
        None, "Centre of the carrier. Unset, the band's centre.", minimum=1e6
    )
    bandwidth_hz: float = setting(10e6, "Channel bandwidth.", choices=tuple(_BLOCKS_BY_BANDWIDTH))
    ports: int = setting(2, "CRS ports, each with a channel of its own.", choices=PORT_COUNTS)
    prefix: str = setting("normal", "Cyclic prefix.", choices=("normal", "extended"))
    tdd_config: int | None = setting(
        None, "Uplink-downlink configuration of a TDD cell. Unset, FDD.", minimum=0, maximum=6
    )
    uplink_db: float | None = setting(
        None, "Level of phones in TDD uplink subframes, over rsrp_db.", minimum=-100, maximum=60
    )
    mbsfn: tuple[int, ...] = setting((), "Subframes that are MBSFN ones.", minimum=0, maximum=9)
    traffic: float = setting(0.0, "Share of resource blocks that carry data.", minimum=0, maximum=1)
    sib1: LteSib1 | None = setting(None, "The SIB1 that it sends. Unset, none.")

    @property
    def identity(self) -> pbch.Identity:
        mode = Mode(self.tdd_config is not None, self.prefix == "extended")
        mib = pbch.mib_for(_BLOCKS_BY_BANDWIDTH[self.bandwidth_hz])
        return pbch.Identity(self.pci, mode, self.ports, mib)

    @property
    def directions(self) -> str:
        """A letter for each subframe of a frame, as in TDD_CONFIGS."""
        return "D" * 10 if self.tdd_config is None else TDD_CONFIGS[self.tdd_config]

    @property
    def kinds(self) -> str:
        """The same with M for MBSFN."""
        return "".join("M" if at in self.mbsfn else kind for at, kind in enumerate(self.directions))

    def carrier(self, radio: Radio) -> Carrier:
        measured_hz = min(12 * self.identity.n_rb * SCS_HZ, 0.8 * radio.sample_rate_hz)
        frequency_hz = self.frequency_hz or radio.center_frequency_hz
        return Carrier(frequency_hz, SCS_HZ, measured_hz, self.ports)

    def signals(self, air: Air) -> list[Signal]:
        # What lies beyond the receiver's band need not be made.
        offset_hz = abs(self.carrier(air.radio).frequency_hz - air.radio.center_frequency_hz)
        reach = 6 * math.ceil((0.6 * air.radio.sample_rate_hz + offset_hz) / (6 * SCS_HZ))
        half = max(min(6 * self.identity.n_rb, reach), CENTRE_HALF)
        return [_Subframes(self, half, air.seed)]

    def marks(self, from_s: float, to_s: float) -> Marks:
        lead_s = self.identity.mode.pss_start / RATE_HZ
        halves = np.arange(*(math.ceil((time - lead_s) / HALF_FRAME_S) for time in (from_s, to_s)))
        sfn = (self.sfn + halves // 2) % FRAMES
        return Marks(halves * HALF_FRAME_S + lead_s, np.zeros_like(halves), sfn)

    def check(self, air: Air) -> None:
        possible = MBSFN_SUBFRAMES[self.tdd_config is not None]
        allowed = [at for at in possible if self.directions[at] == "D"]
        if not set(self.mbsfn) <= set(allowed):
            raise ValueError(
                f"mbsfn is {list(self.mbsfn)}, but this cell's MBSFN subframes can only be among"
                f" {allowed}. Leave the others out."
            )
        if self.uplink_db is not None and self.tdd_config is None:
            raise ValueError("uplink_db needs a TDD cell. Add tdd_config, or leave it out.")
        if self.sib1:
            sib1_elements(self.sib1, self.identity, self.tdd_config, 0)
        super().check(air)

    def grids(self, subframes: IntArray, half: int, seed: int) -> ComplexArray:
        """What each port sends, shape (subframes, ports, symbols, 2 half + 1)."""
        identity, mode = self.identity, self.identity.mode
        symbols = 2 * mode.slot_symbols
        kinds = np.array(list(self.kinds))[subframes % 10]
        grids = np.zeros((len(subframes), self.ports, symbols, 2 * half + 1), np.complex64)
        if self.traffic:
            for grid, subframe in zip(grids, subframes.tolist(), strict=True):
                grid += _data(generator(seed, subframe), grid.shape, self.traffic)
            grids *= np.float32(self.ports**-0.5)
        if self.sib1:
            for at in np.flatnonzero(subframes % 20 == SIB1_SUBFRAME).tolist():
                frame = int(subframes[at]) // 10
                elements, values = sib1_elements(self.sib1, identity, self.tdd_config, frame)
                _place(grids[at], identity, elements, values)
        _add_central_signals(grids, identity, subframes)
        for port in range(self.ports):
            crs = sequences.crs(self.pci, mode, port, half)
            grids[:, :, crs.symbols[:, None], crs.columns] = 0
            grids[:, port, crs.symbols[:, None], crs.columns] = crs.values[subframes % 10]
        for kind, sent in (("M", CONTROL_SYMBOLS), ("S", DWPTS_SYMBOLS), ("U", 0)):
            grids[kinds == kind, :, sent:] = 0
        if self.uplink_db is not None:
            for at in np.flatnonzero(kinds == "U").tolist():
                phones = _data(generator(seed, subframes[at]), grids.shape[2:], 1.0)
                grids[at, 0] = phones * 10 ** (self.uplink_db / 20)
        return grids


def modulate(grids: ComplexArray, mode: Mode, scale: int) -> ComplexArray:
    """Subframes at `scale` times 1.92 MS/s, from grids (..., symbols, columns) (TS 36.211 6.12)."""
    return ofdm_samples(grids, scale * FFT_SIZE, scale * mode.prefixes[: grids.shape[-2]])


class _Subframes:
    """A piece for each subframe and port."""

    def __init__(self, cell: LteCell, half: int, seed: int) -> None:
        self._cell, self._half, self._seed = cell, half, seed
        self._scale = scipy.fft.next_fast_len(math.ceil(2 * half / USED_SUBCARRIERS))
        self.rate_hz, self.piece_samples = self._scale * RATE_HZ, self._scale * SUBFRAME

    def pieces(self, from_s: float, to_s: float) -> Pieces | None:
        cell, numbers = self._cell, np.arange(*(math.ceil(s / SUBFRAME_S) for s in (from_s, to_s)))
        if not len(numbers):
            return None
        grids = cell.grids(10 * cell.sfn + numbers, self._half, self._seed)
        samples = modulate(grids, cell.identity.mode, self._scale)
        ports = np.tile(np.arange(cell.ports), len(numbers))
        return Pieces(
            (numbers * SUBFRAME_S).repeat(cell.ports), ports, samples.reshape(len(ports), -1)
        )


def _data(rng: np.random.Generator, shape: tuple[int, ...], load: float) -> ComplexArray:
    """64QAM in a share of the resource blocks, and nothing at DC."""
    half = shape[-1] // 2
    used: BoolArray = np.repeat(rng.random(-(-2 * half // 12)) < load, 12)[: 2 * half]
    return rng.choice(qam(8), shape) * np.insert(used, half, False)


def _place(
    grid: ComplexArray, identity: pbch.Identity, elements: IntArray, values: ComplexArray
) -> None:
    """Put elements of the whole carrier into a grid (ports, symbols, columns), if it holds them."""
    whole, half = 6 * identity.n_rb, grid.shape[-1] // 2
    symbols, subcarriers = np.divmod(elements, 2 * whole)
    columns = skip_dc(subcarriers, whole) - whole + half
    inside = (columns >= 0) & (columns <= 2 * half)
    grid[:, symbols[inside], columns[inside]] = values[:, inside]


def _add_central_signals(grids: ComplexArray, identity: pbch.Identity, subframes: IntArray) -> None:
    """Clear the room of the PSS, SSS and PBCH, and put them in. The first two go out on port 0."""
    mode, (*_, symbols, width) = identity.mode, grids.shape
    middle = grids[..., centre(width // 2, CENTRE_HALF)]
    pss = np.broadcast_to(sequences.pss()[identity.pci % 3], (2, 2 * SYNC_HALF + 1))
    for number, by_half in (
        (mode.pss_symbol, pss),
        (mode.sss_symbol, sequences.sss()[identity.pci]),
    ):
        later, symbol = divmod(number, symbols)
        at = np.flatnonzero(subframes % 5 == later)
        middle[at, :, symbol] = 0
        middle[at, 0, symbol, centre(CENTRE_HALF, SYNC_HALF)] = by_half[subframes[at] // 5 % 2]
    rows, columns = pbch.elements(identity.pci % 3, mode)
    at = np.flatnonzero(subframes % 10 == 0)
    for place, sent in zip(at, pbch.transmit(identity, subframes[at] // 10), strict=True):
        middle[place][:, mode.pbch_symbols] = 0
        middle[place][:, rows, columns] = sent
