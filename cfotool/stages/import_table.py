"""The import stage: a results file from a table of levels that another instrument measured.

It has no samples. Levels that were reported together make one block.
"""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from cfotool.arrays import FloatArray, Rows
from cfotool.dsp.phasors import decibels
from cfotool.flight.heading import takeoff_altitude_m
from cfotool.flight.placement import Placement
from cfotool.flight.surveys.table import Hints, Survey, read_survey
from cfotool.results import radio_tables as radio
from cfotool.results.capture_tables import POSITION_FIXES
from cfotool.results.header import CALIBRATION, Header
from cfotool.results.map_tables import PLACE, SOURCES, TRACK, source_name
from cfotool.results.table import Table
from cfotool.results.writer import Writer, check_output, write_results
from cfotool.settings import Settings
from cfotool.settings.loader import Overrides

# A scanner stamps each beam with its own time. A block holds a whole sweep, since one that was
# split between two squares would give each a wrong strongest beam.
BLOCK_S = 0.1


def import_table(table: Path, output: Path, hints: Hints, settings: Settings) -> None:
    check_output(output)
    survey = read_survey(table, replace(hints, date_order=settings.track.date_order))
    rows, fixes = survey.measurements, survey.fixes
    block_s = _block_times_s(rows["time_s"])
    rows["block_start"] = np.searchsorted(block_s, rows["time_s"], "right") - 1
    _number_cells(rows)
    Placement(fixes, fixes["time_s"], settings.track.max_gap_s, "").place(rows)
    # Levels in dBm are those of a receiver whose calibration is 0 dB.
    calibration = {CALIBRATION: 0.0 if survey.level_units == "dBm" else None}
    header = Header(Overrides(values=calibration).apply(settings), stages=("import",))
    with write_results(output, header) as writer:
        start = survey.start_utc.isoformat() if survey.start_utc else ""
        source = SOURCES.rows(1, name=source_name(table), start=0, time_s=0, start_utc=start)
        writer.append(SOURCES, source)
        _write_fixes(writer, survey)
        starts = np.arange(len(block_s))
        blocks = {"block_start": starts, "block_stop": starts + 1, "time_s": block_s}
        writer.append(radio.BLOCKS, radio.BLOCKS.rows(len(starts), after_gap=0, **blocks))
        writer.append(radio.MEASUREMENTS, rows)
        writer.append(radio.FLOORS, radio.FLOORS.rows())
        beams = _beams(rows)
        writer.append(radio.BEAMS, beams)
        writer.append(radio.CELLS, _cells(beams))
        for warning in (*survey.warnings, *_lacking(rows, settings)):
            writer.warn(warning)


def _block_times_s(time_s: FloatArray) -> FloatArray:
    starts_s = [-np.inf]
    for moment_s in np.unique(time_s).tolist():
        if moment_s - starts_s[-1] > BLOCK_S:
            starts_s.append(moment_s)
    return np.array(starts_s[1:])


def _number_cells(rows: Rows) -> None:
    """A cell is known by its PCI, technology and frequency."""
    keys = np.rec.fromarrays([rows["rat"], np.nan_to_num(rows["ssb_frequency_hz"]), rows["pci"]])
    rows["cell"] = np.unique(keys, return_inverse=True)[1]


def _write_fixes(writer: Writer, survey: Survey) -> None:
    """Twice, since `map --track` replaces /track."""
    fixes = survey.fixes
    takeoff_m = takeoff_altitude_m(fixes["time_s"], np.column_stack([fixes[c] for c in PLACE]))
    for table in (TRACK, Table(POSITION_FIXES.name, "The table's own positions", TRACK.columns)):
        writer.append(table, fixes)
        attributes = writer.group(table.name, table.description).attrs
        attributes["altitude_reference"] = survey.altitude_reference
        if takeoff_m is not None:
            attributes["takeoff_altitude_m"] = takeoff_m


def _beams(rows: Rows) -> Rows:
    _, first, index = np.unique(rows[["cell", "beam"]], return_index=True, return_inverse=True)
    beams = radio.BEAMS.rows(len(first), n_ssb=np.bincount(index))
    for name in ("cell", "pci", "ssb_frequency_hz", "beam", "rat"):
        beams[name] = rows[name][first]
    np.fmin.at(beams["first_time_s"], index, rows["time_s"])
    np.fmax.at(beams["last_time_s"], index, rows["time_s"])
    for name in ("rsrp_db", "sinr_db"):
        power = np.bincount(index, np.nan_to_num(10 ** (rows[name] / 10)))
        beams[name] = decibels(power / np.bincount(index, np.isfinite(rows[name])).clip(1))
    return beams


def _cells(beams: Rows) -> Rows:
    cells = radio.CELLS.rows(beams["cell"].max() + 1, found_by="import")
    for number, cell in enumerate(cells):
        own = beams[beams["cell"] == number]
        for name in ("cell", "pci", "ssb_frequency_hz", "rat", "rsrp_db", "sinr_db"):
            cell[name] = own[name][own["rsrp_db"].argmax()]
        cell["n_beams"], cell["n_ssb"] = len(own), own["n_ssb"].sum()
        cell["first_time_s"] = own["first_time_s"].min()
        cell["last_time_s"] = own["last_time_s"].max()
    return cells


def _lacking(rows: Rows, settings: Settings) -> list[str]:
    """Warnings about what the maps will miss."""
    warnings = []
    if unplaced := np.count_nonzero(np.isnan(rows["latitude"])):
        warnings.append(
            f"{unplaced} of {len(rows)} levels have no position: the table has none around them "
            f"within {settings.track.max_gap_s:g} s (track.max_gap_s)."
        )
    if np.isnan(rows["altitude_m"]).all():
        warnings.append("The table has no altitude. For a level flight, give it with --altitude.")
    return warnings
