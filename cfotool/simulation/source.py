"""What a scene asks of each thing that transmits in it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

from cfotool.arrays import ComplexArray, Rows
from cfotool.results.table import Column, Table
from cfotool.simulation.radio import Radio
from cfotool.simulation.route import Flight

TRUTH = Table(
    "truth",
    "A row for each SSB that is sent (LTE: each PSS), whether it can be heard or not",
    (
        Column("pci", "i4", "", "Physical cell identity"),
        Column("beam", "i4", "", "SSB index; 0 for LTE"),
        Column("ssb_frequency_hz", "f8", "Hz", "Nominal frequency of the SSB's centre"),
        Column("sample", "f8", "samples", "Where the PSS symbol's prefix begins, directly"),
        Column("time_s", "f8", "s", "The same, from the first sample; gaps and drops count"),
        Column("sfn", "i4", "", "Frame number"),
        Column("cfo_hz", "f8", "Hz", "CFO of the direct path"),
        Column("receiver_cfo_hz", "f8", "Hz", "The CFO that a receiver at rest would measure"),
        Column("rsrp_db", "f8", "dBFS", "Power of a subcarrier, echoes included"),
        Column("snr_db", "f8", "dB", "That power over the noise in a subcarrier"),
    ),
)


class Source(Protocol):
    """A signal as the receiver gets it. Any span may be asked for, in any order, from any thread.

    Samples are counted on the receiver's clock from the scene's start, recorded or not.
    """

    def add(self, samples: ComplexArray, first: int) -> None:
        """Add the signal to `samples`, shape (antennas, count), which begin at sample `first`."""

    def truth(self, first: int, count: int) -> Rows:
        """Rows of TRUTH for what begins in the span."""


@dataclass(frozen=True)
class Air:
    """The surroundings of one transmitter."""

    radio: Radio
    flight: Flight | None
    seed: int  # its own
