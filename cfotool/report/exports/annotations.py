"""A new SigMF metadata file for the capture, with an annotation for each SSB."""

from __future__ import annotations

import json
import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from jsonschema import ValidationError
from sigmf.validate import validate

from cfotool.arrays import Rows
from cfotool.captures import StoredCapture, sigmf_archive, sigmf_pair
from cfotool.captures.formats import Format, format_of
from cfotool.errors import InputError
from cfotool.report.exports.selection import Selection
from cfotool.report.outputs import SIGNATURE, replacing
from cfotool.report.source import original_capture
from cfotool.report.ssb_marks import ssb_marks
from cfotool.results.radio_tables import DETECTIONS, MEASUREMENTS
from cfotool.results.store import Results
from cfotool.settings.capture import CaptureSettings

MAX_ANNOTATIONS = 500_000  # 150 MB of JSON, past what viewers open
_VALIDATED = 100  # of the added annotations, which are all alike: each takes half a millisecond
_CHUNK_ROWS = 4096
_EXTENSION = {"name": "cfotool", "version": "1.0.0", "optional": True}
_FIGURES = ("pci", "beam", "cfo_hz", "rsrp_db", "sinr_db")


def write(results: Results, selection: Selection, target: Path) -> str:
    settings = results.header.settings
    if settings.detect.rat == "ofdm" or selection.table or selection.altitude_m is not None:
        raise InputError(
            "Annotations mark the SSBs of NR or LTE results, and take no --table or --altitude."
        )
    capture = original_capture(results)
    document, first_index, data = _describe(capture, settings.capture)
    table = MEASUREMENTS if MEASUREMENTS in results else DETECTIONS
    added: list[dict[str, Any]] = []
    for rows in results.chunks(table, size=_CHUNK_ROWS):
        added += _annotations(rows[selection.matches(rows)], capture.sample_rate_hz, first_index)
        if len(added) > MAX_ANNOTATIONS:
            raise InputError(
                f"{results.path} has more than {MAX_ANNOTATIONS:,} SSBs, the limit for annotations."
                " Choose some with --pci and --beam."
            )
    header = {"cfotool:generator": SIGNATURE, "core:version": "1.2.0", **document["global"]}
    others = [each for each in header.get("core:extensions") or () if each != _EXTENSION]
    header["core:extensions"] = [*others, _EXTENSION]
    remark = _link(header, data, capture, target)
    kept = [each for each in document.get("annotations") or () if _is_foreign(each)]
    annotations = sorted(kept + added, key=lambda each: each["core:sample_start"])
    whole = {"global": header, "captures": document.get("captures") or []}
    checked = sorted(kept + added[:_VALIDATED], key=lambda each: each["core:sample_start"])
    if fault := _fault(whole | {"annotations": checked}):
        remark += f". Other tools may refuse it, since it keeps a fault of the capture: {fault}"
    with replacing(target) as draft, draft.open("w", encoding="utf-8") as file:
        json.dump(whole | {"annotations": annotations}, file, indent=1)
    return f"{len(added):,} annotations{remark}"


def _fault(document: dict[str, Any]) -> str | None:
    """Where the metadata breaks SigMF's schema."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of extensions that the recorder did not declare
        try:
            validate(document)
        except ValidationError as error:
            return f"{'/'.join(map(str, error.path)) or 'metadata'}: {error.message[:200]}"
    return None


def _describe(
    capture: StoredCapture, settings: CaptureSettings
) -> tuple[dict[str, Any], int, Path | None]:
    """The capture as SigMF, its first sample's index, and its data file if SigMF can name it."""
    kind = format_of(capture.path)
    datatype = capture.coding.name
    if capture.coding.dtype.itemsize > 1 and not datatype.endswith("_be"):
        datatype += "_le"
    used: dict[str, Any] = {"core:datatype": datatype, "core:sample_rate": capture.sample_rate_hz}
    layout = capture.plain_layout()
    header_bytes, antennas = layout or (0, settings.antennas or 1)
    if antennas > 1:
        used["core:num_channels"] = antennas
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
    if header_bytes:
        segments[0]["core:header_bytes"] = header_bytes
    document = {"global": used, "captures": segments}
    return document, 0, capture.path if layout else None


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


def _annotations(rows: Rows, rate_hz: float, first_index: int) -> list[dict[str, Any]]:
    figures = [name for name in _FIGURES if name in (rows.dtype.names or ())]
    values = rows[figures].tolist()
    centres_hz = np.where(
        np.isnan(rows["ssb_frequency_hz"]), rows["offset_hz"], rows["ssb_frequency_hz"]
    )
    index, marks = ssb_marks(rows, rate_hz)
    found = []
    for row, (sample, count, _, width_hz) in zip(index.tolist(), marks.tolist(), strict=True):
        own = dict(zip(figures, values[row], strict=True))
        found.append(
            {
                "core:sample_start": first_index + max(round(sample), 0),
                "core:sample_count": round(count),
                "core:freq_lower_edge": float(centres_hz[row]) - width_hz / 2,
                "core:freq_upper_edge": float(centres_hz[row]) + width_hz / 2,
                "core:label": f"PCI {own['pci']} beam {own['beam']}",
                "core:generator": "cfotool",
            }
            | {f"cfotool:{name}": round(v, 2) for name, v in own.items() if math.isfinite(v)}
        )
    return found
