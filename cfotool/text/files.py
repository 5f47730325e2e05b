"""Text files in any usual encoding."""

from __future__ import annotations

import codecs
import re
from pathlib import Path
from typing import TYPE_CHECKING

from cfotool.errors import InputError

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element

_BYTE_ORDER_MARKS = (  # UTF-32's begins with UTF-16's, so it comes first
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)


def encoding_of(head: bytes) -> tuple[str, int]:
    """The encoding that a file's first bytes show, else UTF-8, and the length of its mark."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding, len(mark)
    even, odd = head[0:64:2], head[1:64:2]
    if odd and all(even) and odd.count(0) > len(odd) // 2:
        return "utf-16-le", 0
    if odd and all(odd) and even.count(0) > len(even) // 2:
        return "utf-16-be", 0
    return "utf-8", 0


def decode(data: bytes, name: object) -> str:
    """Text with "\\n" for every line end. What is not Unicode is taken as Windows-1252."""
    encoding, mark_bytes = encoding_of(data)
    try:
        text = data[mark_bytes:].decode(encoding)
    except UnicodeDecodeError:
        fallback = "cp1252" if encoding == "utf-8" else encoding
        text = data[mark_bytes:].decode(fallback, errors="replace")
    text = text.rstrip("\0\x1a")  # a logger's padding, and DOS's end of file
    if "\0" in text:
        raise InputError(f"{name} is not a text file. Check the path, or save it as UTF-8 text.")
    return re.sub("\r\r\n|\r\n?", "\n", text.replace("\ufeff", ""))


def read_text(path: Path, limit_bytes: int) -> str:
    return decode(read_bytes(path, limit_bytes), path)


def read_bytes(path: Path, limit_bytes: int) -> bytes:
    """The whole file, refused at once if it is larger than the limit."""
    try:
        with path.open("rb") as file:
            too_large = path.stat().st_size > limit_bytes
            data = b"" if too_large else file.read(limit_bytes + 1)  # a pipe states no size
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path.") from error
    if too_large or len(data) > limit_bytes:
        raise InputError(
            f"{path} is larger than {limit_bytes / 2**20:g} MiB, the limit for such a file. "
            "Check that it is the right one."
        )
    return data


def parse_xml(text: str, name: object) -> Element:
    """The root of an XML document that declares no entities, which could expand without limit."""
    from xml.etree import ElementTree

    if "<!ENTITY" in text:
        raise InputError(f"{name} declares XML entities, which it has no use for. Remove them.")
    try:
        # The text is decoded already, so its declared encoding no longer holds.
        return ElementTree.fromstring(re.sub(r"\A\s*<\?xml\s[^>]*>", "", text))
    except ElementTree.ParseError as error:
        raise InputError(f"{name} is not valid XML: {error}. Export it again.") from error
