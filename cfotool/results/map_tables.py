"""The tables that map writes."""

from cfotool.results.table import Column, Table

PLACE = ("latitude", "longitude", "altitude_m")

TRACK = Table(
    "track",
    "A row for each fix of the flight, from the log or else from the capture's metadata",
    (
        Column("time_s", "f8", "s", "From the capture's first sample, on the capture's clock"),
        Column("latitude", "f8", "deg", "WGS 84"),
        Column("longitude", "f8", "deg", "WGS 84"),
        Column("altitude_m", "f8", "m", "Above the altitude_reference attribute of /track"),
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
        Column("rsrp_error_db", "f8", "dB", "Cross-validated RMS error of the kriged RSRP"),
        Column("sinr_error_db", "f8", "dB", "Cross-validated RMS error of the kriged SINR"),
    ),
)

SOURCES = Table(
    "sources",
    "A row for each merged results file. Samples are counted as if the captures were joined",
    (
        Column("name", "S255", "", "The file's path, in UTF-8"),
        Column("start", "i8", "samples", "What was added to its sample indices"),
        Column("time_s", "f8", "s", "What was added to its times"),
        Column("start_utc", "S32", "", "Time of its first sample, where known"),
        Column("sample_rate_hz", "f8", "Hz", "Its sample rate"),
    ),
)
