"""The tables that describe the capture itself, so that later stages need not open it."""

from cfotool.results.table import Column, Table

_START = Column("start", "i8", "samples", "Its first sample in the file")
_STOP = Column("stop", "i8", "samples", "The sample after its last")

SEGMENTS = Table(
    "segments",
    "A row for each part of the capture that was recorded at one frequency with no stated gap",
    (
        _START,
        _STOP,
        Column("time_s", "f8", "s", "Time of its first sample, from the capture's first"),
        Column("center_frequency_hz", "f8", "Hz", "Frequency at the band's centre"),
    ),
)

POSITION_FIXES = Table(
    "position_fixes",
    "A row for each position in the capture's metadata",
    (
        Column("time_s", "f8", "s", "Time from the capture's first sample"),
        Column("latitude", "f8", "deg", "WGS 84"),
        Column("longitude", "f8", "deg", "WGS 84"),
        Column("altitude_m", "f8", "m", "As the metadata gives it"),
    ),
)

STRETCHES = Table(
    "stretches",
    "A row for each part of a segment that was processed on its own",
    (
        Column("segment", "i8", "", "Row of /segments"),
        _START,
        _STOP,
        Column("n_detections", "i8", "", "Its rows in /detections"),
        Column("n_blocks", "i8", "", "Its rows in /blocks"),
        Column("n_bursts", "i8", "", "Its rows in /bursts"),
    ),
)
