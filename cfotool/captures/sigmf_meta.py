"""SigMF metadata, checked as far as cfotool uses it."""

from __future__ import annotations

import json
from dataclasses import dataclass
from typing import Any

from cfotool.captures.timeline import Mark, Position, parse_time_ns
from cfotool.errors import InputError

METADATA_LIMIT_BYTES = 64 * 2**20  # some 300,000 annotations or segments
NESTING_LIMIT = 64  # the standard's own fields go five deep
LARGEST_NUMBER = 2**64


@dataclass(frozen=True)
class Fields:
    """One JSON object of the metadata, and the file to name in messages."""

    values: dict[str, Any]
    file: str

    def fault(self, key: str, wanted: str) -> InputError:
        shown = json.dumps(self.values[key])[:60]
        return InputError(f"{self.file}: {key} is {shown}, but must be {wanted}. Correct it.")

    def number(self, key: str) -> float | None:
        value = self.values.get(key)
        if value is None:
            return None
        if (number := _as_number(value)) is None:
            raise self.fault(key, "a plain number, such as 30720000")
        return number

    def count(self, key: str) -> int | None:
        number = self.number(key)
        if number is not None and (number < 0 or number != int(number)):
            raise self.fault(key, "a whole number from 0 up")
        return None if number is None else int(number)

    def text(self, key: str) -> str | None:
        value = self.values.get(key)
        if value is not None and not isinstance(value, str):
            raise self.fault(key, "text in quotes")
        return (value or "").strip() or None

    def time_ns(self) -> int | None:
        if (text := self.text("core:datetime")) is None:
            return None
        if (time_ns := parse_time_ns(text)) is None:
            raise self.fault("core:datetime", "written like 2026-05-04T09:30:00.000Z")
        return time_ns

    def position(self) -> Position | None:
        if not (point := self.values.get("core:geolocation")):
            return None
        values = point.get("coordinates") if isinstance(point, dict) else None
        match [_as_number(value) for value in values] if isinstance(values, list) else None:
            case [0, 0, *_]:  # what a receiver reports before its first fix
                return None
            case [int() | float() as east, int() | float() as north, *up] if (
                abs(east) <= 180 and abs(north) <= 90
            ):
                return float(north), float(east), float("nan" if not up or up[0] is None else up[0])
        raise self.fault("core:geolocation", "a GeoJSON point: longitude, latitude, altitude")


@dataclass(frozen=True)
class Metadata:
    document: dict[str, Any]
    header: Fields
    captures: list[Fields]

    @property
    def only_annotates(self) -> bool:
        """Whether it is an export of results, or has no samples: not a recording of its own."""
        values = self.header.values
        return "cfotool:generator" in values or values.get("core:metadata_only") is True

    @property
    def first_index(self) -> int:
        """What the metadata calls the file's first sample.

        Indices include core:offset, but some writers count from the file's start all the same.
        """
        offset = self.header.count("core:offset") or 0
        return offset if all(start >= offset for start in self._stated_starts()) else 0

    def _stated_starts(self) -> list[int]:
        starts = [capture.count("core:sample_start") for capture in self.captures]
        if None in starts[1:]:
            raise InputError(f"{self.header.file}: a segment has no core:sample_start. Add it.")
        return [start or 0 for start in starts]

    def starts(self) -> list[int]:
        """Each segment's first sample in the file."""
        first_index = self.first_index
        return [start - first_index for start in self._stated_starts()]

    def marks(self) -> list[Mark]:
        """The segments. The global position serves where none has its own."""
        has_positions = any(capture.position() for capture in self.captures)
        fallback = None if has_positions else self.header.position()
        starts = self.starts()
        marks = [Mark(min(starts, default=0), None, None, None, fallback)]
        if self.captures and self.captures[0].count("core:global_index") is None:
            marks.append(Mark(starts[0], stream_index=starts[0] + self.first_index))
        for start, capture in zip(starts, self.captures, strict=True):
            index, hz = capture.count("core:global_index"), capture.number("core:frequency")
            marks.append(Mark(start, capture.time_ns(), index, hz, capture.position()))
        return marks


def parse_metadata(text: str, file: str) -> Metadata:
    document = _parse_json(text, file)
    header = document.get("global") if isinstance(document, dict) else None
    if not isinstance(header, dict):
        raise InputError(f'{file} is not SigMF metadata: it has no "global" object. Check it.')
    captures = document.get("captures") or []
    if not isinstance(captures, list) or not all(isinstance(entry, dict) for entry in captures):
        raise InputError(f'{file}: "captures" must be a list of objects. Correct it.')
    return Metadata(document, Fields(header, file), [Fields(entry, file) for entry in captures])


def _as_number(value: Any) -> float | None:
    """Integers stay exact. Numbers in quotes, which some recorders write, count too."""
    if isinstance(value, str):
        try:
            value = int(value) if value.isdecimal() else float(value)
        except ValueError:
            return None
    return value if type(value) in (int, float) and abs(value) < LARGEST_NUMBER else None


def _parse_json(text: str, file: str) -> Any:
    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        values = dict(pairs)
        if len(values) < len(pairs):
            for key, value in pairs:
                if value is not values[key] and value != values[key]:
                    raise InputError(f"{file} gives {key!r} two different values. Remove one.")
        return values

    if not text.strip():
        raise InputError(f"{file} is empty. Restore it, or rename the data and read it as raw.")
    too_deep = InputError(f"{file} is nested more than {NESTING_LIMIT} deep, the limit. Check it.")
    try:
        document = json.loads(text, object_pairs_hook=unique)
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        raise InputError(f"{file} is not valid JSON: {error}. Correct it there.") from error
    level = [document] if isinstance(document, dict | list) else []
    for _ in range(NESTING_LIMIT):
        members = (node.values() if isinstance(node, dict) else node for node in level)
        level = [value for values in members for value in values if type(value) in (dict, list)]
    if level:
        raise too_deep
    return document
