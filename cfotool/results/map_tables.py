"""The tables that map writes."""

from cfotool.results.table import Column, Table

TRACK = Table(
    "track",
    "A row for each fix of the flight, from the log or else from the capture's metadata",
    (
        Column("time_s", "f8", "s", "From the capture's first sample, on the capture's clock"),
        Column("latitude", "f8", "deg", "WGS 84"),
        Column("longitude", "f8", "deg", "WGS 84"),
        Column("altitude_m", "f8", "m", "Above the altitude_reference attribute of /maps"),
    ),
)
