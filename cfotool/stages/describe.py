"""What `cfotool info` says of a capture, a results file or a track, as JSON can hold it."""

from __future__ import annotations

import math
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from cfotool.arrays import Rows
from cfotool.captures import StoredCapture, find_captures, main_file, open_capture
from cfotool.captures.faults import sample_warnings
from cfotool.captures.health import inspect
from cfotool.flight.logs import is_log, read_track
from cfotool.results.capture_tables import POSITION_FIXES, SEGMENTS
from cfotool.results.health_table import HEALTH, health_totals
from cfotool.results.map_tables import SOURCES
from cfotool.results.radio_tables import GAPS
from cfotool.results.store import Results, is_results, open_results
from cfotool.results.summary import signals
from cfotool.settings import Settings

# A longer capture is judged by this many evenly spread excerpts, so that `info` answers at once.
EXCERPTS, EXCERPT_SAMPLES = 32, 2**18


def describe(path: Path, settings: Settings) -> dict[str, Any]:
    """Facts by name. "kind" is "capture", "results" or "track"."""
    if path.is_file() and main_file(path) == path:
        if is_results(path):
            with open_results(path) as results:
                return _of_results(results)
        if is_log(path, settings.track):
            return _of_track(path, settings)
    if path.is_dir() and not find_captures(path):
        return _of_track(path, settings)
    return _of_capture(open_capture(path, settings.capture))


def _of_track(path: Path, settings: Settings) -> dict[str, Any]:
    return {"kind": "track", "path": str(path), **read_track(path, settings.track).describe()}


def _of_capture(capture: StoredCapture) -> dict[str, Any]:
    step = max(math.ceil(capture.n_samples / EXCERPTS), EXCERPT_SAMPLES)
    parts, energy = [], np.zeros(capture.n_channels)
    for start in range(0, capture.n_samples, step):
        stop = min(start + EXCERPT_SAMPLES, capture.n_samples)
        segment = next(segment for segment in capture.segments if start < segment.stop)
        parts.append(inspect(capture, segment, start, stop))
        energy += np.square(capture.read(start, stop - start).view(np.float32)).sum(1, np.float64)
    health, last = HEALTH.join(parts), capture.segments[-1]
    powers = (energy / health["n_samples"].sum()).tolist()
    fixes = capture.position_fixes
    return {
        "kind": "capture",
        "path": str(capture.path),
        "format": capture.container,
        "sample_format": capture.coding.name,
        "sample_rate_hz": capture.sample_rate_hz,
        "center_frequency_hz": capture.segments[0].center_frequency_hz,
        "n_samples": capture.n_samples,
        "n_channels": capture.n_channels,
        "start_utc": _utc_text(capture.start_utc),
        "duration_s": last.time_s + (last.stop - last.start) / capture.sample_rate_hz,
        "level_dbfs": [round(10 * math.log10(power), 2) if power else None for power in powers],
        "n_positions": len(fixes),
        "latitude": fixes[0].latitude if fixes else None,
        "longitude": fixes[0].longitude if fixes else None,
        "health": health_totals(health),
        "segments": [
            {column.name: getattr(segment, column.name) for column in SEGMENTS.columns}
            for segment in capture.segments
        ],
        "warnings": [*capture.warnings, *sample_warnings(capture, health)],
    }


def _of_results(results: Results) -> dict[str, Any]:
    header, capture = results.header, results.header.capture
    facts: dict[str, Any] = {
        "kind": "results",
        "path": str(results.path),
        "version": header.version,
        "stages": list(header.stages),
    }
    if capture:
        facts |= {
            "capture": str(capture.path),
            "rat": header.settings.detect.rat,
            "sample_rate_hz": capture.sample_rate_hz,
            "n_samples": capture.n_samples,
            "n_channels": capture.n_channels,
            "start_utc": _utc_text(capture.start_utc),
            "n_positions": results.count(POSITION_FIXES),
            "health": health_totals(results.read(HEALTH)),
            "segments": _records(results.read(SEGMENTS)),
            "gaps": _records(results.read(GAPS)),
        }
    else:
        facts["n_sources"] = results.count(SOURCES)
    if "maps" in results:
        facts |= _of_maps(results)
    return facts | {
        "level_units": header.level_units,
        "cells": signals(results),
        "warnings": [message for _, message in header.warnings],
    }


def _of_maps(results: Results) -> dict[str, Any]:
    from cfotool.flight.maps.store import Maps

    maps = Maps.of(results)
    layers = [maps.layer_name(layer) for layer in range(len(maps.altitudes_m))]
    return {"layers": layers, "altitude_reference": maps.altitude_reference}


def _utc_text(moment: datetime | None) -> str | None:
    return moment.isoformat() if moment else None


def _records(rows: Rows) -> list[dict[str, Any]]:
    return [
        {
            name: value if math.isfinite(value) else None
            for name, value in zip(rows.dtype.names or (), row, strict=True)
        }
        for row in rows.tolist()
    ]
