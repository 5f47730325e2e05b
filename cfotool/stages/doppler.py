"""The doppler stage: with known sites, each block's CFOs give the oscillator and the velocity."""

from __future__ import annotations

from pathlib import Path

from cfotool.errors import InputError
from cfotool.flight.motion.separation import motion_rows, track_warnings
from cfotool.flight.motion.site_list import read_site_list
from cfotool.flight.motion.survey import Survey
from cfotool.results.map_tables import TRACK
from cfotool.results.motion_tables import MOTION
from cfotool.results.radio_tables import CELLS
from cfotool.results.store import open_results
from cfotool.settings.loader import Overrides
from cfotool.stages.mapped_file import MappedFile, Written


def doppler(source: Path, output: Path, overrides: Overrides) -> Written:
    """Write /motion. The capture is not read."""
    with open_results(source) as results:
        file = MappedFile.of(results, "doppler", output, overrides)
        settings = file.settings
        if settings.doppler.sites is None:
            raise InputError(
                f"{source} needs a site list: give --sites, a CSV of pci, latitude, longitude and"
                " altitude. Where the sites are not known, `cfotool locate` estimates them."
            )
        sites = read_site_list(settings.doppler.sites)
        links = file.links()
        if not len(links):
            return file.write_empty(MOTION)
        survey = Survey.of(links, results.read(TRACK), settings.track.max_gap_s)
        rows, warnings = motion_rows(links, survey, sites, results.read(CELLS), settings.doppler)
        warnings += sites.reference_warnings(results.file[TRACK.name].attrs["altitude_reference"])
        warnings += track_warnings(rows)
        return file.write(MOTION, rows, warnings)
