"""Results in the formats of other tools, chosen by the output's suffix."""

from __future__ import annotations

from importlib import import_module
from pathlib import Path

from cfotool.errors import InputError
from cfotool.report.exports.selection import Selection
from cfotool.results.store import Results

# Each module has `write(results, selection, target)`, which returns a note on what it wrote.
_MODULES = {
    ".csv": "spreadsheet",
    ".geojson": "geojson",
    ".kml": "kml",
    ".tif": "geotiff",
    ".tiff": "geotiff",
    ".sigmf-meta": "annotations",
}


def export(results: Results, selection: Selection, target: Path) -> str:
    """Write `target`, and say what it holds."""
    if (module := _MODULES.get(target.suffix.lower())) is None:
        raise InputError(f"The name {target} shows no format. End it in {', '.join(_MODULES)}.")
    selection.check(results)
    return import_module(f"{__name__}.{module}").write(results, selection, target)
