"""The map stage: place each row, model each beam's field, and write its maps."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from cfotool.arrays import Rows
from cfotool.errors import InputError
from cfotool.flight.maps import merge, store
from cfotool.flight.maps.coverage import Coverage
from cfotool.flight.maps.merge import Part
from cfotool.flight.maps.parts import (
    joined_visits,
    map_attributes,
    placement_warnings,
    read_part,
    references,
)
from cfotool.flight.maps.passes import Passes
from cfotool.flight.maps.tally import Tally
from cfotool.progress import Progress, unwatched
from cfotool.results import calibration
from cfotool.results import radio_tables as radio
from cfotool.results.header import stage_settings
from cfotool.results.map_tables import MAP_INDEX, SOURCES, TRACK, VISITS
from cfotool.results.store import open_results
from cfotool.results.writer import Writer, check_output, write_results
from cfotool.settings import Settings
from cfotool.settings.loader import Overrides
from cfotool.stages.log_clock import LogClocks, check_clocks
from cfotool.stages.receivers import require_meaning

MAX_VALUES = 50_000_000  # squares in reach times maps; an hour with 100 beams has 3 million


def map_results(
    sources: Sequence[Path],
    output: Path,
    settings: Settings | Overrides,
    progress: Progress = unwatched,
    *,
    need_positions: bool = True,
) -> list[str]:
    """Write one file with its maps, or merge several, which are left as they are.

    Overrides are laid over each file's own settings; the grid's come from the earliest file.
    Without `need_positions` the files are merged even if none can be placed.
    Returns warnings about settings that come too late.
    """
    merging = len(sources) > 1 or not need_positions
    if merging and any(output.resolve() == source.resolve() for source in sources):
        raise InputError(f"{output} is one of the files to merge. Name a new file with -o.")
    check_output(output)
    clocks = check_clocks(sources, settings)
    parts, too_late = _read_parts(sources, settings, clocks)
    faults = [part.fault for part in parts if part.fault]
    has_maps = len(faults) < len(parts)
    if need_positions and not has_maps:
        raise faults[0]
    parts = merge.line_up(parts) if merging else parts
    header = merge.merged_header(parts) if merging else parts[0].header
    if not has_maps:
        header = replace(header, stages=header.stages[:-1])
    with (
        open_results(parts[0].path) as first,
        write_results(output, header, None if merging else first) as writer,
    ):
        cells = _write_merged_tables(writer, parts) if merging else parts[0].cells
        tally = _write_flight(writer, parts, cells) if has_maps else None
        for part in parts:
            _place_rows(writer, part, tally)
        if tally:
            clocks.write(writer)
            _write_maps(writer, tally, progress)
    return too_late


def _read_parts(
    sources: Sequence[Path], given: Settings | Overrides, clocks: LogClocks
) -> tuple[list[Part], list[str]]:
    """Each file under its own settings, and warnings about those that earlier stages have used."""
    parts, warnings = [], []
    for path in sources:
        with open_results(path) as results:
            settings, too_late = (
                (given, [])
                if isinstance(given, Settings)
                else stage_settings(results.header, "map", given)
            )
            require_meaning("map", settings)
            parts.append(read_part(results, settings, clocks.offset_s(path, settings.track)))
            warnings += too_late
    return parts, list(dict.fromkeys(warnings))


def _write_merged_tables(writer: Writer, parts: Sequence[Part]) -> Rows:
    """Returns the cells."""
    cells, beams = merge.merged_summary(parts)
    writer.append(SOURCES, merge.source_rows(parts))
    writer.append(radio.CELLS, cells)
    writer.append(radio.BEAMS, beams)
    for warning in merge.merged_warnings(parts):
        writer.warn(warning)
    return cells


def _write_flight(writer: Writer, parts: Sequence[Part], cells: Rows) -> Tally:
    """The track and the visits. Returns an empty tally of their passes."""
    settings, placed = writer.header.settings, [part for part in parts if not part.fault]
    writer.append(TRACK, merge.joined_track(placed))
    attributes = writer.group(TRACK.name, TRACK.description).attrs
    attributes["altitude_reference"] = " or ".join(references(placed))
    if (takeoff_m := placed[0].placement.takeoff_altitude_m) is not None:
        attributes["takeoff_altitude_m"] = takeoff_m
    visits = joined_visits(parts, settings.map)
    writer.append(VISITS, visits)
    writer.group(store.GROUP, store.DESCRIPTION).attrs.update(map_attributes(placed, settings.map))
    for warning in placement_warnings(parts, settings):
        writer.warn(warning)
    return Tally(Passes.of(visits, settings.map), cells, settings.map.reach_m)


def _place_rows(writer: Writer, part: Part, tally: Tally | None) -> None:
    """Copy a file's rows with their positions, and add them to the tally."""
    with open_results(part.path) as results:
        for table, add in ((radio.MEASUREMENTS, Tally.add), (radio.FLOORS, Tally.add_floors)):
            stage = results.file[table.name].attrs["stage"]
            writer.append(table, table.rows(), stage)
            for rows in results.chunks(table):
                part.placement.place(rows)
                rows = part.shifted(calibration.shifted(table, rows, part.shift_db))
                if tally:
                    add(tally, rows)
                writer.append(table, rows, stage)
        for table in (radio.BLOCKS, radio.BURSTS) if part.new_cells is not None else ():
            for rows in results.chunks(table):
                writer.append(table, part.shifted(rows), "cluster-ssb")


def _write_maps(writer: Writer, tally: Tally, progress: Progress) -> None:
    """Every beam's and cell's map in every layer, their index, and the overview."""
    passes, units = tally.passes, writer.header.level_units
    coverage = Coverage(tally, writer.header.settings.map, in_dbm=units == "dBm")
    layers, signals = len(passes.altitudes_m), sum(len(own) + 1 for own in tally.beams().values())
    if signals * len(coverage) > MAX_VALUES:
        raise InputError(
            f"{signals * layers:,} maps would have {signals * len(coverage):,} squares in all; "
            f"the limit is {MAX_VALUES:,}. Raise --grid or --layer, or lower map.reach_m."
        )
    group = writer.group(store.GROUP, store.DESCRIPTION)
    file = store.MapWriter(group, passes.grid, passes.altitudes_m, signals * layers, units)
    index = MAP_INDEX.rows(layers * signals)
    maps = ((cell, each) for cell in tally.beams() for each in coverage.maps(cell))
    for number, (cell, found) in enumerate(maps):
        identity = {name: tally.cells[cell][name] for name in ("cell", "pci", "ssb_frequency_hz")}
        for layer, (squares, grids) in enumerate(coverage.by_layer(found.grids)):
            row, heard = layer * signals + number, np.sum(grids["status"] == store.Status.MEASURED)
            file.write(row, squares, grids)
            index[row] = MAP_INDEX.rows(
                1, layer=layer, beam=found.beam, squares_heard=heard, **identity, **found.figures
            )[0]
        progress(number + 1, signals)
    for layer, (squares, grids) in enumerate(coverage.by_layer(coverage.overview())):
        file.write(layer, squares, grids)
    writer.append(MAP_INDEX, index)
