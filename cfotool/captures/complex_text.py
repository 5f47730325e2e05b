"""Text with samples written as complex numbers: 0.1+0.2i from MATLAB, (0.1+0.2j) from numpy.

Each antenna is a column or, where the lines are long, a line.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from cfotool.arrays import ComplexArray
from cfotool.captures.iq_text import ParsedText, open_text
from cfotool.captures.source import CHANNEL_LIMIT, Extent, Interleaved, Recording, consecutive
from cfotool.errors import InputError
from cfotool.settings.capture import CaptureSettings

BLOCK_CHARACTERS = 2**20

_FIRST_LINE = re.compile(r"^[^A-DF-Za-df-z#%\n]*?\d\*?[ij]\b", re.MULTILINE)
_DECIMAL_COMMA = re.compile(r"\d ?[+-] ?\d+,\d+(?:[eE][+-]?\d+)?[ij]")
_LAST_VALUE = re.compile(r".*[ij][\s,;)\"]", re.DOTALL)
_TIDYING = (  # to Python's own spelling
    (re.compile(r"[#%].*"), ""),
    (re.compile(r"[ \t]*([+-])[ \t]+"), r"\1"),
    (re.compile(r"\+-"), "-"),
    (re.compile(r"\*?[ij]\b"), "j"),
    (re.compile(r"[,;|()\[\]\"'\0\x1a\ufeff]"), " "),
)


def read(path: Path, settings: CaptureSettings) -> Recording:
    scratch, widths, width = ParsedText(path), set(), 0
    for block in _blocks(path):
        # The last line may go on in the next block.
        *ended, unended = [len(line.split()) for line in block.split("\n")]
        if ended:
            widths.update([width + ended[0], *ended[1:]])
        width = unended + (0 if ended else width)
        scratch.add(_parse(path, block).view(float))
    widths = (widths | {width}) - {0}
    n_values, columns = scratch.size // 8, max(widths, default=1)
    if len(widths) != 1 or min(columns, n_values // columns) > CHANNEL_LIMIT:
        raise InputError(
            f"{path} has {n_values} values, in lines of {sorted(widths)[:4]}. "
            "Write one sample a line, with a column for each antenna."
        )
    coding = scratch.coding(settings)
    if columns > CHANNEL_LIMIT:
        source = consecutive(Extent(scratch, 0, scratch.size), coding, n_values // columns)
    else:
        source = Interleaved(scratch, coding, [(0, scratch.size)], columns)
    return Recording("complex text", source)


def _blocks(path: Path) -> Iterator[str]:
    """Whole values from below any title, as Python writes them, with spaces between."""
    with open_text(path) as text:
        block = text.read(BLOCK_CHARACTERS)
        block = block[first.start() if (first := _FIRST_LINE.search(block)) else 0 :]
        has_decimal_comma = bool(_DECIMAL_COMMA.search(block[:4096]))
        while block:
            more = text.read(BLOCK_CHARACTERS)
            whole = _LAST_VALUE.match(block) if more else None
            end = whole.end() if whole else len(block)
            tidy = block[:end].replace(",", ".") if has_decimal_comma else block[:end]
            for pattern, replacement in _TIDYING:
                tidy = pattern.sub(replacement, tidy)
            yield tidy
            block = block[end:] + more


def _parse(path: Path, block: str) -> ComplexArray:
    values = []
    for word in block.split():
        try:
            values.append(complex(word))
        except ValueError:
            raise InputError(
                f"{path}: {word[:60]!r} is not a complex number. Write it like 0.25-0.5i."
            ) from None
    return np.array(values, complex)
