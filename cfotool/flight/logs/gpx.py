"""GPX tracks."""

from __future__ import annotations

import math
import re
from datetime import UTC
from pathlib import Path

from cfotool.errors import InputError
from cfotool.flight.logs.gnss import flat_fix_warnings
from cfotool.flight.track import SEA_LEVEL, Track
from cfotool.text import read_text

LIMIT_BYTES = 64 * 2**20  # ten hours at 10 Hz take 45 MB


def read_gpx(path: Path) -> Track:
    import gpxpy.gpx

    text = read_text(path, LIMIT_BYTES)
    if "<!ENTITY" in text:
        raise InputError(f"{path} declares XML entities, which GPX has no use for. Remove them.")
    try:
        # The text is decoded already, so its declared encoding no longer holds.
        document = gpxpy.parse(re.sub(r"\A\s*<\?xml[^>]*>", "", text))
    except (gpxpy.gpx.GPXException, ValueError) as error:
        raise InputError(f"{path} is not valid GPX: {error}. Export it again.") from error
    points = [point for point in document.walk(only_points=True) if point.type_of_gpx_fix != "none"]
    fixes = [
        (
            point.time.replace(tzinfo=point.time.tzinfo or UTC).timestamp(),
            point.latitude,
            point.longitude,
            math.nan if point.elevation is None else point.elevation,
        )
        for point in points
        if point.time is not None and point.type_of_gpx_fix != "2d"
    ]
    n_flat = sum(point.type_of_gpx_fix == "2d" for point in points)
    return Track.of(path, "GPX", fixes, SEA_LEVEL, flat_fix_warnings(path, n_flat))
