"""The columns that say whose cell it is: its channel numbers, its MIB and its SIB1."""

from __future__ import annotations

import h5py
import numpy as np

from cfotool.results.table import Column

MAX_SIB1_BYTES = 372  # TS 38.331 5.2.1; LTE's limit is 277

CHANNEL_NUMBER_COLUMNS = (
    Column("gscn", "i4", "", "NR only: the SSB's place on the synchronisation raster"),
    Column("arfcn", "i4", "", "NR-ARFCN of the SSB, or EARFCN of the LTE carrier"),
    Column("possible_bands", "S48", "", "Bands whose downlink holds the frequency, as n77 n78"),
)
NR_MIB_COLUMNS = (
    Column("scs_common_hz", "f8", "Hz", "NR MIB: subcarrier spacing of SIB1"),
    Column("k_ssb", "i4", "", "NR MIB: the SSB's subcarrier offset; over 23, there is no SIB1"),
    Column("dmrs_type_a_position", "i4", "", "NR MIB: first DM-RS symbol of a slot, 2 or 3"),
    Column("coreset_zero", "i4", "", "NR MIB: controlResourceSetZero"),
    Column("search_space_zero", "i4", "", "NR MIB: searchSpaceZero"),
    Column("cell_barred", "i1", "", "NR MIB: 1 where phones may not camp on the cell"),
    Column("intra_freq_reselection", "i1", "", "NR MIB: 1 where it is allowed"),
)
LTE_MIB_COLUMNS = (
    Column("n_rb", "i4", "", "LTE MIB: downlink bandwidth in resource blocks"),
    Column("phich_duration", "S8", "", "LTE MIB: normal or extended"),
    Column("phich_ng", "f8", "", "LTE MIB: PHICH resource, 1/6, 1/2, 1 or 2"),
)
SIB1_COLUMNS = (
    Column("plmn", "S7", "", "The first operator in SIB1, as MCC-MNC; empty if unknown"),
    Column("plmns", "S96", "", "Every operator in SIB1, with spaces between"),
    Column("tac", "i4", "", "Tracking area code, from SIB1"),
    Column("cell_identity", "i8", "", "From SIB1: NR's NCI (36 bits) or LTE's ECI (28 bits)"),
    Column("band", "i4", "", "Band number, from SIB1"),
    Column("ssb_power_dbm", "f8", "dBm", "NR only: power sent on one SSS subcarrier, from SIB1"),
    Column("sib1_hex", f"S{2 * MAX_SIB1_BYTES}", "", "The BCCH-DL-SCH message, in hexadecimal"),
    Column(
        "sib1_status",
        "S12",
        "",
        "decoded, or why not: no_mib, not_sent, outside_band, too_short, not_found, too_weak or"
        " unreadable. Empty before estimate",
    ),
    Column("sib1_note", "S200", "", "Why there is no SIB1, as a sentence"),
)
IDENTITY_COLUMNS = (*CHANNEL_NUMBER_COLUMNS, *NR_MIB_COLUMNS, *LTE_MIB_COLUMNS, *SIB1_COLUMNS)

PATH_LOSS = Column(
    "path_loss_db", "f8", "dB", "The cell's ssb_power_dbm less rsrp_db; needs a calibration"
)

_ROWS_AT_ONCE = 1 << 20


def write_path_loss(file: h5py.File, calibrated: bool) -> None:
    """Fill in the path loss of a file that is being written, once its other columns are there.

    It comes last because SIB1 is read after the rows are written, and a calibration can change.
    """
    needed = ("cells/ssb_power_dbm", f"measurements/{PATH_LOSS.name}")
    if not all(name in file for name in needed):
        return
    sent_dbm, losses = file[needed[0]][:], file[needed[1]]
    if np.isnan(sent_dbm).all():
        return
    sent_dbm = np.append(sent_dbm, np.nan)  # for rows of cell -1
    for start in range(0, len(losses), _ROWS_AT_ONCE):
        span = slice(start, start + _ROWS_AT_ONCE)
        cells, rsrp_dbm = (file["measurements"][name][span] for name in ("cell", "rsrp_db"))
        losses[span] = sent_dbm[cells] - rsrp_dbm if calibrated else np.nan
