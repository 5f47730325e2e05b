"""KML 2.2: squares coloured by RSRP, each layer in a folder and at its altitude."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path
from xml.sax import saxutils

import numpy as np

from cfotool.flight.maps.store import GROUP, Maps
from cfotool.flight.track import ELLIPSOID, GROUND, SEA_LEVEL, UNSTATED
from cfotool.report.exports.features import Feature, feature_groups
from cfotool.report.exports.selection import Selection
from cfotool.report.legend import STATUS_COLOURS, Quantity, blend, quantities
from cfotool.report.outputs import SIGNATURE, replacing
from cfotool.results.map_tables import TRACK
from cfotool.results.radio_tables import MEASUREMENTS
from cfotool.results.store import Results

_SHADES = 32
_OPACITY = "c0"
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def write(results: Results, selection: Selection, target: Path) -> str:
    groups, count = feature_groups(results, selection), 0
    rsrp = _scale(results, selection)
    # With --above-takeoff, the squares count from another level than the track and the rows.
    (square_mode, square_remark), (mode, remark) = (
        _altitude_mode(results, selection, name) for name in (GROUP, TRACK.name)
    )
    remark = remark if selection.table not in (None, GROUP) else square_remark
    title = f"{results.path.name}: {selection.title()}"
    description = (
        f"RSRP from {rsrp.low:g} (violet) to {rsrp.high:g} {rsrp.units} (yellow). "
        f"Grey: not heard. Blank: not flown. {remark}"
    )
    with replacing(target) as draft, draft.open("w", encoding="utf-8") as file:
        file.write(f'<?xml version="1.0" encoding="UTF-8"?>\n<!-- {SIGNATURE} -->\n')
        file.write(
            f'<kml xmlns="http://www.opengis.net/kml/2.2"><Document><name>{_text(title)}</name>\n'
            f"<description>{_text(description.strip())}</description>\n"
        )
        file.writelines(_styles(rsrp))
        for name, features in groups.items():
            file.write(f"<Folder><name>{_text(name)}</name>\n")
            for feature in features:
                file.write(
                    _placemark(
                        feature, rsrp, square_mode if feature.geometry == "Polygon" else mode
                    )
                )
                count += 1
            file.write("</Folder>\n")
        file.write("</Document></kml>\n")
    return f"{count:,} placemarks for {selection.title()}. {remark}".rstrip(". ")


def _scale(results: Results, selection: Selection) -> Quantity:
    """Fitted to the levels that are exported."""
    if selection.table in (None, GROUP):
        maps = Maps.of(results)
        grids = (selection.grids(maps, layer) for layer in selection.layers(results, maps))
        levels = [own["rsrp_db" if "rsrp_db" in own else "best_rsrp_db"] for own in grids]
    else:
        chunks = results.chunks(MEASUREMENTS, ("pci", "cell", "beam", "rsrp_db"))
        levels = [rows["rsrp_db"][selection.matches(rows)] for rows in chunks]
    known = np.concatenate([[], *(each[np.isfinite(each)] for each in levels)])
    return quantities(results.header.level_units)["rsrp_db"].fitted(known)


def _altitude_mode(results: Results, selection: Selection, group: str) -> tuple[str | None, str]:
    """KML counts from sea level or from the ground. Returns the nearer, and what it gets wrong."""
    if (
        selection.on_ground
        or group not in results
        or np.isnan(results.file[group]["altitude_m"][:]).all()
    ):
        return None, ""
    reference = results.file[group].attrs.get("altitude_reference", UNSTATED)
    if reference in (SEA_LEVEL, GROUND):
        return "absolute" if reference == SEA_LEVEL else "relativeToGround", ""
    if reference.startswith(ELLIPSOID):
        return "absolute", (
            f"Altitudes are above {ELLIPSOID} and are drawn above sea level, which is up to 100 m "
            "from it. If the map is under the terrain, give --on-ground."
        )
    return "relativeToGround", f"Altitudes are above {reference}, and are drawn above the ground."


def _text(value: object) -> str:
    """Viewers render text as HTML once it is parsed, so angle brackets are replaced outright."""
    plain = _NOT_XML.sub("\ufffd", str(value)).replace("<", "\u2039").replace(">", "\u203a")
    return saxutils.escape(plain)


def _styles(rsrp: Quantity) -> Iterator[str]:
    shades = enumerate(blend(rsrp.ramp, _SHADES))
    colours = {f"shade-{k}": f"#{colour.tobytes().hex()}" for k, colour in shades}
    colours |= {status.label.replace(" ", "-"): own for status, own in STATUS_COLOURS.items()}
    for name, rgb in colours.items():
        colour = f"<color>{_OPACITY}{rgb[5:7]}{rgb[3:5]}{rgb[1:3]}</color>"
        yield (
            f'<Style id="{name}"><IconStyle>{colour}</IconStyle>'
            f"<PolyStyle>{colour}<outline>0</outline></PolyStyle></Style>\n"
        )


def _placemark(feature: Feature, rsrp: Quantity, altitude_mode: str | None) -> str:
    values = {name: value for name, value in feature.properties.items() if value is not None}
    level_db = values.get("rsrp_db", values.get("best_rsrp_db"))
    head = ""
    if level_db is not None:
        head = f"<styleUrl>#shade-{rsrp.shades(np.array(level_db), _SHADES)}</styleUrl>"
    elif feature.geometry == "Polygon":
        head = f"<styleUrl>#{values['status'].replace(' ', '-')}</styleUrl>"
    elif "kind" in values:
        name = f"PCI {values['pci']} {values['kind']}" if "pci" in values else values["kind"]
        head = f"<name>{name}</name>"
    data = "".join(f'<Data name="{k}"><value>{_text(v)}</value></Data>' for k, v in values.items())
    points = [f"{east:.8f},{north:.8f}" for east, north in feature.coordinates()]
    altitudes_m, mode = feature.positions[:, 2], ""
    if altitude_mode and np.isfinite(altitudes_m).all():
        points = [f"{point},{up_m:.2f}" for point, up_m in zip(points, altitudes_m, strict=True)]
        mode = f"<altitudeMode>{altitude_mode}</altitudeMode>"
    shape = f"<coordinates>{' '.join(points)}</coordinates>"
    if feature.geometry == "Polygon":
        shape = f"<outerBoundaryIs><LinearRing>{shape}</LinearRing></outerBoundaryIs>"
    shape = f"<{feature.geometry}>{mode}{shape}</{feature.geometry}>"
    return f"<Placemark>{head}<ExtendedData>{data}</ExtendedData>{shape}</Placemark>\n"
