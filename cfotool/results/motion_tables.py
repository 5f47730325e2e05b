"""The tables that doppler and locate write, and that of a log's clock."""

from cfotool.results.table import Column, Table

MOTION = Table(
    "motion",
    "A row for each block: its CFOs split into the receiver's oscillator and its motion",
    (
        Column("block_start", "i8", "samples", "First sample of the block; a key of /blocks"),
        Column("time_s", "f8", "s", "Time from the capture's first sample"),
        Column("status", "S24", "", "ok, or why the block has no estimate"),
        Column("n_links", "i4", "", "Cells heard that have a site and a position"),
        Column("n_outliers", "i4", "", "Those of them that were left out"),
        Column("frequency_hz", "f8", "Hz", "The carrier to which receiver_cfo_hz refers"),
        Column("receiver_cfo_hz", "f8", "Hz", "The CFO that a receiver at rest would measure"),
        Column("receiver_cfo_std_hz", "f8", "Hz", "Standard error of receiver_cfo_hz"),
        Column("speed_mps", "f8", "m/s", "Horizontal speed"),
        Column("speed_std_mps", "f8", "m/s", "Standard error of speed_mps"),
        Column("heading_deg", "f8", "deg", "Course, clockwise from north; missing in a hover"),
        Column("heading_std_deg", "f8", "deg", "Standard error of heading_deg"),
        Column("climb_mps", "f8", "m/s", "Vertical speed, drawn to zero where it is not seen"),
        Column("climb_std_mps", "f8", "m/s", "Standard error of climb_mps"),
        Column("track_speed_mps", "f8", "m/s", "From the track, for comparison only"),
        Column("track_heading_deg", "f8", "deg", "From the track, for comparison only"),
        Column("track_climb_mps", "f8", "m/s", "From the track, for comparison only"),
    ),
)

SITES = Table(
    "sites",
    "A row for each cell: where its antenna stands, by Doppler and time differences of arrival",
    (
        Column("cell", "i4", "", "Row of /cells"),
        Column("pci", "i4", "", "Physical cell identity"),
        Column("ssb_frequency_hz", "f8", "Hz", "Nominal frequency of the SSB's centre"),
        Column("status", "S24", "", "ok, ambiguous, poor range, or why there is no position"),
        Column("latitude", "f8", "deg", "WGS 84"),
        Column("longitude", "f8", "deg", "WGS 84"),
        Column("altitude_m", "f8", "m", "On the track's altitude reference"),
        Column("altitude_std_m", "f8", "m", "Standard error of altitude_m"),
        Column("semi_major_m", "f8", "m", "Half the long axis of the 95% error ellipse"),
        Column("semi_minor_m", "f8", "m", "Half its short axis"),
        Column("azimuth_deg", "f8", "deg", "Direction of its long axis, clockwise from north"),
        Column("other_latitude", "f8", "deg", "Where ambiguous, the other place that fits"),
        Column("other_longitude", "f8", "deg", "Where ambiguous, the other place that fits"),
        Column("n_blocks", "i4", "", "Blocks used"),
        Column("doppler_residual_hz", "f8", "Hz", "Robust spread of the CFOs about the fit"),
        Column("range_residual_m", "f8", "m", "Robust spread of the arrivals about the fit"),
    ),
)

LOG_CLOCK = Table(
    "log_clock",
    "What --clock-offset auto found: a row for each long capture, and each run of snapshots",
    (
        Column("start_utc", "S32", "", "Time of its first sample, on the capture's clock"),
        Column("offset_s", "f8", "s", "What the log's clock is ahead; missing if not found"),
        Column("offset_std_s", "f8", "s", "Standard error of offset_s"),
        Column("method", "S12", "", "cfo; positions, for the capture's own; or none"),
    ),
)
