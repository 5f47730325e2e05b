"""Finding the samples, and the facts about them, among a file's named arrays."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

from cfotool.captures.coding import real_valued
from cfotool.captures.source import CHANNEL_LIMIT, Recording, Source
from cfotool.captures.timeline import UTC_RANGE_S, Mark, parse_time_ns
from cfotool.errors import InputError
from cfotool.settings.capture import CaptureSettings
from cfotool.text import plain_name

Fact = float | str

RIVAL_RATIO = 10  # an array this much shorter than the longest is taken for something else
FACT_LIMIT_BYTES = 256

# By `plain_name`, the preferred first. Each may also begin with "core" or end in its unit.
_RATE_NAMES = ("samplerate", "samplingrate", "samprate", "samplingfrequency", "rxrate", "fs", "sr")
_FREQUENCY_NAMES = (
    *("centerfrequency", "centrefrequency", "centerfreq", "centrefreq", "rxfreq", "fc"),
    *("inputcenter", "carrierfrequency", "frequency", "freq"),
)
_ANTENNA_NAME = re.compile(r"((?:.*[/_])?(?:Y|(?i:ch|chan|channel|ant|antenna))_?)\d{1,2}")
_TIME_NAMES = ("startutc", "datetime", "starttime", "timestamp")
_HERTZ = {"": 1.0, "hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "sps": 1.0, "msps": 1e6}


@dataclass(frozen=True)
class Layout:
    """Which axis of an array is which. Any other has length 1."""

    shape: tuple[int, ...]
    time_axis: int
    pair_axis: int | None  # holds I and Q, in a real array

    @property
    def n_samples(self) -> int:
        return self.shape[self.time_axis]

    @property
    def n_channels(self) -> int:
        return math.prod(self.shape) // self.n_samples // (1 if self.pair_axis is None else 2)


def _layout(shape: tuple[int, ...], is_complex: bool) -> Layout | None:
    """How an array holds samples, if it can: time runs along its longest axis."""
    if not shape or min(shape) < 1 or max(shape) < 2:
        return None
    time_axis = shape.index(max(shape))
    others = [axis for axis, length in enumerate(shape) if length > 1 and axis != time_axis]
    pair_axis = None
    if not is_complex:
        if not others or shape[others[-1]] != 2:
            return None
        pair_axis = others.pop()
    layout = Layout(shape, time_axis, pair_axis)
    return layout if len(others) <= 1 and layout.n_channels <= CHANNEL_LIMIT else None


def choose(
    path: Path, arrays: Mapping[str, tuple[tuple[int, ...], bool]], wanted: str | None
) -> tuple[list[str], Layout]:
    """The array that was asked for, or else the one that is the recording, or one an antenna.

    `arrays` gives each numeric array's shape, and whether it is complex.
    """
    usable = {name: layout for name, form in arrays.items() if (layout := _layout(*form))}
    how = "Choose one with --set capture.dataset=NAME."
    if wanted is not None:
        name = wanted.strip("/")
        if name in usable:
            return [name], usable[name]
        if usable:
            raise InputError(
                f"{path} has no I and Q in {wanted!r}, but in {_listed(usable)}. {how}"
            )
    if not arrays:
        raise InputError(f"{path} holds no array of samples. Check that it is a recording.")
    lengths = {name: max(shape, default=1) for name, (shape, _) in arrays.items()}
    longest = max(lengths, key=lengths.__getitem__)
    rivals = [name for name in usable if lengths[name] * RIVAL_RATIO > lengths[longest]]
    shape, is_complex = arrays[longest]
    if not rivals and is_complex:
        raise InputError(
            f"{path}: {longest!r} has shape {shape}, not that of samples from up to "
            f"{CHANNEL_LIMIT} antennas. Save it as a vector."
        )
    if not rivals:
        raise real_valued(path, f"{longest!r} has shape {shape}, and is neither complex nor N x 2")
    if len(rivals) > 1 and not _are_antennas({name: usable[name] for name in rivals}):
        raise InputError(f"{path} holds several arrays of samples: {_listed(rivals)}. {how}")
    return sorted(rivals, key=lambda name: (len(name), name)), usable[rivals[0]]


def _are_antennas(arrays: Mapping[str, Layout]) -> bool:
    """Whether arrays of one shape are numbered like Keysight's Y1 and Y2, or like ch0 and ch1."""
    stems = {found[1] if (found := _ANTENNA_NAME.fullmatch(name)) else None for name in arrays}
    layout, *others = set(arrays.values())
    is_few = len(arrays) * layout.n_channels <= CHANNEL_LIMIT
    return len(stems) == 1 and None not in stems and not others and is_few


def describe(
    path: Path,
    container: str,
    source: Source,
    facts: Iterable[tuple[str, Fact]],
    settings: CaptureSettings,
) -> Recording:
    """A recording with what the named scalars say of it. Of equal names, the first counts."""
    named: dict[str, Fact] = {}
    for name, value in facts:
        named.setdefault(plain_name(name).removeprefix("core"), value)
    warnings = []
    if settings.format or settings.header_bytes:
        warnings.append(f"--format and --header-bytes are ignored: {container} states its types.")
    rate_hz = settings.sample_rate_hz or _hertz(path, named, _RATE_NAMES, "--sample-rate")
    if not rate_hz and isinstance(period_s := named.get("xdelta"), float) and period_s > 0:
        rate_hz = round(1 / period_s, 3)  # Keysight's and Tektronix's sample period
    frequency_hz = settings.center_frequency_hz
    if frequency_hz is None:
        frequency_hz = _hertz(path, named, _FREQUENCY_NAMES, "--center-frequency")
    mark = Mark(0, _time_ns(named), None, frequency_hz, _position(named))
    return Recording(container, source, rate_hz, [mark], warnings)


def _listed(names: Iterable[str]) -> str:
    return ", ".join(repr(name) for name in list(names)[:10])


def _hertz(path: Path, named: dict[str, Fact], names: tuple[str, ...], option: str) -> float | None:
    for name in names:
        for unit, factor in _HERTZ.items():
            if (value := named.get(name + unit)) is None:
                continue
            try:
                return float(value) * factor
            except ValueError:
                raise InputError(
                    f"{path} gives {name + unit} as {value!r}, not as a number. Give {option}."
                ) from None
    return None


def _time_ns(named: dict[str, Fact]) -> int | None:
    for name in _TIME_NAMES:
        value = named.get(name)
        if isinstance(value, str) and (time_ns := parse_time_ns(value)):
            return time_ns
        if isinstance(value, float) and UTC_RANGE_S[0] <= value < UTC_RANGE_S[1]:
            return round(value * 1e6) * 1000
    return None


def _position(named: dict[str, Fact]) -> tuple[float, float, float] | None:
    north, east = named.get("latitude", named.get("lat")), named.get("longitude", named.get("lon"))
    up = named.get("altitudem", named.get("altitude"))
    if not (isinstance(north, float) and isinstance(east, float)):
        return None
    if not (abs(north) <= 90 and abs(east) <= 180) or north == east == 0:
        return None
    return north, east, up if isinstance(up, float) else math.nan
