"""The first step of map: check the log's clock against the capture, or find its offset."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from cfotool.arrays import Rows
from cfotool.flight.logs import read_tracks
from cfotool.flight.placement import start_utc
from cfotool.results.header import stage_settings
from cfotool.results.motion_tables import LOG_CLOCK
from cfotool.results.store import Results, open_results
from cfotool.results.writer import Writer
from cfotool.settings import Settings
from cfotool.settings.flight import TrackSettings
from cfotool.settings.loader import Overrides

if TYPE_CHECKING:  # it brings scipy, which a map with no log need not wait for
    from cfotool.flight.motion.clock_check import Recording

OWN_CLOCK_S = 30.0  # a capture this long may hold a turn; shorter ones are a flight's snapshots
SAME_FLIGHT_S = 600.0  # after a longer pause, the recorder may have been started anew


@dataclass
class LogClocks:
    """The offset to use for each results file, and what is to be said of them."""

    offsets_s: dict[Path, float] = field(default_factory=dict)
    rows: list[Rows] = field(default_factory=list)  # of /log_clock
    warnings: list[str] = field(default_factory=list)

    def offset_s(self, path: Path, settings: TrackSettings) -> float:
        """What the file is to be placed with, in seconds."""
        given = settings.clock_offset_s
        return self.offsets_s.get(path, 0.0 if given == "auto" else given)

    def write(self, writer: Writer) -> None:
        if self.rows:
            writer.append(LOG_CLOCK, LOG_CLOCK.join(self.rows))
        for warning in self.warnings:
            writer.warn(warning)


def check_clocks(sources: Sequence[Path], given: Settings | Overrides) -> LogClocks:
    """Files that have no log, or that cannot be laid beside one, are given no offset."""
    clocks = LogClocks()
    recordings = []
    for path in sources:
        with open_results(path) as results:
            header = results.header
            settings = (
                given if isinstance(given, Settings) else stage_settings(header, "map", given)[0]
            )
            if recording := _recording(results, settings):
                recordings.append(recording)
            elif settings.track.clock_offset_s == "auto" and not (
                header.capture and settings.track.logs
            ):
                clocks.warnings.append(
                    "--clock-offset auto needs a capture's CFO and a log from --track, so it does"
                    " nothing here."
                )
    for flight in _flights(recordings):
        from cfotool.flight.motion.clock_check import judge_clock

        track = flight[0].settings
        verdict = judge_clock(flight, read_tracks(track.logs, track))
        clocks.offsets_s |= {recording.path: verdict.offset_s for recording in flight}
        clocks.rows += [verdict.row] if len(verdict.row) else []
        clocks.warnings += verdict.warnings
    return clocks


def _recording(results: Results, settings: Settings) -> Recording | None:
    logs = settings.track.logs
    if not (results.header.capture and logs and all(log.exists() for log in logs)):
        return None
    from cfotool.flight.motion.clock_check import Recording

    start = start_utc(results, settings)
    return Recording.of(results, settings.track, start.timestamp()) if start else None


def _flights(recordings: Sequence[Recording]) -> list[list[Recording]]:
    """Groups that share one offset: each long capture, and each run of short ones."""
    flights = [[recording] for recording in recordings if recording.length_s >= OWN_CLOCK_S]
    latest: dict[TrackSettings, list[Recording]] = {}
    for recording in sorted(recordings, key=lambda recording: recording.start_utc_s):
        if recording.length_s < OWN_CLOCK_S:
            run = latest.get(recording.settings)
            if not run or recording.start_utc_s - run[-1].start_utc_s > SAME_FLIGHT_S:
                run = latest[recording.settings] = []
                flights.append(run)
            run.append(recording)
    return flights
