"""Rohde & Schwarz's .iq.tar: an XML file of parameters, and the samples in volts."""

from __future__ import annotations

import math
from pathlib import Path, PurePosixPath
from xml.etree import ElementTree

import numpy as np

from cfotool.captures.archives import Members, members_of
from cfotool.captures.coding import Coding, Components, real_valued
from cfotool.captures.sigmf_meta import METADATA_LIMIT_BYTES
from cfotool.captures.source import CHANNEL_LIMIT, Extent, Interleaved, Recording, Source
from cfotool.captures.variables import describe
from cfotool.errors import InputError
from cfotool.settings.capture import CaptureSettings
from cfotool.text import decode, parse_xml

_TYPES = {"int8": "i1", "int16": "<i2", "int32": "<i4", "float32": "<f4", "float64": "<f8"}


class Polar:
    """Samples that are stored as a magnitude and a phase in radians."""

    def __init__(self, source: Source) -> None:
        self._source, self.coding = source, source.coding
        self.n_samples, self.n_channels = source.n_samples, source.n_channels

    def read(self, start: int, count: int) -> Components:
        magnitude, phase = np.moveaxis(self._source.read(start, count), -1, 0)
        return np.stack([magnitude * np.cos(phase), magnitude * np.sin(phase)], axis=-1)


def read(path: Path, settings: CaptureSettings) -> Recording:
    members = members_of(path)
    root = _parameters(path, members)

    def text(tag: str) -> str:
        return (root.findtext(f".//{{*}}{tag}") or "").strip()

    def number(tag: str, default: float) -> float:
        try:
            if math.isfinite(value := float(text(tag) or default)) and value >= 0:
                return value
        except ValueError:
            pass
        raise InputError(f"{path} gives {tag} as {text(tag)!r}, not as a number. Export it again.")

    form, kind = text("Format").lower(), text("DataType").lower()
    if form == "real":
        raise real_valued(path, "its Format is real")
    n_channels = int(number("NumberOfChannels", 1))
    is_known = form == "complex" or (form == "polar" and kind.startswith("float"))
    if not (is_known and kind in _TYPES and 1 <= n_channels <= CHANNEL_LIMIT):
        raise InputError(
            f"{path} holds {n_channels} channel(s) of {form!r} {kind!r}, which cfotool does not "
            "know. Export it as complex float32."
        )
    coding = Coding(np.dtype(_TYPES[kind]), 1 / (number("ScalingFactor", 1) or 1))
    data = _samples(path, members, text("DataFilename"))
    sample_bytes = 2 * n_channels * coding.dtype.itemsize
    size = int(number("Samples", 0)) * sample_bytes or data.size
    if size > data.size:
        raise InputError(f"{path} holds fewer samples than it states. Copy it again.")
    source = Interleaved(data.storage, coding, [(data.offset, size)], n_channels)
    # DateTime is left out: it is when the file was made, by the instrument's local clock.
    stated = {"sample_rate": number("Clock", 0), "center_frequency": number("CenterFrequency", 0)}
    facts = [(name, value) for name, value in stated.items() if value]
    return describe(
        path, "R&S iq-tar", Polar(source) if form == "polar" else source, facts, settings
    )


def _parameters(path: Path, members: Members) -> ElementTree.Element:
    for name, file in members.items():
        if name.suffix.lower() == ".xml" and not name.name.startswith("._"):
            root = parse_xml(decode(file.read(0, METADATA_LIMIT_BYTES), path), path)
            if root.tag.endswith("RS_IQ_TAR_FileFormat"):
                return root
    raise InputError(f"{path} holds no iq-tar XML file. Unpack it and name the recording.")


def _samples(path: Path, members: Members, wanted: str) -> Extent:
    for name, file in members.items():
        if name.name == PurePosixPath(wanted).name:
            return file
    raise InputError(f"{path} describes {wanted!r}, but does not hold it. Export it again.")
