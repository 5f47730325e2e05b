"""KML 2.2, on the ground: squares coloured by RSRP, in a folder for each layer."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path
from xml.sax import saxutils

import numpy as np

from cfotool.flight.maps.store import GROUP, Maps
from cfotool.report.exports.features import Feature, feature_groups
from cfotool.report.exports.selection import Selection
from cfotool.report.legend import STATUS_COLOURS, Quantity, quantities
from cfotool.report.outputs import SIGNATURE, replacing
from cfotool.results.store import Results

_SHADES = 32
_OPACITY = "c0"
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def write(results: Results, selection: Selection, target: Path) -> str:
    groups, count = feature_groups(results, selection), 0
    rsrp = quantities(Maps.of(results))["rsrp_db"] if GROUP in results else None
    title = f"{results.path.name}: {selection.title()}"
    with replacing(target) as draft, draft.open("w", encoding="utf-8") as file:
        file.write(f'<?xml version="1.0" encoding="UTF-8"?>\n<!-- {SIGNATURE} -->\n')
        file.write(
            f'<kml xmlns="http://www.opengis.net/kml/2.2"><Document><name>{_text(title)}</name>\n'
        )
        file.writelines(_styles(rsrp) if rsrp else ())
        for name, features in groups.items():
            file.write(f"<Folder><name>{_text(name)}</name>\n")
            for feature in features:
                file.write(_placemark(feature, rsrp))
                count += 1
            file.write("</Folder>\n")
        file.write("</Document></kml>\n")
    return f"{count:,} placemarks for {selection.title()}"


def _text(value: object) -> str:
    """Viewers render text as HTML once it is parsed, so angle brackets are replaced outright."""
    plain = _NOT_XML.sub("\ufffd", str(value)).replace("<", "\u2039").replace(">", "\u203a")
    return saxutils.escape(plain)


def _styles(rsrp: Quantity) -> Iterator[str]:
    yield (
        f"<description>RSRP from {rsrp.low:g} (violet) to {rsrp.high:g} {rsrp.units} (yellow). "
        "Grey: not heard. Blank: not flown.</description>\n"
    )
    colours = {f"shade-{k}": colour for k, colour in enumerate(rsrp.ramp(_SHADES))}
    colours |= {status.label.replace(" ", "-"): own for status, own in STATUS_COLOURS.items()}
    for name, rgb in colours.items():
        colour = f"<color>{_OPACITY}{rgb[5:7]}{rgb[3:5]}{rgb[1:3]}</color>"
        yield (
            f'<Style id="{name}"><IconStyle>{colour}</IconStyle>'
            f"<PolyStyle>{colour}<outline>0</outline></PolyStyle></Style>\n"
        )


def _placemark(feature: Feature, rsrp: Quantity | None) -> str:
    values = {name: value for name, value in feature.properties.items() if value is not None}
    level_db = values.get("rsrp_db", values.get("best_rsrp_db"))
    head = ""
    if rsrp and level_db is not None:
        shade = round(float(rsrp.shares(np.array(level_db))) * (_SHADES - 1))
        head = f"<styleUrl>#shade-{shade}</styleUrl>"
    elif feature.geometry == "Polygon":
        head = f"<styleUrl>#{values['status'].replace(' ', '-')}</styleUrl>"
    elif "kind" in values:
        name = f"PCI {values['pci']} {values['kind']}" if "pci" in values else values["kind"]
        head = f"<name>{name}</name>"
    data = "".join(f'<Data name="{k}"><value>{_text(v)}</value></Data>' for k, v in values.items())
    points = " ".join(f"{east:.8f},{north:.8f}" for east, north in feature.coordinates())
    shape = f"<coordinates>{points}</coordinates>"
    if feature.geometry == "Polygon":
        shape = f"<outerBoundaryIs><LinearRing>{shape}</LinearRing></outerBoundaryIs>"
    shape = f"<{feature.geometry}>{shape}</{feature.geometry}>"
    return f"<Placemark>{head}<ExtendedData>{data}</ExtendedData>{shape}</Placemark>\n"
