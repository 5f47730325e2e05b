"""The results files that go into a map: finding them, reading them, and where they were flown."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from cfotool.arrays import Rows
from cfotool.errors import InputError
from cfotool.flight import placement
from cfotool.flight.maps.merge import Part, joined_track, some_of
from cfotool.flight.track import TAKE_OFF
from cfotool.results import calibration
from cfotool.results.map_tables import VISITS
from cfotool.results.radio_tables import BEAMS, CELLS
from cfotool.results.store import Results, is_results, open_results
from cfotool.settings import Settings
from cfotool.settings.flight import MapSettings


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
        return results.header.capture is not None or placement.is_imported(results)


def read_part(results: Results, settings: Settings, clock_offset_s: float) -> Part:
    """A file with its blocks placed. If it cannot be placed, the part's `fault` says why."""
    if results.header.capture:
        results.require("estimate")
    elif not placement.is_imported(results):
        raise InputError(
            f"{results.path} has no capture of its own. If it merges others, map those again."
        )
    try:
        found, fault = placement.find_placement(results, settings, clock_offset_s), None
    except placement.NoPositions as error:
        found, fault = placement.NOWHERE, error
    visits = placement.find_visits(results, found)
    if not fault and np.isnan(visits["latitude"]).all():
        fault = placement.NoPositions(
            f"No block of {results.path} has a position: the fixes around it are more than "
            f"{settings.track.max_gap_s:g} s apart. Check the log, or raise track.max_gap_s."
        )
    header = results.header.after("map", settings)
    shift_db = calibration.shift_db(results.header, header)
    cells, beams = (calibration.shifted(t, results.read(t), shift_db) for t in (CELLS, BEAMS))
    start_utc, extent = placement.start_utc(results, settings), placement.extent(results)
    return Part(
        results.path, header, found, start_utc, fault, *extent, shift_db, visits, cells, beams
    )


def joined_visits(parts: Sequence[Part], settings: MapSettings) -> Rows:
    """/visits of the whole, with altitudes as the maps count them."""
    each = [part.shifted(part.visits).copy() for part in parts]
    for number, (part, visits) in enumerate(zip(parts, each, strict=True), 1):
        if not (part.header.capture and part.start_utc):
            visits["source"] = number
        if settings.above_takeoff and _has_altitudes(part):
            visits["altitude_m"] -= takeoff_m(part, settings)
    # A snapshot with a single position has no course, but the row of them has one.
    if len(still := [k for k, part in enumerate(parts) if _is_snapshot(part)]) > 1:
        fixes = joined_track([parts[k] for k in still])
        route = replace(parts[still[0]].placement, fixes=fixes, holds_until_s=fixes["time_s"])
        for k in still:
            route.orient(each[k])
    return VISITS.join(each)


def _is_snapshot(part: Part) -> bool:
    return len(part.placement.fixes) == 1 and part.start_utc is not None


def _has_altitudes(part: Part) -> bool:
    return bool(np.isfinite(part.visits["altitude_m"]).any())


def takeoff_m(part: Part, settings: MapSettings) -> float:
    """The altitude of the take-off point, as the part's positions count it."""
    if part.placement.altitude_reference == TAKE_OFF:
        return 0.0
    for altitude_m in (settings.takeoff_altitude_m, part.placement.takeoff_altitude_m):
        if altitude_m is not None:
            return float(altitude_m)
    raise InputError(
        f"The positions of {part.path} do not begin on the ground, so the take-off point is not "
        f"known. Give its altitude above {part.placement.altitude_reference} with "
        "--set map.takeoff_altitude_m=M."
    )


def references(parts: Sequence[Part]) -> list[str]:
    """What the parts' altitudes are counted from, each once."""
    having = [part for part in parts if _has_altitudes(part)] or parts[:1]
    return list(dict.fromkeys(part.placement.altitude_reference for part in having))


def map_attributes(parts: Sequence[Part], settings: MapSettings) -> dict[str, str | float]:
    """What /maps says of its altitudes and headings."""
    has_yaw = np.concatenate([part.visits["has_yaw"] for part in parts]) > 0
    heading = np.concatenate([part.visits["heading_deg"] for part in parts])
    used = {"yaw": has_yaw.any(), "course": not has_yaw.any() or any(heading[~has_yaw] >= 0)}
    found: dict[str, str | float] = {
        "altitude_reference": " or ".join(references(parts)),
        "heading": " or ".join(name for name in used if used[name]),
    }
    if settings.above_takeoff:
        raised = [part for part in parts if _has_altitudes(part)]
        raised = [part for part in raised if part.placement.altitude_reference != TAKE_OFF]
        grounds = {(takeoff_m(p, settings), p.placement.altitude_reference) for p in raised}
        found["altitude_reference"] = TAKE_OFF
        if len(grounds) == 1:
            found["takeoff_altitude_m"], found["takeoff_above"] = grounds.pop()
    return found


def placement_warnings(parts: Sequence[Part], settings: Settings) -> list[str]:
    """About the logs, and about what could not be placed."""
    placed = [part for part in parts if not part.fault]
    warnings = [warning for part in placed for warning in part.placement.warnings]
    if len(mixed := references(placed)) > 1 and not settings.map.above_takeoff:
        warnings.append(
            f"The files count altitude from different levels ({' and '.join(mixed)}), so the "
            "layers may be mixed. With --above-takeoff each counts from its take-off point."
        )
    if lost := [part for part in parts if part.fault]:
        warnings.append(f"Not on the maps: {some_of([p.path.name for p in lost])}. {lost[0].fault}")
    missing = np.concatenate([np.isnan(part.visits["latitude"]) for part in placed])
    if missing.any():
        warnings.append(
            f"{missing.sum()} of {len(missing)} blocks have no position and are not on the maps: "
            f"they lie outside the track, or in a gap of more than {settings.track.max_gap_s:g} s "
            "(track.max_gap_s)."
        )
    return warnings
