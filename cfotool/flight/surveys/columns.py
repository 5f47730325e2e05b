"""Which columns of a survey belong together.

A long table has one cell in each row. A wide one has several, each in a *slot* of columns whose
headers differ only in the quantity: "PCI (LTE detected) - 2" and "RSRP (LTE detected) - 2".
"""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from cfotool.errors import InputError

# What names each quantity in a header's words. The first that matches counts.
_QUANTITIES = {
    "rsrp_std": r"rsrp std",
    "rsrp": r"b?rsrp",
    "rsrq": r"b?rsrq",
    "sinr": r"(?:rs|ss)?(?:sinr|snr|cinr)",
    "pci": r"phy(?:s|sical)? (?:layer )?cell ?id(?:entity)?|pcid?|psc|n id cell",
    "earfcn": r"earfcn",
    "gscn": r"gscn",
    "arfcn": r"(?:nr)?arfcn",
    "frequency": r"(?:cent(?:er|re) |carrier )?freq(?:uency)?",
    "beam": r"(?:ssb )?beam(?: index| idx| id)?|ssb (?:index|idx|id)|^ssb$",
    "rat": r"^(?:rat|tech|technology|network tech|network type)$",
}
QUANTITIES = tuple(_QUANTITIES)
_TECHNOLOGIES = {"lte": "lte", "4g": "lte", "eutra": "lte", "nr": "nr", "5g": "nr", "5gnr": "nr"}
_UNITS = {"db", "dbm", "dbfs", "hz", "khz", "mhz", "ghz"}
_SERVING = {"serving", "serv", "pcell", "pscell", "primary", "pcc"}
_FILLERS = {"ss", "ssb", "rs", "crs", "dl", "cell", "of", "the", "value"}
_ALONE = ("pci", "rsrp")  # two candidates for one of these are not guessed between


@dataclass
class Slot:
    """The columns of one cell in a row."""

    rat: str  # nr, lte or empty
    headers: dict[str, str] = field(default_factory=dict)  # by quantity
    pci: int | None = None  # where a header or the user gives it for all rows


def words_of(header: str) -> list[str]:
    """In lower case. "ssRsrp_2 (dBm)" gives ss, rsrp, 2 and dbm."""
    text = re.sub(r"(?i)(?<![a-z])(db(?:m|fs)?|[kmg]?hz|p?s?cell)(?![a-z])", _lower, header)
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).casefold()
    return re.findall(r"(?<!\d)[45]g(?:nr)?(?![a-z])|[^\W\d_]+|\d+", text)


def _lower(found: re.Match[str]) -> str:
    return found[0].lower()


def find_slots(
    path: Path, headers: Sequence[str], named: Mapping[str, str], pci: int | None
) -> tuple[list[Slot], list[str]]:
    """The slots that have a PCI and an RSRP, and the RSRP columns that are left over.

    `named` gives the user's header for a quantity, in which * stands for a slot's tag. `pci` is
    the cell of a slot that names none.
    """
    slots: dict[tuple[str, str], Slot] = {}
    for header in headers:
        if found := _as_named(header, named) or _recognise(header, named):
            quantity, words = found
            rat = next((_TECHNOLOGIES[word] for word in words if word in _TECHNOLOGIES), "")
            ignored = _TECHNOLOGIES.keys() | _UNITS | _SERVING | _FILLERS
            tag = " ".join(word for word in words if word not in ignored)
            slot = slots.setdefault((rat, tag), Slot(rat))
            if quantity in _ALONE and quantity in slot.headers:
                raise InputError(
                    f"{path} has both {slot.headers[quantity]!r} and {header!r}. "
                    f"Choose one with --column {quantity}=HEADER."
                )
            slot.headers.setdefault(quantity, header)
            if stated := re.fullmatch(r"pci (\d+)", tag):
                slot.pci = int(stated[1])
    _share_columns(slots)
    levels = [slot for slot in slots.values() if "rsrp" in slot.headers]
    unnamed = [slot for slot in levels if "pci" not in slot.headers and slot.pci is None]
    if pci is not None:
        if len(levels) > 1 or len(unnamed) < len(levels):
            raise InputError(f"{path} names its cells, or holds several. Leave out --pci.")
        for slot in unnamed:
            slot.pci = pci
    usable = [slot for slot in levels if "pci" in slot.headers or slot.pci is not None]
    if not usable:
        lacking, other = ("PCI", ", or give the one cell with --pci") if levels else ("RSRP", "")
        shown = ", ".join(repr(header[:40]) for header in headers[:12] if header)
        raise InputError(
            f"{path} has no column that is known as {lacking}. Name it with --column "
            f"{lacking.lower()}=HEADER{other}. The headers are {shown}"
            f"{' and more' * (len(headers) > 12)}."
        )
    return usable, [slot.headers["rsrp"] for slot in levels if slot not in usable]


def _as_named(header: str, named: Mapping[str, str]) -> tuple[str, list[str]] | None:
    for quantity, pattern in named.items():
        expression = re.escape(pattern).replace(r"\*", "(.*)")
        if quantity in _QUANTITIES and (found := re.fullmatch(expression, header, re.IGNORECASE)):
            return quantity, words_of(" ".join(found.groups()))
    return None


def _recognise(header: str, named: Mapping[str, str]) -> tuple[str, list[str]] | None:
    """The quantity that a header names, and its other words."""
    text = " ".join(words_of(header))
    for quantity, pattern in _QUANTITIES.items():
        if found := re.search(rf"\b(?:{pattern})\b", text):
            rest = f"{text[: found.start()]} {text[found.end() :]}".split()
            return None if quantity in named else (quantity, rest)
    return None


def _share_columns(slots: dict[tuple[str, str], Slot]) -> None:
    """A header may leave out the technology: "RS SNR" belongs with "RSRP (LTE pcell)"."""
    for (rat, tag), slot in slots.items():
        alike = [each for key, each in slots.items() if key[1] == tag and not (rat and key[0])]
        levels = [each for each in alike if "rsrp" in each.headers]
        if "rsrp" not in slot.headers and len(levels) == 1:
            levels[0].headers = slot.headers | levels[0].headers
            levels[0].rat = levels[0].rat or rat
