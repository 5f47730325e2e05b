"""What a cell says of itself, and where it lies in the standard's tables, in words."""

from __future__ import annotations

import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any

from cfotool.report.packing import Data

Fact = tuple[str, str, Callable[[Any], str]]  # a column of /cells, its label, and its wording


def _scaled(factor: float, units: str) -> Callable[[float], str]:
    return lambda value: f"{value * factor:.9g} {units}"


def _either(no: str, yes: str) -> Callable[[int], str]:
    return lambda value: yes if value else no


def _listed(words: str) -> str:
    return ", ".join(words.split())


def _pattern(name: str) -> str:
    duplex, _, prefix = name.partition("-")
    return f"{duplex}, {prefix} prefix" if prefix else f"Case {name[0]}, up to {name[1:]} beams"


_CARRIER: tuple[Fact, ...] = (
    ("ssb_frequency_hz", "Frequency", _scaled(1e-6, "MHz")),
    ("gscn", "GSCN", str),
    ("arfcn", "ARFCN", str),
    ("possible_bands", "Possible bands", _listed),
    ("scs_hz", "Subcarrier spacing", _scaled(1e-3, "kHz")),
    ("pattern", "Layout", _pattern),
    ("period_s", "Period", _scaled(1e3, "ms")),
)
_MIB: tuple[Fact, ...] = (
    ("scs_common_hz", "subCarrierSpacingCommon", _scaled(1e-3, "kHz")),
    ("k_ssb", "k_SSB", str),
    ("dmrs_type_a_position", "dmrs-TypeA-Position", "pos{}".format),
    ("coreset_zero", "controlResourceSetZero", str),
    ("search_space_zero", "searchSpaceZero", str),
    ("cell_barred", "cellBarred", _either("notBarred", "barred")),
    ("intra_freq_reselection", "intraFreqReselection", _either("notAllowed", "allowed")),
    ("bandwidth_hz", "Bandwidth", _scaled(1e-6, "MHz")),
    ("n_rb", "Resource blocks", str),
    ("ports", "Antenna ports", str),
    ("phich_duration", "PHICH duration", str),
    ("phich_ng", "PHICH resource", lambda ng: str(Fraction(ng).limit_denominator(6))),
)
_SIB1: tuple[Fact, ...] = (
    ("plmns", "Operator (MCC-MNC)", _listed),
    ("tac", "Tracking area", str),
    ("cell_identity", "Cell identity", "{0} (0x{0:X})".format),
    ("band", "Band", str),
    ("ssb_power_dbm", "SSB power sent", _scaled(1, "dBm")),
)


def identity_data(cell: Data) -> Data:
    """For a row of /cells: `brief` for the table of all cells, and groups of `facts`."""
    known = {name: _text(value) for name, value in cell.items() if _is_known(value)}
    is_lte = known.get("rat") == "lte"
    is_undecoded = known.get("proof") == "correlation"
    groups = (
        ("Carrier", _CARRIER, ""),
        ("MIB", _MIB, "It was too weak to decode." if is_undecoded else ""),
        ("Operator and identity (SIB1)", _SIB1, known.get("sib1_note", "")),
    )
    facts = []
    for title, table, note in groups:
        lines = [
            (f"E{label}" if name == "arfcn" and is_lte else label, words(known[name]))
            for name, label, words in table
            if name in known
        ]
        if lines or note:
            facts.append({"title": title, "facts": lines, "note": note})
    band = f"{'B' if is_lte else 'n'}{known['band']}" if "band" in known else None
    brief = {
        "GSCN": known.get("gscn"),
        "ARFCN": known.get("arfcn"),
        "Band": band or "/".join(known.get("possible_bands", "").split()),
        "Operator": known.get("plmn"),
    }
    return {"facts": facts, "brief": brief}


def _is_known(value: Any) -> bool:
    return not math.isnan(value) if isinstance(value, float) else value not in (-1, b"")


def _text(value: Any) -> Any:
    return value.decode(errors="replace") if isinstance(value, bytes) else value
