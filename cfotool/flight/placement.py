"""Where the receiver was at each moment of one capture."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import datetime

import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured

from cfotool.arrays import FloatArray, Rows
from cfotool.captures.timeline import as_utc, parse_time_ns
from cfotool.errors import InputError
from cfotool.flight.logs import read_track
from cfotool.flight.maps.tally import VISIT
from cfotool.flight.track import ELLIPSOID, UNSTATED, Track, interpolate, utc_text
from cfotool.results.capture_tables import POSITION_FIXES, SEGMENTS
from cfotool.results.map_tables import PLACE, TRACK
from cfotool.results.radio_tables import BLOCKS, FLOORS
from cfotool.results.store import Results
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


NOWHERE = Placement(TRACK.rows(), np.empty(0), 0.0, UNSTATED)


def start_utc(results: Results, settings: Settings) -> datetime | None:
    """The time of the capture's first sample."""
    if (given := settings.track.capture_start_utc) is None:
        return results.header.capture.start_utc if results.header.capture else None
    return given_start(given)


def given_start(text: str) -> datetime:
    if start := as_utc(parse_time_ns(text) or 0):
        return start
    raise InputError(f"--start-utc {text!r} is not a time like 2026-05-04T09:30:00Z.")


def segment_ends_s(results: Results) -> FloatArray:
    assert results.header.capture
    segments = results.read(SEGMENTS)
    lengths = segments["stop"] - segments["start"]
    return segments["time_s"] + lengths / results.header.capture.sample_rate_hz


def find_placement(results: Results, settings: Settings) -> Placement:
    """By the flight log if one is set, else by the capture's metadata."""
    log = settings.track.log
    if log is None:
        return _by_metadata(results, settings.track.max_gap_s)
    unchanged = settings.track == results.header.settings.track
    if unchanged and TRACK in results and not log.exists():  # the folder has moved
        fixes, reference = results.read(TRACK), results.file[TRACK.name].attrs["altitude_reference"]
        return Placement(fixes, fixes["time_s"], settings.track.max_gap_s, reference)
    return _by_log(results, settings, read_track(log, settings.track))


def _by_metadata(results: Results, max_gap_s: float) -> Placement:
    fixes = results.read(POSITION_FIXES).astype(TRACK.dtype)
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
    return Placement(fixes, until_s, max_gap_s, f"{ELLIPSOID}, as SigMF defines it", warnings)


def _by_log(results: Results, settings: Settings, track: Track) -> Placement:
    if (start := start_utc(results, settings)) is None:
        raise NoPositions(
            f"The capture of {results.path} has no start time to align {track.path} with. "
            "Give it with --start-utc 2026-05-04T09:30:00Z; the log runs "
            f"{_span(track.utc_s[0], track.utc_s[-1])}."
        )
    offset_s, max_gap_s = settings.track.clock_offset_s, settings.track.max_gap_s
    start_s, length_s = start.timestamp() + offset_s, segment_ends_s(results)[-1]
    time_s = track.utc_s - start_s
    if time_s[0] > length_s or time_s[-1] < 0:
        shifted = f" (with track.clock_offset_s, {offset_s:g} s)" if offset_s else ""
        raise NoPositions(
            f"The track and the capture of {results.path} do not overlap.\n"
            f"  track    {_span(track.utc_s[0], track.utc_s[-1])}  {track.path}\n"
            f"  capture  {_span(start_s, start_s + length_s)}{shifted}\n"
            "Check the log. If a clock was wrong or on local time, set --clock-offset."
        )
    first, stop = np.searchsorted(time_s, [-max_gap_s, length_s + max_gap_s])
    kept = slice(max(first - 1, 0), stop + 1)
    places = dict(zip(PLACE, track.positions[kept].T, strict=True))
    fixes = TRACK.rows(len(time_s[kept]), time_s=time_s[kept], **places)
    return Placement(fixes, fixes["time_s"], max_gap_s, track.altitude_reference, track.warnings)


def _span(start_s: float, stop_s: float) -> str:
    return f"from {utc_text(start_s)} to {utc_text(stop_s)}"


def find_visits(results: Results, placement: Placement) -> Rows:
    """Every block of the capture, with its position or NaN, and the band that was recorded."""
    assert results.header.capture
    blocks = np.concatenate([results.read(t, ("block_start", "time_s")) for t in (BLOCKS, FLOORS)])
    blocks = blocks[np.unique(blocks["block_start"], return_index=True)[1]]
    segments = results.read(SEGMENTS)
    segment = (np.searchsorted(segments["start"], blocks["block_start"], "right") - 1).clip(0)
    centre_hz = segments["center_frequency_hz"][segment]
    half_band_hz = results.header.capture.sample_rate_hz / 2
    if (only_hz := results.header.settings.detect.ssb_frequency_hz) is not None:
        centre_hz, half_band_hz = np.where(np.isnan(centre_hz), np.nan, only_hz), 1e3
    visits = np.zeros(len(blocks), VISIT)
    visits["block_start"], visits["position"] = (
        blocks["block_start"],
        placement.at(blocks["time_s"]),
    )
    visits["low_hz"], visits["high_hz"] = centre_hz - half_band_hz, centre_hz + half_band_hz
    return visits
