"""Read one cell's SIB1 at its clearest moments, a bounded number of times, or say why not."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from cfotool.arrays import FloatArray
from cfotool.sib1.identity import CellIdentity
from cfotool.sib1.moment import PERIODS, Moment
from cfotool.sib1.uper import MalformedError

MAX_PERIODS = 48  # six SIB1s of a cell that sends as few as it may
MAX_TRANSMISSIONS = 8  # each redundancy version twice
MIN_RECORDED_SHARE = 0.4  # of the band that SIB1 may use; the codes can do without the rest
CLEAR_SINR_DB = 0.0  # above this, a PDCCH that was sent would have been decoded
FLAT_SHARE = 0.8  # of a recording's band; outside it, receivers' filters fall
RATE_STEP_HZ = 1.92e6  # the usual sample rates are multiples of this


class Code(Protocol):
    """A transport block's code. Transmissions with equal codes can be combined."""

    def decode(self, gathered: FloatArray) -> bytes | None: ...


@dataclass(frozen=True)
class Transmission:
    code: Code
    gathered: FloatArray  # log-likelihood ratios of the whole codeword


@dataclass(frozen=True)
class Band:
    """What must be recorded. Frequencies count from the SSB's centre."""

    name: str
    low_hz: float
    high_hz: float


class Downlink(Protocol):
    """How one cell sends its SIB1."""

    @property
    def band(self) -> Band: ...

    def transmissions(self, moment: Moment) -> Iterator[tuple[int, Transmission | None]]:
        """Each period around the moment, by number, with the SIB1 that it announces, if any."""

    def parse(self, payload: bytes) -> CellIdentity:
        """Raise MalformedError where the bytes are no SIB1."""


@dataclass(frozen=True)
class Reading:
    status: str  # see the column sib1_status
    note: str = ""
    identity: CellIdentity | None = None
    payload: bytes = b""


@dataclass
class _Tally:
    periods: list[int] = field(default_factory=list)
    transmissions: int = 0
    unreadable: int = 0

    @property
    def is_thorough(self) -> bool:
        """Whether each place in the 160 ms cycle was searched, so that no SIB1 can have passed."""
        return len({period % PERIODS for period in self.periods}) == PERIODS

    @property
    def is_spent(self) -> bool:
        if self.is_thorough and not self.transmissions:
            return True
        return len(self.periods) >= MAX_PERIODS or self.transmissions >= MAX_TRANSMISSIONS


def read_sib1(downlink: Downlink, moments: list[Moment]) -> Reading:
    """`moments` are the cell's, the clearest first."""
    usable = [each for each in moments if _share(downlink.band, each) >= MIN_RECORDED_SHARE]
    tally = _Tally()
    for payload in _payloads(downlink, usable, tally):
        try:
            return Reading("decoded", identity=downlink.parse(payload), payload=payload)
        except MalformedError:
            tally.unreadable += 1
    return _failure(downlink.band, moments, tally)


def _payloads(downlink: Downlink, moments: list[Moment], tally: _Tally) -> Iterator[bytes]:
    """Those that pass their CRC, alone or added to the transmissions that failed before."""
    failed: dict[Code, FloatArray] = {}
    for period, heard in (each for moment in moments for each in downlink.transmissions(moment)):
        tally.periods.append(period)
        if heard:
            tally.transmissions += 1
            payload, combined = heard.code.decode(heard.gathered), heard.gathered
            if payload is None and heard.code in failed:
                combined = combined + failed.pop(heard.code)
                payload = heard.code.decode(combined)
            if payload is None:
                failed[heard.code] = combined
            else:
                yield payload
        if tally.is_spent:
            return


def _share(band: Band, moment: Moment, usable: float = 1.0) -> float:
    """How much of `band` lies within the `usable` share of the recorded one."""
    return float(moment.holds(np.linspace(band.low_hz, band.high_hz), usable).mean())


def _failure(band: Band, moments: list[Moment], tally: _Tally) -> Reading:
    sinr_db = float(moments[0].row["sinr_db"])
    if tally.unreadable:
        return Reading("unreadable", "A message passed its CRC, but is not a valid SIB1.")
    # A clear cell's failure is also put down to the edges of the band, where filters fall.
    usable = FLAT_SHARE if tally.transmissions and sinr_db >= CLEAR_SINR_DB else 1.0
    if max(_share(band, moment, usable) for moment in moments) < 1:
        return Reading("outside_band", _how_to_record(band, moments[0]))
    if tally.transmissions:
        note = f"SIB1 was announced, but failed its CRC. The best SINR was {sinr_db:.0f} dB."
        return Reading("too_weak", note)
    if tally.periods and sinr_db < CLEAR_SINR_DB:
        return Reading("too_weak", f"No SIB1 was heard. The best SINR was only {sinr_db:.0f} dB.")
    if not tally.is_thorough:
        note = "No SIB1 fell within the recording. Record at least 160 ms without a break."
        return Reading("too_short", note)
    return Reading("not_found", "The cell was clear, but announced no SIB1. It may send none.")


def _how_to_record(band: Band, moment: Moment) -> str:
    needed_hz = (band.high_hz - band.low_hz) / FLAT_SHARE
    rate_hz = RATE_STEP_HZ * math.ceil(needed_hz / RATE_STEP_HZ)
    middle_hz, frequency_hz = (band.low_hz + band.high_hz) / 2, moment.row["ssb_frequency_hz"]
    if np.isfinite(frequency_hz):
        centre = f"at {(frequency_hz + middle_hz) / 1e6:.2f} MHz"
    else:
        centre = f"moved by {(moment.row['offset_hz'] + middle_hz) / 1e6:+.2f} MHz"
    return (
        f"{band.name} reaches outside the recorded band."
        f" Record at {rate_hz / 1e6:g} MS/s or more, with the centre {centre}."
    )
