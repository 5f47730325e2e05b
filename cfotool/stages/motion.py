"""The doppler and locate stages, which read /measurements and never the capture."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cfotool.arrays import Rows
from cfotool.errors import InputError
from cfotool.flight.motion.links import COLUMNS, gather_links
from cfotool.flight.motion.separation import motion_rows, track_warnings
from cfotool.flight.motion.site_list import read_site_list
from cfotool.flight.motion.sites import site_rows, site_warnings
from cfotool.flight.motion.survey import Survey
from cfotool.results.header import stage_settings
from cfotool.results.map_tables import SOURCES, TRACK
from cfotool.results.motion_tables import MOTION, SITES
from cfotool.results.radio_tables import MEASUREMENTS
from cfotool.results.store import Results, open_results
from cfotool.results.table import Table
from cfotool.results.writer import check_output, write_results
from cfotool.settings import Settings
from cfotool.settings.loader import Overrides


@dataclass(frozen=True)
class Written:
    rows: Rows
    warnings: tuple[str, ...]


def doppler(source: Path, output: Path, overrides: Overrides) -> Written:
    """Write /motion."""
    with open_results(source) as results:
        settings, late = _prepare(results, "doppler", output, overrides)
        if settings.doppler.sites is None:
            raise InputError(
                f"{source} needs a site list: give --sites, a CSV of pci, latitude, longitude and"
                " altitude. Where the sites are not known, `cfotool locate` estimates them."
            )
        sites = read_site_list(settings.doppler.sites)
        links, survey = _read_links(results, settings)
        rows, warnings = MOTION.rows(), [_nothing_heard(source)]
        if survey:
            rows, warnings = motion_rows(links, survey, sites, settings.doppler)
            reference = results.file[TRACK.name].attrs["altitude_reference"]
            warnings += [*sites.reference_warnings(reference), *track_warnings(rows)]
        _write(results, "doppler", settings, output, MOTION, rows, warnings)
    return Written(rows, (*late, *warnings))


def locate(source: Path, output: Path, overrides: Overrides) -> Written:
    """Write /sites."""
    with open_results(source) as results:
        settings, late = _prepare(results, "locate", output, overrides)
        survey = _read_links(results, settings)[1]
        rows, warnings = SITES.rows(), [_nothing_heard(source)]
        if survey:
            rows = site_rows(survey, settings.locate)
            warnings = site_warnings(rows)
        _write(results, "locate", settings, output, SITES, rows, warnings)
    return Written(rows, (*late, *warnings))


def _prepare(
    results: Results, stage: str, output: Path, overrides: Overrides
) -> tuple[Settings, list[str]]:
    if results.header.settings.detect.rat == "ofdm":
        raise InputError(
            f"{results.path} holds plain OFDM, which has no cells: {stage} has no meaning for it."
        )
    results.require("map")
    check_output(output)
    return stage_settings(results.header, stage, overrides)


def _read_links(results: Results, settings: Settings) -> tuple[Rows, Survey | None]:
    """All links, and the survey of those that have a position; None if nothing was heard."""
    sources = results.read(SOURCES)
    if capture := results.header.capture:
        sources = SOURCES.rows(1, start=0, sample_rate_hz=capture.sample_rate_hz)
    links = gather_links(results.chunks(MEASUREMENTS, COLUMNS), sources)
    if not results.count(MEASUREMENTS):
        return links, None
    if not len(links):
        raise InputError(
            f"{results.path} has no carrier frequencies, so a CFO cannot be turned into a speed."
            " Run the capture again with --center-frequency."
        )
    if np.isnan(links["latitude"] + links["longitude"]).all():
        raise InputError(
            f"{results.path} has no positions. Run `cfotool map {results.path} --track LOG` first."
        )
    return links, Survey.of(links, results.read(TRACK), settings.track.max_gap_s)


def _nothing_heard(source: Path) -> str:
    return f"{source.name} holds no measurement, so the table is empty."


def _write(
    results: Results,
    stage: str,
    settings: Settings,
    output: Path,
    table: Table,
    rows: Rows,
    warnings: Sequence[str],
) -> None:
    with write_results(output, results.header.after(stage, settings), source=results) as writer:
        writer.append(table, rows)
        for warning in warnings:
            writer.warn(warning)
