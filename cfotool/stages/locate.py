"""The locate stage: along a known track, Doppler shifts and arrival times give the sites."""

from __future__ import annotations

from pathlib import Path

from cfotool.flight.motion.sites import site_rows, site_warnings
from cfotool.flight.motion.survey import Survey
from cfotool.results.map_tables import TRACK
from cfotool.results.motion_tables import SITES
from cfotool.results.store import open_results
from cfotool.settings.loader import Overrides
from cfotool.stages.mapped_file import MappedFile, Written


def locate(source: Path, output: Path, overrides: Overrides) -> Written:
    """Write /sites. The capture is not read."""
    with open_results(source) as results:
        file = MappedFile.of(results, "locate", output, overrides)
        links = file.links()
        if not len(links):
            return file.write_empty(SITES)
        survey = Survey.of(links, results.read(TRACK), file.settings.track.max_gap_s)
        rows = site_rows(survey, file.settings.locate)
        return file.write(SITES, rows, site_warnings(rows))
