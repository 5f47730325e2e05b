"""The tables that map writes."""

from pathlib import Path

from cfotool.results.table import Column, Table

PLACE = ("latitude", "longitude", "altitude_m")
BEST_BEAM = -1  # stands for whichever of a cell's beams is the strongest in each place

TRACK = Table(
    "track",
    "A row for each fix of the flight, from the log or else from the capture's metadata",
    (
        Column("time_s", "f8", "s", "From the capture's first sample, on the capture's clock"),
        Column("latitude", "f8", "deg", "WGS 84"),
        Column("longitude", "f8", "deg", "WGS 84"),
        Column("altitude_m", "f8", "m", "Above the altitude_reference attribute of /track"),
        Column("yaw_deg", "f8", "deg", "Of the nose, clockwise from north, where the log has it"),
    ),
)

VISITS = Table(
    "visits",
    "A row for each block: where the receiver listened, and to what",
    (
        Column("block_start", "i8", "samples", "First sample of the block; a key of /blocks"),
        Column("time_s", "f8", "s", "Its middle, from the capture's first sample"),
        Column("latitude", "f8", "deg", "WGS 84"),
        Column("longitude", "f8", "deg", "WGS 84"),
        Column("altitude_m", "f8", "m", "Above the altitude_reference attribute of /maps"),
        Column("heading_deg", "f8", "deg", "The yaw, or else the course; NaN at rest with no yaw"),
        Column("has_yaw", "i1", "", "1 where heading_deg is the log's yaw"),
        Column("low_hz", "f8", "Hz", "Lowest frequency that could be heard; NaN if not known"),
        Column("high_hz", "f8", "Hz", "Highest frequency that could be heard"),
        Column("source", "i4", "", "0 for dated captures; another number for each other file"),
    ),
)

MAP_INDEX = Table(
    "map_index",
    "A row for each map: row k describes /maps/rsrp_db[k] and its like",
    (
        Column("layer", "i4", "", "Index into /maps/altitude_m"),
        Column("cell", "i4", "", "Row of /cells"),
        Column("pci", "i4", "", "Physical cell identity"),
        Column("ssb_frequency_hz", "f8", "Hz", "Nominal frequency of the SSB's centre"),
        Column("beam", "i4", "", "SSB index; -1 for the cell's best beam in each square"),
        Column("squares_heard", "i4", "", "Flown squares in which it was heard"),
        Column("rsrp_error_db", "f8", "dB", "RMS error of the RSRP map on withheld legs"),
        Column("sinr_error_db", "f8", "dB", "RMS error of the SINR map on withheld legs"),
        Column("rsrq_error_db", "f8", "dB", "RMS error of the RSRQ map on withheld legs"),
        Column("rsrp_error_with_heading_db", "f8", "dB", "The same for RSRP, given the heading"),
        Column("heading_std_db", "f8", "dB", "RMS swing of RSRP with heading, at one place"),
        Column("legs", "i4", "", "Legs that were withheld, one at a time"),
    ),
)

SOURCES = Table(
    "sources",
    "A row for each merged file, or the imported table. Samples count as if captures were joined",
    (
        Column("name", "S255", "", "The file's path, in UTF-8"),
        Column("start", "i8", "samples", "What was added to its sample indices"),
        Column("time_s", "f8", "s", "What was added to its times"),
        Column("start_utc", "S32", "", "Time of its first sample, where known"),
        Column("sample_rate_hz", "f8", "Hz", "Its sample rate"),
    ),
)


def source_name(path: Path) -> bytes:
    """As much of the end of a path as /sources holds."""
    return str(path).encode(errors="backslashreplace")[-SOURCES.dtype["name"].itemsize :]
