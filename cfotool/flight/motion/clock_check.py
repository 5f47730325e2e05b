"""What map does about a log's clock: the offset that it uses, and its warnings."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cfotool.arrays import Rows
from cfotool.flight.motion import log_clock
from cfotool.flight.motion.links import read_links
from cfotool.flight.motion.log_clock import SAME_POSITION_M, SEARCHED_S, Log
from cfotool.flight.motion.survey import local_metres
from cfotool.flight.track import Track, utc_text
from cfotool.results.capture_tables import POSITION_FIXES
from cfotool.results.map_tables import PLACE, TRACK
from cfotool.results.motion_tables import LOG_CLOCK
from cfotool.results.radio_tables import BLOCKS
from cfotool.results.store import Results
from cfotool.settings.flight import TrackSettings

AUTO = "auto"
MAX_BLOCKS = 200  # of a flight, so that the check costs the same however long that is
SAME_FIELD_M = 1000.0  # a position that was typed in once may be anywhere near the take-off


@dataclass(frozen=True)
class Recording:
    """What one results file can tell about the clock."""

    path: Path
    settings: TrackSettings
    start_utc_s: float
    length_s: float
    links: Rows  # of some of its blocks
    fixes: Rows  # from the capture's metadata

    @classmethod
    def of(cls, results: Results, settings: TrackSettings, start_utc_s: float) -> Recording:
        blocks = results.read(BLOCKS, ("block_start", "time_s"))
        links = read_links(results, _spread_out(blocks["block_start"]))
        length_s = float(blocks["time_s"].max(initial=0))
        fixes = results.read(POSITION_FIXES, ("time_s", *PLACE))
        return cls(results.path, settings, start_utc_s, length_s, links, _spread_out(fixes))


@dataclass(frozen=True)
class Verdict:
    offset_s: float  # to place the measurements with
    row: Rows  # of /log_clock; none unless the offset was asked for
    warnings: list[str]


def judge_clock(flight: Sequence[Recording], track: Track) -> Verdict:
    """For recordings that share their settings and one clock, in order of time."""
    first, given = flight[0], flight[0].settings.clock_offset_s
    given_s = 0.0 if isinstance(given, str) else given
    links, own = _joined(flight)
    log = _log(flight, track, given_s)
    if given != AUTO:
        return Verdict(
            given_s, LOG_CLOCK.rows(), _doubts(links, own, log, track, given_s) if log else []
        )

    found, method, warnings = log_clock.offset_by_cfo(links, log) if log else None, "cfo", []
    if not found:
        found = log_clock.offset_by_positions(own, log) if log and _moves(own) else None
        method = "positions" if found else "none"
        outcome = "None is applied: give it in seconds with --clock-offset, if you know it."
        if found:
            outcome = f"The capture's own positions give {found.seconds:+.1f} s, which is used."
        warnings.append(
            f"The CFO cannot tell the offset of the clock of {track.path.name}. That takes a flight"
            f" with turns, a cell detected through them, and an offset within {SEARCHED_S:g} s."
            f" {outcome}"
        )
    elif found.others_s:
        others = " or ".join(f"{other_s:+.1f}" for other_s in found.others_s)
        warnings.append(
            f"The flight repeats itself, so a clock offset of {others} s fits as well as the"
            f" {found.seconds:+.1f} s that is used. If you know it, give it with --clock-offset."
        )
    offset_s = found.seconds if found else 0.0
    if log:
        warnings += _position_warnings(own, log, track, offset_s, "Check that it is the right log.")
    row = LOG_CLOCK.rows(1, start_utc=utc_text(first.start_utc_s), method=method)
    if found:
        row["offset_s"], row["offset_std_s"] = found.seconds, found.std_s
    return Verdict(offset_s, row, warnings)


def _doubts(links: Rows, own: Rows, log: Log, track: Track, given_s: float) -> list[str]:
    """Warnings about an offset that the user gave, or left at zero."""
    found = log_clock.better_than_zero(links, log)
    if not found:
        advice = "Check that it is the right log. If its clock is off, give --clock-offset auto."
        return _position_warnings(own, log, track, 0.0, advice)
    total_s = given_s + found.seconds
    advice = f"Give --clock-offset auto, or --clock-offset {total_s:.2f}."
    if abs(total_s) > SEARCHED_S:
        advice = f"Give --clock-offset {total_s:.2f}; --clock-offset auto does not search so far."
    return [
        f"By the CFO, the clock of {track.path.name} is {abs(total_s):.2f} +- {found.std_s:.2f} s"
        f" {'ahead of' if total_s > 0 else 'behind'} the capture's. The offset in use is"
        f" {given_s:g} s, which misplaces every measurement. {advice}"
    ]


def _position_warnings(
    own: Rows, log: Log, track: Track, offset_s: float, advice: str
) -> list[str]:
    if not len(own):
        return []
    if _moves(own):
        apart_m, allowed_m = log_clock.distance_m(own, log, offset_s), SAME_POSITION_M
    else:
        reach_m = log.trajectory.position_m - local_metres(log.frame, own[:1])
        apart_m, allowed_m = np.hypot(*reach_m.T[:2]).min(), SAME_FIELD_M
    if not apart_m > allowed_m:
        return []
    return [f"{track.path.name} lies {apart_m:.0f} m from the capture's own positions. {advice}"]


def _moves(fixes: Rows) -> bool:
    """Whether they are fixes, and not one position that stands for the whole flight."""
    return len(np.unique(fixes[["latitude", "longitude"]])) > 1


def _joined(flight: Sequence[Recording]) -> tuple[Rows, Rows]:
    """Links and fixes on the first one's clock. A cell is known by its PCI and carrier."""
    links = np.concatenate([recording.links for recording in flight])
    fixes = np.concatenate([recording.fixes for recording in flight])
    later_s = np.array([recording.start_utc_s - flight[0].start_utc_s for recording in flight])
    source = np.repeat(np.arange(len(flight)), [len(recording.links) for recording in flight])
    links["time_s"] += later_s[source]
    fixes["time_s"] += later_s.repeat([len(recording.fixes) for recording in flight])
    if len(flight) > 1:
        links["block_start"] = _numbered(source, links["block_start"])
        links["cell"] = _numbered(links["pci"], links["ssb_frequency_hz"])
    kept = np.isin(links["block_start"], _spread_out(np.unique(links["block_start"])))
    return links[kept], _spread_out(fixes)


def _numbered(*keys: np.ndarray) -> np.ndarray:
    return np.unique(np.transpose(keys), axis=0, return_inverse=True)[1].ravel()


def _spread_out(values: np.ndarray) -> np.ndarray:
    return values[:: len(values) // MAX_BLOCKS + 1]


def _log(flight: Sequence[Recording], track: Track, given_s: float) -> Log | None:
    """The part of the track that the search can reach; None if there is none."""
    time_s = track.utc_s - flight[0].start_utc_s - given_s
    end_s = flight[-1].start_utc_s - flight[0].start_utc_s + flight[-1].length_s
    max_gap_s = flight[0].settings.max_gap_s
    reach_s = SEARCHED_S + max_gap_s
    near = (time_s > -reach_s) & (time_s < end_s + reach_s)
    place = dict(zip(PLACE, track.positions[near].T, strict=True))
    fixes = TRACK.rows(int(near.sum()), time_s=time_s[near], **place)
    return Log.of(fixes, max_gap_s) if len(fixes) else None
