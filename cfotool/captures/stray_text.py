"""Text that an instrument puts before or after its samples. Read as numbers, it is enormous."""

from __future__ import annotations

import re

import numpy as np

from cfotool.captures.coding import LARGEST_VALUE, Coding
from cfotool.captures.source import Extent
from cfotool.errors import InputError

MIN_CHARACTERS = 24  # a byte of noise is printable 4 times in 10, and so many once in 1e10
MIN_ALPHABET = 8  # the bytes of a constant or a slow ramp may be printable too
FIRST_LOOK_BYTES = 2**12
TEXT_LIMIT_BYTES = 2**24
PRINTABLE_SHARE = 0.75  # small samples with an offset pass this on the far side of "text" too
MIN_ABSURD = 4  # a third of all bit patterns are absurd as floats; fewer are a glitch
MARGIN_VALUES = 256
OUTGROWN = 100.0  # 40 dB

_PRINTABLE = bytes([*b"\t\n\r", *range(0x20, 0x7F)])
_ASCII = rb"[\t\n\r -~]"
# A few other bytes between words are a degree sign or a micro sign, in some encoding.
_NARROW = rb"%b++(?:[\x80-\xff]{1,3}%b{8,}+)*+" % (_ASCII, _ASCII)
_LEADING = re.compile(rb"(?:\xef\xbb\xbf)?(%b)" % _NARROW)
# These match the file's end backwards: padding, perhaps a length or a checksum, then the text.
_TRAILING = [
    re.compile(rb"\0*+.{0,8}?(%b{4}%b)" % (_ASCII, _NARROW), re.DOTALL),
    re.compile(rb"\0*?((?:\0%b)++)" % _ASCII),  # UTF-16
]


def without_trailing_text(
    data: Extent, coding: Coding, n_channels: int, warnings: list[str]
) -> Extent:
    """The whole samples before any text at the end, for which a warning is added."""
    size = max(_text_bytes(data, pattern, backwards=True) for pattern in _TRAILING)
    if size and size == data.size:
        raise InputError(
            f"{data.storage.path} holds text, not samples. Check that it is the right file."
        )
    rest = Extent(data.storage, data.offset, data.size - size)
    other = _absurd_bytes(rest, coding) if coding.dtype.kind == "f" else 0
    if not (size := size + other):
        return data
    # The last sample's bytes may be printable too.
    size += (data.size - size) % (2 * n_channels * coding.dtype.itemsize)
    kind = "text or other data" if other else "text"
    warnings.append(f"The last {size} bytes are {kind}, not samples, and are ignored.")
    return Extent(data.storage, data.offset, data.size - size)


def without_leading_text(data: Extent, sample_bytes: int, warnings: list[str]) -> Extent:
    """The whole samples after any text at the start, for which a warning is added."""
    if (size := _text_bytes(data, _LEADING, backwards=False)) in (0, data.size):
        return data
    size += (data.size - size) % sample_bytes  # the first sample's bytes may be printable too
    warnings.append(
        f"The first {size} bytes are text, not samples, and are skipped. If the header has another "
        "length, give --header-bytes."
    )
    return Extent(data.storage, data.offset + size, data.size - size)


def _text_bytes(data: Extent, pattern: re.Pattern[bytes], backwards: bool) -> int:
    for limit in (FIRST_LOOK_BYTES, TEXT_LIMIT_BYTES):
        count = min(limit, data.size)
        edge = data.read(data.size - count, count)[::-1] if backwards else data.read(0, count)
        if not (found := pattern.match(edge)):
            return 0
        beyond = edge[found.end() : found.end() + 256]
        if len(beyond) == 256 or count == data.size:
            return found.end() if _is_prose(found[1]) and not _is_printable(beyond) else 0
    return 0


def _is_prose(text: bytes) -> bool:
    characters = text.replace(b"\0", b"")
    has_words = re.search(rb"[A-Za-z]{3}", characters) and re.search(rb"[\s<=:,]", characters)
    return (
        bool(has_words)
        and len(characters) >= MIN_CHARACTERS
        and len(set(characters)) >= MIN_ALPHABET
    )


def _is_printable(data: bytes) -> bool:
    filled = data.replace(b"\0", b"")
    return len(filled.translate(None, _PRINTABLE)) < (1 - PRINTABLE_SHARE) * len(filled)


def _absurd_bytes(data: Extent, coding: Coding) -> int:
    """The length of a trailer in any script, or in binary, known by floats that no radio gives."""
    width = coding.dtype.itemsize
    count = data.size // width
    for limit in (FIRST_LOOK_BYTES, TEXT_LIMIT_BYTES):
        first = max(count - limit // width, 0)
        with np.errstate(invalid="ignore"):  # garbage holds signalling NaNs
            sizes = abs(
                np.frombuffer(data.read(first * width, (count - first) * width), coding.dtype)
            )
            absurd = np.flatnonzero(np.isfinite(sizes) & (sizes > LARGEST_VALUE))
        if len(absurd) < MIN_ABSURD:
            return 0
    after_samples = absurd[np.diff(absurd, prepend=0) > 2 * MARGIN_VALUES]
    if not len(after_samples):  # absurd throughout, so the format is wrong
        return 0
    # The trailer begins before its first absurd value, at the first that outgrows the samples.
    start = after_samples[-1] - MARGIN_VALUES
    with np.errstate(invalid="ignore"):
        is_sample = sizes[start:] <= OUTGROWN * sizes[:start][-MARGIN_VALUES:].max()
    return data.size - (first + start + int(is_sample.argmin())) * width
