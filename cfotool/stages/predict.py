"""The predict stage: model a survey as map does, and evaluate it along a route."""

from __future__ import annotations

import csv
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cfotool.arrays import FloatArray, Rows
from cfotool.errors import InputError
from cfotool.flight.maps.passes import Passes, keeps_heading
from cfotool.flight.maps.prediction import Predictor, Service
from cfotool.flight.maps.store import GROUP, Maps
from cfotool.flight.maps.tally import QUANTITIES, Tally
from cfotool.flight.maps.way import Datum, Way, at_map_altitudes
from cfotool.flight.placement import Placement, find_visits, is_imported
from cfotool.flight.routes import read_route
from cfotool.progress import Progress, unwatched
from cfotool.report.outputs import replacing
from cfotool.results.map_tables import PLACE, TRACK, VISITS
from cfotool.results.radio_tables import CELLS, FLOORS, MEASUREMENTS
from cfotool.results.store import Results, open_results
from cfotool.settings import Settings
from cfotool.settings.loader import Overrides

_OF_LEVELS = ("status", "beam", "rsrp_db", "rsrp_std_db", "sinr_db", "sinr_std_db", "rsrq_db")
COLUMNS = (
    *("point", "distance_m", *PLACE, "heading_deg", "cell", "pci", "ssb_frequency_hz"),
    *_OF_LEVELS,
    *("best_cell", "best_pci", "best_rsrp_db", "best_sinr_db", "level_units"),
)


@dataclass(frozen=True)
class Request:
    route: Path
    altitude_m: float | None = None  # of the whole route, as the maps count it
    step_m: float | None = None  # between the points of a leg; unset, the side of a square
    pci: int | None = None
    beam: int | None = None


@dataclass(frozen=True)
class Prediction:
    way: Way
    cells: Rows  # of /cells
    levels: Rows  # (cells, points), of the type LEVELS
    service: Service
    level_units: str
    floor_db: float  # the survey's median detection floor, or NaN
    warnings: list[str]


def predict(
    path: Path, request: Request, overrides: Overrides, progress: Progress = unwatched
) -> Prediction:
    with open_results(path) as results:
        settings, units = overrides.apply(results.header.settings), results.header.level_units
        route = read_route(request.route, settings.track)
        tally, datum = _tally(results, settings), _datum(results)
    passes, chosen = tally.passes, _chosen(path, tally, request)
    route, warnings = at_map_altitudes(route, passes.altitudes_m, datum, request.altitude_m)
    way = Way.along(route, request.step_m or settings.map.grid_m, passes.visits)
    if keeps_heading(passes.poses):
        warnings.append(
            "The survey was flown at one heading, so it cannot show how the airframe shades the "
            "antenna. At other headings, expect larger errors than are stated."
        )
    predictor = Predictor(tally, way.poses(passes), way.heading_deg is None, settings.map.reach_m)
    levels = []
    for cell in chosen:
        levels.append(predictor.cell(cell, request.beam))
        progress(len(levels), len(chosen))
    cells, table = tally.cells[chosen], np.array(levels)
    if (table["status"] == "not flown").all():
        raise InputError(_far_away(request.route, way, passes, datum))
    floors_db = tally.mean_floors_db(np.arange(len(passes)), len(passes))
    floor_db = np.nanmedian(floors_db) if np.isfinite(floors_db).any() else np.nan
    return Prediction(way, cells, table, Service.of(cells, table), units, float(floor_db), warnings)


def _tally(results: Results, settings: Settings) -> Tally:
    if not is_imported(results):
        Maps.of(results)  # refuses a file that has no positions yet
    passes = Passes.of(_visits(results, settings), settings.map)
    tally = Tally(passes, results.read(CELLS), settings.map.reach_m)
    columns = ("cell", "beam", "block_start", "rsrp_std_db", *QUANTITIES)
    for rows in results.chunks(MEASUREMENTS, columns):
        tally.add(rows)
    for rows in results.chunks(FLOORS):
        tally.add_floors(rows)
    return tally


def _visits(results: Results, settings: Settings) -> Rows:
    if VISITS in results:
        return results.read(VISITS)
    # An import that is not mapped yet, or maps of version 1.0, whose /floors have the positions.
    visits = find_visits(results, Placement.stored(results, TRACK.name, settings.track.max_gap_s))
    floors = results.read(FLOORS, ("block_start", *PLACE))
    for name in PLACE:
        visits[name][np.searchsorted(visits["block_start"], floors["block_start"])] = floors[name]
    if np.isnan(visits["latitude"]).all():
        raise InputError(f"No level in {results.path} has a position. Map it with --track first.")
    return visits


def _datum(results: Results) -> Datum:
    track = results.file[TRACK.name].attrs
    maps = results.file[GROUP].attrs if GROUP in results else track
    reference, above = (
        each["altitude_reference"].removesuffix(", as SigMF defines it") for each in (maps, track)
    )
    takeoff_m = maps.get("takeoff_altitude_m", track.get("takeoff_altitude_m"))
    return Datum(reference, takeoff_m, maps.get("takeoff_above", above))


def _chosen(path: Path, tally: Tally, request: Request) -> list[int]:
    """The cells that are asked for."""
    found = [
        cell
        for cell, beams in tally.beams().items()
        if request.pci in (None, tally.cells[cell]["pci"]) and request.beam in (None, *beams)
    ]
    if not found:
        known = "; ".join(
            f"PCI {tally.cells[cell]['pci']}, beams {' '.join(map(str, beams))}"
            for cell, beams in tally.beams().items()
        )
        raise InputError(f"{path} has no such cell or beam on its maps. It has: {known or 'none'}.")
    return found


def _far_away(route: Path, way: Way, passes: Passes, datum: Datum) -> str:
    flown = np.array([passes.visits[name][0] for name in PLACE])
    here, there = ("{:.5f}, {:.5f} at {:.0f} m".format(*each) for each in (way.positions[0], flown))
    return (
        f"No part of {route} is near the survey. It begins at {here}, and the survey at {there} "
        f"above {datum.reference}. Check the order of latitude and longitude, and the altitude."
    ).replace(" at nan m", "")


def write_csv(found: Prediction, target: Path, between_fixes: bool) -> int:
    """A row for each fix and cell, or for each point of the way and cell. Returns their number."""
    way, service, cells = found.way, found.service, found.cells
    points = np.flatnonzero(way.is_fix | between_fixes)
    points = points[np.argsort(way.point[points], kind="stable")]
    heading_deg = way.distance_m * np.nan if way.heading_deg is None else way.heading_deg
    places = [way.distance_m, *way.positions.T, heading_deg]
    where = list(zip(way.point.tolist(), *map(_text, places, (1, 8, 8, 2, 1)), strict=True))
    names = [(cell["cell"], cell["pci"], *_text(cell["ssb_frequency_hz"], 0)) for cell in cells]
    best = list(zip(_text(service.rsrp_db, 2), _text(service.sinr_db, 2), strict=True))
    with (
        replacing(target, signature=",".join(COLUMNS[:7])) as draft,
        draft.open("w", encoding="utf-8", newline="") as file,
    ):
        writer = csv.writer(file)
        writer.writerow(COLUMNS)
        for point in points.tolist():
            serving = names[service.best[point]][:2] if service.best[point] >= 0 else ("", "")
            end = (*serving, *best[point], found.level_units)
            for name, (status, beam, *levels) in zip(
                names, found.levels[:, point].tolist(), strict=True
            ):
                own = (status, beam if beam >= 0 else "", *_text(levels, 2))
                writer.writerow((*where[point], *name, *own, *end))
    return len(points) * len(cells)


def _text(values: FloatArray | list[float], decimals: int) -> list[str]:
    """Empty for NaN."""
    return [f"{value:.{decimals}f}".replace("nan", "") for value in np.ravel(values).tolist()]
