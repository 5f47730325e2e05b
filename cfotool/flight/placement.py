"""Where the receiver was at each moment of one capture."""

from __future__ import annotations

from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured
from numpy.typing import ArrayLike

from cfotool.arrays import FloatArray, IntArray, Rows
from cfotool.captures.timeline import as_utc, parse_time_ns
from cfotool.errors import InputError
from cfotool.flight.heading import course_deg, takeoff_altitude_m, yaw_at
from cfotool.flight.logs import read_tracks
from cfotool.flight.track import ELLIPSOID, UNSTATED, Track, interpolate, utc_text
from cfotool.results.capture_tables import POSITION_FIXES, SEGMENTS
from cfotool.results.map_tables import PLACE, SOURCES, TRACK, VISITS
from cfotool.results.radio_tables import BLOCKS, CELLS, FLOORS
from cfotool.results.store import Results
from cfotool.results.timeline import segment_ends_s
from cfotool.settings import Settings

HOLD_S = 1.0  # a position in the metadata is good for this long; recorders write one a second


class NoPositions(InputError):
    """This capture cannot be placed, though others may be."""


@dataclass(frozen=True)
class Placement:
    fixes: Rows  # of /track
    holds_until_s: FloatArray  # each fix serves until then where nothing can be interpolated
    max_gap_s: float
    altitude_reference: str
    warnings: tuple[str, ...] = ()
    takeoff_altitude_m: float | None = None

    @classmethod
    def stored(cls, results: Results, table: str, max_gap_s: float) -> Placement:
        """By fixes that the file holds in the form of /track."""
        fixes, attributes = results.read(replace(TRACK, name=table)), results.file[table].attrs
        reference = attributes["altitude_reference"].removesuffix(", as SigMF defines it")
        return cls(
            fixes, fixes["time_s"], max_gap_s, reference, (), attributes.get("takeoff_altitude_m")
        )

    def at(self, time_s: FloatArray) -> FloatArray:
        """Latitude, longitude and altitude, shape (times, 3); NaN where they are not known."""
        if not len(self.fixes):
            return np.full((len(time_s), 3), np.nan)
        fix_s, positions = self.fixes["time_s"], structured_to_unstructured(self.fixes[[*PLACE]])
        found = interpolate(fix_s, positions, time_s, self.max_gap_s)
        latest = np.searchsorted(fix_s, time_s, "right") - 1
        held = np.isnan(found[:, 0]) & (latest >= 0) & (time_s <= self.holds_until_s[latest])
        found[held] = positions[latest[held]]
        return found

    def place(self, rows: Rows) -> None:
        """Fill in the positions of rows of /measurements or /floors."""
        for name, values in zip(PLACE, self.at(rows["time_s"]).T, strict=True):
            rows[name] = values

    def orient(self, visits: Rows) -> None:
        """Fill in the headings of rows of /visits: the log's yaw, or else the course."""
        time_s, fixes = visits["time_s"], self.fixes
        yaw_deg = yaw_at(fixes["time_s"], fixes["yaw_deg"], time_s, self.max_gap_s)
        visits["has_yaw"] = np.isfinite(yaw_deg)
        visits["heading_deg"] = np.where(visits["has_yaw"], yaw_deg, course_deg(self.at, time_s))


NOWHERE = Placement(TRACK.rows(), np.empty(0), 0.0, UNSTATED)


def is_imported(results: Results) -> bool:
    """Whether the file is one table of another instrument, and not a capture's or a merge."""
    return results.header.capture is None and POSITION_FIXES in results


def start_utc(results: Results, settings: Settings) -> datetime | None:
    """The time of the capture's first sample, or of an imported table's first row."""
    if (given := settings.track.capture_start_utc) is not None:
        return given_start(given)
    if results.header.capture:
        return results.header.capture.start_utc
    stated = results.read(SOURCES, ("start_utc",), stop=1)["start_utc"]
    return datetime.fromisoformat(stated[0].decode()) if any(stated) else None


def extent(results: Results) -> tuple[int, float]:
    """The file's length in samples and in seconds. An imported table counts its blocks."""
    if capture := results.header.capture:
        return capture.n_samples, float(segment_ends_s(results)[-1])
    return results.count(BLOCKS), float(results.read(BLOCKS, start=-1)["time_s"][0])


def given_start(text: str) -> datetime:
    if start := as_utc(parse_time_ns(text) or 0):
        return start
    raise InputError(f"--start-utc {text!r} is not a time like 2026-05-04T09:30:00Z.")


def find_placement(results: Results, settings: Settings, clock_offset_s: float) -> Placement:
    """By the flight logs if any are set, else by the positions that came with the levels."""
    logs, max_gap_s = settings.track.logs, settings.track.max_gap_s
    if not logs and is_imported(results):
        return Placement.stored(results, POSITION_FIXES.name, max_gap_s)
    if not logs:
        return _by_metadata(results, max_gap_s)
    unchanged = settings.track == results.header.settings.track
    if unchanged and TRACK in results and not all(log.exists() for log in logs):
        return Placement.stored(results, TRACK.name, max_gap_s)  # the folder has moved
    return _by_log(results, settings, read_tracks(logs, settings.track), clock_offset_s)


def _by_metadata(results: Results, max_gap_s: float) -> Placement:
    fixes = results.read(replace(TRACK, name=POSITION_FIXES.name))
    if not len(fixes):
        raise NoPositions(
            f"The capture of {results.path} has no positions. Give its flight log with --track."
        )
    time_s, ends_s = fixes["time_s"], segment_ends_s(results)
    segment = np.searchsorted(results.read(SEGMENTS)["time_s"], time_s + 1e-9) - 1
    # SigMF gives a position to a whole segment, and a single one to the whole recording.
    is_alone = np.bincount(segment)[segment] == 1
    until_s = np.where(is_alone, ends_s[segment], np.minimum(time_s + HOLD_S, ends_s[segment]))
    if len(fixes) == 1 and time_s[0] == 0:
        until_s = ends_s[-1:]
    warnings: tuple[str, ...] = ()
    if (longest_s := (until_s - time_s).max()) > max_gap_s:
        warnings = (
            f"One position in the metadata stands for {longest_s:.0f} s of recording. "
            "If the receiver moved, give its flight log with --track.",
        )
    takeoff_m = takeoff_altitude_m(time_s, structured_to_unstructured(fixes[[*PLACE]]))
    return Placement(fixes, until_s, max_gap_s, ELLIPSOID, warnings, takeoff_m)


def _by_log(results: Results, settings: Settings, track: Track, offset_s: float) -> Placement:
    if (start := start_utc(results, settings)) is None:
        raise NoPositions(
            f"The capture of {results.path} has no start time to align {track.name} with. "
            "Give it with --start-utc 2026-05-04T09:30:00Z; the log runs "
            f"{_span(track.utc_s[0], track.utc_s[-1])}."
        )
    max_gap_s = settings.track.max_gap_s
    start_s, length_s = start.timestamp() + offset_s, extent(results)[1]
    time_s = track.utc_s - start_s
    if time_s[0] > length_s or time_s[-1] < 0:
        shifted = f" (with track.clock_offset_s, {offset_s:g} s)" if offset_s else ""
        raise NoPositions(
            f"The track and the capture of {results.path} do not overlap.\n"
            f"  track    {_span(track.utc_s[0], track.utc_s[-1])}  {track.name}\n"
            f"  capture  {_span(start_s, start_s + length_s)}{shifted}\n"
            "Check the log. If a clock was wrong or on local time, set --clock-offset."
        )
    first, stop = np.searchsorted(time_s, [-max_gap_s, length_s + max_gap_s])
    kept = slice(max(first - 1, 0), stop + 1)
    places = dict(zip(PLACE, track.positions[kept].T, strict=True))
    fixes = TRACK.rows(len(time_s[kept]), time_s=time_s[kept], **places)
    if track.yaw_deg is not None:
        fixes["yaw_deg"] = track.yaw_deg[kept]
    if (takeoff_m := track.takeoff_altitude_m) is None:
        takeoff_m = takeoff_altitude_m(track.utc_s, track.positions)
    reference = track.altitude_reference
    return Placement(fixes, fixes["time_s"], max_gap_s, reference, track.warnings, takeoff_m)


def _span(start_s: float, stop_s: float) -> str:
    return f"from {utc_text(start_s)} to {utc_text(stop_s)}"


def find_visits(results: Results, placement: Placement) -> Rows:
    """Every block of the file as a row of /visits. Its position may be NaN."""
    blocks = np.concatenate([results.read(t, ("block_start", "time_s")) for t in (BLOCKS, FLOORS)])
    starts, first = np.unique(blocks["block_start"], return_index=True)
    visits = VISITS.rows(len(starts), block_start=starts, time_s=blocks["time_s"][first], source=0)
    visits["low_hz"], visits["high_hz"] = _band_hz(results, starts)
    placement.place(visits)
    placement.orient(visits)
    return visits


def _band_hz(results: Results, block_starts: IntArray) -> tuple[ArrayLike, ArrayLike]:
    """The lowest and highest frequency at which each block could have heard a cell."""
    if not (capture := results.header.capture):  # only its cells show what was listened to
        heard_hz = np.append(results.read(CELLS)["ssb_frequency_hz"], np.nan)
        return np.fmin.reduce(heard_hz), np.fmax.reduce(heard_hz)
    segments = results.read(SEGMENTS)
    segment = (np.searchsorted(segments["start"], block_starts, "right") - 1).clip(0)
    centre_hz, half_band_hz = segments["center_frequency_hz"][segment], capture.sample_rate_hz / 2
    if (only_hz := results.header.settings.detect.ssb_frequency_hz) is not None:
        centre_hz, half_band_hz = np.where(np.isnan(centre_hz), np.nan, only_hz), 1e3
    return centre_hz - half_band_hz, centre_hz + half_band_hz
