"""A new SigMF metadata file for the capture, with an annotation for each SSB."""

from __future__ import annotations

import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from cfotool.arrays import Rows
from cfotool.captures import (
    StoredCapture,
    capture_identity,
    open_capture,
    sigmf_archive,
    sigmf_pair,
)
from cfotool.captures.formats import Format, format_of
from cfotool.errors import InputError
from cfotool.report.exports.selection import Selection
from cfotool.report.outputs import SIGNATURE, replacing
from cfotool.results.radio_tables import DETECTIONS, MEASUREMENTS
from cfotool.results.store import Results
from cfotool.settings.capture import CaptureSettings

MAX_ANNOTATIONS = 500_000  # 150 MB of JSON, past what viewers open
# Symbols and subcarriers, from the PSS on (TS 38.211 7.4.3.1; TS 36.211 6.11.1.2).
_EXTENTS = {"nr": (4, 240), "lte": (1, 72)}
_SYMBOL = 1 + 144 / 2048  # with its normal prefix, in useful symbols
_EXTENSION = {"name": "cfotool", "version": "1.0.0", "optional": True}
_FIGURES = ("pci", "beam", "cfo_hz", "rsrp_db", "sinr_db")


def write(results: Results, selection: Selection, target: Path) -> str:
    settings = results.header.settings
    if settings.detect.rat not in _EXTENTS or selection.table:
        raise InputError("Annotations mark the SSBs of NR or LTE results, and take no --table.")
    capture = _capture(results)
    document, first_index, data = _describe(capture, settings.capture)
    table = MEASUREMENTS if MEASUREMENTS in results else DETECTIONS
    added: list[dict[str, Any]] = []
    for rows in selection.chunks(results, table.name):
        added += _annotations(rows, capture.sample_rate_hz, first_index, settings.detect.rat)
        if len(added) > MAX_ANNOTATIONS:
            raise InputError(
                f"{results.path} has more than {MAX_ANNOTATIONS:,} SSBs, the limit for annotations."
                " Choose some with --pci and --beam."
            )
    header = {"cfotool:generator": SIGNATURE, **document["global"]}
    others = [each for each in header.get("core:extensions") or () if each != _EXTENSION]
    header["core:extensions"] = [*others, _EXTENSION]
    remark = _link(header, data, capture, target)
    kept = [each for each in document.get("annotations") or () if _is_foreign(each)]
    annotations = sorted(kept + added, key=lambda each: each["core:sample_start"])
    whole = {"global": header, "captures": document.get("captures") or []}
    with replacing(target) as draft, draft.open("w", encoding="utf-8") as file:
        json.dump(whole | {"annotations": annotations}, file, indent=1)
    return f"{len(added):,} annotations{remark}"


def _capture(results: Results) -> StoredCapture:
    if (record := results.header.capture) is None:
        raise InputError(f"{results.path} has no single capture. Export from the files it merges.")
    capture = open_capture(record.path, results.header.settings.capture)
    if capture_identity(record.path) != record.fingerprint:
        raise InputError(f"{record.path} has changed since {results.path} was made. Run it again.")
    return capture


def _describe(
    capture: StoredCapture, settings: CaptureSettings
) -> tuple[dict[str, Any], int, Path | None]:
    """The capture as SigMF, its first sample's index, and its data file if SigMF can name it."""
    kind = format_of(capture.path)
    datatype = capture.coding.name
    if capture.coding.dtype.itemsize > 1 and not datatype.endswith("_be"):
        datatype += "_le"
    used = {"core:datatype": datatype, "core:sample_rate": capture.sample_rate_hz}
    if kind in (Format.SIGMF, Format.SIGMF_ARCHIVE):
        if kind is Format.SIGMF:
            metadata = sigmf_pair.read_metadata(capture.path)
            data = sigmf_pair.data_file(capture.path, metadata)
        else:
            metadata, data = sigmf_archive.unpack(capture.path, settings)[0], None
        document = metadata.document | {"global": metadata.document["global"] | used}
        if settings.center_frequency_hz:
            tuned = {"core:frequency": settings.center_frequency_hz}
            stated = document.get("captures") or [{"core:sample_start": metadata.first_index}]
            document["captures"] = [each | tuned for each in stated]
        return document, metadata.first_index, data
    segments: list[dict[str, Any]] = [
        {"core:sample_start": each.start}
        | ({"core:frequency": each.center_frequency_hz} if each.center_frequency_hz else {})
        for each in capture.segments
    ]
    if kind is Format.RAW and settings.header_bytes:
        segments[0]["core:header_bytes"] = settings.header_bytes
    document = {"global": {"core:version": "1.2.0", **used}, "captures": segments}
    return document, 0, capture.path if kind is Format.RAW else None


def _link(header: dict[str, Any], data: Path | None, capture: StoredCapture, target: Path) -> str:
    """Name the data if it lies beside the target, as SigMF demands. Returns a remark if not."""
    if data and data.parent.resolve() == target.parent.resolve():
        if target.stem in (data.stem, data.name):
            raise InputError(
                f"{target} would be taken for the metadata of {capture.path.name} itself. "
                f"Choose another name, such as {data.stem}-ssbs.sigmf-meta."
            )
        header["core:dataset"] = data.name
        return ""
    header.pop("core:dataset", None)
    header["core:metadata_only"] = True
    return ", without samples" + (f". To view both, write it beside {data}" if data else "")


def _is_foreign(annotation: object) -> bool:
    """Whether it is an annotation, and not one of an earlier export."""
    if not isinstance(annotation, dict) or "cfotool:pci" in annotation:
        return False
    return isinstance(annotation.get("core:sample_start"), int | float)


def _annotations(rows: Rows, rate_hz: float, first_index: int, rat: str) -> list[dict[str, Any]]:
    symbols, subcarriers = _EXTENTS[rat]
    found = []
    for values in rows.tolist():
        row = dict(zip(rows.dtype.names or (), values, strict=True))
        centre_hz = row[
            "ssb_frequency_hz" if math.isfinite(row["ssb_frequency_hz"]) else "offset_hz"
        ]
        half_hz = subcarriers * row["scs_hz"] / 2
        shared = {
            "core:sample_count": round(symbols * _SYMBOL * rate_hz / row["scs_hz"]),
            "core:freq_lower_edge": centre_hz - half_hz,
            "core:freq_upper_edge": centre_hz + half_hz,
            "core:label": f"PCI {row['pci']} beam {row['beam']}",
            "core:generator": "cfotool",
        }
        known = (name for name in _FIGURES if math.isfinite(row.get(name, math.nan)))
        shared |= {f"cfotool:{name}": round(row[name], 2) for name in known}
        drift = np.nan_to_num(row.get("drift_ppm", 0.0)) * 1e-6
        period = np.nan_to_num(row["period_s"]) * rate_hz * (1 + drift)
        for repeat in range(row.get("n_ssb", 1)):
            start = max(round(row["sample"] + repeat * period), 0)
            found.append({"core:sample_start": first_index + start, **shared})
    return found
