"""GeoJSON (RFC 7946). Altitude is a property, since the format knows only the ellipsoid's."""

from __future__ import annotations

import json
from itertools import chain
from pathlib import Path

from cfotool.report.exports.features import Feature, feature_groups
from cfotool.report.exports.selection import Selection
from cfotool.report.outputs import SIGNATURE, replacing
from cfotool.results.store import Results


def write(results: Results, selection: Selection, target: Path) -> str:
    features, count = chain(*feature_groups(results, selection).values()), 0
    with replacing(target) as draft, draft.open("w", encoding="utf-8") as file:
        file.write(f'{{"type": "FeatureCollection", "generator": "{SIGNATURE}", "features": [')
        for count, feature in enumerate(features, 1):
            file.write((",\n" if count > 1 else "\n") + _encode(feature))
        file.write("\n]}\n")
    return f"{count:,} features for {selection.title()}"


def _encode(feature: Feature) -> str:
    points = feature.coordinates()
    nested = {"Point": points[0], "LineString": points, "Polygon": [points]}
    geometry = {"type": feature.geometry, "coordinates": nested[feature.geometry]}
    return json.dumps({"type": "Feature", "geometry": geometry, "properties": feature.properties})
