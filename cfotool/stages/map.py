"""The map stage: positions for the measurements, grids of them, and their pictures."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from cfotool.arrays import Rows
from cfotool.errors import InputError
from cfotool.flight import placement
from cfotool.flight.maps import merge
from cfotool.flight.maps import store as maps
from cfotool.flight.maps.merge import Part
from cfotool.flight.maps.tally import Tally
from cfotool.progress import Progress, unwatched
from cfotool.results import radio_tables as radio
from cfotool.results.header import Header, stage_settings
from cfotool.results.map_tables import MAP_INDEX, SOURCES, TRACK
from cfotool.results.store import is_results, open_results
from cfotool.results.writer import Writer, check_output, write_results
from cfotool.settings import Settings
from cfotool.settings.loader import Overrides
from cfotool.stages.receivers import require_meaning

MAX_VALUES = 50_000_000  # squares in reach times maps; an hour with 100 beams has 3 million


def find_results(paths: Sequence[Path]) -> list[Path]:
    """The files named, and the results under the folders named, less earlier merges."""
    found = []
    for path in paths:
        inside = [file for file in sorted(path.rglob("*.h5")) if _is_own_results(file, path)]
        if path.is_dir() and not inside:
            raise InputError(
                f"{path} holds no results. Make them with `cfotool run {path} -o OUT/`."
            )
        found += inside or [path]
    return list({path.resolve(): path for path in found}.values())


def _is_own_results(path: Path, folder: Path) -> bool:
    is_hidden = any(name.startswith(".") for name in path.relative_to(folder).parts)
    if is_hidden or not is_results(path):
        return False
    with open_results(path) as results:
        return results.header.capture is not None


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
    Returns warnings about those that come too late.
    """
    merging = len(sources) > 1 or not need_positions
    if merging and any(output.resolve() == source.resolve() for source in sources):
        raise InputError(f"{output} is one of the files to merge. Name a new file with -o.")
    check_output(output)
    parts = [_read_part(path, settings) for path in sources]
    faults = [part.fault for part in parts if part.fault]
    has_maps = len(faults) < len(parts)
    if need_positions and not has_maps:
        raise faults[0]
    parts = merge.line_up(parts) if merging else parts
    header = _merged_header(parts) if merging else parts[0].header
    tally = None
    if has_maps:
        visits = np.concatenate([part.shifted(part.visits) for part in parts])
        tally = Tally(visits[np.isfinite(visits["position"][:, 0])], header.settings.map)
    else:
        header = replace(header, stages=header.stages[:-1])
    with (
        open_results(parts[0].path) as first,
        write_results(output, header, None if merging else first) as writer,
    ):
        cells = _write_merged_tables(writer, parts) if merging else parts[0].cells
        for part in parts:
            _place_rows(writer, part, tally)
        if tally:
            _write_maps(writer, tally, cells, progress)
            _write_track(writer, parts)
    return parts[0].too_late


def draw_maps(path: Path, progress: Progress = unwatched) -> Path | None:
    """Write the report and the PNG maps beside a results file. Returns the report, if any."""
    from cfotool.report.page import write_report
    from cfotool.report.pictures import write_pictures

    with open_results(path) as results:
        if maps.GROUP not in results:
            return None
        report = path.with_suffix(".html") if path.suffix != ".html" else Path(f"{path}.html")
        write_report(results, report)
        write_pictures(results, picture_folder(path), progress)
    return report


def picture_folder(path: Path) -> Path:
    return path.with_name(f"{path.stem}-maps")


def _read_part(path: Path, given: Settings | Overrides) -> Part:
    with open_results(path) as results:
        header = results.header
        if header.capture is None:
            raise InputError(
                f"{path} has no capture of its own. If it merges others, map those again."
            )
        settings, too_late = (
            (given, []) if isinstance(given, Settings) else stage_settings(header, "map", given)
        )
        require_meaning("map", settings)
        results.require("estimate")
        try:
            found, fault = placement.find_placement(results, settings), None
        except placement.NoPositions as error:
            found, fault = placement.NOWHERE, error
        visits = placement.find_visits(results, found)
        if not fault and np.isnan(visits["position"][:, 0]).all():
            fault = placement.NoPositions(
                f"No block of {path} has a position: the fixes around it are more than "
                f"{settings.track.max_gap_s:g} s apart. Check the log, or raise track.max_gap_s."
            )
        return Part(
            path=path,
            header=header.after("map", settings),
            placement=found,
            start_utc=placement.start_utc(results, settings),
            fault=fault,
            too_late=too_late,
            length_s=placement.segment_ends_s(results)[-1],
            visits=visits,
            cells=results.read(radio.CELLS),
            beams=results.read(radio.BEAMS),
        )


def _merged_header(parts: Sequence[Part]) -> Header:
    first = parts[0]
    for part in parts:
        if part.header.level_units != first.header.level_units:
            raise InputError(
                f"{first.path} has levels in {first.header.level_units} and {part.path} in "
                f"{part.header.level_units}. Set estimate.calibration_db for both, or for neither."
            )
    stages = tuple(s for s in first.header.stages if all(s in p.header.stages for p in parts))
    return Header(first.header.settings, None, stages)


def _write_track(writer: Writer, parts: Sequence[Part]) -> None:
    """The fixes, their altitude reference, and warnings about what could not be placed."""
    placed = [part for part in parts if not part.fault]
    references = list(dict.fromkeys(part.placement.altitude_reference for part in placed))
    writer.append(TRACK, merge.joined_track(placed))
    for name in (TRACK.name, maps.GROUP):
        writer.group(name, "").attrs["altitude_reference"] = " or ".join(references)
    if len(references) > 1:
        writer.warn("The files count altitude from different levels, so the layers are mixed.")
    for part in placed:
        for warning in part.placement.warnings:
            writer.warn(warning)
    if lost := [part for part in parts if part.fault]:
        names = merge.some_of([part.path.name for part in lost])
        writer.warn(f"Not on the maps: {names}. {lost[0].fault}")
    missing = np.concatenate([np.isnan(part.visits["position"][:, 0]) for part in placed])
    if missing.any():
        writer.warn(
            f"{missing.sum()} of {len(missing)} blocks have no position and are not on the maps: "
            "they lie outside the track, or in a gap of more than "
            f"{writer.header.settings.track.max_gap_s:g} s (track.max_gap_s)."
        )


def _write_merged_tables(writer: Writer, parts: Sequence[Part]) -> Rows:
    """Returns the cells."""
    cells, beams = merge.merged_summary(parts)
    writer.append(SOURCES, merge.source_rows(parts))
    writer.append(radio.CELLS, cells)
    writer.append(radio.BEAMS, beams)
    for warning in merge.merged_warnings(parts):
        writer.warn(warning)
    return cells


def _place_rows(writer: Writer, part: Part, tally: Tally | None) -> None:
    """Copy a file's rows with their positions, and add them to the tally."""
    with open_results(part.path) as results:
        for table, add in ((radio.MEASUREMENTS, Tally.add), (radio.FLOORS, Tally.add_floors)):
            stage = results.file[table.name].attrs["stage"]
            writer.append(table, table.rows(), stage)
            for rows in results.chunks(table):
                part.placement.place(rows)
                rows = part.shifted(rows)
                if tally:
                    add(tally, rows)
                writer.append(table, rows, stage)
        for table in (radio.BLOCKS, radio.BURSTS) if part.new_cells is not None else ():
            for rows in results.chunks(table):
                writer.append(table, part.shifted(rows), "cluster-ssb")


def _write_maps(writer: Writer, tally: Tally, cells: Rows, progress: Progress) -> None:
    from cfotool.flight.maps.coverage import Layer  # brings scipy

    beams, settings = tally.beams(), writer.header.settings.map
    per_layer = sum(len(own) + 1 for own in beams.values())
    layers = [Layer(tally, index, settings) for index in range(len(tally.altitudes_m))]
    total = per_layer * sum(len(layer.squares) for layer in layers)
    if total > MAX_VALUES:
        raise InputError(
            f"{per_layer * len(layers):,} maps would have {total:,} squares in all; the limit is "
            f"{MAX_VALUES:,}. Raise --grid or --layer, or lower map.reach_m."
        )
    group, units = writer.group(maps.GROUP, maps.DESCRIPTION), writer.header.level_units
    grids = maps.MapWriter(group, tally.grid, tally.altitudes_m, per_layer * len(layers), units)
    index: list[tuple[float, ...]] = []
    done = 0
    while layers:
        layer = layers.pop(0)  # a finished layer's maps are let go
        for cell in cells[list(beams)]:
            for beam, found in layer.maps(cell, beams[cell["cell"]]):
                grids.write(len(index), layer.squares, found.grids())
                heard = int(np.sum(found.status == maps.Status.MEASURED))
                identity = (layer.index, cell["cell"], cell["pci"], cell["ssb_frequency_hz"], beam)
                index.append((*identity, heard, *found.error_db))
                done += len(layer.squares)
                progress(done, total)
        grids.write(layer.index, layer.squares, layer.overview())
    writer.append(MAP_INDEX, np.array(index, MAP_INDEX.dtype))
