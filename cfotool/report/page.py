"""The HTML report: one file that holds its data, style and script, and opens offline."""

from __future__ import annotations

from dataclasses import asdict
from functools import partial
from importlib.resources import files
from pathlib import Path
from string import Template

from cfotool import __version__
from cfotool.errors import InputError
from cfotool.flight.maps.store import GROUP, Maps
from cfotool.progress import Progress, unwatched
from cfotool.report.background import Background, image_data
from cfotool.report.faults import fault_data
from cfotool.report.legend import IDENTITY_COLOURS, OTHER_CELLS
from cfotool.report.map_data import map_data
from cfotool.report.outputs import SIGNATURE, check_replaceable, replacing
from cfotool.report.packing import Data, to_json
from cfotool.report.series import SINR_EDGES_DB, cell_data
from cfotool.report.signals import Signals
from cfotool.results.capture_tables import SEGMENTS
from cfotool.results.map_tables import SOURCES
from cfotool.results.store import Results
from cfotool.results.timeline import time_at

_SCRIPTS = ("data", "plot", "cells", "series", "evidence", "recording")
_SCRIPTS_OF_MAP = ("background", "map-view", "map")
_USUAL_BACKGROUND = Background()


def write_report(
    results: Results,
    target: Path,
    background: Background = _USUAL_BACKGROUND,
    *,
    with_evidence: bool = False,
    progress: Progress = unwatched,
) -> list[str]:
    """Returns warnings about what could not be shown.

    Only `with_evidence` reads samples and channels, which takes seconds.
    """
    check_replaceable(target)
    signals = Signals(results)
    data = _summary(results) | {"cells": cell_data(results, signals), "faults": fault_data(results)}
    warnings = []
    if GROUP in results:
        data["map"] = map_data(results) | _background(results, background)
    elif background.image:
        warnings.append(f"{results.path} has no maps, so {background.image} is not shown.")
    if with_evidence:
        warnings += _add_evidence(data, results, signals, progress)
    assets = files(__package__) / "assets"
    scripts = (*_SCRIPTS, *(_SCRIPTS_OF_MAP if "map" in data else ()), "main")
    page = Template((assets / "page.html").read_text("utf-8")).substitute(
        signature=SIGNATURE,
        tile_origin=background.tiles.origin if background.tiles and "map" in data else "",
        style=(assets / "page.css").read_text("utf-8"),
        script="\n".join((assets / f"{name}.js").read_text("utf-8") for name in scripts),
        data=to_json(data),
    )
    with replacing(target) as draft:
        draft.write_text(page, "utf-8")
    return warnings


def _summary(results: Results) -> Data:
    header, segments = results.header, results.read(SEGMENTS)
    summary = {
        "title": results.path.name,
        "version": __version__,
        "rat": header.settings.detect.rat,
        "stages": header.stages,
        "warnings": [message for _, message in header.warnings],
        "levelUnits": header.level_units,
        "falseAlarmRate": header.settings.detect.false_alarm_rate,
        "beamColours": IDENTITY_COLOURS,
        "otherCellsColour": OTHER_CELLS,
        "sinrLowDb": SINR_EDGES_DB[0],
        "sources": results.count(SOURCES),
    }
    if (capture := header.capture) is None:
        return summary
    centres_hz = {hz for hz in segments["center_frequency_hz"].tolist() if hz > 0}
    return summary | {
        "capture": {
            "name": capture.path.name,
            "rate_hz": capture.sample_rate_hz,
            "length_s": capture.n_samples / capture.sample_rate_hz,
            "antennas": capture.n_channels,
            "segments": len(segments),
            "centres_hz": sorted(centres_hz),
            "start": capture.start_utc and f"{capture.start_utc:%Y-%m-%d %H:%M:%S} UTC",
        }
    }


def _background(results: Results, background: Background) -> Data:
    data: Data = {"tiles": background.tiles and asdict(background.tiles)}
    if background.image:
        data["image"] = image_data(background.image, Maps.of(results).grid)
        data["image"]["attribution"] = background.image_attribution
    return data


def _add_evidence(data: Data, results: Results, signals: Signals, progress: Progress) -> list[str]:
    # These bring scipy and the receivers, which the page that `run` writes does without.
    from cfotool.report.close_ups import close_up_data
    from cfotool.report.evidence import evidence_data
    from cfotool.report.excerpts import choose_excerpts
    from cfotool.report.recording import Samples, recording_data
    from cfotool.report.source import original_capture

    header, capture, warnings = results.header, None, []
    data["hasEvidence"] = True
    if header.capture is None:
        return []
    try:
        capture = original_capture(results)
    except InputError as error:
        data["lacksCapture"] = True
        warnings.append(f"The page lacks the spectrum and the constellations. {error}")
    excerpts = choose_excerpts(results, signals)
    if capture:
        offset_db = header.settings.estimate.calibration_db if header.level_units == "dBm" else 0
        samples = Samples(capture, partial(time_at, results), offset_db or 0.0)
        data["recording"] = recording_data(samples, lambda done, total: progress(done, 2 * total))
        data["recording"]["closeUps"] = close_up_data(samples, signals, excerpts)
    if signals.is_measured:
        found = evidence_data(
            results, capture, excerpts, lambda done, total: progress(total + done, 2 * total)
        )
        for (cell, beam), evidence in found.items():
            data["cells"][cell]["beams"][beam]["evidence"] = evidence
    return warnings
