"""GeoTIFF (OGC 19-008) in WGS 84 latitude and longitude: one layer, a band for each grid."""

from __future__ import annotations

from pathlib import Path
from xml.sax.saxutils import escape

import numpy as np
import tifffile

from cfotool.errors import InputError
from cfotool.flight.maps.store import GROUP, Maps
from cfotool.report.exports.selection import Selection
from cfotool.report.outputs import SIGNATURE, replacing
from cfotool.results.store import Results

_PIXEL_SCALE, _TIE_POINT, _GEO_KEYS = 33550, 33922, 34735
_GDAL_METADATA, _GDAL_NO_DATA = 42112, 42113
_KEYS = (
    *(1, 1, 0, 3),  # the version, and three keys
    *(1024, 0, 1, 2),  # the model is geographic
    *(1025, 0, 1, 1),  # a pixel is an area
    *(2048, 0, 1, 4326),  # EPSG's code for WGS 84
)


def write(results: Results, selection: Selection, target: Path) -> str:
    if selection.table not in (None, GROUP):
        raise InputError(f"A GeoTIFF holds a map, not /{selection.table}. Leave out --table.")
    maps = Maps.of(results)
    flown = maps.squares_flown()
    layer = max(selection.layers(results, maps), key=lambda each: flown[each])
    grids = selection.grids(maps, layer)
    # GIS tools show the first band.
    names = sorted(grids, key=lambda name: name not in ("rsrp_db", "best_rsrp_db"))
    bands = np.array([grids[name] for name in names], np.float32)
    for band, name in zip(bands, names, strict=True):
        if grids[name].dtype.kind == "i":
            band[band < 0] = np.nan
    grid, title = maps.grid, f"{selection.title()} at {maps.layer_name(layer)}"
    tags = [
        (_PIXEL_SCALE, "d", 3, (grid.step_longitude, grid.step_latitude, 0.0), True),
        (_TIE_POINT, "d", 6, (0.0, 0.0, 0.0, grid.west, grid.north, 0.0), True),
        (_GEO_KEYS, "H", len(_KEYS), _KEYS, True),
        (_GDAL_METADATA, "s", 0, _band_names(maps, names), True),
        (_GDAL_NO_DATA, "s", 0, "nan", True),
    ]
    with replacing(target) as draft:
        tifffile.imwrite(
            draft,
            bands,
            photometric="minisblack",
            planarconfig="separate",
            compression="zlib",
            description=f"{title}. {maps.describe_altitude()}",
            software=SIGNATURE,
            metadata=None,
            extratags=tags,
        )
    return f"{title}, in bands {', '.join(names)}"


def _band_names(maps: Maps, names: list[str]) -> str:
    items = [
        f'<Item name="{role.upper()}" sample="{band}" role="{role}">{escape(text)}</Item>'
        for band, name in enumerate(names)
        for role, text in (("description", name), ("unittype", maps.group[name].attrs["units"]))
        if text
    ]
    return f"<GDALMetadata>{''.join(items)}</GDALMetadata>"
